"""Convexity adjustments in a Gaussian model, at the market's volatilities if the run has them.

A growth G = 1 + τ L has today's forward as its mean only if it is paid at the end of its own
period. Paid at another time, or settled daily as a future is, its mean is that forward times
exp(c), where c is the covariance of ln G with the log of the ratio between the two numeraires.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.market.steps import Steps
from margincast.market.surface import VolatilitySurface
from margincast.models.gaussian import GaussianDynamics, decay_integral


class Growths(NamedTuple):
    """A rate's growth over each of some periods. Times are in years, and none is past."""

    reset: Float[Array, " row"]  # when a term rate is fixed, or an overnight one starts to compound
    start: Float[Array, " row"]
    end: Float[Array, " row"]
    compounds: Bool[Array, " row"]
    forward: Float[Array, " row"]  # G at today's forward rates

    @property
    def years(self) -> Float[Array, " row"]:
        """That a quoted volatility runs for. A compounded rate's fades out over its period."""
        return self.reset + self.compounds * (self.end - self.start) / 3


@dataclass(frozen=True)
class RateVolatility:
    """One currency's. With a `surface`, that sets each rate's variance, and `dynamics` only `a`."""

    dynamics: GaussianDynamics
    surface: VolatilitySurface | None = None
    yearly_accrual: float = 1.0  # of the rates that the surface quotes, such as 365 / 360

    def variance(self, growths: Growths) -> Float[Array, " row"]:
        """Of ln G."""
        return self._scale(growths) * self._variance(growths)

    def timing(self, growths: Growths, due: Array, paid: Array) -> Float[Array, " row"]:
        """c for a growth that is `paid` at one time, and would have none if paid when `due`."""
        (reset, start, end, compounds, _), (a, _) = growths, self._shape
        known = np.where(compounds, np.minimum(end, paid), reset)
        # The covariance of ln G with x, at the time when G becomes known.
        with_state = self._loading(growths) * self._shape.moments(0.0, reset).state
        with_state = with_state * np.exp(-a * (known - reset))
        with_state = (
            with_state + compounds * self._shape.moments(start, np.maximum(known, start)).cross
        )
        lengths = np.maximum([due - known, paid - known], 0.0)
        return self._scale(growths) * with_state * np.subtract(*decay_integral(a, lengths))

    def future(self, growths: Growths) -> Float[Array, " row"]:
        """c for a future, whose rate is a mean under the risk-neutral measure."""
        known, (a, _) = self._shape.moments(0.0, growths.reset), self._shape
        to_end = decay_integral(a, growths.end - growths.reset) * known.state + known.cross
        return self._scale(growths) * (self._loading(growths) * to_end + self._within(growths))

    def quoted(self, growths: Growths) -> Float[Array, " row"]:
        """The surface's normal volatility of each rate, at the money. 0 with no surface."""
        if self.surface is None:
            return np.zeros(len(growths.reset))
        tenors = abs(growths.end - growths.start)
        rates = np.expm1(np.sign(growths.end - growths.start) * np.log(growths.forward))
        rates = rates / np.maximum(self.yearly_accrual * tenors, 1e-9)
        points = zip(growths.reset.tolist(), tenors.tolist(), rates.tolist(), strict=True)
        quoted = np.array(
            [self.surface.at(expiry, tenor, rate, rate) for expiry, tenor, rate in points]
        )
        return quoted * abs(rates + self.surface.shift) if self.surface.is_lognormal else quoted

    @property
    def _shape(self) -> GaussianDynamics:
        return self.dynamics._replace(sigma=Steps.constant(1.0)) if self.surface else self.dynamics

    def _scale(self, growths: Growths) -> Array:
        """The market's variance of ln G over that of `_shape`."""
        if self.surface is None:
            return 1.0
        accruals = self.yearly_accrual * (growths.end - growths.start)
        growth = growths.forward ** np.sign(accruals)
        market = (accruals * self.quoted(growths) / growth) ** 2 * growths.years
        return market / np.maximum(self._variance(growths), 1e-300)

    def _loading(self, growths: Growths) -> Array:
        """The derivative of ln G by x at the reset."""
        reset, start, end, *_ = growths
        return np.subtract(
            *decay_integral(self.dynamics.a, np.maximum([end - reset, start - reset], 0.0))
        )

    def _within(self, growths: Growths) -> Array:
        """The variance that a compounded rate picks up during its own period."""
        ends = np.maximum(growths.end, growths.start)
        return growths.compounds * self._shape.moments(growths.start, ends).integral

    def _variance(self, growths: Growths) -> Array:
        waiting = self._loading(growths) ** 2 * self._shape.moments(0.0, growths.reset).state
        return waiting + self._within(growths)
