"""Swaption volatilities: a matrix at the money, or a long table or ORE's keys with strikes too."""

import re
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from margincast.basics.fields import Rate, Tenor, read_tenor
from margincast.errors import InputError, check_limit, raise_problems, squash, warn
from margincast.formats.market.history import (
    DATE_NAMES,
    NO_VALUE,
    check_day,
    only_rows,
    rows_by_day,
)
from margincast.formats.market.ore_swaptions import SwaptionKeys
from margincast.formats.market.own_rows import OWNER_COLUMNS, own_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.table.header import split_unit
from margincast.formats.unread import warn_of_unread_columns
from margincast.market.indices import Index
from margincast.market.surface import Smiles, VolatilitySurface, in_years
from margincast.trades.volatility import (
    HIGHEST_BARE_LOGNORMAL,
    NORMAL_BELOW,
    VOLATILITY_RANGES,
    VolatilityType,
)

MAX_VOLATILITIES = 5000

_COLUMNS = {
    "date": DATE_NAMES,
    "key": ("datum id", "quote id"),
    "expiry": ("option tenor", "option term", "option expiry", "expiry tenor", "expiry/term"),
    "tenor": ("term", "swap tenor", "swap term", "underlying", "underlying tenor", "tail"),
    "volatility": (
        *("vol", "nvol", "normal vol", "normal volatility", "atm vol", "implied vol"),
        *("black vol", "lognormal vol", "quote", "value", "datum value"),
    ),
    "strike": ("strike rate",),
    "strike_offset": ("strike spread", "relative strike", "offset", "moneyness"),
    **OWNER_COLUMNS,
}
# As 2%, 50bp, -1, 2.00 or 2.5. A tenor in years is as 2, 2.0, 0.25 or 1.5.
_STRIKE_HEADING = re.compile(
    r"(?i)\s*(?:[-+]?[\d.,]+\s*(?:%|bps?)|[-+][\d.,]+|\d+[.,]\d0+|(?:[2-9]|\d\d)[.,]0*[1-9]\d*)\s*"
)
_FAR_FROM_MEDIAN = 8.0  # times
_FARTHEST_STRIKE, _NEAREST_STRIKES = 0.5, 1e-3


class VolatilitySource(TableSource):
    volatility_type: VolatilityType | None = None
    shift: Rate = 0.0  # added to the rates that a lognormal volatility is of
    rows: Literal["expiry", "tenor"] | None = None  # of a matrix


class Volatilities(NamedTuple):
    name: str  # of the table
    # By expiry and tenor, in that order, and then by strike. With no strikes it is 0, at the money.
    smiles: Smiles
    is_relative: bool  # whether the strikes are distances from the forward rate
    lognormal: bool
    shift: float

    @property
    def surface(self) -> VolatilitySurface:
        labels = {one.years: str(one) for point in self.smiles for one in point}
        terms = self.is_relative, self.lognormal, self.shift, labels
        return VolatilitySurface(self.name, in_years(self.smiles), *terms)


class _Cell(NamedTuple):
    row: int
    column: str
    expiry: Tenor | None  # None where the label is bad
    tenor: Tenor | None


def read_volatilities(source: VolatilitySource, index: Index, inputs: Inputs) -> Volatilities:
    """A blank is a swaption that is not quoted."""
    table = inputs.table(source, _COLUMNS, headerless=("date", "key", "volatility"))
    table = own_rows(table, index.currency, index, inputs.conventions, is_strict=False)
    if "date" in table.columns:
        days, today = rows_by_day(table), inputs.today(table.name)
        table.check()
        check_day(table.name, today, days)
        table = only_rows(table, days[today])
    kind = source.volatility_type or _kind_in_heading(table)
    keys = SwaptionKeys(table, index, kind) if "key" in table.columns else None
    if keys:
        (table, labels), kind = keys.at_the_money(), keys.kind
        _check_size(table)
        cells = [_Cell(row, "volatility", *pair) for row, pair in enumerate(labels)]
    elif "volatility" in table.columns:
        _check_size(table)
        labels = list(zip(_labels(table, "expiry"), _labels(table, "tenor"), strict=True))
        cells = [_Cell(row, "volatility", *pair) for row, pair in enumerate(labels)]
    else:
        cells = _matrix_cells(table, source.rows)
    values = _values(table, list(dict.fromkeys(cell.column for cell in cells)), kind)
    smiles = _smiles(table, cells, values)
    _question_odd_ones(table.name, smiles)
    warn_of_unread_columns(table)
    if source.shift and kind != "lognormal":
        raise InputError(f'{table.name}: shift: needs volatility_type = "lognormal"')
    is_relative = "strike" not in table.columns or _is_at_the_money(table, "strike").all()
    shift = source.shift
    if keys:
        smiles, shift = keys.with_smiles(smiles), shift or keys.shift()
    return Volatilities(table.name, smiles, is_relative, kind == "lognormal", shift)


def _check_size(table: Table, in_each_row: int = 1) -> None:
    check_limit(table.height * in_each_row, MAX_VOLATILITIES, "volatilities", place=table.name)


def _question_odd_ones(name: str, smiles: Smiles) -> None:
    quotes = [(point, value) for point, smile in smiles.items() for value in smile.values()]
    median = float(np.median([value for _, value in quotes]))
    for (expiry, tenor), value in quotes:
        if not median / _FAR_FROM_MEDIAN < value < median * _FAR_FROM_MEDIAN:
            warn(
                f"{name}: {expiry} × {tenor} is {value:.4%}, and the median {median:.4%}: check "
                "its value and its unit"
            )
            return


def _kind_in_heading(table: Table) -> str | None:
    heading = squash(table.heading("volatility"))
    return "lognormal" if heading.startswith(("black", "lognormal")) else None


def _smiles(table: Table, cells: list[_Cell], values: dict[str, list[float | None]]) -> Smiles:
    smiles: Smiles = {}
    first_rows: dict[tuple[Tenor, Tenor, float], int] = {}
    strikes = _strikes(table)
    for row, column, expiry, tenor in cells:
        strike, value = strikes[row], values[column][row]
        if expiry is None or tenor is None or strike is None or value is None:
            continue
        if (first := first_rows.get((expiry, tenor, strike))) is not None:
            earlier = table.row_numbers[first]
            table.reject_row(row, column, f"{expiry} × {tenor} is in row {earlier} too: keep one")
        smiles.setdefault((expiry, tenor), {})[strike], first_rows[expiry, tenor, strike] = (
            value,
            row,
        )
    table.check()
    if not smiles:
        raise InputError(f"{table.name}: there are no volatilities")
    return dict(sorted(smiles.items(), key=lambda item: [one.years for one in item[0]]))


def _strikes(table: Table) -> list[float | None]:
    """Of each row. None is for a bad cell, which the table has noted."""
    given = [column for column in ("strike", "strike_offset") if column in table.columns]
    if len(given) > 1:
        raise InputError(f"{table.name}: give the column strike or strike_offset, not both")
    if not given or _is_at_the_money(table, given[0]).all():
        return [0.0] * table.height
    column, words = given[0], ("atm",) if given == ["strike_offset"] else ()
    strikes = table.rates(column, words=words, required=True)
    table.reject(
        strikes.abs() > _FARTHEST_STRIKE,
        column,
        f"is over {_FARTHEST_STRIKE:.0%}: write its unit in the heading, as in {column} (bp)",
    )
    if 0 < np.nan_to_num(abs(strikes.to_numpy())).max() < _NEAREST_STRIKES:
        warn(f"{table.name}: every {column} is below {1e4 * _NEAREST_STRIKES:g} bp: check its unit")
    pairs = zip(_is_at_the_money(table, column), strikes, strict=True)
    return [0.0 if is_at_the_money else strike for is_at_the_money, strike in pairs]


def _is_at_the_money(table: Table, column: str) -> pl.Series:
    return table.text(column).str.to_lowercase().eq("atm").fill_null(False)


def _values(table: Table, columns: list[str], kind: str | None) -> dict[str, list[float | None]]:
    bare = np.concatenate([[0], *(table.unitless(column, words=NO_VALUE) for column in columns)])
    largest = np.nanmax(bare)
    if largest >= (HIGHEST_BARE_LOGNORMAL if kind == "lognormal" else NORMAL_BELOW):
        other = "" if kind else ', or volatility_type = "lognormal" if they are not normal ones'
        raise InputError(
            f"{table.name}: volatilities of up to {largest:g} are too large to be decimals, in "
            f'which 68 bp is 0.0068: set rate_unit = "bp" or "percent"{other}'
        )
    values = {name: table.rates(name, words=NO_VALUE, usual="decimal") for name in columns}
    if kind is None and any(np.any(one.to_numpy() >= NORMAL_BELOW) for one in values.values()):
        raise InputError(
            f"{table.name}: volatilities of 5% or more look lognormal, and normal ones are "
            'expected: set volatility_type = "lognormal" or "normal", and check rate_unit'
        )
    low, high = VOLATILITY_RANGES[kind or "normal"]
    cause = f"a {kind or 'normal'} volatility is from {low:.2%} to {high:.0%}: check rate_unit"
    for column, one in values.items():
        table.reject((one < low) | (one > high), column, cause + " and volatility_type")
    return {column: one.to_list() for column, one in values.items()}


def _label(text: str) -> Tenor:
    """A tenor, or a bare number of years."""
    if re.fullmatch(r"\d{1,2}([.,]\d+)?", text):
        months = 12 * float(text.replace(",", "."))
        if abs(months - round(months)) < 0.01:
            return read_tenor(f"{round(months)}M")
    return read_tenor(text)


def _labels(table: Table, column: str) -> list[Tenor | None]:
    return [
        _label_of_row(table, row, column, text)
        for row, text in enumerate(table.text(column, required=True))
    ]


def _label_of_row(table: Table, row: int, column: str, text: str | None) -> Tenor | None:
    try:
        return _label(text) if text else None
    except ValueError as error:
        table.reject_row(row, column, str(error))
        return None


def _matrix_cells(table: Table, rows: str | None) -> list[_Cell]:
    across, others = {}, [name for name in table.columns if name in ("expiry", "tenor")]
    if strikes := [
        one for one in table.other_columns if _STRIKE_HEADING.fullmatch(table.heading(one))
    ]:
        raise InputError(
            f"{table.name}: the heading '{table.heading(strikes[0])}' looks like a strike, and a "
            "matrix has swap tenors across. If it is a tenor, write it as in 2Y. For strikes, give "
            "a long table of caplet or swaption volatilities: expiry, tenor, strike and volatility"
        )
    for column in table.other_columns:
        try:
            across[column] = _label(split_unit(column)[0].strip())
        except ValueError:
            if table.holds_figures(column):
                others.append(column)
    if not across or not others:
        raise InputError(
            f"{table.name}: volatilities need the columns expiry, tenor and volatility, or a "
            "matrix with expiries down and tenors across, or ORE's keys"
        )
    corner, *strays = others
    raise_problems([f"{table.name}: the matrix's column '{one}' is not a tenor" for one in strays])
    if rows is None and squash(corner).startswith(("tenor", "swap", "underlying")):
        raise InputError(
            f"{table.name}: the first column's heading suggests that the rows are swap tenors, "
            'not expiries: set rows = "tenor" or "expiry"'
        )
    _check_size(table, len(across))
    return [
        _Cell(row, column, *((label, down) if rows == "tenor" else (down, label)))
        for row, down in enumerate(_labels(table, corner))
        for column, label in across.items()
    ]
