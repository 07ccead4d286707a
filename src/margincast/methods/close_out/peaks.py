"""Potential future exposure: quantiles of a weighted sample, with their standard errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.methods.monte_carlo.tally import standard_error

CLOSE_OUT_GROUPS = (
    16  # of independent paths. Fewer groups have more points each, and so a smaller error.
)


class Sample(NamedTuple):
    """Of our exposure in one case, not discounted. Its columns run over the groups first."""

    exposure: Float[Array, "date draw"]
    weight: Float[Array, "date draw"]


def weighted_quantiles(
    sample: Sample, group_weights: Float[Array, "date group"], levels: Sequence[float]
) -> Float[Array, "date 2 level"]:
    """Each quantile, and then its error.

    The groups differ in their chance of passing a quantile, which gives that chance's standard
    error. The quantile's own is how far it moves when its level does by that much.
    """
    order = np.argsort(-sample.exposure, axis=1)
    totals = group_weights.sum(axis=1, keepdims=True)
    falling, shares = (np.take_along_axis(one, order, axis=1) for one in sample)
    beyond = np.cumsum(shares, axis=1) / totals
    falling = np.pad(falling, ((0, 0), (0, 1)))  # in case the weights add up to less than the tail

    def at(tails: Float[Array, "#date 1"]) -> Float[Array, "date 1"]:
        return np.take_along_axis(falling, np.sum(beyond < tails, axis=1, keepdims=True), axis=1)

    found = []
    for tail in 1 - np.reshape(levels, (-1, 1, 1)):
        passing = sample.weight * (sample.exposure > (quantile := at(tail)))
        by_group = passing.reshape(len(passing), -1, CLOSE_OUT_GROUPS).sum(axis=1)
        # What a group has beyond its share of the paths' weight.
        excess = by_group - by_group.sum(axis=1, keepdims=True) * group_weights / totals
        spread = standard_error(CLOSE_OUT_GROUPS * excess / totals)[:, None]
        found.append(np.hstack([quantile, (at(tail - spread) - at(tail + spread)) / 2]))
    return np.stack(found, axis=-1)
