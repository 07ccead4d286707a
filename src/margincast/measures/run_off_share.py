"""How much of the margin rests on trades that are run off, by Euler's rule as in `euler`."""

from collections.abc import Sequence
from dataclasses import dataclass

from margincast.basics.arrays import Array, safe_ratio
from margincast.basics.trees import mapped
from margincast.measures.base import Figures, Measure, total
from margincast.measures.margin import Margin
from margincast.simm.risk import Parts, Risk

# The relative step of a central difference. Its error and its rounding are both about 1e-10.
_STEP = 1e-5


@dataclass(frozen=True)
class RunOffShare(Measure):
    """The margin exchanged, in two shares. The last of the supplied growths gives `run off`."""

    margin: Margin

    def figures(self, risks: Sequence[Risk]) -> Figures:
        (risk,) = risks
        assert risk.supplied
        of_all, of_run_off = risk.supplied.growths[0], risk.supplied.growths[-1]
        share = safe_ratio(
            rise(self.margin, risk, 0.0, of_run_off), rise(self.margin, risk, 1.0, of_all)
        )
        exchanged = total(self.margin.figures(risks))
        return {"run off": exchanged * share, "modelled": exchanged * (1 - share)}

    def delta_weights(self, currency: str) -> Array:
        return self.margin.delta_weights(currency)


def rise(margin: Margin, risk: Risk, modelled: float, supplied: Parts) -> Array:
    """Margin's derivative, as the modelled risk grows by this multiple and the supplied by this."""

    def moved(step: float) -> Array:
        assert risk.supplied
        parts = mapped(lambda own, growth: own + step * growth, risk.supplied.parts, supplied)
        grown = {key: one * (1 + step * modelled) for key, one in risk.sensitivities.items()}
        own = risk._replace(sensitivities=grown, supplied=risk.supplied._replace(parts=parts))
        return total(margin.before_threshold([own]))

    return (moved(_STEP) - moved(-_STEP)) / (2 * _STEP)
