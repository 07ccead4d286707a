"""The `[supplied]` section: a CRIF from elsewhere, and how it joins the run's trades."""

import datetime as dt
from collections.abc import Collection, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from margincast.basics.fields import MAX_YEARS, Tenor, one_of, read_moment, tenor_in
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError, listed, warn
from margincast.formats.crif.read import (
    COLUMNS,
    REQUIRED_COLUMNS,
    CrifFile,
    Reading,
    read_crif,
    valuation_dates,
    with_amounts,
)
from margincast.formats.crif.regulations import counts_for_one_side
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.fx import FxRate, known_price
from margincast.market.dates import years_between, years_of
from margincast.netting.scope import COVERS_ALL, COVERS_OTHERS
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import RATES_DELTAS
from margincast.supplied.ends import with_ends
from margincast.supplied.portfolio import SuppliedSet, split_portfolios
from margincast.trades.base import Label, Trade
from margincast.trades.products.ends import end_of


def _read_end(given: Any) -> Tenor | dt.date | float:
    return (tenor_in(given) if isinstance(given, str | Tenor) else None) or read_moment(given)


End = Annotated[
    Tenor | dt.date | float, PlainValidator(_read_end, json_schema_input_type=str | dt.date | float)
]


class Supplied(Terms):
    """The `[supplied]` section. `crif` is a file or a DataFrame with TradeID and EndDate columns.

    `default_end` is a date, a tenor such as "5Y", or a time in years. It is for the trades that
    neither state an end nor have a tenor that implies one.

    `covers` says what it means that the CRIF lacks a modelled trade. With "all", the CRIF has every
    trade that is in scope, so that one is not. With "others", that trade's risk adds to the CRIF's.
    `portfolios` gives the netting set of each portfolio that the CRIF names differently.
    """

    crif: Read[TableSource, Any]
    default_end: Read[End | None, dt.date | str | float] = NOT_GIVEN
    covers: Annotated[str, one_of("choice", {COVERS_ALL: (), COVERS_OTHERS: ()})] | None = None
    portfolios: dict[Label, Label] = Field(default_factory=dict)


class SuppliedFile(NamedTuple):
    as_read: CrifFile
    portfolios: dict[str, SuppliedSet]  # by their ids in the file, or those that the run gives

    @property
    def name(self) -> str:
        return self.as_read.crif.source

    @property
    def usd_rate(self) -> float:
        """US dollars per unit of the run's currency."""
        return self.as_read.crif.usd_rate

    @property
    def one_sided(self) -> frozenset[str]:
        """The ids of the trades that have rows which count for one side alone."""
        cells = self.as_read.cells
        return frozenset(name for _, name in cells.texts("TradeID", counts_for_one_side(cells)))


def read_supplied(
    section: Supplied,
    currency: str,
    quotes: Mapping[str, FxRate],
    side: str,
    parameters: SimmParameters,
    inputs: Inputs,
) -> SuppliedFile:
    """Amounts convert at the run's FX rates or, where it has none, at those the file implies."""
    named = {pair[at : at + 3] for pair in quotes for at in (0, 3)}
    prices = {name: known_price(quotes, name, "USD", inputs.name) for name in sorted(named)}
    rates = {name: price for name, price in prices.items() if price and name != "USD"}
    today = inputs.valuation_date

    def read() -> SuppliedFile:
        table = with_amounts(inputs.table(section.crif, COLUMNS, REQUIRED_COLUMNS))
        if today and (stated := valuation_dates(table)) and today not in stated:
            warn(
                f"{table.name}: its ValuationDate is not the run's, {today}: its sensitivities are "
                "taken as that day's"
            )
        reading = Reading(parameters, side, currency, rates, False, today, True, reads_ends=True)
        file = read_crif(table, reading._replace(portfolio_names=section.portfolios))
        return SuppliedFile(file, split_portfolios(file.crif))

    key = "CRIF", section.crif, section.portfolios, currency, rates, side, parameters, today
    return inputs.remember(key, read)


def dated_sets(
    sets: Mapping[str | None, SuppliedSet],
    trades: Collection[Trade],
    section: Supplied,
    file: str,
    inputs: Inputs,
) -> dict[str | None, SuppliedSet]:
    """With an end for every row. The run's notes say what is run off, and what was assumed."""
    ends: dict[str | None, dict[str, float]] = {name: {} for name in sets}
    for trade in trades:
        end = end_of(trade)
        if (
            trade.netting_set in ends
            and end is not None
            and (inputs.valuation_date or not trade.dated)
        ):
            ends[trade.netting_set][trade.id] = _years_to(end, inputs)
    default = None if section.default_end is None else _years_to(section.default_end, inputs)
    if default is not None and not 0 < default <= MAX_YEARS:
        raise InputError(
            f"{inputs.name}: supplied.default_end: must be after today, within {MAX_YEARS} years"
        )
    dated = {name: with_ends(one, ends[name], default) for name, one in sets.items()}

    def named(field: str) -> list[str]:
        return [
            f"{trade} in {name}" if len(dated) > 1 else trade
            for name, one in dated.items()
            for trade in getattr(one, field)
        ]

    if missing := named("missing"):
        raise InputError(
            f"{file}: EndDate is missing for {listed(missing)}, and no tenor implies one: fill it "
            'in, or give default_end, such as "5Y", under [supplied]'
        )
    if ended := named("ended"):
        warn(f"{file}: the EndDate of {listed(ended)} has come, so its rows count today alone")
    if by_tenor := named("by_tenor"):
        inputs.notes.append(f"With no EndDate, {listed(by_tenor)} end at their longest tenors")
    if by_default := named("by_default"):
        inputs.notes.append(f"With no EndDate, {listed(by_default)} end at supplied.default_end")
    return {name: one.supplied for name, one in dated.items()}


def _years_to(end: Tenor | dt.date | float, inputs: Inputs) -> float:
    if isinstance(end, dt.date):
        return float(years_between(inputs.today("supplied.default_end"), end))
    return years_of(end, inputs.valuation_date) if isinstance(end, Tenor) else end


def currencies_with_annuities(sets: Collection[SuppliedSet]) -> list[str]:
    """Those in which the CRIF has rates deltas."""
    found = (
        one.crif.qualifiers[code]
        for one in sets
        for code in np.unique(one.crif.rows.of(*RATES_DELTAS).qualifier)
    )
    return sorted(set(found))
