"""The market of a later valuation date, on today's time axis.

Let that date be `start` years from today. No rate or FX rate has any volatility until then, and
each curve is given from then on: P(start, T) is the curve's own discount factor for T - start. So
at `start` the market is as given, and from there it moves as it would in a run of that date. The
book's times and its grid stay on their calendar dates.

Until `start` each curve has its own overnight rate, which stands in for the fixings of those days.
"""

from typing import NamedTuple, cast

from margincast.basics.arrays import Array, namespace
from margincast.market.curves import Basis, Curve
from margincast.market.steps import Steps
from margincast.models.base import Model
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import Market, RatesModel

_ONE_DAY = 1 / 365


class _Rolled(NamedTuple):
    """It discounts to `start`, so DIM and the spot FX rates are those of that date."""

    curve: Curve
    start: Array

    def log_discount(self, time: Array) -> Array:
        xp, since = namespace(time, self.start), time - self.start
        overnight_rate = -self.curve.log_discount(_ONE_DAY) / _ONE_DAY
        return self.curve.log_discount(xp.maximum(since, 0.0)) - overnight_rate * xp.minimum(
            since, 0.0
        )


class Forward(NamedTuple):
    """The curve of a date `start` years on, if its forward rates have come true."""

    curve: Curve
    start: Array

    def log_discount(self, time: Array) -> Array:
        return self.curve.log_discount(time + self.start) - self.curve.log_discount(self.start)


def starting_at(market: Market, start: Array) -> Market:
    """Every model must be Gaussian. A piecewise σ keeps its calendar dates."""
    rates = tuple(_rates_from(one, start) for one in market.rates)
    return market._replace(rates=rates, fx=market.fx and market.fx._replace(start=start))


def _rates_from(rates: RatesModel, start: Array) -> RatesModel:
    def quiet_until_start(dynamics: GaussianDynamics) -> GaussianDynamics:
        a, (breaks, values) = dynamics
        xp = namespace(start, values)
        return GaussianDynamics(
            a, Steps(xp.append(start, xp.maximum(breaks, start)), xp.append(0.0, values))
        )

    dynamics, basis = cast(GaussianDynamics, rates.model.dynamics), rates.cross_currency_basis
    factors = rates.inflation_factors
    return RatesModel(
        Model(quiet_until_start(dynamics), _Rolled(rates.model.curve, start)),
        tuple(Basis(*(_Rolled(curve, start) for curve in one)) for one in rates.bases),
        None if basis is None else _Rolled(basis, start),
        tuple(_Rolled(curve, start) for curve in rates.inflation),
        tuple(one and one._replace(dynamics=quiet_until_start(one.dynamics)) for one in factors),
    )
