"""A curve from a table of zero rates or discount factors."""

import datetime as dt

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.fields import MAX_YEARS, read_tenor, tenor_in
from margincast.errors import InputError, check_limit, squash, warn
from margincast.formats.market.history import DATE_NAMES, todays_rows
from margincast.formats.market.own_rows import OWNER_COLUMNS, own_rows
from margincast.formats.market.quotes import Role
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.unread import warn_of_unread_columns
from margincast.market.curves import TableCurve
from margincast.market.dates import TIME_TOLERANCE, years_between, years_of
from margincast.market.plausible import ODD_RATE, odd_rates

MAX_PILLARS = 50_000

_COLUMNS = {
    "as of": (*DATE_NAMES, "curve date", "business date", "reference date"),
    "date": ("pillar date", "maturity date"),
    "time": ("t", "years", "year fraction"),
    "tenor": ("term",),
    "zero_rate": ("zero", "rate", "zero yield", "spot rate"),
    "discount_factor": ("discount", "df"),
    **OWNER_COLUMNS,
}
_SAME_TIME = 0.01  # years: how far a rounded time may be from its date
_SPOT_AND_ROLL = 14 / 365  # how far a pillar may be from today plus its tenor
_ZERO_RATES = (-0.5, 10.0)


def read_curve_table(source: TableSource, inputs: Inputs, role: Role) -> TableCurve:
    table = inputs.table(source, _COLUMNS)
    for needed in (("date", "time", "tenor"), ("zero_rate", "discount_factor")):
        if not set(needed) & set(table.columns):
            raise InputError(f"{table.name}: a curve needs a column {' or '.join(needed)}")
    table = own_rows(table, role.currency, role.index, inputs.conventions, is_strict=False)
    as_of = _as_of_column(table, inputs.valuation_date)
    if as_of:
        table = todays_rows(table, as_of, inputs)
    check_limit(table.height, MAX_PILLARS, "pillars", place=table.name)
    times, pillar_column = _times(
        table, inputs, is_dated="date" in table.columns and as_of != "date"
    )
    log_discounts = _log_discounts(table, times)
    table.reject(times < 0, None, "this pillar is before the valuation date")
    order = np.argsort(times, kind="stable")
    for at in np.flatnonzero(np.diff(times[order]) <= TIME_TOLERANCE):
        earlier = table.row_numbers[order[at]]
        table.reject_row(order[at + 1], None, f"the same pillar as row {earlier}: keep one")
    table.check()
    order = order[times[order] > TIME_TOLERANCE]
    if not order.size:
        raise InputError(f"{table.name}: the curve has no pillar after today")
    _question_pillars(table, times, pillar_column, inputs.valuation_date)
    is_odd = np.zeros(table.height, bool)
    is_odd[order] = odd_rates(-log_discounts[order] / times[order])
    value_column = "discount_factor" if "discount_factor" in table.columns else "zero_rate"
    table.question(is_odd, value_column, f"its zero rate {ODD_RATE}")
    # With no valuation date, pillars' dates can only repeat their times or tenors.
    warn_of_unread_columns(table, harmless=("date",))
    return TableCurve(times[order], log_discounts[order])


def _as_of_column(table: Table, today: dt.date | None) -> str | None:
    """Beside tenors or times, a plain Date is the curve's own if it repeats or is not ahead."""
    if "as of" in table.columns:
        return "as of"
    if squash(table.heading("date")) != "date" or not {"time", "tenor"} & set(table.columns):
        return None
    days = table.as_written("date").drop_nulls()
    if days.len() == 1 and today:
        day = table.dates("date").drop_nulls().to_list()
        return "date" if day and day[0] <= today else None
    return "date" if days.len() and days.n_unique() <= days.len() / 2 else None


def _question_pillars(table: Table, times: Array, column: str, today: dt.date | None) -> None:
    cause = f"a pillar past {MAX_YEARS} years: times are in years, not days or months"
    table.question(times > MAX_YEARS, column, cause)
    if column != "tenor":
        tenors = [tenor_in(text) for text in table.text("tenor")]
        labelled = np.array([tenor.years if tenor else np.nan for tenor in tenors])
        # A year of 365.25 days, or of 360, stretches a long pillar.
        slack = _SPOT_AND_ROLL + (0.001 if column == "date" else 0.015) * labelled
        cause = f"the pillar is not that far from {today or 'today'}: is this another day's curve?"
        table.question(abs(times - labelled) > slack, "tenor", cause)


def _times(table: Table, inputs: Inputs, is_dated: bool) -> tuple[Array, str]:
    """NaN where a cell is bad; and the column that they come from."""
    given = table.numbers("time", required=True).to_numpy() if "time" in table.columns else None
    undated = inputs.valuation_date is None and {"time", "tenor"} & set(table.columns)
    if is_dated and not undated:
        days = table.dates("date", required=True)
        today = inputs.today(f"the date column of {table.name}")
        dated = np.where(days.is_null(), np.nan, years_between(today, days.to_numpy()))
        if given is None or not np.any(np.abs(given - dated) > _SAME_TIME):
            return dated, "date"
        warn(f"{table.name}: its times are not ACT/365F from {today} to its dates: using the times")
    return (_tenor_times(table, inputs), "tenor") if given is None else (given, "time")


def _tenor_times(table: Table, inputs: Inputs) -> Array:
    tenors = table.each("tenor", read_tenor)
    return np.array([years_of(one, inputs.valuation_date) if one else np.nan for one in tenors])


def _log_discounts(table: Table, times: Array) -> Array:
    has_factors = "discount_factor" in table.columns
    rates = table.rates("zero_rate", required=not has_factors).to_numpy()
    if not has_factors:
        column, logs = "zero_rate", -rates * times
    else:
        column = "discount_factor"
        factors = table.numbers(column, required=True).to_numpy()
        table.reject(factors <= 0, column, "a discount factor must be positive")
        factors = np.where(factors > 0, factors, np.nan)
        logs = np.log(factors)
        # Each column may be off by its own rounding.
        slack = 0.6 * _step(rates) * times + _step(factors) / factors + 1e-6 * np.abs(logs)
        cause = "disagrees with zero_rate, continuously compounded: correct it, or keep one column"
        table.reject((np.abs(logs + rates * times) > slack) & (times >= 0), column, cause)
    low, high = _ZERO_RATES
    absurd = (times >= 0) & ((-logs < low * times - 1e-9) | (-logs > high * times + 1e-9))
    table.reject(absurd, column, f"means a zero rate outside {low:.0%} to {high:.0%}")
    return logs


def _step(values: Array) -> float:
    """The last decimal place that a column is written to, between 1e-4 and 1e-9."""
    places = (n for n in range(4, 9) if not np.any(np.abs(np.round(values, n) - values) > 1e-13))
    return 10.0 ** -next(places, 9)
