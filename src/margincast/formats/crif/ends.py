"""Reads when a CRIF's trades end, and makes the rows of Schedule margin, which depend on that."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import polars as pl

from margincast.basics.fields import MAX_YEARS
from margincast.errors import InputError, warn
from margincast.formats.crif.cells import Mask
from margincast.formats.table import Table
from margincast.simm.calibration import Floats
from margincast.simm.crif import SCHEDULE, RiskType, Rows, among
from margincast.simm.groups import Groups, latest
from margincast.simm.schedule import DEPENDS_ON_MATURITY, gross_rows, value_rows

_NO_DATE = ("", "n/a", "na", "#n/a", "none", "null", "-")


class Ends(NamedTuple):
    """For each row of the table, from the valuation date. NaN where it is not stated or read."""

    time: Floats  # model time
    calendar_years: Floats  # ACT/ACT ISDA


def read_ends(table: Table, wanted: Mask, today: dt.date | None) -> Ends:
    """Of the `wanted` rows. An EndDate is a date or, in a run with none, a time in years."""
    wanted = wanted & _has_end(table)
    ends, own = Ends(*np.full((2, table.height), np.nan)), table.filter(wanted)
    if not wanted.any():
        return ends
    if not own.holds_dates("EndDate"):
        ends.time[wanted] = ends.calendar_years[wanted] = own.numbers("EndDate").to_numpy()
    elif today is None:
        raise InputError(f"{table.name}: EndDate holds dates, so the run needs a valuation_date")
    else:
        days = own.dates("EndDate", like=["ValuationDate"]).to_numpy()
        # This loads QuantLib, which a CRIF with no dates to count should not wait for.
        from margincast.market.dates import years_between

        is_read = ~np.isnat(days)
        wanted[wanted] = is_read
        ends.time[wanted] = years_between(today, days[is_read])
        ends.calendar_years[wanted] = _calendar_years(days[is_read], today)
    table.reject(abs(ends.time) > MAX_YEARS, "EndDate", f"is over {MAX_YEARS} years from today")
    return ends


def _has_end(table: Table) -> Mask:
    return ~table.as_written("EndDate").str.to_lowercase().fill_null("").is_in(_NO_DATE).to_numpy()


def written_ends(table: Table) -> pl.Series:
    """Each row's EndDate as we write it: a date as YYYY-MM-DD, or a time in years."""
    has_end = _has_end(table)
    own, ends = table.filter(has_end), pl.Series(dtype=pl.String).clear(table.height)
    if own.holds_dates("EndDate"):
        read = own.dates("EndDate", like=["ValuationDate"])
    else:
        read = own.numbers("EndDate")
    return ends.scatter(np.flatnonzero(has_end), read.cast(pl.String))


def _calendar_years(days: np.ndarray, today: dt.date) -> Floats:
    """Each day counts as a share of its own year."""

    def year_and_share(day: np.ndarray) -> tuple[Floats, Floats]:
        year = day.astype("datetime64[Y]")
        start, end = year.astype("datetime64[D]"), (year + 1).astype("datetime64[D]")
        return year.astype(np.float64), (day - start) / (end - start)

    year, share = year_and_share(days)
    this_year, this_share = year_and_share(np.array(today, "datetime64[D]"))
    return (year - this_year) + (share - this_share)


def check_schedule(table: Table, rows: Rows, trade_ids: tuple[str, ...]) -> None:
    """Refuses the Schedule rows whose trade's margin is not known. `rows` are the table's."""
    is_scheduled = among(rows.risk_type, SCHEDULE) & ~table.rejected
    is_notional = rows.risk_type == RiskType.ScheduleGross
    has_id = np.array([bool(name) for name in trade_ids])[rows.trade]
    cause = "a Schedule row needs one, as its trade's notional and PV belong together"
    table.reject(is_scheduled & ~has_id, "TradeID", cause)
    places = np.flatnonzero(is_scheduled & has_id)
    own, trades = rows.take(places), Groups(rows.portfolio[places], rows.trade[places])
    first = trades.sample[trades.index]

    def refuse(is_bad: Mask, column: str, cause: str) -> None:
        table.reject(np.bincount(places, is_bad, rows.size) > 0, column, cause)

    refuse(own.bucket != own.bucket[first], "ProductClass", "differs within this Schedule trade")
    ends = latest(own.end, trades.index, len(trades))
    refuse(own.end < ends[trades.index], "EndDate", "differs within this Schedule trade")
    is_undated = is_notional[places] & np.isnan(own.end) & DEPENDS_ON_MATURITY[own.bucket]
    refuse(is_undated, "EndDate", "is required, as Schedule's rate depends on the years left")
    has_notional = trades.sum(1.0 * is_notional[places])[trades.index] > 0
    refuse(~has_notional, "RiskType", "this Schedule trade has a PV, and no Notional row")


def with_schedule_rows(table: Table, rows: Rows, ends: Ends) -> Rows:
    """With each Schedule trade's notionals and PVs netted, and made into its margin's rows."""
    is_scheduled = among(rows.risk_type, SCHEDULE)
    if not is_scheduled.any():
        return rows
    places = np.flatnonzero(is_scheduled)
    own = rows.take(places)
    alike = Groups(own.portfolio, own.trade, own.regulations, own.risk_type)
    net, firsts = own.sample(alike.sample, alike.sum(own.amount)), places[alike.sample]
    is_notional = net.risk_type == RiskType.ScheduleGross
    trades = Groups(net.portfolio, net.trade)
    for row in firsts[(trades.sum(1.0 * ~is_notional) == 0)[trades.index]][:1]:
        warn(f"{table.place(int(row))}: a Schedule trade with no PV row is taken to be worth 0")
    is_repeat = alike.sum(np.ones(own.size)) > 1
    for row in firsts[is_repeat & is_notional][:1]:
        warn(f"{table.place(int(row))}: a Schedule trade's several Notional rows are added up")
    years_left = np.nan_to_num(ends.calendar_years[firsts[is_notional]])
    gross = gross_rows(net.take(is_notional), years_left)
    return Rows.joined(rows.take(~is_scheduled), gross, value_rows(net.take(~is_notional)))


def stated_day(table: Table) -> dt.date | None:
    """The latest ValuationDate, if the file has one."""
    days: pl.Series = table.dates("ValuationDate", like=["EndDate"]).drop_nulls()
    return max(days.unique(), default=None)
