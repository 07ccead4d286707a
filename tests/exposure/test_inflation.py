"""Price indices that have a volatility, against Black's formula and a plain simulation."""

import numpy as np
import pytest
from scipy.special import ndtr

import margincast
from margincast import InputError
from tests.exposure.books import CREDIT
from tests.fx.cases import EURUSD, MODELS, RATES, inflation_swap, market, today

GROWTH, VOLATILITY, WITH_RATE = 0.025, 0.012, 0.4


def moving(*trades, volatility=VOLATILITY, **changes):
    """A euro index in a dollar run, correlated with both short rates and with the FX rate."""
    pairs = {"USD EUR": 0.5, "HICPxT EUR": WITH_RATE, "HICPxT USD": 0.3, "HICPxT EURUSD": -0.5}
    keys = {
        "inflation": {"EUHICPXT": {"rates": GROWTH, "volatility": volatility}},
        "correlation": {"pairs": pairs, "default": 0},
        "credit": CREDIT,
        "grid": {"every": "1Y", "integration": "sum"},
    }
    return market(*trades, **keys | changes)


def test_the_exposure_of_a_zero_coupon_swap_is_blacks_formula():
    """The index's forward is lognormal under the measure of the payment date."""
    swap = inflation_swap(end=10.0, fixed_rate=0.022)
    result = margincast.exposure(moving(swap, currency="EUR"), paths=65536)
    times, case = result.times[1:10], result.uncollateralised
    forward, strike = (1 + GROWTH) ** 10, 1.022**10
    deviation = VOLATILITY * np.sqrt((10**3 - (10 - times) ** 3) / 3)
    d = np.log(forward / strike) / deviation + deviation / 2
    bond = 1e7 * np.exp(-RATES["EUR"] * 10)
    call = bond * (forward * ndtr(d) - strike * ndtr(d - deviation))
    assert case.epe[1:10] == pytest.approx(call, rel=5e-3)
    assert case.ene[1:10] == pytest.approx(call - bond * (forward - strike), rel=5e-3)
    assert np.all(abs(case.epe[1:10] - call) < 5 * case.epe_error[1:10])


@pytest.mark.parametrize(
    "swap",
    [
        inflation_swap(end=12.0),
        inflation_swap(type="year_on_year_inflation_swap", start=11.0, end=12.0),
    ],
    ids=["zero coupon", "year on year"],
)
def test_a_foreign_swaps_discounted_value_is_a_martingale(swap):
    document = moving(swap, grid={"every": "6M", "integration": "sum"})
    case = margincast.exposure(document, paths=4096).uncollateralised
    value, error = (case.epe - case.ene)[1:24], (case.epe_error + case.ene_error)[1:24]
    assert np.all(abs(value - today(document).values[0]) < 4 * error)
    assert error.max() < 0.03 * case.epe.max()


def test_a_year_on_year_coupon_has_the_convexity_of_a_plain_simulation():
    """Each zero-coupon swap is worth what the curve says, which fixes the index's drift."""
    (a, sigma), step, chance = MODELS["EUR"], 0.05, np.random.default_rng(0)
    rate, growth, log_discount, log_level = np.zeros((4, 400_000))
    kept = {}
    for number in range(1, 201):
        own, other = np.tile(chance.standard_normal((2, 200_000)), 2) * np.repeat([1, -1], 200_000)
        rate_move = -a * rate * step + sigma * np.sqrt(step) * own
        move = VOLATILITY * np.sqrt(step) * (WITH_RATE * own + np.sqrt(1 - WITH_RATE**2) * other)
        log_discount, log_level = (
            log_discount - (rate + rate_move / 2) * step,
            log_level + (growth + move / 2) * step,
        )
        rate, growth = rate + rate_move, growth + move
        if number in (180, 200):
            discount = np.exp(log_discount) / np.exp(log_discount).mean()
            kept[number] = np.exp(log_level) / np.mean(discount * np.exp(log_level))
    convexity = np.mean(discount * kept[200] / kept[180]) - 1

    coupon = inflation_swap(type="year_on_year_inflation_swap", start=9.0, end=10.0)
    found = today(moving(coupon)).values[0] - today(moving(coupon, volatility=0.0)).values[0]
    paid = 1e7 * EURUSD * (1 + GROWTH) * np.exp(-RATES["EUR"] * 10)
    assert found == pytest.approx(paid * convexity, rel=0.02) and abs(convexity) > 1e-3


def test_volatility_adds_rates_risk_to_future_margin_and_none_today():
    swap = inflation_swap(end=10.0, fixed_rate=GROWTH)
    still = margincast.dim(market(swap, inflation={"EUHICPXT": {"rates": GROWTH}}, steps=10))
    quiet, loud = (
        margincast.dim(moving(swap, volatility=one, grid={"steps": 10})) for one in (1e-7, 0.02)
    )
    assert loud.spot_im == pytest.approx(still.spot_im, rel=1e-9)
    assert quiet.dim == pytest.approx(still.dim, rel=3e-3)
    assert loud.dim[5] > 1.01 * still.dim[5]


def test_what_is_missing_is_named():
    still = {"EUHICPXT": {"rates": GROWTH}}
    with pytest.raises(InputError, match=r"trade inflation: .*no `volatility` under \[inflation\]"):
        margincast.exposure(market(inflation_swap(), inflation=still, credit=CREDIT))
    pairs = {"pairs": {"EUR EURUSD": 0.1, "USD EUR": 0.1, "USD EURUSD": 0.1}}
    document = moving(inflation_swap(), correlation=pairs)
    del document["rates"]["JPY"], document["fx"]["USDJPY"]
    with pytest.raises(InputError, match="correlation: lacks USD with EUHICPXT"):
        margincast.dim(document)
