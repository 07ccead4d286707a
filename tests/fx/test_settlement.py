"""Each pair's spot date, its tenors, what it delivers, and options that wait for their payment."""

import datetime as dt
import math

import polars as pl
import pytest
import QuantLib as ql

from margincast import InputError
from margincast.market.conventions import SHIPPED
from margincast.run_file.load import load_job
from tests.fx.cases import EURUSD, TODAY, cross_currency, market, option, today
from tests.support import rates


@pytest.mark.parametrize(
    ("pair", "day", "spot"),
    [
        ("EURUSD", "2025-11-10", "2025-11-12"),  # a US holiday on the day after the deal
        ("USDMXN", "2025-11-10", "2025-11-13"),  # which does delay this pair
        ("EURGBP", "2025-11-07", "2025-11-12"),  # a cross does not settle on a US holiday
        ("USDCAD", "2025-06-30", "2025-07-02"),  # a day, and Canada Day
        ("EURCAD", "2025-06-24", "2025-06-26"),
        ("USDJPY", "2025-12-30", "2026-01-06"),
    ],
)
def test_spot_dates(pair, day, spot):
    assert SHIPPED.pair(pair).spot_day(dt.date.fromisoformat(day)).isoformat() == spot


def test_tenors_in_months_are_quantlibs_with_its_month_end_rule():
    both = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.FederalReserve))
    days = ql.TARGET().businessDayList(ql.Date(20, 1, 2025), ql.Date(31, 12, 2025))[::2]
    for day in days:
        spot = both.adjust(ql.TARGET().advance(day, 2, ql.Days))
        keys = {"valuation_date": day.ISO()}
        job = load_job(market(option(expiry="2M", end="2M"), **keys))
        delivery = both.advance(spot, 2, ql.Months, ql.ModifiedFollowing, True)
        assert job.trades[0].end == delivery.to_date()
        assert (
            both.adjust(ql.TARGET().advance(ql.Date.from_date(job.trades[0].expiry), 2, ql.Days))
            <= delivery
        )


def in_won(trade, **terms):
    fx = {"USDKRW": {"spot": 1400, "volatility": 0.09, **terms}}
    curves = {"USD": rates(rate=0.04), "KRW": rates(rate=0.025)}
    return today(market(trade, rates=curves, fx=fx, correlation={"default": 0}))


def test_a_currency_that_cannot_be_delivered_settles_in_cash():
    swap = {"id": "s", "type": "fx_swap", "pair": "USDKRW", "position": "long", "notional": 1e7}
    swap |= {"start": 0.5, "end": 2.0, "near_strike": 1390, "strike": 1360}
    cross = cross_currency(currency="KRW", notional=1.4e10, other_notional=1e7)
    for trade in (swap, cross):
        assert in_won(trade).margin == in_won(trade | {"settlement": "cash"}).margin
        assert in_won(trade).exempt == {} != in_won(trade, deliverable=True).exempt


def test_cash_that_is_paid_later_is_set_at_the_expirys_forward():
    terms = {"volatility": 0.1, "notional": 1.0, "expiry": 1.0}
    found = today(market(option(**terms, end=3.0))).values[0]
    payoff = ql.blackFormula(ql.Option.Call, 1.15, EURUSD * math.exp(0.02), 0.1)
    assert found == pytest.approx(payoff * math.exp(-0.04 * 3), abs=1e-12)


@pytest.mark.parametrize(
    ("settlement", "expected"),
    [
        ("cash", 0.07 * math.exp(-0.04 / 365)),
        ("physical", EURUSD * math.exp(-0.02 / 365) - 1.05 * math.exp(-0.04 / 365)),
    ],
)
def test_an_option_between_its_expiry_and_its_delivery(settlement, expected):
    terms = {"expiry": "2025-06-27", "end": "2025-07-01", "settlement": settlement, "notional": 1.0}
    trades = option("in", strike=1.05, **terms), option("out", strike=1.13, **terms)
    document = market(*trades, valuation_date=TODAY)
    with pytest.raises(InputError, match="no EURUSD fixing for 2025-06-27"):
        today(document)
    fixings = pl.DataFrame({"index": ["EURUSD"], "date": ["2025-06-27"], "rate": [1.12]})
    assert today(document | {"fixings": fixings}).values == pytest.approx([expected, 0], abs=1e-12)
