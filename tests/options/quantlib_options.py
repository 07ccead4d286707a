"""A dated swaption as our trade and as QuantLib's swap, on flat curves."""

import QuantLib as ql

from margincast.run_file.load import load_job
from tests.support import rates, run, swaption, today_of

TODAY = ql.Date(10, 2, 2025)
NOTIONAL = 1e6


def today(document):
    return today_of(load_job(document))


def in_euros(*trades, rate=0.025, a=0.03, sigma=0.01, market=None, **changes):
    section = {"index": "EUR-EURIBOR-6M"} | rates(a, sigma, rate) | (market or {})
    keys = {"currency": "EUR", "valuation_date": TODAY.ISO(), "fx": {"EURUSD": 1.1}}
    dated = [{"index": "EUR-EURIBOR-6M"} | trade for trade in trades]
    return run(*dated, rates={"EUR": section}, **keys | changes)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def schedule(start, end, tenor):
    roll, forward = ql.ModifiedFollowing, ql.DateGeneration.Forward
    return ql.Schedule(start, end, ql.Period(tenor), ql.TARGET(), roll, roll, forward, False)


def underlying(curve, wait, tenor, direction, strike, spread=0.0):
    """QuantLib's swap, its exercise date, and our trade."""
    exercise = ql.TARGET().advance(TODAY, ql.Period(wait))
    start = ql.TARGET().advance(exercise, 2, ql.Days)
    end = start + ql.Period(tenor)
    kind = ql.Swap.Payer if direction == "payer" else ql.Swap.Receiver
    fixed = schedule(start, end, "1Y"), strike, ql.Thirty360(ql.Thirty360.BondBasis)
    floating = schedule(start, end, "6M"), ql.Euribor6M(curve), spread, ql.Actual360()
    dates = {"expiry": exercise.ISO(), "start": start.ISO(), "end": end.ISO()}
    trade = swaption(direction=direction, fixed_rate=strike, spread=spread, **dates)
    return ql.VanillaSwap(kind, NOTIONAL, *fixed, *floating), exercise, trade
