"""European options on a set of cash flows: their Gaussian-model price and normal volatility."""

import math
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, is_single, polynomial, safe_ratio, safe_sqrt
from margincast.models.gaussian import GaussianDynamics

NO_DEVIATION = 1e-12  # a standard deviation of a rate that is as good as 0
_BISECTIONS = 32
_WIDEST_STATE = 2.0  # rates 200% from their forwards: no path goes there
_NEWTON_STEPS = 6
# Φ(z) = (1 + tanh(z p(z²))) / 2 to 3e-8, with this minimax polynomial p, from its constant term up.
_SINGLE_CDF = (
    *(0.7978849415, 0.0363330844, -3.259473462e-05, -5.530632143e-05),
    *(3.964774095e-06, -1.322663608e-07, 1.756279911e-09),
)
_FARTHEST_SINGLE = 12.0  # standard deviations. Much further, the density would be subnormal.


def normal_cdf(z: Array) -> Array:
    """In single precision it takes a form that is ten times as quick as the error function."""
    if is_single(z):
        near = z.clip(-_FARTHEST_SINGLE, _FARTHEST_SINGLE)
        near *= polynomial(_SINGLE_CDF, np.square(near))
        return (1 + np.tanh(near, out=near)) / 2
    from scipy.special import erfc

    return erfc(-z / math.sqrt(2)) / 2


def normal_pdf(z: Array) -> Array:
    if is_single(z):
        z = z.clip(-_FARTHEST_SINGLE, _FARTHEST_SINGLE)
    return np.exp(-0.5 * z**2) * (1 / math.sqrt(2 * math.pi))


class Underlying(NamedTuple):
    """Worth Σ_j value_j exp(-decay_j x) at expiry. Like a payer swap, it rises through 0 once."""

    value: Array  # [..., flow]
    decay: Array  # [..., flow]

    def at(self, state: Array) -> Array:
        return self.value * np.exp(-self.decay * state[..., None])

    def forwards(self, mean: Array, deviation: Array) -> Array:
        """Each flow's expectation for x ~ N(mean, deviation²)."""
        log_deviation = self.decay * deviation[..., None]
        return self.at(mean) * np.exp(log_deviation**2 / 2)


def break_even(underlying: Underlying) -> Array:
    """The state at expiry in which the underlying is worth 0."""

    root = np.full(underlying.value.shape[:-1], -_WIDEST_STATE)
    for width in _WIDEST_STATE * 0.5 ** np.arange(_BISECTIONS):
        root = np.where(underlying.at(root + width).sum(axis=-1) < 0, root + width, root)
    # A Newton step takes the root from 1e-9 to rounding.
    flows = underlying.at(root)
    slope = -(underlying.decay * flows).sum(axis=-1)
    crosses = (np.abs(root) < _WIDEST_STATE / 2) & (slope > 0)
    return root - crosses * flows.sum(axis=-1) / np.where(crosses, slope, 1.0)


def expiry_law(
    dynamics: GaussianDynamics, time: Array, expiry: Array
) -> tuple[Array, Array, Array]:
    """Under the expiry's forward measure, x(expiry) is N(carry × x(time) + shift, deviation²)."""
    noise = dynamics.moments(time, expiry)
    carry = np.exp(-dynamics.a * (expiry - time))
    return carry, -noise.cross, safe_sqrt(noise.state)


def forward_option(
    underlying: Underlying, root: Array, mean: Array, deviation: Array, sign: Array
) -> Array:
    """E[max(sign × underlying, 0)] for x ~ N(mean, deviation²): Jamshidian's sum over the flows."""
    log_deviation = underlying.decay * deviation[..., None]
    moneyness = ((mean - root) / deviation)[..., None] - log_deviation
    forwards = underlying.forwards(mean, deviation)
    return sign * (forwards * normal_cdf(np.asarray(sign)[..., None] * moneyness)).sum(axis=-1)


def time_value(distance: Array, deviation: Array) -> Array:
    """Bachelier's price per unit of annuity, out of the money by `distance` ≥ 0 in rate.

    `deviation` is the normal volatility times the square root of the time to expiry.
    """
    d = distance / deviation
    return deviation * normal_pdf(d) - distance * normal_cdf(-d)


def implied_deviation(price: Array, distance: Array, guess: Array) -> Array:
    """Inverts `time_value` by Newton's rule in logs, from a guess within a factor of about two."""

    deviation = guess
    for _ in range(_NEWTON_STEPS):
        value = time_value(distance, deviation)
        elasticity = deviation * normal_pdf(distance / deviation) / value
        deviation = deviation * np.exp(np.log(price / value) / elasticity)
    return deviation


def years_left(expiry: Array, now: Array, variance_left: Array, todays_variance: Array) -> Array:
    """How long a quoted volatility still runs for, given the model's variances until `expiry`.

    Its variance runs off as the model's does or, where the model has none, evenly in time.
    """
    as_model = expiry * safe_ratio(variance_left, todays_variance)
    return np.where(todays_variance > NO_DEVIATION**2, as_model, np.maximum(expiry - now, 0.0))
