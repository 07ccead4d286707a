"""Today's market as arrays: all that a kernel batches over or differentiates by."""

from typing import NamedTuple

from margincast.arrays import Array
from margincast.market.curves import Basis
from margincast.models.base import Model
from margincast.models.cross_currency import Fx


class RatesModel(NamedTuple):
    """One currency's short-rate model, whose curve is number 0 and discounts, and its other curves.

    A curve with a higher number than these bases cover has no spread over the discount curve.
    """

    model: Model
    bases: tuple[Basis, ...] = ()  # of curves 1 and up


class Market(NamedTuple):
    """The currencies that a netting set simulates. The run's own comes first."""

    rates: tuple[RatesModel, ...]
    fx: Fx | None  # None for one currency
    usd_rate: Array  # today's US dollars per unit of the run's currency, for SIMM's thresholds
