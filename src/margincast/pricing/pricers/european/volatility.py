"""Each option's implied normal volatility on one date, as a polynomial in the state.

The model prices the option by Jamshidian's decomposition, and Bachelier's formula turns that price
into s, the normal volatility times the square root of the time to expiry. s is smooth in the
state, so it is solved in ten states and interpolated, rather than solved on every path.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, polynomial, safe_sqrt
from margincast.models.gaussian import GaussianDynamics
from margincast.models.options import (
    NO_DEVIATION,
    Underlying,
    expiry_law,
    forward_option,
    implied_deviation,
)
from margincast.pricing.valuation.dates import ModelDate

# The states are Chebyshev nodes over this many standard deviations of x(expiry) either side of
# the money. Beyond that an option has no time value, so s no longer matters.
_REACH = 7.0
_NODES = np.polynomial.chebyshev.chebpts1(10)
_VALUES_TO_POLYNOMIAL = np.linalg.inv(np.polynomial.polynomial.polyvander(_NODES, len(_NODES) - 1))
NEVER_AT_THE_MONEY = 1.0  # a break-even state this far out is 100% from the forward rate


class AtExpiry(NamedTuple):
    """Each option's underlying, as a function of x(expiry)."""

    swap: Underlying  # [option, flow]: the payer swap
    annuity: Float[Array, "option flow"]  # in place of the swap's values, with the same decays
    break_even: Float[Array, " option"]  # the x(expiry) at which the swap is worth 0


class ImpliedDeviation(NamedTuple):
    """s = polynomial(moneyness), where moneyness = intercept + slope × offset, within ±1."""

    intercept: Float[Array, "*slot"]
    slope: Float[Array, "*slot"]
    coefficients: Float[Array, "*slot power"]

    def at(self, offset: Float[Array, "*date path"]) -> Float[Array, "*slot path"]:
        moneyness = self.intercept[..., None] + self.slope[..., None] * offset[..., None, :]
        by_power = np.moveaxis(self.coefficients, -1, 0)[..., None]
        return polynomial(by_power, np.clip(moneyness, -1.0, 1.0))


def fit_deviation(
    break_even: Float[Array, " option"],
    solve: Callable[[Array, Array], Array],
    expiry: Float[Array, "*date option"],
    is_open: Bool[Array, "*date option"],
    dynamics: GaussianDynamics,
    date: ModelDate,
) -> ImpliedDeviation:
    """`solve` is `solved_at_nodes` for these options.

    Where the outcome is certain, s is too small to matter.
    """
    carry, shift, state_deviation = expiry_law(dynamics, date.time, expiry)
    can_cross = np.abs(break_even) < NEVER_AT_THE_MONEY
    is_uncertain = is_open & (state_deviation > NO_DEVIATION) & can_cross
    # The others take harmless figures, so that no step below forms a NaN.
    state_deviation = np.where(is_uncertain, state_deviation, 0.01)
    distance = carry * date.centre + shift - break_even
    solved = solve(state_deviation, is_uncertain)
    # It still shrinks with time, so that a quoted volatility can be a multiple of it.
    solved = np.where(is_uncertain, solved, NO_DEVIATION * (safe_sqrt(expiry - date.time) + 1e-9))
    reach = _REACH * state_deviation
    coefficients = np.tensordot(solved, _VALUES_TO_POLYNOMIAL, axes=(0, 1))
    return ImpliedDeviation(distance / reach, carry / reach, coefficients)


def solved_at_nodes(
    options: AtExpiry, state_deviation: Float[Array, " option"], is_uncertain: Array
) -> Float[Array, "node option"]:
    """`state_deviation` is the standard deviation of x(expiry), seen from the date."""
    swap, root = options.swap, options.break_even * is_uncertain
    scores = _REACH * _NODES[:, None]
    mean = root + scores * state_deviation
    forward = swap.forwards(mean, state_deviation).sum(axis=-1)
    annuity = swap._replace(value=options.annuity).forwards(mean, state_deviation).sum(axis=-1)
    annuity = np.where(is_uncertain, annuity, 1.0)
    # The option out of the money is all time value, so nothing cancels.
    sign = np.where(forward > 0, -1.0, 1.0)
    price = forward_option(swap, root, mean, state_deviation, sign) / annuity
    # The swap rate's secant through the strike is already close to the answer.
    guess = swap.at(mean).sum(axis=-1) / annuity / scores
    distance = np.abs(forward) / annuity
    given = (np.where(is_uncertain, part, 1.0) for part in (price, distance, guess))
    return implied_deviation(*given)
