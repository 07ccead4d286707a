"""The cost of funding margin, which turns DIM into MVA."""

from typing import NamedTuple, Protocol

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.steps import Steps
from margincast.models.gaussian import decay_integral


class FundingCost(Protocol):
    """A tuple of term structures."""

    def rate(self, times: Float[Array, " time"]) -> Float[Array, " time"]:
        """f(t): the yearly cost of posting one unit of margin."""

    def cost_until(self, times: Float[Array, " time"]) -> Float[Array, " time"]:
        """∫f from 0: the cost of posting one unit from today until each time."""

    @property
    def breaks(self) -> Float[Array, " change"]:
        """The times, in order, at which an input changes."""


class SpreadFunding(NamedTuple):
    spread: Steps

    def rate(self, times: Array) -> Array:
        return self.spread.at(times)

    def cost_until(self, times: Array) -> Array:
        return self.spread.integral(times)

    @property
    def breaks(self) -> Array:
        return self.spread.breaks


class CreditFunding(NamedTuple):
    """f(t) = ((1 - recovery) own_intensity - im_spread) × the chance that both parties survive."""

    own_intensity: Steps
    counterparty_intensity: Steps
    recovery: Steps
    im_spread: Steps

    def rate(self, times: Array) -> Array:
        return self._net_spread(times) * self._survival(times)

    def cost_until(self, times: Array) -> Array:
        """Between two breaks the spread is constant and survival decays at a constant rate."""
        inside = np.append(self.breaks, np.inf)  # a time within each piece
        intensity = self.own_intensity.at(inside) + self.counterparty_intensity.at(inside)
        starts, ends = Steps(self.breaks, intensity).pieces(0.0, times)
        surviving = self._survival(starts) * decay_integral(intensity, ends - starts)
        return surviving @ self._net_spread(inside)

    @property
    def breaks(self) -> Array:
        every = [part.breaks for part in self]
        return np.sort(np.concatenate(every))

    def _net_spread(self, times: Array) -> Array:
        borrowing = (1 - self.recovery.at(times)) * self.own_intensity.at(times)
        return borrowing - self.im_spread.at(times)

    def _survival(self, times: Array) -> Array:
        hazard = self.own_intensity.integral(times) + self.counterparty_intensity.integral(times)
        return np.exp(-hazard)


class CollateralFunding(NamedTuple):
    """The cost of a unit of margin that takes more than a unit of collateral to post."""

    funding: FundingCost
    collateral: float  # 1 / (1 - haircut)

    def rate(self, times: Array) -> Array:
        return self.collateral * self.funding.rate(times)

    def cost_until(self, times: Array) -> Array:
        return self.collateral * self.funding.cost_until(times)

    @property
    def breaks(self) -> Array:
        return self.funding.breaks
