"""Curves, trades and par deltas by QuantLib alone, with its own indices and conventions."""

import datetime as dt
import math
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
import QuantLib as ql

from margincast.run_file.load import load_job
from tests.support import today_of

TENORS = ["2W", "1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "10Y", "15Y", "20Y", "30Y"]
PAR_RATES = np.array([291, 288, 279, 262, 241, 228, 231, 244, 268, 281, 277, 259]) / 1e4
MF = ql.ModifiedFollowing
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
NO_VOLATILITY = {"type": "hull-white", "a": 0.03, "sigma": 0.0}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": BOND_BASIS,
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
}
CALENDARS = {
    "TARGET+London": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
    "London": ql.UnitedKingdom(),
}
ROLLS = {
    "modified_following": MF,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}


class Conventions(NamedTuple):
    make: type
    spot_lag: int = 2
    payment_lag: int = 0


INDICES = {
    "EUR-ESTR": Conventions(ql.Estr, 2, 1),
    "USD-SOFR": Conventions(ql.Sofr, 2, 2),
    "USD-FedFunds": Conventions(ql.FedFunds, 2, 2),
    "GBP-SONIA": Conventions(ql.Sonia, 0, 0),
    "JPY-TONA": Conventions(ql.Tonar, 2, 2),
    "CHF-SARON": Conventions(ql.Saron, 2, 2),
    "EUR-EURIBOR-3M": Conventions(ql.Euribor3M),
    "EUR-EURIBOR-6M": Conventions(ql.Euribor6M),
}


def day(value):
    return ql.Date.from_date(dt.date.fromisoformat(str(value)))


@contextmanager
def evaluated_on(today):
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = day(today)
        try:
            yield
        finally:
            ql.IndexManager.instance().clearHistories()


def is_overnight(index):
    return index.tenor() == ql.Period("1D")


def par_helper(name, tenor, quote, discount):
    terms, period = INDICES[name], ql.Period(tenor)
    index, roll = terms.make(), ql.Following if tenor.endswith("W") else MF
    if is_overnight(index):
        return ql.OISRateHelper(
            *(terms.spot_lag, period, quote, index, discount, True, terms.payment_lag),
            pillar=ql.Pillar.MaturityDate if discount else ql.Pillar.LastRelevantDate,
            endOfMonth=False,
            convention=roll,
        )
    if not tenor.endswith("Y"):
        return ql.DepositRateHelper(quote, period, 2, ql.TARGET(), roll, False, ql.Actual360())
    return ql.SwapRateHelper(
        *(quote, period, ql.TARGET(), ql.Annual, MF, BOND_BASIS, index),
        *(ql.QuoteHandle(), ql.Period(0, ql.Days), discount),
    )


@cache
def scenarios(today, names, level):
    """The curves from the par rates, then with each one bumped up and down by half a point.

    Zero rates are linear between the 12 instruments' ends. The first index discounts.
    """
    discount, quotes, curves = ql.YieldTermStructureHandle(), [], []
    for count, name in enumerate(names):
        rates = PAR_RATES + level + count * np.linspace(0.003, 0.001, 12)
        quotes += [ql.SimpleQuote(rate) for rate in rates]
        helpers = [
            par_helper(name, tenor, ql.QuoteHandle(quote), discount)
            for tenor, quote in zip(TENORS, quotes[-12:], strict=True)
        ]
        curves.append(ql.PiecewiseLinearZero(day(today), helpers, ql.Actual365Fixed()))
        curves[-1].enableExtrapolation()
        discount = discount or ql.YieldTermStructureHandle(curves[0])

    def bootstrapped(quote, bump):
        quote.setValue((rate := quote.value()) + bump)
        nodes = [list(zip(*curve.nodes(), strict=True)) for curve in curves]
        quote.setValue(rate)
        return [ql.ZeroCurve(*pair, ql.Actual365Fixed()) for pair in nodes]

    bumped = [bootstrapped(quote, bump) for quote in quotes for bump in (0.5e-4, -0.5e-4)]
    return bootstrapped(quotes[0], 0.0), bumped


@cache
def daily_tables(today, names, level):
    times = np.arange(1, 365 * 30) / 365
    return [
        pl.DataFrame({"time": times, "df": list(map(curve.discount, times))})
        for curve in scenarios(today, names, level)[0]
    ]


class Market:
    def __init__(self, today, names, fixed_today=False, level=0.0):
        self.today = today
        self.base, self.bumped = scenarios(today, tuple(names), level)
        self.tables = daily_tables(today, tuple(names), level)
        self.handles = [ql.RelinkableYieldTermStructureHandle(curve) for curve in self.base]
        self.discount = self.handles[0]
        pairs = zip(names, self.handles, strict=True)
        self.indices = {name: INDICES[name].make(handle) for name, handle in pairs}
        self.fixings = []
        for name, index in self.indices.items():
            for back in range(not fixed_today, 400):
                if index.isValidFixingDate(past := day(today) - back):
                    rate = 0.031 + level + 0.004 * math.sin(back + len(name))
                    index.addFixing(past, rate)
                    self.fixings.append({"index": name, "date": past.to_date(), "rate": rate})

    def value_and_deltas(self, instrument):
        values = []
        for curves in [*self.bumped, self.base]:
            for handle, curve in zip(self.handles, curves, strict=True):
                handle.linkTo(curve)
            values.append(instrument.NPV())
        return values[-1], np.subtract(values[:-1:2], values[1::2])

    def ours(self, trade):
        """The same from margincast, which gets each curve's discount factor on every day."""
        pairs = zip(self.indices, self.tables, strict=True)
        tables = {name: {"type": "table", "file": table} for name, table in pairs}
        first = next(iter(tables))
        section = {"index": first, "curve": tables.pop(first), "projection": tables}
        section["model"] = NO_VOLATILITY  # as QuantLib's coupons have no convexity
        fixings = pl.DataFrame(self.fixings)
        today = spot_of(self.today, first[:3], section, [trade], fixings=fixings)
        return today.values[0], today.deltas

    def instrument(self, trade):
        if trade["type"] == "fra":
            side = ql.Position.Long if trade["direction"] == "payer" else ql.Position.Short
            index, period = self.indices[trade["index"]], [day(trade["start"]), day(trade["end"])]
            # Given an end, QuantLib looks at no fixing.
            period = period[:1] if index.maturityDate(period[0]) == period[1] else period
            return ql.ForwardRateAgreement(
                index, *period, side, trade["fixed_rate"], trade["notional"], self.discount
            )
        floating = self._floating_leg(trade, "index", "float_", "spread")
        if trade["type"] == "swap":
            legs = [self._fixed_leg(trade), floating]
        else:
            legs = [floating, self._floating_leg(trade, "other_index", "other_", "other_spread")]
        swap = ql.Swap(*(legs if trade["direction"] == "payer" else legs[::-1]))
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount))
        return swap

    def _layout(self, trade, frequency):
        """The schedule, each period's notional, and the payment terms."""
        calendar = CALENDARS.get(trade.get("calendar"))
        calendar = calendar or self.indices[trade["index"]].fixingCalendar()
        roll = ROLLS[trade.get("business_day_convention", "modified_following")]
        start, end, period = day(trade["start"]), day(trade["end"]), ql.Period(frequency)
        stub, first, last = trade.get("stub", "short_back"), ql.Date(), ql.Date()
        regular = range(1, 500)
        if stub == "long_front":
            first = [end - period * n for n in regular[:60] if end - period * n > start][-2]
        if stub == "long_back":
            last = [start + period * n for n in regular[:60] if start + period * n < end][-2]
        rule = ql.DateGeneration.Backward if "front" in stub else ql.DateGeneration.Forward
        end_of_month = trade.get("end_of_month", False)
        schedule = ql.Schedule(
            start, end, period, calendar, roll, roll, rule, end_of_month, first, last
        )
        steps = [(start, trade["notional"])]
        steps += [(day(when), amount) for when, amount in trade.get("notional_steps", ())]
        notionals = [
            [amount for when, amount in steps if calendar.adjust(when, roll) <= begins][-1]
            for begins in schedule.dates()[:-1]
        ]
        names = [trade[key] for key in ("index", "other_index") if key in trade]
        lag = trade.get("payment_lag", max(INDICES[name].payment_lag for name in names))
        return schedule, notionals, {"paymentCalendar": calendar, "paymentLag": lag}

    def _fixed_leg(self, trade):
        index = self.indices[trade["index"]]
        schedule, notionals, payment = self._layout(trade, trade.get("fixed_frequency", "1Y"))
        usual = index.dayCounter() if is_overnight(index) else BOND_BASIS
        day_count = DAY_COUNTS.get(trade.get("fixed_day_count"), usual)
        return ql.FixedRateLeg(schedule, day_count, notionals, [trade["fixed_rate"]], **payment)

    def _floating_leg(self, trade, index_key, prefix, spread_key):
        index = self.indices[trade[index_key]]
        usual = "1Y" if is_overnight(index) else str(index.tenor())
        frequency = trade.get(f"{prefix}frequency", usual)
        schedule, notionals, terms = self._layout(trade, frequency)
        day_count = DAY_COUNTS.get(trade.get(f"{prefix}day_count"), index.dayCounter())
        terms["spreads"] = [trade.get(spread_key, 0.0)]
        if is_overnight(index):
            return ql.OvernightLeg(notionals, schedule, index, day_count, **terms)
        terms["fixingDays"] = [trade.get("fixing_lag", 2)]
        terms["withIndexedCoupons"] = frequency != usual
        return ql.IborLeg(notionals, schedule, index, day_count, **terms)


def run_of(today, currency, section, trades, **others):
    return {
        "valuation_date": today,
        "currency": currency,
        "trades": trades,
        "rates": {currency: {"model": {"type": "hull-white", "a": 0.03, "sigma": 0.01}, **section}},
        "fx": {}
        if currency == "USD"
        else {f"{currency}USD": {"JPY": 0.007, "NOK": 0.1}.get(currency, 1.0)},
        "simm": {"version": "2.7"},
        "grid": {"steps": 1},
        "funding": {"spread": 0.005},
        **others,
    }


def spot_of(*arguments, **others):
    return today_of(load_job(run_of(*arguments, **others)))
