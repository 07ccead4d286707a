"""Quadrature's rule: the trapezoid in x(t), and at each node one draw of the coupons' residual.

A rule with more directions of the residual starts with the draws of one with fewer.
"""

from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float

BLOCK = 128  # nodes
RULES = 8  # the nodes form this many interleaved rules
_REACH = 6.5  # standard deviations; the mass beyond is 1e-10


class Nodes(NamedTuple):
    position: Float[Array, "*block node"]  # from 0 to 1 across the range of x
    noise: Float[Array, "*block direction node"]  # standard normal


@lru_cache(maxsize=32)
def nodes(blocks: int, directions: int) -> Nodes:
    """The whole rule, in blocks."""
    count = blocks * BLOCK
    position = (np.arange(count) + 0.5) / count
    point, rule = np.divmod(np.arange(count), RULES)
    # Richtmyer's sequence, with the golden ratio first, and its own random shift for each rule.
    strides = np.append((np.sqrt(5) - 1) / 2, np.sqrt(_primes_but_five(directions - 1)))
    shifts = np.random.default_rng(0).random((directions, RULES)).T
    # SciPy's inverse would take longer to import than a book takes to integrate.
    noise = np.vectorize(NormalDist().inv_cdf)((point[:, None] * strides + shifts[rule]) % 1).T
    if blocks == 1:
        # Exact second moments make the first rule exact where IM is quadratic in the residual.
        # Finer rules serve the dates where it is not, and there this would only add noise.
        weights = np.exp(-((_REACH * (2 * position - 1)) ** 2) / 2)
        moments = (noise * weights) @ noise.T / weights.sum()
        noise = np.linalg.solve(np.linalg.cholesky(moments), noise)
    return Nodes(position.reshape(blocks, BLOCK), noise.reshape(-1, blocks, BLOCK).swapaxes(0, 1))


def _primes_but_five(count: int) -> list[int]:
    """The root of 5 is the golden ratio's, so it would repeat the first stride."""
    primes = (n for n in range(2, 8 * count + 16) if all(n % divisor for divisor in range(2, n)))
    return [prime for prime in primes if prime != 5][:count]


def scores_at(position: Array, longest_decay: Array, scale: Array) -> Array:
    """x at each node, in standard deviations from its centre. `scale` is that deviation.

    Long flows grow as x falls, and concentration raises that to the power 1.5. So the range of x
    reaches further down.
    """
    tilt = 1.5 * longest_decay * scale
    return (2 * _REACH + tilt) * position - _REACH - tilt
