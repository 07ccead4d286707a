"""A measure that shares margin out by Euler's rule.

In each state a share is a size times the margin's derivative by that size. Those add up to the
margin wherever it scales with the book. Above a concentration threshold they add up to more, and
with a CSA threshold only part of the margin is exchanged. So in each state they are scaled, all by
one factor, to what is exchanged there.
"""

from collections.abc import Callable, Sequence

import jax

from margincast.arrays import Array, Float, over_states, safe_ratio
from margincast.measures.base import Figures, Measure, measure, total
from margincast.measures.margin import Margin
from margincast.risk import IR_DELTA, Parts, Risk, Sensitivities


@measure
class MarginalMargin(Measure):
    """The margin exchanged, as a linear function of the risks whose slopes are the scaled ones.

    So its derivative by anything that scales a part of the risk is that part's share.
    """

    margin: Margin
    tenor_scales: Float[Array, " tenor"]  # all 1: each multiplies the rates deltas at its tenor

    def figures(self, risks: Sequence[Risk]) -> Figures:
        (risk,) = risks
        parts: Parts = {}
        if risk.supplied:
            # These equal the growth, and have the derivatives of the parts themselves.
            parts = jax.tree.map(
                lambda part, growth: part + jax.lax.stop_gradient(growth - part),
                risk.supplied.parts,
                risk.supplied.growths[0],
            )
        parts = {
            name: part._replace(sensitivities=self._scaled(part.sensitivities))
            for name, part in parts.items()
        }
        margin, slope_along = _linearised(self.margin, risk)
        linear = slope_along(self._scaled(risk.sensitivities), parts)
        scale = jax.lax.stop_gradient(safe_ratio(self.margin.exchanged(margin), linear))
        return {"margin": linear * scale}

    def delta_weights(self, currency: str) -> Array:
        return self.margin.delta_weights(currency)

    def _scaled(self, blocks: Sensitivities) -> Sensitivities:
        return {
            key: block * over_states(self.tenor_scales, block[0])
            if key.risk_type == IR_DELTA
            else block
            for key, block in blocks.items()
        }


def _linearised(
    margin: Margin, risk: Risk
) -> tuple[Array, Callable[[Sensitivities, Parts], Array]]:
    """The margin before any threshold, and its derivative along any change in the risk."""
    risk = jax.lax.stop_gradient(risk)

    def margin_at(sensitivities: Sensitivities, parts: Parts) -> Array:
        supplied = risk.supplied and risk.supplied._replace(parts=parts)
        moved = risk._replace(sensitivities=sensitivities, supplied=supplied)
        return total(margin.before_threshold([moved]))

    return jax.linearize(
        margin_at, risk.sensitivities, risk.supplied.parts if risk.supplied else {}
    )
