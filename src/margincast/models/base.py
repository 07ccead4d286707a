"""What the engine asks of a one-factor short-rate model."""

from enum import Enum, auto
from typing import NamedTuple, Protocol

from margincast.basics.arrays import Array, Float
from margincast.market.curves import Curve
from margincast.market.steps import Steps


class Ability(Enum):
    """What a model can do beyond bond prices and exact paths."""

    OPTION_PRICES = auto()  # x at a later time is normal given x now, by `moments`
    INTEGRAL_OF_RATE = auto()  # `Paths.integral` is the ∫x that an overnight coupon compounds
    JOINT_STEPS = auto()  # it can be simulated beside other currencies and FX
    GAUSSIAN_LAW = auto()  # its `Horizon` gives covariances, which quadrature needs


class Paths(NamedTuple):
    state: Float[Array, "*time path"]  # x
    integral: Float[Array, "*time path"]  # ∫x from 0


class Horizon(Protocol):
    """The dynamics as seen at a time t. A tuple of arrays, each of the shape of t."""

    @property
    def centre(self) -> Array:
        """A typical x(t), about which series in the state are expanded."""

    @property
    def scale(self) -> Array:
        """Nearly all paths have x(t) within five scales of the centre."""

    @property
    def log_mean_discount(self) -> Array:
        """ln E[exp(-∫x)] from 0 to t."""

    def bond(self, length: Array) -> tuple[Array, Array]:
        """C and B in P(t, t + length) = today's forward price × exp(C - B x(t))."""


class Dynamics(Protocol):
    """The law of x, which starts at 0. A tuple of arrays."""

    @property
    def name(self) -> str:
        """The model's `type` in a run file, for messages."""

    @property
    def abilities(self) -> frozenset[Ability]:
        """Callers ask this, and never test the model's class."""

    @property
    def normal_terms(self) -> tuple[Array, Steps]:
        """The a and σ of the Gaussian model that is nearest to it, for convexity adjustments."""

    def horizon(self, time: Array) -> Horizon:
        """At a time in years, or at each of an array of times."""

    def simulate(self, times: Array, normals: Array) -> Paths:
        """Risk-neutral paths at increasing times, from standard normals [2, time, path]."""


class Model(NamedTuple):
    """r = x + φ(t), with exponential-affine bonds. φ is whatever reprices the curve."""

    dynamics: Dynamics
    curve: Curve

    def log_discount(self, time: Array) -> Array:
        return self.curve.log_discount(time)

    def drift_integral(self, time: Array) -> Array:
        """∫φ from 0, so that the discount along a path is exp(-∫φ - ∫x)."""
        return self.dynamics.horizon(time).log_mean_discount - self.log_discount(time)

    def bond(self, time: Array, maturity: Array) -> tuple[Array, Array]:
        """A and B in ln P(time, maturity) = A - B x(time)."""
        convexity, b = self.dynamics.horizon(time).bond(maturity - time)
        return self.log_discount(maturity) - self.log_discount(time) + convexity, b
