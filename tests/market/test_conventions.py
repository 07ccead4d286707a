"""Calendars and names against QuantLib's, and what a run file adds to them."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import margincast
from margincast import InputError, MargincastWarning
from margincast.errors import suggest
from margincast.market.calendars import business_days, read_calendar
from margincast.market.conventions import SHIPPED, KnownRun
from margincast.run_file.load import load_job
from margincast.simm.parameters import shipped_parameters
from margincast.trades.products.registry import make_trade
from tests.fx.cases import cross_currency, market, today
from tests.support import rates, run, swap, today_of

DAYS = np.arange("2021-01-01", "2025-12-01", dtype="datetime64[D]")
NOT_MARKETS = (ql.Calendar, ql.JointCalendar, ql.BespokeCalendar)


def quantlib_calendars():
    for kind in vars(ql).values():
        if isinstance(kind, type) and issubclass(kind, ql.Calendar) and kind not in NOT_MARKETS:
            markets = [name for name in vars(kind) if name[0].isupper()]
            yield from ((f"{kind.__name__} {one}", kind(getattr(kind, one))) for one in markets)
            if not markets:
                yield kind.__name__, kind()


def test_every_calendar_of_quantlib_has_its_business_days():
    days = [ql.Date.from_date(day) for day in DAYS.tolist()]
    wrong = [
        name
        for name, theirs in quantlib_calendars()
        if np.is_busday(DAYS, busdaycal=business_days(read_calendar(name))).tolist()
        != [theirs.isBusinessDay(day) for day in days]
    ]
    assert wrong == []


def test_each_of_simms_regular_currencies_has_an_index():
    regular, low, _ = shipped_parameters("2.9+2606").rates.weight_groups.members
    assert [currency for currency in (*regular, *low) if not SHIPPED.standard_index(currency)] == []


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("EUR-EuroSTR-OIS Compound", "EUR-ESTR"),
        ("EUR-EONIA-OIS-COMPOUND-Bloomberg", "EUR-EONIA"),
        ("EUR-EURIBOR-Reuters 6M", "EUR-EURIBOR-6M"),
        ("USD-SOFR-COMPOUND", "USD-SOFR"),
        ("USD-Federal Funds-H.15-OIS-COMPOUND", "USD-FedFunds"),
        ("USD-LIBOR-BBA-3M", "USD-LIBOR-3M"),
        ("USD-SOFR-3M", "USD-TermSOFR-3M"),
        ("GBP-WMBA-SONIA-COMPOUND", "GBP-SONIA"),
        ("JPY-TONA-OIS-COMPOUND", "JPY-TONA"),
        ("AUD-BBR-BBSW 3M", "AUD-BBSW-3M"),
        ("CAD-BA-CDOR-3M", "CAD-CDOR-3M"),
        ("NZD-BBR-FRA-3M", "NZD-BKBM-3M"),
        ("KRW-CD-91D", "KRW-CD-3M"),
        ("MXN-TIIE-4W", "MXN-TIIE-28D"),
    ],
)
def test_other_peoples_names(spelling, name):
    assert SHIPPED.index(spelling).name == name


@pytest.mark.parametrize(
    ("spelling", "words"),
    [
        ("USD-Federal Funds-H.15", "it is an average"),
        ("BRL-CDI", "BUS/252"),
        ("EUR-EURIBOR-Reuters", "needs its tenor"),
        ("LIBOR 3M", "unknown index"),
        ("SOFR 3M", "unknown index"),
        ("FONIA", "unknown index"),
    ],
)
def test_no_other_index_is_offered_in_place_of_an_unknown_one(spelling, words):
    with pytest.raises(ValueError, match=words) as caught:
        SHIPPED.index(spelling)
    assert "did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("word", "choices", "meant"),
    [
        ("notinal", ["notional", "netting_set"], "notional"),
        ("reciever", ["payer", "receiver"], "receiver"),
        ("18m", ["1m", "3m"], None),
        ("Notional (mm)", ["notional"], None),
        ("zc_swap", ["swap", "cap"], None),
        ("modified following", ["following"], None),
    ],
)
def test_only_a_slip_gets_a_suggestion(word, choices, meant):
    assert suggest(word, choices).startswith(f"did you mean '{meant}'" if meant else "use one of")


def value(*trades, today="2025-06-30", **keys):
    return today_of(load_job(run(*trades, valuation_date=today, **keys))).values.tolist()


def dated(**terms):
    plain = {"start": "2025-07-02", "end": "2026-07-02", "index": "SOFR", "float_frequency": None}
    return swap(**plain | {"fixed_frequency": None} | terms)


def one_period_swap(start, end, pay, year=360):
    """Of `dated` on the flat curve. Days count from today."""
    growth = math.expm1(0.03 * (end - start) / 365)
    return 1e6 * (growth - 0.03 * (end - start) / year) * math.exp(-0.03 * pay / 365)


def test_an_added_holiday_moves_dates_in_its_own_run_alone():
    holidays = {"USGS": ["2026-07-02"]}  # and the 3rd is one already, so the 6th is next
    for trade in (dated(), margincast.Swap(**dated())):
        assert value(trade, holidays=holidays) == pytest.approx([one_period_swap(2, 371, 373)])
        assert value(trade) == pytest.approx([one_period_swap(2, 367, 372)])


OWN = {"calendar": "weekends", "day_count": "ACT/365F", "spot_lag": 0, "fixed_frequency": "1Y"}


def test_an_index_of_the_runs_own_serves_trades_quotes_and_fixings():
    indices, trade = {"USD-Own": OWN}, dated(index="USD-Own")
    assert value(trade, indices=indices) == pytest.approx([one_period_swap(2, 367, 367, 365)])
    quotes = pl.DataFrame({"tenor": ["1Y", "2Y"], "quote": [0.04, 0.045]})
    market = {"USD": rates() | {"index": "USD-Own", "curve": {"type": "quotes", "file": quotes}}}
    quoted = dated(index="USD-Own", start="spot", end="2Y", fixed_rate=0.045)
    assert value(quoted, indices=indices, rates=market) == pytest.approx([0], abs=1e-4)
    running = dated(index="USD-Own", start="2025-06-27", end="2026-06-26")
    fixings = pl.DataFrame({"index": ["USD-Own"], "date": ["2025-06-27"], "rate": [0.05]})
    growth = (1 + 0.05 * 3 / 365) * math.exp(0.03 * 361 / 365)
    expected = 1e6 * (growth - 1 - 0.03 * 364 / 365) * math.exp(-0.03 * 361 / 365)
    assert value(running, indices=indices, fixings=fixings) == pytest.approx([expected])
    with pytest.raises(InputError, match="unknown index 'USD-Own'"):
        value(trade)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"indices": {"USD-Own": {"calendar": "London"}}}, "indices.USD-Own: a new index needs"),
        ({"indices": {"Own": OWN}}, "indices.Own: name it like"),
        ({"holidays": {"Warsow": ["2026-01-02"]}}, "holidays.Warsow: unknown calendar"),
        ({"holidays": {"London": ["soon"]}}, r"holidays.London\[1\]: 'soon' is not a date"),
    ],
)
def test_bad_conventions(keys, words):
    with pytest.raises(InputError, match=words):
        value(dated(), **keys)


def test_a_quotes_curve_has_keys_for_its_conventions():
    terms = {"fixed_frequency": "3M", "fixed_day_count": "ACT/360"}
    quotes = pl.DataFrame({"tenor": ["3M", "3Y"], "quote": [0.04, 0.05]})
    market = rates() | {
        "index": "USD-TermSOFR-3M",
        "curve": {"type": "quotes", "file": quotes, **terms},
    }
    trade = dated(index="USD-TermSOFR-3M", start="spot", end="3Y", fixed_rate=0.05, **terms)
    assert value(trade, rates={"USD": market}) == pytest.approx([0], abs=1e-4)


@pytest.mark.parametrize("start", ["2Y", "2027-07-02"])
def test_a_quotes_start_column_is_honoured(start):
    quotes = pl.DataFrame({"start": ["spot", start], "tenor": ["2Y", "3Y"], "quote": [0.03, 0.04]})
    market = {"USD": rates() | {"curve": {"type": "quotes", "file": quotes}}}
    trade = dated(start="2027-07-02", end="2030-07-02", fixed_rate=0.04)
    assert value(trade, rates=market) == pytest.approx([0], abs=1e-4)


def test_eonia_is_estr_plus_a_spread_that_compounds():
    euro = {"currency": "EUR", "rates": {"EUR": rates()}, "fx": {"EURUSD": 1.1}}
    with pytest.warns(MargincastWarning, match="EUR-ESTR plus 8.5 bp"):
        (found,) = value(dated(index="EONIA"), **euro)
    days = np.arange("2025-07-02", "2026-07-03", dtype="datetime64[D]")
    lengths = np.diff(days[np.is_busday(days, busdaycal=business_days("TARGET"))]).astype(int)
    growth = np.prod(np.exp(0.03 * lengths / 365) + 8.5e-4 * lengths / 360)
    expected = 1e6 * (growth - 1 - 0.03 * 365 / 360) * math.exp(-0.03 * 368 / 365)
    assert found == pytest.approx(expected, abs=0.2)


def test_a_libor_coupon_that_fixed_in_time_keeps_its_fixing():
    trade = dated(index="USD-LIBOR-3M", start="2023-06-15", end="2023-12-15", fixed_rate=0.0)
    fixings = pl.DataFrame({"index": ["USD-LIBOR-3M"], "date": ["2023-06-13"], "rate": [0.0555]})
    with pytest.warns(MargincastWarning, match="ceased on 2023-07-01"):
        (found,) = value(trade, today="2023-07-14", fixings=fixings)
    first = 0.0555 * 92 / 360 * math.exp(-0.03 * 63 / 365)
    second = (math.expm1(0.03 * 91 / 365) + 26.161e-4 * 91 / 360) * math.exp(-0.03 * 154 / 365)
    assert found == pytest.approx(1e6 * (first + second))


@pytest.mark.filterwarnings("ignore:.*ceased on")
def test_what_cannot_follow_a_fallback_is_refused_unless_the_index_is_kept():
    fra = dated(type="fra", index="USD-LIBOR-3M", start="2025-09-15", end="2025-12-15")
    with pytest.raises(InputError, match="cannot price a FRA on the compounded rate"):
        value(fra)
    kept = value(fra, indices={"USD-LIBOR-3M": {"ceased": False}})
    owed = (1 + 0.03 * 91 / 360) * math.exp(-0.03 * 168 / 365)
    assert kept == pytest.approx([1e6 * (math.exp(-0.03 * 77 / 365) - owed)])


def test_before_it_ceased_libor_is_projected():
    trade = dated(index="USD-LIBOR-3M", start="2021-07-02", end="2026-07-02")
    risks = margincast.crif(
        run(trade, valuation_date=dt.date(2021, 6, 30), simm={"sensitivities": "par"})
    )
    assert "Libor3m" in set(risks["Label2"])


def test_a_curve_of_a_ceased_index_is_warned_of():
    with pytest.warns(MargincastWarning, match="rates.USD: USD-LIBOR-3M has ceased"):
        value(dated(), rates={"USD": rates() | {"index": "USD-LIBOR-3M"}})


@pytest.mark.filterwarnings("ignore:.*ceased on")
def test_a_swaption_on_a_fallback_is_one_on_the_overnight_rate_with_its_spread():
    """But for the two days by which the fallback's rate is observed earlier."""
    terms = {"type": "swaption", "position": "long", "expiry": "2027-06-30", "start": "2027-06-30"}
    terms |= {"end": "2032-06-30", "fixed_frequency": "6M", "float_frequency": "6M"}
    sterling = {"currency": "GBP", "rates": {"GBP": rates()}, "fx": {"GBPUSD": 1.3}}
    libor, sonia = (
        dated(index="GBP-LIBOR-6M", **terms),
        dated(index="SONIA", spread="27.66bp", **terms),
    )
    assert value(libor, **sterling) == pytest.approx(value(sonia, **sterling), rel=3e-3)


def test_a_cross_currency_swap_takes_the_runs_holidays():
    trade = cross_currency(
        index="ESTR", other_index="SOFR", start="2025-09-17", end="2026-03-17", exchanges="final"
    )
    trade |= {"float_frequency": "6M", "payment_lag": 0}
    keys = {"valuation_date": "2025-06-30"}
    closed = today(market(trade, holidays={"TARGET": ["2026-03-17"]}, **keys)).values[0]
    moved = today(market(trade | {"end": "2026-03-18"}, **keys)).values[0]
    assert closed == pytest.approx(moved, abs=1)
    assert abs(closed - today(market(trade, **keys)).values[0]) > 10


def test_an_interpolated_stub_takes_the_runs_indices():
    own = {"calendar": "TARGET", "day_count": "ACT/360", "spot_lag": 2, "fixed_frequency": "1Y"}
    indices = {"EUR-OWN-3M": own, "EUR-OWN-6M": own}
    terms = {
        "start": "2025-09-17",
        "end": "2026-01-19",
        "stub_rate": "interpolated",
        "fixed_rate": 0.0,
    }
    trades = [
        swap(name, index=name, float_frequency=None, **terms)
        for name in ("EUR-OWN-6M", "EURIBOR-6M")
    ]
    found = today(market(*trades, valuation_date="2025-06-30", indices=indices)).values
    assert found[0] == pytest.approx(found[1], rel=1e-12)


def test_a_basis_delta_has_the_accrual_of_the_runs_index():
    trade = cross_currency(currency="SAR", notional=3.75e7, other_notional=1e7)

    def delta(day_count):
        own = {
            "calendar": "weekends",
            "day_count": day_count,
            "spot_lag": 2,
            "fixed_frequency": "3M",
        }
        curves = {"USD": rates(), "SAR": rates(rate=0.09) | {"index": "SAR-OWN", "basis": "-20bp"}}
        fx = {"USDSAR": {"spot": 3.75, "volatility": 0.1}}
        keys = {
            "rates": curves,
            "fx": fx,
            "correlation": {"default": 0},
            "indices": {"SAR-OWN": own},
            "valuation_date": "2025-06-30",
        }
        return (
            margincast.crif(market(trade, simm={"sensitivities": "par"}, **keys))
            .filter(RiskType="Risk_XCcyBasis")["Amount"]
            .sum()
        )

    assert delta("ACT/360") / delta("ACT/365F") == pytest.approx(365 / 360, rel=1e-3)


@pytest.mark.parametrize(
    ("index", "end", "months", "day_count"),
    [
        ("CAD-CORRA", "1Y", 12, "ACT/365F"),
        ("CAD-CORRA", "2Y", 6, "ACT/365F"),
        ("CLP-ICP", "18M", 18, "ACT/360"),
        ("HKD-HONIA", "2Y", 3, "ACT/365F"),
        ("TRY-TLREF", "2Y", 3, "ACT/365F"),
    ],
)
def test_default_overnight_legs(index, end, months, day_count):
    terms = {"id": "s", "type": "swap", "direction": "payer", "notional": 1, "fixed_rate": 0.03}
    terms |= {"index": index, "start": "spot", "end": end}
    legs = make_trade(terms, KnownRun(SHIPPED, dt.date(2025, 6, 24))).legs
    assert [(leg.frequency.months, leg.day_count) for leg in legs] == [(months, day_count)] * 2
