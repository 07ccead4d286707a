"""Today's market as arrays: curves, models and FX rates."""

from typing import NamedTuple

from margincast.basics.arrays import Array
from margincast.market.curves import Basis, Curve
from margincast.models.base import Model
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics


class InflationFactor(NamedTuple):
    """One price index's noise: y = ∫σ dW is added to its zero-coupon rate at every maturity.

    So the log of the level at time m gains ∫y up to m. y has no drift in its currency's measure.
    """

    dynamics: GaussianDynamics  # of y, with a = 0
    with_rate: Array  # its correlation with its currency's short rate


class RatesModel(NamedTuple):
    """One currency's short-rate model, whose curve is number 0 and discounts, and its other curves.

    A curve with a higher number than these bases cover has no spread over the discount curve.
    """

    model: Model
    bases: tuple[Basis, ...] = ()  # of curves 1 and up
    # The spread over curve 0 at which the flows of FX products are discounted, if it has one.
    cross_currency_basis: Curve | None = None
    # For each price index, the curve whose zero rates are its growth, continuously compounded.
    inflation: tuple[Curve, ...] = ()
    inflation_factors: tuple[InflationFactor | None, ...] = ()  # None for one with no volatility

    def basis_log_discount(self, time: Array) -> Array:
        """What the cross-currency basis adds to ln P(0, time)."""
        basis = self.cross_currency_basis
        return 0.0 * time if basis is None else basis.log_discount(time)

    def fx_log_discount(self, time: Array) -> Array:
        """ln P(0, time) for the flows of FX products."""
        return self.model.log_discount(time) + self.basis_log_discount(time)


class Market(NamedTuple):
    """The currencies that a netting set simulates. The run's own comes first."""

    rates: tuple[RatesModel, ...]
    fx: Fx | None  # None for one currency
    usd_rate: Array  # today's US dollars per unit of the run's currency, for SIMM's thresholds
    # [factor, driver]: of each inflation factor, with every short rate, factor and FX rate.
    inflation_correlation: Array | None = None

    @property
    def factors(self) -> list[tuple[int, int, InflationFactor]]:
        """Each inflation factor, after its currency's place and its number in that currency."""
        return [
            (place, number, factor)
            for place, rates in enumerate(self.rates)
            for number, factor in enumerate(rates.inflation_factors)
            if factor
        ]


def factor_name(currency: str, number: int) -> str:
    """Under which an inflation factor stands beside the currencies, as on paths."""
    return f"{currency} inflation {number}"
