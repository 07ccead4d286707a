"""Lookbacks, averaging, arrears, steps, gearing, amortisation and stubs, against QuantLib."""

import datetime as dt
import math
from itertools import pairwise

import polars as pl
import pytest
import QuantLib as ql

from margincast import InputError, MargincastWarning
from margincast.run_file.load import load_job
from tests.support import rates, run, swap, swaption, today_of

TODAY = dt.date(2025, 6, 30)
PILLARS = {0: 1.0, 200: 0.979, 700: 0.93, 4000: 0.62}  # discount factors, by days from today
SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)


def day(text):
    return ql.DateParser.parseISO(str(text))


@pytest.fixture
def curve():
    earlier, ql.Settings.instance().evaluationDate = (
        ql.Settings.instance().evaluationDate,
        day(TODAY),
    )
    days = [day(TODAY) + count for count in PILLARS]
    yield ql.YieldTermStructureHandle(
        ql.DiscountCurve(days, list(PILLARS.values()), ql.Actual365Fixed())
    )
    ql.IndexManager.instance().clearHistories()
    ql.Settings.instance().evaluationDate = earlier


def ours(trade, **keys):
    """With no volatility, and so no convexity."""
    table = pl.DataFrame(
        {"time": [count / 365 for count in PILLARS], "discount_factor": list(PILLARS.values())}
    )
    currency = "USD" if "SOFR" in trade["index"] else "EUR"
    market = {currency: rates(sigma=0.0) | {"curve": {"type": "table", "file": table}}}
    document = run(
        trade, valuation_date=TODAY, currency=currency, rates=market, fx={"EURUSD": 1.1}, **keys
    )
    return today_of(load_job(document))


def floating_only(**changes):
    terms = {"start": "2025-09-17", "end": "2027-09-17", "fixed_rate": 0.0, "notional": 1e7}
    return swap(
        **terms
        | {"fixed_frequency": None, "float_frequency": None, "index": "EUR-EURIBOR-6M"}
        | changes
    )


def schedule(start, end, months, calendar):
    roll = ql.ModifiedFollowing
    return ql.Schedule(
        day(start),
        day(end),
        ql.Period(months, ql.Months),
        calendar,
        roll,
        roll,
        ql.DateGeneration.Forward,
        False,
    )


@pytest.mark.parametrize("start", ["2025-09-17", "2025-05-19", "2025-04-02"])
@pytest.mark.parametrize(
    ("terms", "theirs"),
    [
        ({"lookback": 2}, {"lookbackDays": 2}),
        (
            {"lookback": 3, "observation_shift": True},
            {"lookbackDays": 3, "applyObservationShift": True},
        ),
        ({"lockout": 2}, {"lockoutDays": 2}),
        ({"lookback": 5, "lockout": 2}, {"lookbackDays": 5, "lockoutDays": 2}),
        ({"averaging": "averaged"}, {"averagingMethod": ql.RateAveraging.Simple}),
    ],
)
def test_overnight_coupons_running_or_ahead(curve, start, terms, theirs):
    index, end = ql.Sofr(curve), f"2027{start[4:]}"
    past = list(SOFR_DAYS.businessDayList(day("2025-03-01"), day(TODAY) - 1))
    levels = [0.043 + 0.001 * math.sin(number) for number in range(len(past))]
    index.addFixings(past, levels)
    periods = schedule(start, end, 3, SOFR_DAYS)
    leg = ql.OvernightLeg(
        [1e7], periods, index, ql.Actual360(), spreads=[0.001], paymentLag=2, **theirs
    )
    fixings = pl.DataFrame({"index": "SOFR", "date": [one.ISO() for one in past], "rate": levels})
    trade = floating_only(
        index="SOFR", start=start, end=end, float_frequency="3M", spread=0.001, **terms
    )
    assert ours(trade, fixings=fixings).values[0] == pytest.approx(
        ql.CashFlows.npv(leg, curve, False), abs=0.01
    )


@pytest.mark.parametrize(
    "terms", [{"lookback": 2}, {"lockout": 2}, {"averaging": "averaged"}, {"in_advance": True}]
)
def test_their_deltas_add_up_to_a_bump_of_the_whole_curve(terms):
    trade = floating_only(index="SOFR", start="2026-09-17", end="2028-09-17", **terms)
    up, now, down = (
        today_of(load_job(run(trade, valuation_date=TODAY, rate=0.04 + shift)))
        for shift in (1e-4, 0, -1e-4)
    )
    assert now.deltas.sum() == pytest.approx((up.values[0] - down.values[0]) / 2, rel=5e-4)


def test_in_advance_pays_the_period_before(curve):
    trade = floating_only(
        index="SOFR", start="2026-03-17", end="2026-06-17", in_advance=True, payment_lag=0
    )
    rate = (curve.discount(day("2025-12-17")) / curve.discount(day("2026-03-17")) - 1) / 90
    assert ours(trade).values[0] == pytest.approx(
        1e7 * 92 * rate * curve.discount(day("2026-06-17"))
    )


def test_in_arrears_with_stepped_gearings_spreads_and_fixed_rates(curve):
    index, periods = ql.Euribor6M(curve), schedule("2025-09-17", "2027-09-17", 6, ql.TARGET())
    gearings, spreads, expected = [1.5, 1.5, 0.5, 0.5], [0.001, 0.002, 0.002, 0.002], 0.0
    for start, end, gearing, spread in zip(
        periods, list(periods)[1:], gearings, spreads, strict=False
    ):
        rate = gearing * index.fixing(index.fixingDate(end)) + spread
        expected += 1e7 * rate * (end - start) / 360 * curve.discount(end)
    fixed = ql.FixedRateLeg(
        schedule("2025-09-17", "2027-09-17", 12, ql.TARGET()),
        ql.Thirty360(ql.Thirty360.BondBasis),
        [1e7],
        [0.02, 0.03],
    )
    own = {"gearing_steps": {"2026-09-17": 0.5}, "rate_steps": "2026-03-17:20bp"}
    trade = floating_only(
        in_arrears=True,
        gearing=1.5,
        spread=0.001,
        float_leg=own,
        fixed_rate=0.02,
        fixed_leg={"rate_steps": {"2026-09-17": "3%"}},
    )
    expected -= ql.CashFlows.npv(fixed, curve, False)
    assert ours(trade).values[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("how", ["averaged", "compounded", "compounded_with_spread"])
def test_sub_periods(curve, how):
    quarters, expected = list(schedule("2025-09-17", "2026-09-17", 3, ql.TARGET())), 0.0
    for bounds in (quarters[:3], quarters[2:]):
        growths = [curve.discount(start) / curve.discount(end) for start, end in pairwise(bounds)]
        spreads = [0.01 * (end - start) / 360 for start, end in pairwise(bounds)]
        interest = {
            "averaged": sum(growths) - 2 + sum(spreads),
            "compounded": math.prod(growths) - 1 + sum(spreads),
            "compounded_with_spread": math.prod(map(sum, zip(growths, spreads, strict=True))) - 1,
        }
        expected += 1e7 * interest[how] * curve.discount(bounds[-1])
    trade = floating_only(
        index="EURIBOR-3M", end="2026-09-17", float_frequency="6M", spread=0.01, sub_periods=how
    )
    assert ours(trade).values[0] == pytest.approx(expected, abs=0.01)


def test_a_stub_between_two_tenors(curve):
    start, end = day("2025-09-17"), day("2026-01-19")
    short, long = ql.Euribor3M(curve), ql.Euribor6M(curve)
    share = (end - short.maturityDate(start)) / (
        long.maturityDate(start) - short.maturityDate(start)
    )
    rate = sum(
        weight * one.fixing(one.fixingDate(start))
        for weight, one in ((1 - share, short), (share, long))
    )
    found = ours(floating_only(end="2026-01-19", stub_rate="interpolated"))
    assert found.values[0] == pytest.approx(
        1e7 * rate * (end - start) / 360 * curve.discount(end), abs=0.01
    )


@pytest.mark.parametrize(
    ("rule", "notionals"),
    [
        ("linear", [0.75, 0.5, 0.25]),
        ({"type": "linear", "first": "2027-09-17"}, [1.0, 2 / 3, 1 / 3]),
        ({"type": "amount", "amount": "4m"}, [0.6, 0.2, 0.0]),
        ({"type": "share", "share": "10%"}, [0.9, 0.81, 0.729]),
        # The level payment on 1 over four years at 5% is 0.282012.
        ({"type": "annuity", "rate": "5%"}, [0.767988, 0.524376, 0.268583]),
    ],
)
def test_a_rule_of_amortisation_is_its_steps(rule, notionals):
    terms = {"end": "2029-09-17", "fixed_rate": 0.02}
    steps = {f"{year}-09-17": 1e7 * left for year, left in enumerate(notionals, start=2026)}
    by_rule, listed = (
        ours(floating_only(**terms, **one))
        for one in ({"amortisation": rule}, {"notional_steps": steps})
    )
    assert by_rule.values[0] == pytest.approx(listed.values[0], rel=2e-6)


def test_a_floating_note_with_all_its_exchanges_is_worth_par():
    leg = {"direction": "receive", "frequency": "6M", "amortisation": "linear"}
    leg |= dict.fromkeys(("initial_exchange", "interim_exchanges", "final_exchange"), True)
    fee = {"direction": "pay", "leg_type": "zero_coupon", "fixed_rate": 0.01, "start": 0.0}
    trade = {"id": "note", "type": "multi_leg_swap", "notional": 1e7, "start": 1.0, "end": 4.0}
    found = today_of(load_job(run(trade | {"legs": [leg, fee]})))
    assert found.values[0] == pytest.approx(-1e7 * (1.01**4 - 1) * math.exp(-0.12))
    assert found.exempt == {}


def test_a_ceased_rate_keeps_its_tenor_in_a_longer_period():
    trade = floating_only(index="USD-LIBOR-3M", end="2026-09-17", float_frequency="1Y")
    with pytest.warns(MargincastWarning, match="ceased"):
        found = today_of(load_job(run(trade, valuation_date=TODAY, rate=0.04, sigma=0.0)))
    rate = math.expm1(0.04 * 91 / 365) * 360 / 91 + 0.0026161
    assert found.values[0] == pytest.approx(1e7 * rate * 365 / 360 * math.exp(-0.04 * 444 / 365))


def test_par_yield_settlement_on_a_day_that_also_pays_a_coupon():
    """Its fixed leg starts half a year after its floating one. The two annuities are then close."""
    legs = {
        "fixed_leg": {"dates": ["2026-03-17", "2027-03-17", "2027-09-17"]},
        "expiry": "2025-09-15",
    }
    terms = floating_only(type="european_swaption", position="long", fixed_rate=0.05, **legs)
    by_yield, cash = (ours(terms | {"settlement": how}).values[0] for how in ("par_yield", "cash"))
    assert by_yield == pytest.approx(cash, rel=0.02)


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (floating_only(lookback=2), "lookback: is not used, as no leg has that kind of rate"),
        (floating_only(index="SOFR", observation_shift=True), "needs a lookback"),
        (floating_only(fixed_leg={"gearing": 2}), "a leg's gearing: is not used"),
        (
            floating_only(fixed_rate="par", fixed_leg={"rate_steps": "2026-09-17:3%"}),
            "no rate_steps",
        ),
        (floating_only(float_leg={"rate_steps": "2028-09-17:3bp"}), "before end"),
        (floating_only(amortisation="amount"), "amount: is missing for the type amount"),
        (
            floating_only(cap_rate=0.05, gearing=2),
            "gearing: is not supported on the coupons of an option",
        ),
        (
            swaption(index="SOFR", gearing=2),
            "gearing: is not supported on the coupons of an option",
        ),
        (swap(index="SOFR", lookback=2), "lookback: not used when start and end are in years"),
    ],
)
def test_terms_that_would_be_lost_are_refused(trade, message):
    with pytest.raises(InputError, match=message):
        ours(trade)
