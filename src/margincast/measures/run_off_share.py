"""How much of the margin rests on trades that are run off, by Euler's rule as in `euler`."""

from collections.abc import Sequence
from dataclasses import dataclass

from margincast.basics.arrays import Array, safe_ratio
from margincast.basics.trees import mapped
from margincast.measures.base import Figures, Measure, total
from margincast.measures.group import GroupMargin, of_set
from margincast.measures.margin import Margin
from margincast.simm.risk import Parts, Risk, in_set, risk_in_set

# The relative step of a central difference. Its error and its rounding are both about 1e-10.
_STEP = 1e-5
RUN_OFF = "run off"


@dataclass(frozen=True)
class RunOffShare(Measure):
    """The margin exchanged, in two shares. The last of the supplied growths gives `run off`."""

    margin: Margin

    def figures(self, risks: Sequence[Risk]) -> Figures:
        (risk,), margin = risks, self.margin
        exchanged = margin.figures(risks)
        if not isinstance(margin, GroupMargin):
            return _split(margin, risk, total(exchanged))
        found: Figures = {}
        for name in (member.name for member in margin.members):
            own = _split(margin.alone, risk_in_set(name, risk), total(of_set(name, exchanged)))
            found |= {in_set(name, kind): share for kind, share in own.items()}
        return found

    @property
    def least_size(self) -> float:
        return self.margin.least_size

    def delta_weights(self, currency: str) -> Array:
        return self.margin.delta_weights(currency)


def _split(margin: Margin, risk: Risk, exchanged: Array) -> Figures:
    share = 0.0
    if risk.supplied:
        of_all, of_run_off = risk.supplied.growths[0], risk.supplied.growths[-1]
        share = safe_ratio(rise(margin, risk, 0.0, of_run_off), rise(margin, risk, 1.0, of_all))
    return {RUN_OFF: exchanged * share, "modelled": exchanged * (1 - share)}


def rise(margin: Margin, risk: Risk, modelled: float, supplied: Parts) -> Array:
    """Margin's derivative, as the modelled risk grows by this multiple and the supplied by this."""

    def moved(step: float) -> Array:
        assert risk.supplied
        parts = mapped(lambda own, growth: own + step * growth, risk.supplied.parts, supplied)
        grown = {key: one * (1 + step * modelled) for key, one in risk.sensitivities.items()}
        own = risk._replace(sensitivities=grown, supplied=risk.supplied._replace(parts=parts))
        return total(margin.before_threshold([own]))

    return (moved(_STEP) - moved(-_STEP)) / (2 * _STEP)
