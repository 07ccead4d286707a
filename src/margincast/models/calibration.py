"""Hull-White's a and σ, by least squares on at-the-money normal swaption volatilities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.market.steps import Steps
from margincast.models.gaussian import GaussianDynamics, decay_integral
from margincast.models.options import Underlying, break_even, forward_option

REVERSION_RANGE = (0.0, 1.0)
SIGMA_RANGE = (1e-6, 1.0)
_FIRST_REVERSION = 0.03
_BUMP = 1e-7


class Swaption(NamedTuple):
    """A payer swaption at the money. Each flow is worth value × P(start) P(pay) / P(end).

    `value` is today's, per unit of annuity. A fixed amount has start = end.
    """

    expiry: float
    value: Array  # [flow]
    start: Array
    end: Array
    pay: Array


class _Basket(NamedTuple):
    """Swaptions as arrays, padded with flows of no value."""

    expiry: Array  # [swaption]
    value: Array  # [swaption, flow]
    waits: Array  # [start end pay, swaption, flow]: years from expiry

    @classmethod
    def of(cls, swaptions: Sequence[Swaption]) -> "_Basket":
        columns = np.zeros((4, len(swaptions), max(len(one.value) for one in swaptions)))
        for row, (expiry, value, *times) in enumerate(swaptions):
            columns[:, row, : len(value)] = [value, *(time - expiry for time in times)]
        return cls(np.array([one.expiry for one in swaptions]), columns[0], columns[1:])

    def deviations(self, dynamics: GaussianDynamics) -> Array:
        return np.sqrt(dynamics.moments(0.0, self.expiry).state)

    def underlying(self, a: float, deviation: Array) -> Underlying:
        """In the state's distance from its mean, so that each flow averages today's value."""
        start, end, pay = decay_integral(a, self.waits)
        decay = start - end + pay
        return Underlying(self.value * np.exp(-((decay * deviation[:, None]) ** 2) / 2), decay)

    def volatilities(self, a: float, deviation: Array, root: Array | None = None) -> Array:
        underlying = self.underlying(a, deviation)
        root = break_even(underlying) if root is None else root
        price = forward_option(underlying, root, np.zeros_like(root), deviation, 1.0)
        return price * np.sqrt(2 * math.pi / self.expiry)  # Bachelier's formula at the money


def model_volatilities(dynamics: GaussianDynamics, swaptions: Sequence[Swaption]) -> Array:
    basket = _Basket.of(swaptions)
    return basket.volatilities(dynamics.a, basket.deviations(dynamics))


def fit_hull_white(
    swaptions: Sequence[Swaption], volatilities: Array, a: float | None, breaks: Array
) -> GaussianDynamics:
    """σ is constant between `breaks`, in years. With no `a`, that is fitted too."""
    from scipy.optimize import least_squares

    basket, pieces = _Basket.of(swaptions), len(breaks) + 1

    def dynamics(point: Array) -> GaussianDynamics:
        return GaussianDynamics(
            float(point[pieces]) if a is None else a, Steps(breaks, point[:pieces])
        )

    def errors(point: Array) -> Array:
        trial = dynamics(point)
        return (basket.volatilities(trial.a, basket.deviations(trial)) - volatilities) * 1e4

    def slopes(point: Array) -> Array:
        """A price is stationary in its break-even state, so the bumps share one."""
        trial = dynamics(point)
        deviation = basket.deviations(trial)
        root = break_even(basket.underlying(trial.a, deviation))
        base = basket.volatilities(trial.a, deviation, root)
        by_deviation = (basket.volatilities(trial.a, deviation + _BUMP, root) - base) / _BUMP
        moves = [basket.deviations(dynamics(point + step)) for step in _BUMP * np.eye(len(point))]
        changes = by_deviation * (np.array(moves) - deviation)
        if a is None:
            changes[-1] += basket.volatilities(trial.a + _BUMP, deviation, root) - base
        return changes.T / _BUMP * 1e4

    first = [np.clip(np.mean(volatilities), *SIGMA_RANGE)] * pieces + [_FIRST_REVERSION] * (
        a is None
    )
    lower, upper = np.transpose([SIGMA_RANGE] * pieces + [REVERSION_RANGE] * (a is None))
    found = least_squares(
        errors, first, slopes, (lower, upper), x_scale="jac", ftol=1e-12, xtol=1e-12, max_nfev=300
    )
    if not found.success:
        raise InputError("the calibration did not converge: give `a`, or fit fewer swaptions")
    return dynamics(
        np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], found.x)
    )
