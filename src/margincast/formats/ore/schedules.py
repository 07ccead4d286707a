"""The dates of an ORE leg, as ORE would lay them out, and its names for calendars and rolls."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from pydantic import TypeAdapter

from margincast.basics.fields import MAX_YEARS, Tenor, read_date, read_tenor, squash
from margincast.errors import UnsupportedError
from margincast.formats.ore.xml_node import Node
from margincast.market.calendars import calendar_parts, quantlib_calendar
from margincast.market.conventions import Conventions
from margincast.market.dates import Roll, Rolling, quantlib_roll
from margincast.market.fixings import Fixings
from margincast.market.quantlib import Dates, from_quantlib, quantlib_period, to_quantlib

# Names that mean something else to ORE than to us, or that only ORE has.
_CALENDARS = dict.fromkeys(("us", "usd", "usny"), "US settlement")
_CALENDARS |= {"ss": "Stockholm", "sa": "Johannesburg", "fra": "Frankfurt", "unmapped": "weekends"}
_ROLL = TypeAdapter[str](Roll)
_RULES = {"forward": ql.DateGeneration.Forward, "backward": ql.DateGeneration.Backward}
_ONE_PERIOD = Tenor(12 * MAX_YEARS)


class Reading(NamedTuple):
    """What a portfolio's trades are read against."""

    name: str  # of the file, for warnings
    conventions: Conventions
    today: dt.date | None
    fixings: Fixings


class Schedule(NamedTuple):
    start: dt.date
    end: dt.date
    frequency: Tenor
    rolling: Rolling
    bounds: Dates


def business_days_of(node: Node, tag: str, default: int) -> int:
    text = node.text(tag, str(default))
    if not (found := re.fullmatch(r"(\d{1,2})D?", text, re.IGNORECASE)):
        raise ValueError(f"{tag} '{text:.40}' is not a number of days")
    return int(found[1])


def ore_roll(name: str) -> str:
    return _ROLL.validate_python(name)


def ore_calendar(names: str, conventions: Conventions) -> str:
    parts = calendar_parts(names)
    return conventions.calendar("+".join(_CALENDARS.get(squash(part), part) for part in parts))


def read_schedule(data: Node, conventions: Conventions, own_start: str = "") -> Schedule:
    """A leg that has an `own_start` may list its end alone."""
    if listed := data.find("Dates"):
        return _listed_schedule(listed, conventions, own_start)
    rules = data.one("Rules")
    start, end = (read_date(rules.text(tag)) for tag in ("StartDate", "EndDate"))
    rule, tenor = rules.text("Rule", "Forward"), rules.text("Tenor")
    if squash(rule) not in (*_RULES, "zero"):
        raise UnsupportedError(f"the schedule's Rule {rule} is not supported")
    is_single = squash(rule) == "zero" or tenor.upper() in ("0D", "1T")
    frequency = _ONE_PERIOD if is_single else read_tenor(tenor)
    calendar, roll = (
        ore_calendar(rules.text("Calendar", "none"), conventions),
        ore_roll(rules.text("Convention")),
    )
    last_roll = ore_roll(rules.text("TermConvention", roll))
    end_of_month = rules.flag("EndOfMonth", "false")
    stubs = [rules.text(tag, "") for tag in ("FirstDate", "LastDate")]
    try:
        built: Any = ql.Schedule(
            *(to_quantlib(start), to_quantlib(end), quantlib_period(frequency)),
            *(quantlib_calendar(calendar), quantlib_roll(roll), quantlib_roll(last_roll)),
            *(_RULES.get(squash(rule), ql.DateGeneration.Zero), end_of_month),
            *(to_quantlib(read_date(day)) if day else ql.Date() for day in stubs),
        )
    except RuntimeError as error:
        raise ValueError(f"the schedule cannot be built: {error}") from None
    bounds = from_quantlib(built.dates())
    return Schedule(start, end, frequency, Rolling(calendar, roll), bounds)


def _listed_schedule(listed: Node, conventions: Conventions, start: str) -> Schedule:
    days = sorted({read_date(node.take()) for node in listed.all("Dates/Date")})
    days = [read_date(start), *days] if start and len(days) == 1 else days
    if len(days) < 2:
        raise ValueError("the schedule needs two dates or more")
    calendar = ore_calendar(listed.text("Calendar", "none"), conventions)
    roll = ore_roll(listed.text("Convention", "MF"))
    adjust = quantlib_calendar(calendar).adjust
    bounds = from_quantlib([adjust(to_quantlib(day), quantlib_roll(roll)) for day in days])
    months = round(float(np.median(np.diff(bounds).astype(int))) * 12 / 365)
    frequency = read_tenor(listed.text("Tenor", f"{max(months, 1)}M"))
    listed.flag("EndOfMonth", "false")  # which moves no listed date
    return Schedule(days[0], days[-1], frequency, Rolling(calendar, roll), np.unique(bounds))
