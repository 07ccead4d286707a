"""Tables of past fixings."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import PlainValidator, ValidationInfo

from margincast.basics.arrays import Array
from margincast.basics.fields import NEEDS_UNIT
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.errors import InputError, listed, warn
from margincast.formats.market.history import NO_VALUE
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.formats.unread import unread_columns, warn_of_unread_columns
from margincast.market.conventions import Conventions, conventions_of
from margincast.market.fixings import Fixings
from margincast.market.indices import Index, why_unknown
from margincast.market.inflation import price_index_name, usual_terms
from margincast.market.pairs import pair_of_fixing
from margincast.market.past_data import Observation
from margincast.market.plausible import ODD_RATE, far_rates

_COLUMNS = {
    "index": ("fixing id", "index name", "name", "rate type"),
    "date": ("fixing date", "effective date", "observation date"),
    "time period": (),  # the ECB's name for the date, which some of its exports give twice
    "rate": ("fixing", "fixing value", "value", "fixing rate", "obs value", "level"),
}
# These are published in percent to three places at most, so a fourth place marks a decimal.
_THREE_PLACES = ("SOFR", "FedFunds", "ESTR", "EURIBOR", "TONA")
_TELLING_COUNT = 5


def _read_series_name(name: Any, info: ValidationInfo) -> Index | str:
    """A rate's index, or the name of a pair or of what may be one of the run's price indices."""
    conventions = conventions_of(info.context)
    if isinstance(name, Index):
        return conventions.index(name)
    return conventions.known_index(str(name)) or str(name)


class FixingsSource(TableSource):
    """A table of fixings. `index` names the one series that it holds, or that is wanted of it.

    With `confirmed`, its figures are taken as they stand, however far they jump.
    """

    index: Read[
        Annotated[Index | str, PlainValidator(_read_series_name, json_schema_input_type=str)]
        | None,
        str,
    ] = NOT_GIVEN
    confirmed: bool = False


FixingSeries = Index | str  # a rate's index, or the name of a pair or of a price index


class _Names(NamedTuple):
    conventions: Conventions
    price_indices: Collection[str]

    def series(self, name: str) -> FixingSeries | None:
        """None for a name that the run does not know."""
        if index := self.conventions.known_index(name):
            return index
        known = price_index_name(name)
        return known if known in self.price_indices else pair_of_fixing(name)

    def wanted(self, given: FixingSeries | None, place: str) -> FixingSeries | None:
        if not isinstance(given, str):
            return given
        if series := self.series(given):
            return series
        if usual_terms(known := price_index_name(given)):
            return known
        raise InputError(f"{place}: index: {why_unknown(given)}")


def read_fixings(
    sources: Sequence[FixingsSource], inputs: Inputs, price_indices: Collection[str] = ()
) -> Fixings:
    """A blank rate is a day with no fixing. A trade that needs it is refused later.

    The levels of FX rates are read too, and those of the run's `price_indices`.
    """
    rates: dict[tuple[str, dt.date], float] = {}
    levels: dict[tuple[str, dt.date], frozenset[float]] = {}
    to_check: defaultdict[str, list[Observation]] = defaultdict(list)
    names = _Names(inputs.conventions, price_indices)
    for source in sources:
        table = inputs.table(source, _COLUMNS, headerless=("date", "index", "rate"))
        table, dated_by = _dated_rows(table)
        # The whole column settles whether days come first.
        days, wanted = table.dates(dated_by, required=True), names.wanted(source.index, table.name)
        rows, column = _rows_by_series(table, wanted, names), _rate_column(table, wanted, names)
        for series, mask in rows.items():
            part, name = table.filter(mask), _name_of(series)
            is_monthly = name in price_indices or bool(usual_terms(name))
            values = _values(part, column, series, alone=bool(wanted))
            for row, (day, value) in enumerate(zip(days.filter(mask), values, strict=True)):
                if day is None or value is None:
                    continue
                key = name, day.replace(day=1) if is_monthly else day
                if isinstance(series, str):
                    levels[key] = levels.get(key, frozenset()) | {value}
                elif (earlier := rates.setdefault(key, value)) != value:
                    part.reject_row(row, column, f"{name} already fixed at {earlier} on {day}")
                if not source.confirmed:
                    to_check[name].append(Observation(key[1], value, part.place(row)))
        table.check()
        warn_of_unread_columns(table, harmless=("time period", "key", column))
    return Fixings(rates, levels, dict(to_check))


def _name_of(series: FixingSeries) -> str:
    return series if isinstance(series, str) else series.name


def _values(table: Table, column: str, series: FixingSeries, alone: bool) -> pl.Series:
    """Levels have no unit, whatever that of the rates beside them."""
    if isinstance(series, Index):
        _check_unit(table, column, series, alone)
        rates = table.rates(column, words=NO_VALUE)
        _question_far_rates(table, column, rates.to_numpy())
        return rates
    values = table.numbers(column, words=NO_VALUE)
    has_unit = table.as_written(column).str.contains("(?i)%|bp")
    table.reject((values <= 0) | has_unit, column, "a level is a positive number, with no unit")
    return values


def _dated_rows(table: Table) -> tuple[Table, str]:
    """The rows of fixings, and their date column: the one so named, or the only one with dates.

    Central banks head a series with rows of captions, such as "Unit, percent", and name no date.
    """
    for name in ("date", "time period"):
        if name in table.columns:
            return table, name
    dated = [column for column in table.other_columns if table.holds_dates(column)]
    if len(dated) != 1:
        raise InputError(f"{table.name}: the column 'date' is missing: give the dates that name")
    has_digit = table.as_written(dated[0]).str.contains("[0-9]").fill_null(False).to_numpy()
    return table.filter(np.logical_or.accumulate(has_digit)), dated[0]


def _rows_by_series(
    table: Table, wanted: FixingSeries | None, names: _Names
) -> dict[FixingSeries, Array]:
    """Of every series that the run knows, or of the `wanted` one alone."""
    if "index" not in table.columns:
        if wanted is None:
            raise InputError(
                f"{table.name}: name the index, in an index column or as in "
                'fixings = { file = "...", index = "EUR-EURIBOR-6M" }'
            )
        return {wanted: np.ones(table.height, dtype=bool)}
    cells = table.text("index", required=True)
    rows: dict[FixingSeries, Array] = {}
    unused = []
    for name in cells.drop_nulls().unique(maintain_order=True):
        series = names.series(name)
        if series and wanted in (None, series):
            rows[series] = rows.get(series, False) | cells.eq_missing(name).to_numpy()
        else:
            unused.append(name)
    if wanted and not rows:
        raise InputError(
            f"{table.name}: it has {listed(unused)}, and no {_name_of(wanted)}: check `index`"
        )
    if unused:
        whose = "other" if wanted else "unknown"
        warn(f"{table.name}: the fixings of {whose} indices are not used: {listed(unused)}")
    return rows


def _question_far_rates(table: Table, column: str, rates: Array) -> None:
    is_far, is_given = np.zeros(len(rates), bool), np.isfinite(rates)
    is_far[is_given] = far_rates(rates[is_given])
    table.question(is_far, column, ODD_RATE)


def _rate_column(table: Table, index: FixingSeries | None, names: _Names) -> str:
    """For one series, the column with the index's name will do, and so will the only one left."""
    if "rate" in table.columns:
        return "rate"
    left = [column for column in table.other_columns if column in unread_columns(table)]
    named = {column: names.series(split_unit(column)[0]) for column in left or table.other_columns}
    found = [column for column in named if named[column] == index] or list(named)
    if index is None or len(found) != 1:
        raise InputError(f"{table.name}: the column 'rate' is missing: give the fixings that name")
    if (other := named[found[0]]) and other != index:
        raise InputError(
            f"{table.name}: the column '{found[0]}' is not {_name_of(index)}: check `index`"
        )
    return found[0]


def _check_unit(table: Table, column: str, index: Index, alone: bool) -> None:
    """Near zero, 0.05 is as good a percentage as a decimal, so size alone settles nothing."""
    bare = table.unitless(column, words=NO_VALUE)
    bare = bare[np.isfinite(bare) & (bare != 0)]
    if not bare.size:
        return
    is_short = bool(np.all(np.abs(bare - np.round(bare, 3)) < 1e-8))
    if alone:  # as publishers give a series, and they use percent
        is_open = is_short or index.family not in _THREE_PLACES
    else:
        is_open = is_short and bare.size >= _TELLING_COUNT and np.ptp(bare) > 0
    largest = bare[np.argmax(np.abs(bare))]
    if is_open or abs(largest) >= NEEDS_UNIT:
        raise InputError(
            f"{table.name}: nothing says whether {index.name} at {largest:g} is percent or a "
            'decimal: set rate_unit = "percent" or "decimal" beside `file`'
        )
