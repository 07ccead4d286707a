"""The law of a ratio of two levels of a price index, whose zero-coupon rates have one factor.

With y = ∫σ dW and G(m) = ∫y from 0 to m, the level at the time m is today's curve's times
exp(G(m) - c(m)). The constant c makes a zero-coupon swap worth what the curve says. On the date t,

    H(t, m) = G(min(t, m)) + max(m - t, 0) y(t)

is what a path knows of G(m). A payment of I(last) / I(first) is then worth its bond, times today's
ratio, times exp(H(t, last) - H(t, first)), times the convexity that this module gives.
"""

import numpy as np

from margincast.basics.arrays import Array
from margincast.market.steps import Steps
from margincast.models.gaussian import GaussianDynamics, Moments, decay_integral, gauss_legendre
from margincast.models.market import InflationFactor


def log_convexity(
    factor: InflationFactor,
    rates: GaussianDynamics,
    now: Array,
    first: Array,
    last: Array,
    pay: Array,
) -> Array:
    """For payments at `pay` of I(last) / I(first), with `first` the earlier. Times are in years.

    It is half the variance that G(last) - G(first) has left, less that difference's covariance with
    the discount to the payment, less c(last) - c(first). Today it is 0 for a known `first`, and
    otherwise the convexity adjustment of a year-on-year coupon.
    """

    def left(since: Array, level: Array) -> Moments:
        return factor.dynamics.moments(since, np.maximum(level, since))

    def c(level: Array) -> Array:
        paid = level + pay - last  # as long after that level as this row is after its own
        return left(0.0, level).integral / 2 - _with_discount(factor, rates, 0.0, level, paid)

    early, late = left(now, first), left(now, last)
    variance = late.integral - early.integral - 2 * (last - first) * early.cross
    with_discount = [_with_discount(factor, rates, now, level, pay) for level in (first, last)]
    return variance / 2 - (with_discount[1] - with_discount[0]) - c(last) + c(first)


def log_drift(factor: InflationFactor, now: Array, level: Array) -> Array:
    """What the variance that has passed takes off the log of a forward level."""
    left, whole = (factor.dynamics.moments(since, np.maximum(level, since)) for since in (now, 0.0))
    return (left.integral - whole.integral) / 2


def _with_discount(
    factor: InflationFactor, rates: GaussianDynamics, now: Array, level: Array, pay: Array
) -> Array:
    """The covariance, from `now` on, of G(level) with ∫x up to `pay`."""
    own, (now, level, pay) = factor.dynamics.sigma, np.broadcast_arrays(now, level, pay)
    breaks = np.union1d(own.breaks, rates.sigma.breaks)
    lower, upper = Steps(breaks, None).pieces(now, np.maximum(level, now))
    elapsed, weights = gauss_legendre(upper - lower, rates.a)
    to_level, to_pay = ((one[..., None] - lower)[..., None] - elapsed for one in (level, pay))
    by_piece = np.sum(weights * to_level * decay_integral(rates.a, to_pay), axis=-1)
    return factor.with_rate * np.sum(own.at(upper) * rates.sigma.at(upper) * by_piece, axis=-1)
