"""Shares margin out by Euler's rule.

In each state a share is a size times the margin's derivative by that size. Those add up to the
margin wherever it scales with the book. Above a concentration threshold they add up to more, and
with a CSA threshold only part of the margin is exchanged. So in each state they are scaled, all by
one factor, to what is exchanged there.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio, sum_of_products
from margincast.measures.base import total
from margincast.measures.group import GroupMargin
from margincast.measures.margin import Margin
from margincast.measures.run_off_share import rise
from margincast.runtime.reverse import differentiated
from margincast.simm.risk import Parts, Risk, Sensitivities, risk_in_set

_RISK_A_MARGIN = 1e-3  # less than the sensitivity that any risk weight turns into a margin of 1


class Slopes(NamedTuple):
    """Any part of the risk, times these and summed, is that part's share."""

    modelled: Sensitivities  # in each state
    supplied: Parts  # summed over the states, as supplied risk is the same in all of them


def slopes_of(
    margin: Margin, risk: Risk, weights: Float[Array, "*state"], rounding: float = 0.0
) -> Slopes:
    """For the sum over the states of `weights` times the margin exchanged.

    Any supplied risk must have its growth. A margin below `rounding` has no shares. Nor has a type
    of margin whose risks offset exactly, as a trade of either sign would raise it.
    """
    if isinstance(margin, GroupMargin):
        return _in_group(margin, risk, weights, rounding)
    nothing = np.zeros(weights.shape)
    blocks = {
        key: block * (abs(block) > _RISK_A_MARGIN * rounding) + nothing
        for key, block in risk.sensitivities.items()
    }

    def before_threshold(own: Slopes) -> Array:
        supplied = risk.supplied and risk.supplied._replace(parts=own.supplied)
        moved = risk._replace(sensitivities=own.modelled, supplied=supplied)
        return total(margin.before_threshold([moved])) + nothing

    given = Slopes(blocks, risk.supplied.parts if risk.supplied else {})
    whole, back = differentiated(before_threshold, given)
    by_block = back(nothing + 1.0).modelled
    unscaled = sum((sum_of_products(by_block[key], blocks[key]) for key in blocks), nothing)
    if risk.supplied:
        in_double = risk._replace(sensitivities=blocks)
        unscaled += rise(margin, in_double, 0.0, risk.supplied.growths[0])
    scale = weights * safe_ratio(margin.exchanged(whole), unscaled) * (whole >= rounding)
    modelled = {key: slope * scale for key, slope in by_block.items()}
    return Slopes(modelled, back(scale).supplied if risk.supplied else {})


def _in_group(margin: GroupMargin, risk: Risk, weights: Array, rounding: float) -> Slopes:
    """Each netting set's shares add up to its own part of what the group exchanges."""
    parts = margin.exchanged_parts(margin.before_threshold([risk]))
    found = Slopes({key: 0.0 * (one + weights) for key, one in risk.sensitivities.items()}, {})
    for member in margin.members:
        own = risk_in_set(member.name, risk)
        if own.sensitivities or own.supplied:
            scaled = weights * member.cost * parts[member.name]
            modelled, supplied = slopes_of(margin.alone, own, scaled, rounding)
            found = Slopes(found.modelled | modelled, found.supplied | supplied)
    return found
