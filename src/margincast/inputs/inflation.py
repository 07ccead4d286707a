"""An `[inflation.INDEX]` section: one price index's curve."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from margincast.basics.arrays import Array
from margincast.basics.fields import Currency, Number, Rate, Tenor, read_tenor
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError
from margincast.formats.market.by_tenor import (
    TENOR_NAMES,
    ByTenor,
    by_tenor,
    quotes_by_tenor,
    shortest_first,
    tenors_in_keys,
)
from margincast.formats.market.ore_keys import check_column, keyed_rows, todays_quotes
from margincast.formats.market.own_rows import named_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.inputs.models import Volatility
from margincast.market.calendars import business_day
from margincast.market.curves import TableCurve
from margincast.market.inflation import (
    MONTHS_A_YEAR,
    PriceIndex,
    first_day,
    neighbours,
    price_index_name,
    usual_terms,
)
from margincast.market.inflation_curve import monthly_factors
from margincast.models.market import factor_name
from margincast.netting.job import RatesMarket
from margincast.trades.inflation import IndexLevel, Months

_LOWEST, _HIGHEST = -0.5, 10.0
_COLUMNS = {
    "tenor": TENOR_NAMES,
    "index": ("price index", "inflation index", "index name", "curve", "name"),
    "rate": ("quote", "swap rate", "mid"),
}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SEASONS = (0.9, 1.1)

Seasonality = Annotated[
    tuple[Annotated[Number, Field(ge=_SEASONS[0], le=_SEASONS[1])], ...],
    Field(min_length=MONTHS_A_YEAR, max_length=MONTHS_A_YEAR),
]


class Inflation(Terms):
    """The `rates` of new zero-coupon swaps: by tenor, as a table, or one for all.

    `currency`, `observation_lag` and `interpolated` are those swaps', and are needed for an index
    that we do not hold. `base_level` is the index as a swap that starts today reads it, in place of
    its fixings. `seasonality` multiplies the level of each month, from January to December.
    `volatility` is the normal one of its zero-coupon rates. Without it they never move.
    """

    rates: Read[Annotated[ByTenor[float], by_tenor(Rate)], Any]
    currency: Currency | None = None
    observation_lag: Read[Months | None, str] = NOT_GIVEN
    interpolated: bool | None = None
    base_level: IndexLevel | None = None
    seasonality: Read[Seasonality | None, Sequence[float]] = NOT_GIVEN
    volatility: Read[Volatility | None, str] = NOT_GIVEN

    def terms(self, name: str, inputs: Inputs) -> tuple[str, int, bool]:
        """Its currency, lag and interpolation. With no dates, the last two are idle."""
        usual = usual_terms(name) or (
            {} if inputs.valuation_date else {"lag": 0, "interpolated": False}
        )
        terms = {
            "currency": self.currency or usual.get("currency"),
            "observation_lag": usual.get("lag")
            if self.observation_lag is None
            else self.observation_lag,
            "interpolated": usual.get("interpolated")
            if self.interpolated is None
            else self.interpolated,
        }
        if missing := [key for key, value in terms.items() if value is None]:
            raise InputError(
                f"{inputs.name}: inflation.{name}: needs {' and '.join(missing)}, as we do not "
                "hold that index's terms"
            )
        currency, lag, interpolated = terms.values()
        return str(currency), int(lag or 0), bool(interpolated)

    def build(self, name: str, number: int, inputs: Inputs) -> tuple[PriceIndex, TableCurve]:
        """The index grows by (1 + rate)^years to each tenor, and at a constant rate in between."""
        currency, lag, interpolated = self.terms(name, inputs)
        quotes, seasonality = self._quotes(name, inputs)
        times = np.array([one.years for one in quotes])
        rates = np.array([inputs.quoted(name, str(tenor), one) for tenor, one in quotes.items()])
        curve = TableCurve(times, -times * np.log1p(rates))
        index = PriceIndex(name, number, lag, interpolated, self.base_level, float(rates.mean()))
        index = replace(index, volatility=self.volatility)
        if self.seasonality:
            inputs.today(f"inflation.{name}.seasonality")
        if (today := inputs.valuation_date) is None:
            return index, curve

        def fixing(month: int) -> float | None:
            day = first_day(month)
            return inputs.fixings.level(name, day) if day <= today else None

        months, weights = (one[:, 0] for one in neighbours(np.array([index.base_month(today)])))
        levels = [fixing(month) or np.nan for month in months[weights > 0].tolist()]
        base = self.base_level or np.nan_to_num(weights[weights > 0] @ levels).item() or None
        factors = monthly_factors(
            index,
            curve,
            () if isinstance(self.rates, float) else quotes,
            self.seasonality or seasonality,
            (today, _spot_day(currency, today, inputs)),
            lambda month: (level := fixing(month)) and base and level / base,
        )
        return replace(index, base_level=base, factors=factors), curve

    def _quotes(self, name: str, inputs: Inputs) -> tuple[dict[Tenor, float], list[float]]:
        """The shortest first, and any seasonality that stands beside them in ORE's file."""
        if isinstance(self.rates, float):
            return {Tenor(MONTHS_A_YEAR): self.rates}, []
        if not isinstance(self.rates, TableSource):
            return shortest_first(self.rates), []
        whole, seasonality = todays_quotes(self.rates, inputs, _COLUMNS, "rate"), []
        if "key" in whole.columns:
            table, labels = _own_keys(whole, "ZC_INFLATIONSWAP/RATE", name)
            if not labels:
                example = f"ZC_INFLATIONSWAP/RATE/{name}/5Y"
                raise InputError(f"{table.name}: there are no quotes of {name}, such as {example}")
            tenors, seasonality = tenors_in_keys(table, labels), _seasonality(whole, name)
        else:
            check_column(whole, "tenor")
            table = named_rows(whole, "index", name, price_index_name, usual_terms)
            tenors = table.each("tenor", read_tenor)
        return quotes_by_tenor(table, tenors, "rate", (_LOWEST, _HIGHEST)), seasonality


def _spot_day(currency: str, today: dt.date, inputs: Inputs) -> dt.date:
    """As for a trade's `start`: that of the currency's most traded swap."""
    index = inputs.conventions.standard_index(currency)
    return business_day(today, index.spot_lag, index.calendar) if index else today


def _own_keys(table: Table, kind: str, name: str) -> tuple[Table, list[str]]:
    """The rows of that kind for this index, and the last part of each one's key."""
    table, keys = keyed_rows(table, f"{kind}/([^/]+)/([^/]+)")
    is_own = np.array([price_index_name(key[1]) == name for key in keys], bool)
    return table.filter(is_own), [key[2] for key, own in zip(keys, is_own, strict=True) if own]


def _seasonality(table: Table, name: str) -> list[float]:
    table, months = _own_keys(table, "SEASONALITY/RATE/MULT", name)
    factors, (low, high) = table.numbers("rate", required=True), _SEASONS
    table.reject((factors < low) | (factors > high), "rate", f"a season is from {low} to {high}")
    table.check()
    if months and sorted(months) != sorted(_MONTHS):
        raise InputError(
            f"{table.name}: the seasonality of {name} needs each month, JAN to DEC, once"
        )
    return [factors[months.index(month)] for month in _MONTHS] if months else []


def with_inflation(
    markets: Mapping[str, RatesMarket],
    specs: Mapping[str, Inflation],
    correlations: Callable[[Sequence[str]], Array],
    inputs: Inputs,
) -> dict[str, RatesMarket]:
    """Each currency's market with its price indices, the run's own currency first.

    `correlations` takes the names of those that have a volatility. It gives the matrix of the short
    rates, the FX rates and then those.
    """
    built = {}
    for currency in markets:
        own = [name for name, spec in specs.items() if spec.terms(name, inputs)[0] == currency]
        built[currency] = [specs[name].build(name, n, inputs) for n, name in enumerate(own)]
    moving = {
        index.name: factor_name(currency, index.number)
        for currency, own_indices in built.items()
        for index, _ in own_indices
        if index.volatility is not None
    }
    drivers = [*markets, *(f"fx {one}" for one in list(markets)[1:]), *moving.values()]
    rows = dict(zip(moving, correlations([*moving])[-len(moving) :], strict=True)) if moving else {}

    by_index = {name: dict(zip(drivers, row, strict=True)) for name, row in rows.items()}
    return {name: one.with_price_indices(built[name], by_index) for name, one in markets.items()}
