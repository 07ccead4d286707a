"""One leg of an ORE trade, in the keys of our own legs."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.fields import read_date, squash
from margincast.basics.terms import Settled
from margincast.errors import UnsupportedError, warn
from margincast.formats.ore.notionals import amortised, by_period
from margincast.formats.ore.schedules import (
    Reading,
    Schedule,
    business_days_of,
    ore_calendar,
    ore_roll,
    read_schedule,
)
from margincast.formats.ore.xml_node import Node, number
from margincast.market.conventions import Conventions
from margincast.market.dates import payment_days
from margincast.market.indices import Index

Terms = dict[str, Any]

# Names that mean something else to ORE than to us, or that only ORE has.
_DAY_COUNTS = {"30360": "30U/360", "actnact": "30U/360", "act": "ACT/ACT", "act365l": "ACT/365F"}
_DAY_COUNTS["30e360isda"] = "30/360 German"
_WEEKEND = 2  # days
_EXCHANGES = {
    "initial_exchange": "NotionalInitialExchange",
    "interim_exchanges": "NotionalAmortizingExchange",
    "final_exchange": "NotionalFinalExchange",
}


@dataclass(frozen=True)
class OreCoupons:
    """What a leg's type says of it."""

    kind: str  # our `leg_type`
    rates: Array  # [period]: the fixed rate, or the spread
    terms: Terms  # further keys of our leg
    index: Index | None = None


@dataclass(frozen=True)
class OreLeg:
    coupons: OreCoupons
    pays: bool
    currency: str
    day_count: str
    payment: Terms  # our keys for its lag, calendar and convention
    schedule: Schedule
    notionals: Array  # [period]
    principal: Terms  # our keys for its exchanges and its FX reset, if it has any

    @property
    def index(self) -> Index | None:
        return self.coupons.index

    @property
    def rate(self) -> float:
        """The fixed rate, or the spread, of its first period."""
        rate = float(self.coupons.rates[0])
        # That of a zero-coupon inflation swap is 100%, which is no slip of the unit.
        return Settled(rate) if self.coupons.kind == "indexed" and rate == 1 else rate

    @property
    def is_plain(self) -> bool:
        """Whether it can be a leg of a swap that has just two."""
        return self.coupons.kind in ("fixed", "floating") and not self.principal

    @property
    def needs_frequency(self) -> bool:
        """A floating leg takes its index's, but ACT/ACT ICMA measures a stub against its own."""
        if self.index is None:
            return self.coupons.kind != "zero_coupon"
        return not self.index.tenor and squash(self.day_count).endswith(("icma", "isma", "bond"))

    def starting_from(self, day: dt.date) -> "OreLeg":
        """Without the periods that start before that day."""
        first = int(np.searchsorted(self.schedule.bounds, np.datetime64(day)))
        if first >= len(self.notionals):
            raise ValueError(f"no period of a leg starts on or after {day}")
        if not first:
            return self
        bounds = self.schedule.bounds[first:]
        return replace(
            self,
            coupons=replace(self.coupons, rates=self.coupons.rates[first:]),
            schedule=self.schedule._replace(start=bounds[0].item(), bounds=bounds),
            notionals=self.notionals[first:],
        )

    def own_terms(self, notional: float) -> Terms:
        """The keys of our `Leg`, in a trade of that notional."""
        terms = {"dates": self.schedule.bounds.tolist(), "calendar": self.schedule.rolling.calendar}
        if notional > 0 and np.any(self.notionals != notional):
            terms["notional_shares"] = (self.notionals / notional).tolist()
        terms |= _steps("rate_steps", self.coupons.rates, self.schedule)
        return terms | self.payment | self.coupons.terms

    def as_swap_leg(self) -> Terms:
        """The keys of our `SwapLeg`."""
        kind, notional = self.coupons.kind, float(self.notionals.max())
        terms: Terms = {
            "leg_type": kind,
            "direction": "payer" if self.pays else "receiver",
            "currency": self.currency,
            "notional": notional,
            "start": self.schedule.start,
            "end": self.schedule.end,
            "day_count": self.day_count,
            "spread" if kind in ("floating", "year_on_year") else "fixed_rate": self.rate,
        }
        if self.index:
            terms["index"] = self.index
        if self.needs_frequency:
            terms["frequency"] = self.schedule.frequency
        return terms | self.own_terms(notional) | self.principal


def _steps(key: str, values: Array, schedule: Schedule) -> Terms:
    """That key of ours, if the values change from one period to another."""
    changes = np.flatnonzero(np.diff(values)) + 1
    steps = zip(schedule.bounds[changes].tolist(), values[changes].tolist(), strict=True)
    return {key: list(steps)} if changes.size else {}


def constant(parent: Node, path: str, default: float | None = None) -> float:
    nodes = parent.all(path)
    values = {number(node) for node in nodes}
    for node in nodes:
        node.attribute("startDate")  # which says nothing if the value never changes
    if len(values) > 1:
        raise UnsupportedError(f"{path} changes over the trade's life, which is not supported")
    if values:
        return values.pop()
    if default is None:
        raise ValueError(f"{parent.tag} has no {path}")
    return default


def read_leg(node: Node, reading: Reading, has_side: bool = True) -> OreLeg:
    kind = node.text("LegType")
    if squash(kind) not in _TYPES:
        raise UnsupportedError(f"a leg of type {kind} is not supported")
    tag, read = _TYPES[squash(kind)]
    data = node.one(tag)
    schedule = read_schedule(
        node.one("ScheduleData"),
        reading.conventions,
        data.text("StartDate", "") if tag == "CPILegData" else "",
    )
    coupons = read(data, node, schedule, reading.conventions)
    # ORE pays an overnight leg on its index's calendar, and any other on its schedule's.
    index, named = coupons.index, node.text("PaymentCalendar", "")
    paid_on = index.calendar if index and not index.tenor else schedule.rolling.calendar
    payment: Terms = {
        "payment_lag": business_days_of(node, "PaymentLag", 0),
        "payment_calendar": ore_calendar(named, reading.conventions) if named else paid_on,
        "payment_convention": ore_roll(node.text("PaymentConvention", "F")),
    }
    day_count = node.text("DayCounter")
    has_started = reading.today is not None and schedule.bounds[0].item() < reading.today
    principal = _exchanges(node, has_started) | _reset(node, reading)
    if coupons.kind == "indexed" and principal.get("final_exchange"):
        # ORE reads the index for the day on which the notional would be paid with no lag.
        due = payment_days(
            schedule.bounds[-1:], 0, payment["payment_calendar"], payment["payment_convention"]
        )
        principal |= {} if due[0] == schedule.bounds[-1] else {"final_index_date": due[0].item()}
    first = principal["linked_notional"] if principal.get("resets_first") else None
    notionals = amortised(by_period(node, "Notionals/Notional", schedule, first), node, schedule)
    if "linked_notional" in principal and np.any(notionals != notionals[0]):
        raise UnsupportedError("a notional that both steps and has an FXReset is not supported")
    return OreLeg(
        coupons,
        node.flag("Payer", None if has_side else "false"),
        node.text("Currency").upper(),
        _DAY_COUNTS.get(squash(day_count), day_count),
        payment,
        schedule,
        notionals,
        principal,
    )


def _exchanges(leg: Node, has_started: bool = True) -> Terms:
    """Our keys for those that are set.

    An initial or final flag that `Exchanges` leaves out is true to ORE's code, and false to its
    user guide. So it must be stated, if it could change what is still to be paid.
    """
    if not (block := leg.one("Notionals").find("Exchanges")):
        return {}
    terms = {key: block.flag(tag, "false") for key, tag in _EXCHANGES.items()}
    if is_indexed := squash(leg.text("LegType")) == "cpi":  # ORE gives it no other exchange
        terms = {"final_exchange": terms["final_exchange"]}
    for key in ("final_exchange", *(() if has_started or is_indexed else ["initial_exchange"])):
        if not block.text(_EXCHANGES[key], ""):
            raise ValueError(
                f"Exchanges has no {_EXCHANGES[key]}, which ORE's code takes as true and its "
                "guide as false: state it"
            )
    return {key: True for key, is_set in terms.items() if is_set}


def _reset(leg: Node, reading: Reading) -> Terms:
    """ORE reads the rate its pair's spot days before each period, whatever the trade says."""
    if not (reset := leg.one("Notionals").find("FXReset")):
        return {}
    reset.text("FXIndex")  # its source, which may be any for the pair
    linked = reset.text("ForeignCurrency").upper()
    pair = reading.conventions.pair(linked + leg.text("Currency").upper())
    reset.text("FixingCalendar", "")
    if business_days_of(reset, "FixingDays", pair.spot_days) != pair.spot_days:
        warn(
            f"{reading.name}: as in ORE, an FXReset's FixingDays are not used: {pair.name} fixes "
            f"{pair.spot_days} days ahead, unless [fx] gives it other spot_days"
        )
    return {
        "interim_exchanges": True,
        "linked_currency": linked,
        "linked_notional": number(reset.one("ForeignAmount")),
        "reset_lag": pair.spot_days,
        "reset_calendar": pair.calendar,
        "resets_first": not leg.all("Notionals/Notional"),
    }


def _fixed(data: Node, _: Node, schedule: Schedule, conventions: Conventions) -> OreCoupons:
    return OreCoupons("fixed", by_period(data, "Rates/Rate", schedule), {})


def _floating(data: Node, _: Node, schedule: Schedule, conventions: Conventions) -> OreCoupons:
    index, spreads = (
        conventions.index(data.text("Index")),
        by_period(data, "Spreads/Spread", schedule, 0.0),
    )
    gearings = by_period(data, "Gearings/Gearing", schedule, 1.0)
    terms = _steps("gearing_steps", gearings, schedule)
    terms |= {} if gearings[0] == 1 else {"gearing": float(gearings[0])}
    in_arrears = data.flag("IsInArrears", str(not index.tenor))
    if not spreads.any():
        data.flag("IncludeSpread", "false")  # with no spread, nothing is compounded with the rate
    if index.tenor:
        terms["fixing_lag"] = business_days_of(data, "FixingDays", index.spot_lag)
        terms |= {"in_arrears": True} if in_arrears else {}
        if data.flag("HasSubPeriods", "false"):
            if terms["fixing_lag"] != index.spot_lag:
                raise UnsupportedError(
                    "FixingDays beside HasSubPeriods are not supported, as ORE takes the index's"
                )
            terms |= _sub_periods(data)
    else:
        terms |= _observation(data, index) | ({} if in_arrears else {"in_advance": True})
    return OreCoupons("floating", spreads, terms, index)


def _sub_periods(data: Node) -> Terms:
    has_spread = data.flag("IncludeSpread", "false")
    if data.flag("IsAveraged", "false"):
        return {"sub_periods": "averaged"}
    return {"sub_periods": "compounded_with_spread" if has_spread else "compounded"}


def _observation(data: Node, index: Index) -> Terms:
    """`FixingDays` beyond the index's own are a lookback with no shift."""
    delay = max(business_days_of(data, "FixingDays", 0) - index.tom_next, 0)
    lookback = business_days_of(data, "Lookback", 0)
    is_shifted = data.flag("ObservationShift", "true") and lookback > 0
    if delay and is_shifted:
        raise UnsupportedError(
            "FixingDays beside a Lookback with an ObservationShift is not supported"
        )
    terms = {
        "lookback": delay + lookback,
        "observation_shift": is_shifted,
        "lockout": business_days_of(data, "RateCutoff", 0),
        "averaging": data.flag("IsAveraged", "false") and "averaged",
    }
    return {key: value for key, value in terms.items() if value}


def _zero_coupon(data: Node, leg: Node, schedule: Schedule, conventions: Conventions) -> OreCoupons:
    if squash(how := data.text("Compounding", "Compounded")) != "compounded":
        raise UnsupportedError(f"a zero-coupon leg whose Compounding is {how} is not supported")
    terms = {} if data.flag("SubtractNotional", "true") else {"final_exchange": True}
    if terms and "final_exchange" in _exchanges(leg):
        raise UnsupportedError("a zero-coupon leg that pays its notional twice is not supported")
    return OreCoupons("zero_coupon", np.array([constant(data, "Rates/Rate")]), terms)


def _price_index(data: Node) -> Terms:
    terms: Terms = {"price_index": data.text("Index")}
    if lag := data.text("ObservationLag", ""):
        terms["observation_lag"] = lag
    # With AsIndex, ORE reads a month's level as it is published.
    if how := data.text("Interpolation", ""):
        if squash(how) not in ("flat", "linear", "asindex"):
            raise UnsupportedError(f"the Interpolation {how} is not supported")
        terms["interpolated"] = squash(how) == "linear"
    return terms


def _indexed(data: Node, leg: Node, schedule: Schedule, conventions: Conventions) -> OreCoupons:
    """ORE gives a leg whose schedule is one date no coupon, only its final exchange."""
    terms, rate = _price_index(data), constant(data, "Rates/Rate")
    if base := data.find("BaseCPI"):
        terms["base_level"] = number(base)
    if (start := data.text("StartDate", "")) and read_date(start) != schedule.start:
        if not base:  # ORE's guide would read the index for that date, and its code does not
            raise ValueError("a CPI leg whose StartDate is not its schedule's needs a BaseCPI")
        terms["base_date"] = read_date(start)
    pays_notional = "final_exchange" in _exchanges(leg)
    if data.flag("SubtractInflationNotional", "false") and pays_notional:
        terms["growth_only"] = True
    has_coupons = len(leg.all("ScheduleData/Dates/Dates/Date")) != 1
    return OreCoupons("indexed", np.array([rate * has_coupons]), terms)


def _year_on_year(data: Node, _: Node, schedule: Schedule, conventions: Conventions) -> OreCoupons:
    """ORE reads whole months' levels, whatever the index's swaps do."""
    terms, ends = _price_index(data), schedule.bounds[1:]
    if terms.get("interpolated"):
        raise UnsupportedError(
            "a YY leg with Linear Interpolation is not supported, as ORE has none"
        )
    if lag := business_days_of(data, "FixingDays", 0):
        read = ends - np.timedelta64(lag + _WEEKEND * (lag // 5 + 1), "D")
        if np.any(read.astype("datetime64[M]") != ends.astype("datetime64[M]")):
            raise UnsupportedError(
                "FixingDays that can move a YY coupon to another month's level are not supported"
            )
    spreads = np.array([constant(data, "Spreads/Spread", 0.0)])
    return OreCoupons("year_on_year", spreads, terms | {"interpolated": False})


_TYPES: dict[str, tuple[str, Callable[[Node, Node, Schedule, Conventions], OreCoupons]]] = {
    "fixed": ("FixedLegData", _fixed),
    "floating": ("FloatingLegData", _floating),
    "zerocouponfixed": ("ZeroCouponFixedLegData", _zero_coupon),
    "cpi": ("CPILegData", _indexed),
    "yy": ("YYLegData", _year_on_year),
}
