"""ORE's FX forwards, swaps and options."""

import datetime as dt

from margincast.basics.fields import read_date, squash
from margincast.errors import UnsupportedError
from margincast.formats.ore.legs import Terms
from margincast.formats.ore.options import premium_terms
from margincast.formats.ore.schedules import Reading, business_days_of, ore_calendar, ore_roll
from margincast.formats.ore.xml_node import Node, number
from margincast.market.conventions import Conventions
from margincast.market.dates import payment_days
from margincast.market.quantlib import to_numpy
from margincast.trades.legs import days_before


def _amounts(data: Node, prefix: str = "") -> tuple[float, float]:
    """The notional that is bought, and its price."""
    bought, sold = (number(data.one(f"{prefix}{side}Amount")) for side in ("Bought", "Sold"))
    if min(bought, sold) <= 0:
        raise ValueError(f"{prefix}BoughtAmount and {prefix}SoldAmount must be positive")
    return bought, sold / bought


def _exchange(data: Node) -> Terms:
    notional, strike = _amounts(data)
    pair = data.text("BoughtCurrency") + data.text("SoldCurrency")
    return {"pair": pair, "notional": notional, "strike": strike}


def settlement(data: Node) -> Terms:
    """Where it is left out, ORE delivers every currency, and we only those that can be."""
    return {"settlement": stated} if (stated := data.text("Settlement", "")) else {}


def fx_forward(data: Node, reading: Reading) -> Terms:
    """One in cash with an `FXIndex` is fixed on its `ValueDate`, and by default paid at spot."""
    day, terms = read_date(data.text("ValueDate")), _exchange(data)
    pair = reading.conventions.pair(terms["pair"])
    usual = "physical" if pair.is_deliverable else "cash"
    terms |= {"type": "fx_forward", "position": "long", "settlement": usual} | settlement(data)
    details = data.find("SettlementData") or Node("SettlementData", {}, data.line)
    is_cash = squash(terms["settlement"]) == "cash"
    # A pair that has no spot lag has no holidays in ORE either, unless it is given some.
    calendar = pair.calendar if pair.spot_days or pair.is_calendar_stated else "none"
    # The index's source may be any for the pair.
    is_fixed = bool(details.text("FXIndex", "")) and is_cash
    defaults = (
        (0, "none", "U") if is_cash and not is_fixed else (pair.spot_days * is_cash, calendar, "F")
    )
    paid = _settlement_day(details, day, defaults, reading.conventions)
    currency = details.text("Currency", data.text("SoldCurrency"))
    if is_cash and (is_fixed or paid > day):
        fixing = days_before(to_numpy([day]), 0, calendar)[0].item()
        terms |= {"settlement_currency": currency, "fixing_date": fixing}
    return terms | {"end": paid}


def _settlement_day(
    details: Node, day: dt.date, defaults: tuple[int, str, str], conventions: Conventions
) -> dt.date:
    """A `Date` takes the place of any `Rules`, whose lag, calendar and roll have `defaults`."""
    rules, (lag, calendar, roll) = (
        details.find("Rules") or Node("Rules", {}, details.line),
        defaults,
    )
    lag, roll = business_days_of(rules, "PaymentLag", lag), rules.text("PaymentConvention", roll)
    if named := rules.text("PaymentCalendar", ""):
        calendar = ore_calendar(named, conventions)
    by_rules = payment_days(to_numpy([day]), lag, calendar, ore_roll(roll))[0]
    return read_date(details.text("Date", str(by_rules)))


def fx_swap(data: Node) -> Terms:
    """On the far date it buys what it sold on the near one."""
    near_bought, near_price = _amounts(data, "Near")
    notional, strike = _amounts(data, "Far")
    return {
        "type": "fx_swap",
        "position": "long",
        "pair": data.text("NearSoldCurrency") + data.text("NearBoughtCurrency"),
        "start": read_date(data.text("NearDate")),
        "near_notional": near_bought * near_price,
        "near_strike": 1 / near_price,
        "end": read_date(data.text("FarDate")),
        "notional": notional,
        "strike": strike,
        **settlement(data),
    }


def fx_option(data: Node, reading: Reading) -> Terms:
    option, terms = data.one("OptionData"), _exchange(data)
    if squash(style := option.text("Style")) != "european":
        raise UnsupportedError(f"an FX option of the {style} style is not supported")
    data.text("FXIndex", "")  # the source of its fixing at expiry
    if paid := option.text("PaymentData/Dates/Date", ""):
        terms["end"] = read_date(paid)
    expiry, how = (
        read_date(option.text("ExerciseDates/ExerciseDate")),
        option.text("Settlement", "Cash"),
    )
    is_automatic = option.flag("AutomaticExercise", "false") and squash(how) == "cash"
    if reading.today and expiry < reading.today < terms.get("end", expiry) and not is_automatic:
        raise UnsupportedError(
            "an FX option between its expiry and its payment is supported only in cash with "
            "AutomaticExercise, as we cannot know otherwise if it was exercised"
        )
    return {
        **terms,
        "type": "fx_option",
        "position": option.text("LongShort"),
        "option": option.text("OptionType"),
        "expiry": expiry,
        "settlement": how,
        **premium_terms(option, data.text("SoldCurrency"), reading.today),
    }
