"""Caps on an overnight rate, bounded coupons, premiums and options that have expired."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from benchmarks import baseline
from margincast import InputError
from margincast.analytics.what_if.netting_set import annuity
from margincast.run_file.load import load_job
from tests.options.quantlib_options import in_euros, today
from tests.support import bermudan, cap, engine_on, flat_market, run, swap, swaption

OVERNIGHT = {"index": "SOFR", "float_frequency": "1Y"}


@pytest.mark.slow
def test_an_overnight_caplet_is_worth_its_payoff_on_paths_before_and_during_its_period():
    times = np.linspace(0, 2, 9)
    paths = baseline.Paths(flat_market(), times, 200_000, seed=3)
    growth = paths.discount(1.0) / paths.discount(2.0)
    payoff = 1e6 * np.maximum(growth - 1.033, 0) * paths.discount(2.0)
    document = run(cap(start=1.0, end=2.0, fixed_rate=0.033, **OVERNIGHT), steps=8)
    for time, risk, _ in list(engine_on(paths, document))[:-1]:
        # What it pays less what it was worth is news, on the paths where it was dear and elsewhere.
        news = payoff - paths.discount(time) * risk.value
        for weight in (1.0, risk.value > np.median(risk.value)):
            assert abs(np.mean(weight * news)) <= 4 * np.std(weight * news) / np.sqrt(paths.count)


@pytest.mark.slow
@pytest.mark.parametrize("quote", [{}, {"volatility": "120bp"}])
@pytest.mark.usefixtures("long_series")
def test_an_overnight_cap_less_a_floor_is_the_swap_on_every_path(quote):
    paths = baseline.Paths(
        flat_market(), np.union1d(np.linspace(0, 5, 14), np.arange(6)), 8, seed=3
    )
    terms = {"type": "collar", "fixed_rate": None, "cap_rate": 0.03, "floor_rate": 0.03}
    books = run(cap(**terms, **OVERNIGHT, **quote)), run(swap(**OVERNIGHT))
    for (_, found, _), (_, expected, _) in zip(
        *(engine_on(paths, one) for one in books), strict=True
    ):
        assert found.value == pytest.approx(expected.value, abs=1e-4)
        assert found.deltas == pytest.approx(expected.deltas, abs=1e-7)


def estr_fixings(rate):
    days = pl.date_range(dt.date(2024, 11, 1), dt.date(2025, 2, 7), eager=True)
    return pl.DataFrame({"date": days, "index": "EUR-ESTR", "rate": rate})


@pytest.mark.filterwarnings("ignore:.*(holiday|business day|weekend)")
@pytest.mark.parametrize("start", ["2024-11-07", "2024-11-15", "2025-03-15"])
def test_parity_holds_with_periods_that_have_ended_have_begun_or_start_on_a_holiday(start):
    terms = {
        "start": start,
        "end": start.replace(start[:4], "2027"),
        "index": "EUR-ESTR",
        "float_frequency": "3M",
    }
    terms |= {"business_day_convention": "unadjusted", "payment_lag": 5, "fixed_rate": 0.024}
    same = swap(fixed_frequency="3M", fixed_day_count="ACT/360", **terms)
    book = cap(**terms), cap("floor", type="floor", volatility="model", **terms), same
    found = today(in_euros(*book, fixings=estr_fixings(0.03)))
    # An option takes the average of the spans that a holiday blends: 0.001 bp of notional.
    assert found.values[0] - found.values[1] == pytest.approx(found.values[2], abs=0.1)
    assert found.values[1] > 0


@pytest.mark.filterwarnings("ignore:.*ceased")
def test_a_cap_on_a_ceased_index_is_one_on_its_fallback():
    terms = {"start": "2025-06-18", "end": "2028-06-18", "float_frequency": "3M", "payment_lag": 0}
    libor = cap("libor", index="USD-LIBOR-3M", fixed_rate=0.0326161, **terms)
    found = today(run(libor, cap(index="SOFR", **terms), valuation_date="2025-02-10"))
    assert found.values[0] == pytest.approx(found.values[1], rel=5e-3)


@pytest.mark.parametrize(("direction", "sign"), [("payer", 1), ("receiver", -1)])
@pytest.mark.parametrize("index", [{}, OVERNIGHT])
def test_a_coupon_bounded_on_both_sides_is_fixed(direction, sign, index):
    bounded = swap(direction=direction, spread=0.004, cap_rate=0.05, floor_rate=0.05, **index)
    step = 1.0 if index else 0.5
    fixed_legs = [
        rate * length * np.exp(-0.03 * np.arange(length, 5.1, length)).sum()
        for rate, length in ((0.05, step), (0.03, 1.0))
    ]
    assert today(run(bounded)).values[0] == pytest.approx(
        sign * 1e6 * (fixed_legs[0] - fixed_legs[1])
    )


def test_a_floor_is_worth_something_to_whoever_receives_the_coupon():
    found = today(run(swap("floored", floor_rate=0.02), swap(), cap(type="floor", fixed_rate=0.02)))
    assert found.values[0] == pytest.approx(found.values[1] + found.values[2])


@pytest.mark.parametrize(
    ("position", "day", "paid"), [("long", 2.0, -1), ("short", 2.0, 1), ("long", -0.1, 0)]
)
def test_the_holder_pays_a_premium_until_its_date(position, day, paid):
    bought = swaption("bought", position=position, premium="20k", premium_date=day)
    with_premium, without = today(run(bought, swaption(position=position))).values
    assert with_premium - without == pytest.approx(paid * 2e4 * np.exp(-0.06))


def test_an_expired_swaption_is_its_swap_or_nothing():
    dates = {"start": "2025-03-15", "end": "2028-03-15", "direction": "receiver"}
    expired = dates | {"expiry": "2025-02-03", "position": "short", "settlement": "physical"}
    book = swaption("yes", exercised="yes", **expired), swaption("no", exercised=False, **expired)
    found = today(in_euros(*book, swap(**dates)))
    assert found.values[:2] == pytest.approx([-found.values[2], 0])
    with pytest.raises(InputError, match="set exercised to true or false"):
        today(in_euros(swaption(**expired)))


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (swaption(premium=1e4), "premium_date: is missing"),
        (swaption(premium_date=1.0), "premium: is missing"),
        (swaption(premium=-1e4, premium_date=1.0), "must be positive"),
        (swaption(exercised=True), "still ahead"),
        (swaption(cap_rate=0.04), "cap_rate"),
        (swap(cap_rate=0.01, floor_rate=0.02), "must not be below"),
        (swap(cap_rate=0.04, fixed_rate="par"), "would leave out the cap"),
        (swap(volatility="80bp"), "has no option"),
    ],
)
def test_bad_terms(trade, message):
    with pytest.raises(InputError, match=message):
        today(run(trade))


@pytest.mark.parametrize(
    "trade",
    [
        swap(cap_rate=0.05, floor_rate=0.0),
        bermudan(type="cancellable_swap", start=0.0),
        cap(type="collar", fixed_rate=None, cap_rate=0.05, floor_rate=0.0, float_frequency="1Y"),
    ],
)
def test_a_cost_is_quoted_on_a_trades_annuity_once(trade):
    job = load_job(run(trade))
    assert annuity(job, job.trades) == pytest.approx(1e6 * np.exp(-0.03 * np.arange(1, 6)).sum())
