"""The `basis` of a `[rates.CCY]` section: its cross-currency basis against the US dollar."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from margincast.basics.fields import Number, Pair, Spread
from margincast.basics.terms import Terms
from margincast.errors import warn
from margincast.formats.market.curve_table import read_curve_table
from margincast.formats.market.quotes import Role
from margincast.formats.sources.files import Inputs, TableSource, by_type
from margincast.inputs.basis_quotes import BasisMarket, forward_flows, read_basis_quotes, swap_flows
from margincast.market.cross_currency_basis import bootstrap_basis
from margincast.market.curves import TableCurve
from margincast.trades.schedules import Lag

# A spread that is this wide after a year is rare outside the currencies that are not deliverable.
_WIDE_SPREAD = 0.015


class BasisSpec(Terms):
    type: str

    def build(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        """The curve whose zero rates are the spread."""
        curve = self._read(inputs, market)
        time = max(float(curve.times[-1]), 1.0)
        if abs(spread := -curve.log_discount(time) / time) > _WIDE_SPREAD:
            warn(
                f"{inputs.name}: rates.{market.own.currency}.basis: is a spread of {spread:.2%}: "
                'check its unit. For a whole discount curve, set type = "discount"'
            )
        return curve

    def has_forwards(self, currency: str, inputs: Inputs) -> bool:
        """Whether it is built from FX forwards, which run from the spot date."""
        return False

    def _read(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        raise NotImplementedError


class FlatBasis(BasisSpec):
    """One `spread` over the currency's zero rates, continuously compounded."""

    type: str = "flat"
    spread: Spread

    def _read(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        return TableCurve(np.ones(1), np.array([-self.spread]))


class BasisTable(BasisSpec, TableSource):
    """A curve's table, whose zero rates are the spread."""

    type: str = "table"

    def _read(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        return read_curve_table(self, inputs, Role(market.own.currency))


class BasisDiscountTable(BasisSpec, TableSource):
    """The whole curve that discounts the currency's flows in FX products."""

    type: str = "discount"

    def _read(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        whole = read_curve_table(self, inputs, Role(market.own.currency))
        # With the pillars of both curves, their difference is exact between those too.
        own = market.own.rates.model.curve
        times = np.union1d(whole.times, own.times if isinstance(own, TableCurve) else ())
        return TableCurve(times, whole.log_discount(times) - own.log_discount(times))


class BasisQuotes(BasisSpec, TableSource):
    """Bootstrapped from FX forwards and basis swaps: columns tenor, instrument and quote."""

    type: str = "quotes"
    pair: Pair | None = None  # of the forwards; the default is the market's way round
    pip: Annotated[Number, Field(gt=0, le=1)] | None = None  # the default is the pair's
    payment_lag: Lag | None = None  # of the swaps; the default is the longer of their indices'

    def has_forwards(self, currency: str, inputs: Inputs) -> bool:
        return bool(read_basis_quotes(self, currency, self.pair, inputs).forwards)

    def _read(self, inputs: Inputs, market: BasisMarket) -> TableCurve:
        quoted = read_basis_quotes(self, market.own.currency, self.pair, inputs)
        flows = forward_flows(quoted, self.pip, market, inputs)
        flows += swap_flows(quoted, self.payment_lag, market, inputs)
        return bootstrap_basis(quoted.name, flows, market.own.rates.model.curve)


def _allow_bare_spread(given: Any) -> Any:
    return given if isinstance(given, Mapping | BasisSpec) else {"type": "flat", "spread": given}


_KINDS: dict[str, type[Terms]] = {
    "flat": FlatBasis,
    "table": BasisTable,
    "discount": BasisDiscountTable,
    "quotes": BasisQuotes,
}
AnyBasis = Annotated[BasisSpec, by_type("basis type", _KINDS), BeforeValidator(_allow_bare_spread)]
