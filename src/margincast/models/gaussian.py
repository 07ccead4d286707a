"""Hull-White and Vasicek: r = x + φ(t), dx = -a x dt + σ(t) dW, x(0) = 0.

Vasicek is Hull-White on the curve that its own parameters imply. Every formula holds at a = 0
and at σ = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import (
    NEGLIGIBLE,
    Array,
    Float,
    namespace,
    polynomial,
    safe_ratio,
    safe_sqrt,
)
from margincast.market.curves import Curve
from margincast.market.steps import Steps
from margincast.models.base import Ability, Model, Paths

# (y - 2(1 - e^-y) + (1 - e^-2y)/2) / y³ cancels badly below this, where its series takes over.
_SERIES_BELOW = 0.1
_SERIES = tuple((-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(10))


# Gauss-Legendre on one step: exact to rounding while a × step stays below about 10.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_FEW_NODES = np.polynomial.legendre.leggauss(6)


def decay_integral(a: Array, length: Array) -> Array:
    """B = (1 - exp(-a length)) / a."""
    xp = namespace(a, length)
    y = a * length
    if xp is np and np.all(np.abs(a) > NEGLIGIBLE):
        return np.expm1(-y) / -a
    tiny = xp.abs(y) < 1e-8
    return length * xp.where(tiny, 1 - y / 2, -xp.expm1(-y) / xp.where(tiny, 1.0, y))


def _squared_decay_integral(a: Array, length: Array) -> Array:
    """∫B(u)² du from 0 to length."""
    xp = namespace(a, length)
    small = xp.abs(a * length) < _SERIES_BELOW
    y = xp.where(small, 1.0, a * length)
    gap = -xp.expm1(-y)
    closed = (y - gap - gap**2 / 2) / y**3
    return length**3 * xp.where(small, polynomial(_SERIES, a * length), closed)


class Moments(NamedTuple):
    """Covariances of the noise that x and ∫x pick up over an interval."""

    state: Array
    cross: Array
    integral: Array


class Reading(NamedTuple):
    """The random variable on_state × x(time) + on_integral × ∫x(time)."""

    time: Array
    on_state: Array
    on_integral: Array
    known: Moments  # from 0 to `time`


class GaussianHorizon(NamedTuple):
    a: Array
    known: Moments  # from 0

    @property
    def centre(self) -> Array:
        """The mean of x(t) under the t-forward measure."""
        return -self.known.cross

    @property
    def scale(self) -> Array:
        return safe_sqrt(self.known.state)

    @property
    def log_mean_discount(self) -> Array:
        return self.known.integral / 2

    def bond(self, length: Array) -> tuple[Array, Array]:
        b = decay_integral(self.a, length)
        return -b * self.known.cross - b**2 * self.known.state / 2, b


class GaussianDynamics(NamedTuple):
    """Mean reversion `a` and volatility `sigma`, both as decimals a year."""

    a: Array
    sigma: Steps

    @property
    def name(self) -> str:
        return "hull-white"

    @property
    def abilities(self) -> frozenset[Ability]:
        return frozenset(Ability)

    @property
    def normal_terms(self) -> tuple[Array, Steps]:
        return self.a, self.sigma

    def moments(self, start: Array, end: Array) -> Moments:
        """Of the noise that x and ∫x pick up from `start` to `end`, in years."""
        xp = namespace(start, end, self.a, self.sigma.values)
        length = xp.asarray(end)[..., None] - self.sigma.edges(start, end)
        b = decay_integral(self.a, length)
        # For σ = 1, from each edge of σ's pieces to the end.
        since = b * (1 - self.a * b / 2), b**2 / 2, _squared_decay_integral(self.a, length)
        return Moments(*((one[..., :-1] - one[..., 1:]) @ self.sigma.values**2 for one in since))

    def horizon(self, time: Array) -> GaussianHorizon:
        known = self.moments(0.0, time)
        return GaussianHorizon(self.a + 0.0 * known.state, known)

    def simulate(self, times: Array, normals: Array) -> Paths:
        """Steps (x, ∫x) from their exact joint law, so no result depends on the step size."""
        xp, noise = namespace(normals, self.a), self.moments(step_starts(times), times)
        state_scale = safe_sqrt(noise.state)
        shared = safe_ratio(noise.cross, state_scale)
        own = safe_sqrt(noise.integral - shared**2)
        # exp(a t) x has no drift, so it is the running sum of its shocks.
        growth = xp.exp(self.a * times)[:, None]
        state = xp.cumsum(growth * state_scale[:, None] * normals[0], axis=0) / growth
        b = decay_integral(self.a, times - step_starts(times))[:, None]
        carried = b * xp.concatenate([0.0 * state[:1], state[:-1]])
        shocks = shared[:, None] * normals[0] + own[:, None] * normals[1]
        return Paths(state, xp.cumsum(carried + shocks, axis=0))


def step_starts(times: Array) -> Array:
    xp = namespace(times)
    return xp.concatenate([xp.zeros(1), times[:-1]])


class VasicekCurve(NamedTuple):
    """Today's bonds when φ(t) = θ + (r0 - θ) exp(-a t)."""

    dynamics: GaussianDynamics
    theta: Array
    r0: Array

    def log_discount(self, time: Array) -> Array:
        drift = self.theta * time + (self.r0 - self.theta) * decay_integral(self.dynamics.a, time)
        return self.dynamics.moments(0.0, time).integral / 2 - drift


def hull_white(a: Array, sigma: Steps, curve: Curve) -> Model:
    return Model(GaussianDynamics(a, sigma), curve)


def vasicek(a: Array, sigma: Steps, theta: Array, r0: Array) -> Model:
    dynamics = GaussianDynamics(a, sigma)
    return Model(dynamics, VasicekCurve(dynamics, theta, r0))


def gauss_legendre(length: Float[Array, "*span"], *a: Array) -> tuple[Array, Array]:
    """Nodes and weights [*span, node] that integrate from 0 to each length.

    Given the mean reversions `a`, it takes a quarter of the nodes where those are as exact.
    """
    half, nodes, weights = length[..., None] / 2, _NODES, _WEIGHTS
    if a and np.max(np.abs(a)) * np.max(length, initial=0) < 0.5:
        nodes, weights = _FEW_NODES
    return half * (1 + nodes), half * weights
