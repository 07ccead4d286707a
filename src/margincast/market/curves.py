"""Today's discount curves. Each is a tuple of arrays, so JAX can batch and differentiate it."""

from typing import NamedTuple, Protocol

from margincast.basics.arrays import Array, namespace


class Curve(Protocol):
    def log_discount(self, time: Array) -> Array:
        """ln P(0, time), for times in years from 0 up."""


class Svensson(NamedTuple):
    """Zero rate β0 + β1 g(λ) + β2 h(λ) + β3 h(λ2), continuously compounded.

    g(λ) = (1 - exp(-t/λ)) λ / t and h(λ) = g(λ) - exp(-t/λ). Nelson-Siegel has β3 = 0, and a
    flat curve has β0 alone.
    """

    beta0: Array = 0.0
    beta1: Array = 0.0
    beta2: Array = 0.0
    beta3: Array = 0.0
    scale: Array = 1.37  # λ, in years; the paper's value
    second_scale: Array = 1.0

    def log_discount(self, time: Array) -> Array:
        xp = namespace(time, *self)

        def slope_and_hump(scale: Array) -> tuple[Array, Array]:  # t g and t h
            decayed = xp.expm1(-time / scale)
            slope = -scale * decayed
            return slope, slope - time * (1 + decayed)

        slope, hump = slope_and_hump(self.scale)
        second_hump = slope_and_hump(self.second_scale)[1]
        return -(
            self.beta0 * time + self.beta1 * slope + self.beta2 * hump + self.beta3 * second_hump
        )


class TableCurve(NamedTuple):
    """Log-linear in discount factors, from 1 at time 0. The last forward rate continues."""

    times: Array  # [pillar], increasing and positive
    log_discounts: Array  # [pillar]

    def log_discount(self, time: Array) -> Array:
        xp = namespace(time, *self)
        times = xp.concatenate([xp.zeros(1), self.times])
        values = xp.concatenate([xp.zeros(1), self.log_discounts])
        last_slope = (values[-1] - values[-2]) / (times[-1] - times[-2])
        return xp.interp(time, times, values) + last_slope * xp.maximum(time - times[-1], 0.0)


class Basis(NamedTuple):
    """A projection curve's deterministic spread over the discount curve."""

    projection: Curve
    discount: Curve

    def log_discount(self, time: Array) -> Array:
        return self.projection.log_discount(time) - self.discount.log_discount(time)
