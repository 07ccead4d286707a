"""Hull-White and Vasicek: r = x + φ(t), dx = -a x dt + σ(t) dW, x(0) = 0.

Vasicek is Hull-White on the curve that its own parameters imply. Every formula holds at a = 0
and at σ = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from margincast.arrays import NEGLIGIBLE, Array, namespace, polynomial, safe_sqrt, scan
from margincast.market.curves import Curve
from margincast.market.steps import Steps
from margincast.models.base import Ability, Model, Paths

# (y - 2(1 - e^-y) + (1 - e^-2y)/2) / y³ cancels badly below this, where its series takes over.
_SERIES_BELOW = 0.1
_SERIES = tuple((-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(10))


def decay_integral(a: Array, length: Array) -> Array:
    """B = (1 - exp(-a length)) / a."""
    xp = namespace(a, length)
    y = a * length
    if xp is np and np.all(np.abs(a) > NEGLIGIBLE):  # no derivative by `a` is wanted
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

    def covariance(self, one: Reading, other: Reading) -> Array:
        """The same under the risk-neutral and every forward measure."""
        xp = namespace(one.time, other.time, self.a)
        b = decay_integral(self.a, xp.abs(other.time - one.time))

        def ordered(early: Reading, late: Reading) -> Array:
            known = early.known
            with_state = early.on_state * known.state + early.on_integral * known.cross
            with_integral = early.on_state * known.cross + early.on_integral * known.integral
            # The late reading's expectation at the early time, as a weight on x there.
            carried = late.on_state * (1 - self.a * b) + late.on_integral * b
            return carried * with_state + late.on_integral * with_integral

        return xp.where(one.time <= other.time, ordered(one, other), ordered(other, one))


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

        def since(moment: Array) -> tuple[Array, Array, Array]:
            length = xp.asarray(end)[..., None] - moment
            b = decay_integral(self.a, length)
            return b * (1 - self.a * b / 2), b**2 / 2, _squared_decay_integral(self.a, length)

        lower, upper = self.sigma.pieces(start, end)
        pairs = zip(since(lower), since(upper), strict=True)
        return Moments(*((self.sigma.values**2 * (far - near)).sum(axis=-1) for far, near in pairs))

    def horizon(self, time: Array) -> GaussianHorizon:
        known = self.moments(0.0, time)
        return GaussianHorizon(self.a + 0.0 * known.state, known)

    def simulate(self, times: Array, normals: Array) -> Paths:
        """Steps (x, ∫x) from their exact joint law, so no result depends on the step size.

        With one normal a step, what x leaves open of ∫x is averaged out of exp(-∫x) instead.
        That is as exact for discounting, though not for a coupon that compounds.
        """
        noise = self.moments(step_starts(times), times)
        state_scale = safe_sqrt(noise.state)
        shared = noise.cross / namespace(state_scale).where(state_scale > 0, state_scale, 1.0)
        own = safe_sqrt(noise.integral - shared**2)
        rest = own[:, None] * normals[1] if len(normals) > 1 else -(own[:, None] ** 2) / 2
        shocks = Paths(state_scale[:, None] * normals[0], shared[:, None] * normals[0] + rest)

        def step(now: Paths, given: tuple[Array, ...]) -> tuple[Paths, Paths]:
            later = advance(self.a, given[0], now, Paths(*given[1:]))
            return later, later

        origin = namespace(*shocks).zeros(shocks.state.shape[1:])
        b = decay_integral(self.a, times - step_starts(times))
        return Paths(*scan(step, Paths(origin, origin), (b, *shocks))[1])


def advance(a: Array, b: Array, now: Paths, shock: Paths) -> Paths:
    """Over a step whose decay integral is `b`, and in which x and ∫x pick up `shock`."""
    return Paths(
        now.state * (1 - a * b) + shock.state, now.integral + b * now.state + shock.integral
    )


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
