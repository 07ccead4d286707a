"""Any number of cash flows as one short power series in the state.

With y = x - centre and c the middle of the decays,
Σ_j w_j exp(-decay_j y) = exp(-c y) Σ_m y^m Σ_j w_j (c - decay_j)^m / m!.
So once the inner sums are formed, the cost of a state does not depend on the book.
"""

import math
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, namespace, over_states, polynomial, powers
from margincast.errors import InputError

_LENGTHS = (6, 8, 12, 16, 24, 32, 48, 64)
# The first dropped term, relative to the flows, this many scales from the centre. Averaged over
# the states, what is dropped is then below 1e-8.
_SCALES, _DROPPED = 5.0, 1e-5


class Series(NamedTuple):
    """Several figures, each exp(-decay y) times a polynomial in y."""

    decay: Float[Array, ""]  # c
    coefficients: Float[Array, "power figure"]

    def at(self, offset: Float[Array, "*state"]) -> Float[Array, " figure *state"]:
        scale = namespace(offset, self.decay).exp(-self.decay * offset)
        return scale * polynomial(over_states(self.coefficients, offset), offset)


def series_terms(
    decays: Float[Array, "*row"], middle: Array, length: int
) -> Float[Array, " power *row"]:
    """(c - decay_j)^m / m!: what a unit of each flow adds to each coefficient."""
    weights = np.array([1 / math.factorial(power) for power in range(length)])
    return over_states(weights, decays) * powers(middle - decays, length)


def hermite_terms(
    decays: Float[Array, "*row"], middle: Array, deviation: Array, length: int
) -> Float[Array, " power *row"]:
    """As `series_terms`, with `hermite_basis` in place of the powers of y.

    Where y is normal with this standard deviation, no series of the same length is closer on
    average, and what it drops has a mean of 0. With a deviation of 0 it is the power series.
    """
    mean = namespace(decays, middle).exp(((middle - decays) * deviation) ** 2 / 2)
    return mean * series_terms(decays, middle, length)


def hermite_basis(
    offset: Float[Array, "*state"], deviation: Array, length: int
) -> Float[Array, " power *state"]:
    """deviation^m He_m(y / deviation)."""
    xp = namespace(offset, deviation)
    basis = [xp.ones_like(offset), offset]
    for power in range(1, length - 1):
        basis.append(offset * basis[-1] - power * deviation**2 * basis[-2])
    return xp.stack(basis[:length])


def series_length(swing: float) -> int:
    """Enough terms where no flow's log value moves by more than 2 × swing for one scale of x."""
    # The flows that grow fastest shift the bulk of the margin by a further `swing` scales.
    reach = swing * (_SCALES + swing)
    for length in _LENGTHS:
        if reach < 1e3 and reach**length / math.factorial(length) <= _DROPPED:
            return length
    raise InputError(
        f"model: one standard deviation of the short rate moves bond prices by a factor of "
        f"exp({2 * swing:.1f}) over this book's life, which is past what we can integrate: "
        "check a and sigma"
    )
