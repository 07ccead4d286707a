"""Convexity, against QuantLib's Hull-White bonds and the closed forms of Ho and Lee's model."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import margincast
from margincast import InputError
from margincast.run_file.load import load_job
from tests.fx.cases import forward, market
from tests.support import rates, run, swap, today_of
from tests.trades.quantlib_market import evaluated_on

TODAY, RATE, A, SIGMA = dt.date(2025, 6, 30), 0.03, 0.04, 0.012
NO_REVERSION = 1e-9
SURFACE = pl.DataFrame({"expiry": ["1Y", "30Y"], "3M": ["90bp"] * 2, "30Y": ["90bp"] * 2})


def years(day):
    return (dt.date.fromisoformat(day) - TODAY).days / 365


def coupon(**terms):
    """One floating coupon that we receive, a decade ahead."""
    own = {"index": "USD-SOFR", "start": "2035-03-15", "end": "2035-09-17", "payment_lag": 0}
    own |= {"fixed_rate": 0.0, "notional": 1.0, "fixed_frequency": "1Y", "float_frequency": "1Y"}
    return swap(**own | terms)


def term_coupon(**terms):
    return coupon(index="USD-TermSOFR-6M", float_frequency=None, **terms)


def today(trade, section):
    return today_of(load_job(run(trade, valuation_date=TODAY, rates={"USD": section})))


def by_integration(fixing, start, end, paid):
    """The worth of a term rate's interest, from the law of the short rate on its fixing."""
    with evaluated_on(TODAY.isoformat()):
        curve = ql.FlatForward(ql.Date.from_date(TODAY), RATE, ql.Actual365Fixed())
        bond = ql.HullWhite(ql.YieldTermStructureHandle(curve), A, SIGMA).discountBond
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        short_rates = RATE + SIGMA * math.sqrt(-math.expm1(-2 * A * fixing) / (2 * A)) * nodes
        worths = [
            bond(fixing, paid, r) * (bond(fixing, start, r) / bond(fixing, end, r) - 1)
            for r in short_rates
        ]
    return math.exp(-RATE * fixing) * np.average(worths, weights=weights)


def test_a_coupon_that_is_paid_long_after_its_period():
    trade = term_coupon(payment_lag=30, payment_calendar="weekends")
    start, end = years("2035-03-15"), years("2035-09-17")
    expected = by_integration(years("2035-03-13"), start, end, end + 42 / 365)
    assert today(trade, rates(A, SIGMA, RATE)).values[0] == pytest.approx(expected, abs=1e-9)
    assert today(trade, rates(A, 0.0, RATE)).values[0] - expected > 1e-5


def test_a_coupon_in_arrears():
    start, end, rate_end = map(years, ("2035-03-15", "2035-09-17", "2036-03-17"))
    expected = (
        by_integration(years("2035-09-13"), end, rate_end, end) * (end - start) / (rate_end - end)
    )
    found = today(term_coupon(in_arrears=True), rates(A, SIGMA, RATE))
    assert found.values[0] == pytest.approx(expected, abs=1e-9)


def test_on_a_surface_it_takes_that_volatility_and_has_vega():
    """The mean rate gains σ² T τ / (1 + τ L)."""
    trade, section = term_coupon(in_arrears=True), rates(A, 0.0, RATE)
    quoted, plain = today(trade, section | {"volatilities": SURFACE}), today(trade, section)
    fixing, accrual, own = years("2035-09-13"), 186 / 360, 182 / 360
    gain = 0.009**2 * fixing * own / math.exp(RATE * 182 / 365)
    expected = accrual * gain * math.exp(-RATE * years("2035-09-17"))
    assert quoted.values[0] - plain.values[0] == pytest.approx(expected, rel=1e-3)
    assert quoted.by_type["vega"] > 0 == plain.by_type.get("vega", 0)


def test_in_arrears_with_no_volatility_is_refused():
    with pytest.raises(InputError, match="fixed in arrears, so its value depends on volatility"):
        today(term_coupon(in_arrears=True), {"curve": {"type": "flat", "rate": RATE}})


def test_a_par_rate_allows_for_it():
    trade = term_coupon(in_arrears=True, start="2026-03-17", end="2036-03-17", fixed_rate="par")
    assert today(trade, rates(A, SIGMA, RATE)).values[0] == pytest.approx(0, abs=1e-12)


def test_an_average_of_overnight_rates():
    """The integral of the short rate loses half its variance, σ² (s τ² + τ³ / 3)."""
    trade = coupon(averaging="averaged")
    start, end = years("2035-03-15"), years("2035-09-17")
    moving, still = (today(trade, rates(NO_REVERSION, one, RATE)).values[0] for one in (SIGMA, 0))
    variance = SIGMA**2 * (start * (end - start) ** 2 + (end - start) ** 3 / 3)
    assert moving - still == pytest.approx(-variance / 2 * math.exp(-RATE * end), rel=1e-6)


def test_a_compounded_coupon_that_is_paid_long_after_its_period():
    """Its growth has the covariance σ² (s τ + τ² / 2) with the short rate at its end."""
    trade, lag = coupon(payment_lag=30, payment_calendar="weekends"), 42 / 365
    start, length = years("2035-03-15"), 186 / 365
    growth = math.exp(RATE * length - lag * SIGMA**2 * (start * length + length**2 / 2))
    expected = (growth - 1) * math.exp(-RATE * (start + length + lag))
    found = today(trade, rates(NO_REVERSION, SIGMA, RATE))
    assert found.values[0] == pytest.approx(expected, abs=1e-9)


def forward_rate(tmp_path, key, index, a, period):
    """Of the curve that is built from a future at 96, which is its only quote."""
    (tmp_path / "quotes.txt").write_text(f"{TODAY} {key} 96\n")
    curve = {"type": "quotes", "file": str(tmp_path / "quotes.txt")}
    section = rates(a, SIGMA) | {"index": index, "curve": curve}
    built = margincast.calibrate({"valuation_date": TODAY, "rates": {index[:3]: section}})
    (found,) = built.rates[index[:3]]["curves"]
    length = years(period[1]) - years(period[0])
    return math.expm1(found["zero_rates"][-1] * length) / (length * 365 / 360)


def test_a_term_future_has_quantlibs_bias(tmp_path):
    period = "2030-03-20", "2030-06-20"
    key = "MM_FUTURE/PRICE/EUR/2030-03/XICE:FEI/3M"
    bias = ql.HullWhite.convexityBias(96.0, *map(years, period), SIGMA, A)
    found = 0.04 - forward_rate(tmp_path, key, "EUR-EURIBOR-3M", A, period)
    # QuantLib's rate is ACT/365, and is fixed at the period's start rather than two days before.
    assert found == pytest.approx(bias * 360 / 365, rel=3e-3)


def test_an_overnight_future(tmp_path):
    period = "2030-03-20", "2030-06-19"
    start, end = map(years, period)
    accrual, length = 91 / 360, end - start
    log_factor = SIGMA**2 * (start * length**2 + length**3 / 3 + (end**3 - start**3) / 3) / 2
    expected = ((1 + 0.04 * accrual) * math.exp(-log_factor) - 1) / accrual
    key = "OI_FUTURE/PRICE/EUR/2030-06/XICE:ER3/3M"
    found = forward_rate(tmp_path, key, "EUR-ESTR", NO_REVERSION, period)
    assert found == pytest.approx(expected, abs=1e-9)


def test_an_ndf_that_is_paid_long_after_its_fixing():
    """Its forward's covariance with the dollar's rate is ρ σ σ_fx T + (σ² - ρ σ σ_eur) T² / 2."""
    models = {"USD": rates(NO_REVERSION, 0.012, 0.04), "EUR": rates(NO_REVERSION, 0.009, 0.02)}
    pairs = {"USD EUR": 0.5, "USD EURUSD": -0.3, "EUR EURUSD": 0.2}
    trade = forward(fixing_date=5.0, end=7.0, notional=1.0)
    fx = {"EURUSD": {"spot": 1.1, "volatility": 0.09}}
    document = market(trade, rates=models, fx=fx, correlation={"pairs": pairs})
    covariance = -0.3 * 0.012 * 0.09 * 5 + (0.012**2 - 0.5 * 0.012 * 0.009) * 5**2 / 2
    expected = (1.1 * math.exp(0.02 * 5 - 2 * covariance) - 1.15) * math.exp(-0.04 * 7)
    assert today_of(load_job(document)).values[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "trade",
    [
        pytest.param(term_coupon(in_arrears=True), marks=pytest.mark.slow),
        pytest.param(forward(fixing_date=5.0, end=11.0, notional=1.0), marks=pytest.mark.slow),
    ],
    ids=["in arrears", "NDF"],
)
def test_on_paths_the_adjusted_value_has_no_drift(trade):
    """Paths pay what was fixed, so without its adjustment the value would drift by that much."""
    credit = {"counterparty_intensity": 0.02, "counterparty_recovery": 0.4}
    document = market(trade, valuation_date=TODAY, credit=credit, steps=4)
    still = {
        name: one | {"model": one["model"] | {"sigma": 0.0}}
        for name, one in document["rates"].items()
    }
    value, unadjusted = (
        today_of(load_job(document | one)).values[0] for one in ({}, {"rates": still})
    )
    paths = 1 << 18 if "fixing_date" in trade else 4096  # a past FX fixing is noisy
    profile = margincast.exposure(document, paths=paths).uncollateralised
    assert (profile.epe - profile.ene)[:4] == pytest.approx(
        [value] * 4, abs=abs(value - unadjusted) / 10
    )
