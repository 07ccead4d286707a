"""Hull-White's a and σ, by least squares on at-the-money normal swaption volatilities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError
from margincast.market.steps import Steps
from margincast.market.surface import QuotePoint, VolatilitySurface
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


class _LeastSquares(NamedTuple):
    """A point is each piece of σ and then, unless it is given, a. Errors are in basis points."""

    basket: _Basket
    volatilities: Array
    a: float | None
    breaks: Array

    def dynamics(self, point: Array) -> GaussianDynamics:
        pieces = len(self.breaks) + 1
        a = float(point[pieces]) if self.a is None else self.a
        return GaussianDynamics(a, Steps(self.breaks, point[:pieces]))

    @property
    def bounds(self) -> Float[Array, "2 parameter"]:
        ranges = [SIGMA_RANGE] * (len(self.breaks) + 1) + [REVERSION_RANGE] * (self.a is None)
        return np.transpose(ranges)

    def errors(self, point: Array) -> Array:
        trial, basket = self.dynamics(point), self.basket
        return (basket.volatilities(trial.a, basket.deviations(trial)) - self.volatilities) * 1e4

    def slopes(self, point: Array) -> Float[Array, "swaption parameter"]:
        """A price is stationary in its break-even state, so the bumps share one."""
        trial, basket = self.dynamics(point), self.basket
        deviation = basket.deviations(trial)
        root = break_even(basket.underlying(trial.a, deviation))
        base = basket.volatilities(trial.a, deviation, root)
        by_deviation = (basket.volatilities(trial.a, deviation + _BUMP, root) - base) / _BUMP
        moves = [
            basket.deviations(self.dynamics(point + step)) for step in _BUMP * np.eye(len(point))
        ]
        changes = by_deviation * (np.array(moves) - deviation)
        if self.a is None:
            changes[-1] += basket.volatilities(trial.a + _BUMP, deviation, root) - base
        return changes.T / _BUMP * 1e4


def fit_hull_white(
    swaptions: Sequence[Swaption], volatilities: Array, a: float | None, breaks: Array
) -> GaussianDynamics:
    """σ is constant between `breaks`, in years. With no `a`, that is fitted too."""
    from scipy.optimize import least_squares

    fit = _LeastSquares(_Basket.of(swaptions), volatilities, a, breaks)
    first = [np.clip(np.mean(volatilities), *SIGMA_RANGE)] * (len(breaks) + 1)
    first += [_FIRST_REVERSION] * (a is None)
    lower, upper = fit.bounds
    found = least_squares(
        fit.errors,
        first,
        fit.slopes,
        (lower, upper),
        x_scale="jac",
        ftol=1e-12,
        xtol=1e-12,
        max_nfev=300,
    )
    if not found.success:
        raise InputError("the calibration did not converge: give `a`, or fit fewer swaptions")
    return fit.dynamics(
        np.select([found.active_mask < 0, found.active_mask > 0], [lower, upper], found.x)
    )


class CalibrationInputs(NamedTuple):
    """What a model was fitted to."""

    surface: VolatilitySurface
    swaptions: list[Swaption]
    volatilities: Float[Array, " swaption"]  # normal
    by_quote: list[dict[QuotePoint, float]]  # each one's derivative by the surface's quotes
    is_a_fitted: bool

    def responses(self, dynamics: GaussianDynamics) -> dict[QuotePoint, dict[str, Array]]:
        """The derivatives of the fitted `a` and `sigma` by each quote that the fit read.

        At the best fit the gradient of the squared errors is 0, and it stays 0 as a quote moves.
        A parameter at its bound stays there.
        """
        a, (breaks, sigma) = dynamics
        basket, given_a = _Basket.of(self.swaptions), None if self.is_a_fitted else a
        fit = _LeastSquares(basket, self.volatilities, given_a, breaks)
        point = np.append(sigma, [a] * self.is_a_fitted)
        free = np.flatnonzero((fit.bounds[0] < point) & (point < fit.bounds[1]))
        slopes, errors = fit.slopes(point)[:, free], fit.errors(point)
        steps = 1e-3 * np.diag(np.maximum(point, 1e-2 * point.max()))[free]
        bends = [
            errors
            @ (fit.slopes(point + step) - fit.slopes(point - step))[:, free]
            / (2 * step.sum())
            for step in steps
        ]
        curvature = slopes.T @ slopes + np.reshape(bends, (len(free), len(free)))
        by_swaption = np.zeros((len(sigma) + 1, len(errors)))
        by_swaption[free] = np.linalg.lstsq(curvature, 1e4 * slopes.T, rcond=1e-14)[0]
        found: dict[QuotePoint, Array] = {}
        for response, weights in zip(by_swaption.T, self.by_quote, strict=True):
            for quote, weight in weights.items():
                found[quote] = found.get(quote, 0.0) + weight * response
        return {quote: {"sigma": one[:-1], "a": one[-1]} for quote, one in found.items()}
