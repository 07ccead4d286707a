"""CIR++: r = y + φ(t), dy = a (θ - y) dt + σ sqrt(y) dW, y(0) = x0. The state x is y - x0.

`Paths.integral` is minus the log of the expected exp(-∫x), given the states that were simulated.
That discounts exactly, but is not the ∫x that an overnight coupon compounds.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace, safe_sqrt
from margincast.basics.fields import MAX_YEARS
from margincast.market.steps import Steps
from margincast.models.base import Ability, Paths
from margincast.models.gaussian import decay_integral, step_starts


class CirDynamics(NamedTuple):
    a: Array
    sigma: Array
    theta: Array
    x0: Array

    @property
    def name(self) -> str:
        return "cir++"

    @property
    def abilities(self) -> frozenset[Ability]:
        return frozenset()

    def bond(self, length: Array) -> tuple[Array, Array]:
        """A and B in ln E[exp(-∫y)] = A - B x, over `length` from a state x."""
        xp = namespace(length, *self)
        speed = xp.sqrt(self.a**2 + 2 * self.sigma**2)
        # (speed - a) / 2, in a form that does not cancel as σ → 0.
        gap = self.sigma**2 / (speed + self.a)
        decayed = decay_integral(speed, length)
        b = decayed / (1 - gap * decayed)
        level = 2 * self.a * self.theta / (speed + self.a)
        return -level * (length + xp.log1p(-gap * decayed) / gap) - b * self.x0, b

    @property
    def normal_terms(self) -> tuple[Array, Steps]:
        """Its normal volatility is σ √y, here at the mean of y in the middle of each quarter."""
        starts = np.arange(4 * MAX_YEARS) / 4
        means = self.x0 + self.horizon(starts + 1 / 8).centre
        return self.a, Steps(starts[1:], self.sigma * np.sqrt(means))

    def horizon(self, time: Array) -> "CirHorizon":
        return CirHorizon(CirDynamics(*(part + 0.0 * time for part in self)), time)

    def simulate(self, times: Array, normals: Array) -> Paths:
        """Exact steps, also where the Feller condition fails. A parameter may differ by path."""
        from margincast.models.cir_step import Step  # SciPy takes long to load

        level, steps = self.x0 + np.zeros(normals.shape[2:]), []
        for length, first, second in zip(times - step_starts(times), *normals, strict=True):
            steps.append(Step(*np.broadcast_arrays(*self[:3], length, level)).taken(first, second))
            level = steps[-1][0]
        levels, integrals = np.swapaxes(steps, 0, 1)
        return Paths(levels - self.x0, integrals.cumsum(axis=0) - self.x0 * times[:, None])


class CirHorizon(NamedTuple):
    dynamics: CirDynamics
    time: Array

    @property
    def centre(self) -> Array:
        """The mean of x(t)."""
        a, _, theta, x0 = self.dynamics
        return (theta - x0) * a * decay_integral(a, self.time)

    @property
    def scale(self) -> Array:
        """y is `unit` times a chi-square, whose root is about normal: hence the long right tail."""
        a, sigma, _, x0 = self.dynamics
        unit = sigma**2 * decay_integral(a, self.time) / 4
        return 2 * safe_sqrt(unit * (self.centre + x0)) + 5 * unit

    @property
    def log_mean_discount(self) -> Array:
        return self.dynamics.bond(self.time)[0] + self.dynamics.x0 * self.time

    def bond(self, length: Array) -> tuple[Array, Array]:
        own, b = self.dynamics.bond(length)
        return own + self.dynamics.bond(self.time)[0] - self.dynamics.bond(self.time + length)[0], b
