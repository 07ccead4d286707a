"""Day counts: the year fraction over which a coupon accrues."""

from functools import cache
from typing import Annotated, Any

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from margincast.basics.fields import Tenor, one_of
from margincast.market.dates import add_tenor
from margincast.market.quantlib import SERIAL_ZERO, Dates, quantlib_object, to_quantlib
from margincast.market.schedules import Schedules
from margincast.market.tables import shipped_table

Fractions = NDArray[np.float64]

_TABLE = shipped_table("day_counts")
_ROLLED_DAYS = 7  # a period whose end is this near its regular one has only met a holiday
_DEPEND_ON_THE_LEG = ("30E/360 ISDA", "ACT/ACT ICMA")  # in its first or last period

DayCount = Annotated[
    str,
    one_of(
        "day count",
        {name: row.get("names", ()) for name, row in _TABLE.items()},
        f"use one of: {', '.join(_TABLE)}",
    ),
]


@cache
def quantlib_day_count(name: str) -> Any:
    if "quantlib" not in _TABLE[name]:
        raise RuntimeError(f"QuantLib has no day count {name}")  # as its own errors are
    return quantlib_object(_TABLE[name]["quantlib"])


@cache
def _from_serial(serial: int) -> Any:
    return ql.Date(serial)


def accruals(starts: Dates, ends: Dates, day_count: str) -> Fractions:
    """Of periods on their own. `leg_accruals` also knows a leg's stubs and its last day."""
    days = (ends - starts).astype(np.float64)
    # The day counts of nearly every coupon need no call to QuantLib for each period.
    if day_count in ("ACT/360", "ACT/365F"):
        return days / (360 if day_count == "ACT/360" else 365)
    if day_count == "30/360":
        return _bond_basis_days(starts, ends) / 360
    if day_count == "whole years":
        return np.round(days / 365.25)
    if day_count == "ACT/365L":  # over the length of the year in which the period ends
        year = ends.astype("datetime64[Y]")
        length = (year + 1).astype("datetime64[D]") - year.astype("datetime64[D]")
        return np.asarray(days / length.astype(np.float64))
    fraction = quantlib_day_count(day_count).yearFraction
    serials = (np.stack([starts.ravel(), ends.ravel()]) - SERIAL_ZERO).astype(int).tolist()
    fractions = map(fraction, *(map(_from_serial, column) for column in serials))
    return np.fromiter(fractions, np.float64).reshape(days.shape)


def _bond_basis_days(starts: Dates, ends: Dates) -> Fractions:
    """Months of 30 days. A 31st that ends a period counts unless that began on a 30th or 31st."""
    start_month, end_month = starts.astype("datetime64[M]"), ends.astype("datetime64[M]")
    start_day = np.minimum((starts - start_month).astype(np.float64) + 1, 30)
    end_day = (ends - end_month).astype(np.float64) + 1
    end_day = np.where(start_day == 30, np.minimum(end_day, 30), end_day)
    return np.asarray(30 * (end_month - start_month).astype(np.float64) + end_day - start_day)


def accruals_of_legs(legs: Schedules, day_count: str, frequency: Tenor, calendar: str) -> Fractions:
    """As `leg_accruals`, for the periods of many legs, one leg after another."""
    if day_count in _DEPEND_ON_THE_LEG:
        each = np.split(legs.bounds, np.flatnonzero(np.diff(legs.leg)) + 1)
        return np.concatenate([leg_accruals(one, day_count, frequency, calendar) for one in each])
    return accruals(*legs.periods()[:2], day_count)


def leg_accruals(bounds: Dates, day_count: str, frequency: Tenor, calendar: str) -> Fractions:
    """Of the periods between a leg's boundaries."""
    fractions = accruals(bounds[:-1], bounds[1:], day_count)
    if day_count not in _DEPEND_ON_THE_LEG:
        return fractions
    if day_count == "30E/360 ISDA":  # which does not lengthen a February that ends the leg
        start, end = map(to_quantlib, bounds[-2:].tolist())
        fractions[-1] = ql.Thirty360(ql.Thirty360.ISDA, end).yearFraction(start, end)
    if day_count == "ACT/ACT ICMA":
        frequency = min(frequency, Tenor(12), key=lambda tenor: tenor.years)
        fractions[-1] = _icma_stub(bounds[-2:], frequency, calendar, is_first=False)
        fractions[0] = _icma_stub(bounds[:2], frequency, calendar, is_first=True)
    return fractions


def _icma_stub(period: Dates, frequency: Tenor, calendar: str, is_first: bool) -> float:
    """A stub accrues as a share of the regular period that it is cut from."""
    start, end = regular = period.tolist()
    if abs((add_tenor(start, frequency) - end).days) > _ROLLED_DAYS:
        before = add_tenor(end, frequency, calendar, times=-1)
        regular = [before, end] if is_first else [start, add_tenor(start, frequency, calendar)]
    days = map(to_quantlib, (start, end, *regular))
    return float(quantlib_day_count("ACT/ACT ICMA").yearFraction(*days))
