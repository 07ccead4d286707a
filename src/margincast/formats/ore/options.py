"""The option terms of ORE's trades: rights to exercise, strikes and premiums."""

import datetime as dt

import QuantLib as ql

from margincast.basics.fields import read_date, read_tenor, squash
from margincast.errors import UnsupportedError, warn
from margincast.formats.ore.legs import Terms, constant
from margincast.formats.ore.schedules import Reading, ore_calendar, ore_roll
from margincast.formats.ore.xml_node import Node, number
from margincast.market.calendars import quantlib_calendar
from margincast.market.conventions import Conventions
from margincast.market.dates import quantlib_roll
from margincast.market.quantlib import from_quantlib, to_quantlib
from margincast.trades.settlement import CLEARED, PAR_YIELD, PHYSICAL

_LATEST_SETTLEMENT = dt.timedelta(7)
_AT_THE_SWAPS_VALUE = ("physicalotc", "physicalcleared", "collateralizedcashprice")


def exercise_terms(option: Node, starts: list[dt.date], reading: Reading) -> Terms:
    """From `OptionData`. `starts` are those of the underlying's periods, on both legs."""
    style = option.text("Style")
    if squash(style) not in ("european", "bermudan"):
        raise UnsupportedError(f"a swaption of the {style} style is not supported")
    listed = sorted({read_date(node.take()) for node in option.all("ExerciseDates/ExerciseDate")})
    is_european = squash(style) == "european"
    if not listed or (is_european and len(listed) > 1):
        raise ValueError(f"a {style} swaption cannot have {len(listed)} of ExerciseDate")
    notices, today = _notice_days(option, listed, reading.conventions), reading.today
    if any(
        told <= start < day for told, day in zip(notices, listed, strict=True) for start in starts
    ):
        raise UnsupportedError(
            "a NoticePeriod that reaches back over a period's start is not supported"
        )
    terms: Terms = {
        "position": option.text("LongShort").casefold(),
        "settlement": _settlement(option, listed, is_european),
    }
    if used := option.find("ExerciseData"):
        day = read_date(used.text("Date"))
        if day > listed[-1]:
            raise ValueError(f"ExerciseData: {day} is after the last ExerciseDate")
        terms["exercised"] = True
        if price := used.find("Price"):
            paid = min((one for one in _payment_days(option) if one >= day), default=day)
            cash = {"exercise_amount": number(price), "exercise_payment_date": paid}
            terms |= {} if terms["settlement"] in (PHYSICAL, CLEARED) else cash
        if not is_european:
            terms["exercised_at"] = notices[sum(one < day for one in listed)]
    elif today and notices[0] < today and not _is_long_settled(terms, listed, today):
        warn(
            f"{reading.name}: an option past an expiry is read as not exercised, unless it has "
            "ExerciseData"
        )
        terms["exercised"] = False
    if is_european:
        return terms | {"type": "european_swaption", "expiry": notices[0]}
    return terms | {"type": "bermudan_swaption", "expiry": notices}


def _is_long_settled(terms: Terms, listed: list[dt.date], today: dt.date) -> bool:
    """Whether it has nothing left to pay, exercised or not."""
    return bool(terms["settlement"] != PHYSICAL and listed[-1] + _LATEST_SETTLEMENT < today)


def _payment_days(option: Node) -> list[dt.date]:
    return [read_date(node.take()) for node in option.all("PaymentData/Dates/Date")]


def _notice_days(option: Node, listed: list[dt.date], conventions: Conventions) -> list[dt.date]:
    """Days are business days of the notice's own calendar, which by default has no holidays."""
    period = option.text("NoticePeriod", "0D")
    named = option.text("NoticeCalendar", "none"), option.text("NoticeConvention", "U")
    if squash(period) in ("0", "0d"):
        return listed
    calendar, roll = (
        quantlib_calendar(ore_calendar(named[0], conventions)),
        quantlib_roll(ore_roll(named[1])),
    )
    if (tenor := read_tenor(period)).months:
        back = ql.Period(-tenor.months, ql.Months)
    elif squash(period).endswith("d"):
        back = ql.Period(-tenor.days, ql.Days)
    else:
        back = ql.Period(-tenor.days // 7, ql.Weeks)
    return list(
        from_quantlib([calendar.advance(to_quantlib(day), back, roll) for day in listed]).tolist()
    )


def _settlement(option: Node, listed: list[dt.date], is_european: bool) -> str:
    """With no method, ORE settles a European in cash by the par yield."""
    settlement = option.text("Settlement", None if is_european else "Physical").casefold()
    usual = "ParYieldCurve" if is_european else "CollateralizedCashPrice"
    method = option.text("SettlementMethod", usual if settlement == "cash" else "PhysicalOTC")
    is_par_yield = squash(method) == "paryieldcurve" and settlement == "cash"
    if squash(method) not in _AT_THE_SWAPS_VALUE and not is_par_yield:
        raise UnsupportedError(
            f"the SettlementMethod {method} is not supported with {settlement} settlement"
        )
    for paid in _payment_days(option):
        if not any(day <= paid <= day + _LATEST_SETTLEMENT for day in listed):
            raise UnsupportedError(
                "PaymentData: settlement over a week after expiry is not supported"
            )
    if settlement == PHYSICAL and squash(method) == "physicalcleared":
        return CLEARED
    return PAR_YIELD if is_par_yield else settlement


def bounds(parent: Node) -> Terms:
    """Our `cap_rate` and `floor_rate`, for those of `Caps` and `Floors` that are given."""
    paths = {"cap_rate": "Caps/Cap", "floor_rate": "Floors/Floor"}
    return {key: constant(parent, path) for key, path in paths.items() if parent.all(path)}


def premium_terms(holder: Node, currency: str, today: dt.date | None) -> Terms:
    """The one premium that is still to be paid, if any. `holder` has either of two forms."""
    given = [(node, "") for node in holder.all("Premiums/Premium")]
    given += [(holder, "Premium")] if holder.find("PremiumAmount") else []
    unpaid = []
    for node, prefix in given:
        amount, paid_in = (
            number(node.one(f"{prefix}Amount")),
            node.text(f"{prefix}Currency", currency),
        )
        day = node.text(f"{prefix}PayDate", None if amount else "")
        if amount and (today is None or read_date(day) > today):
            unpaid.append(
                {"premium": amount, "premium_date": read_date(day), "premium_currency": paid_in}
            )
    if len(unpaid) > 1:
        raise UnsupportedError("more than one Premium that is still to be paid is not supported")
    return unpaid[0] if unpaid else {}
