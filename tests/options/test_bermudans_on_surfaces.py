"""Bermudans and cancellable swaps at the market's volatilities, beside their own Europeans."""

import warnings

import numpy as np
import polars as pl
import pytest

from margincast import MargincastWarning
from margincast.run_file.load import load_job
from tests.support import bermudan, rates, run, swap, swaption, today_of

EXPIRIES, TENORS, OFFSETS = (1, 3, 7, 15), (1, 5, 15), (-0.02, 0.0, 0.02)


def random_surface(rng):
    """Uneven in expiry and tenor, with a smile. Half are normal, and half shifted lognormal."""
    level, is_normal = rng.uniform(0.004, 0.014), rng.random() < 0.5
    rows = [
        (expiry, tenor, offset, level * bump * (1 + skew * offset + 300 * offset**2))
        for expiry in EXPIRIES
        for tenor in TENORS
        for bump, skew in [(np.exp(rng.normal(0, 0.12)), rng.uniform(-5, 5))]
        for offset in OFFSETS
    ]
    table = pl.DataFrame(rows, ["expiry", "tenor", "strike_offset", "volatility"], orient="row")
    if is_normal:
        return {"file": table, "rate_unit": "decimal", "volatility_type": "normal"}
    table = table.with_columns(pl.col("volatility") / 0.06)
    return {"file": table, "rate_unit": "decimal", "volatility_type": "lognormal", "shift": 0.03}


def random_book(rng):
    """A Bermudan, and then the European of each of its expiries."""
    first = int(rng.integers(1, 6))
    end = first + int(rng.integers(2, 11))
    expiries = sorted({first, *rng.integers(first, end, 5).tolist()})
    terms = {"end": end, "notional": 1.0, "direction": str(rng.choice(["payer", "receiver"]))}
    terms |= {"fixed_rate": rng.uniform(0.01, 0.05), "spread": rng.choice([0.0, 0.003])}
    europeans = [swaption(f"E{one}", **terms, expiry=one, start=one) for one in expiries]
    return [bermudan(**terms, start=first, expiry=expiries), *europeans]


def values(trades, section):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*volatilities fall faster", MargincastWarning)
        return today_of(load_job(run(*trades, rates={"USD": section}))).values


@pytest.mark.parametrize("seed", range(8))
def test_a_bermudan_is_never_below_one_of_its_europeans(seed):
    """There are 25 for each seed. The model's own σ is unrelated to the surface."""
    rng = np.random.default_rng(seed)
    for _ in range(25):
        model = rates(rng.uniform(0.0, 0.1), rng.uniform(0.002, 0.02), rng.uniform(0.01, 0.05))
        own, *europeans = values(random_book(rng), model | {"volatilities": random_surface(rng)})
        assert max(europeans) - 1e-7 <= own <= 1.5 * sum(europeans)


@pytest.mark.parametrize("seed", range(5))
def test_with_one_expiry_it_is_that_european(seed):
    rng = np.random.default_rng(seed)
    whole, european, *_ = random_book(rng)
    section = rates() | {"volatilities": random_surface(rng)}
    found = values([whole | {"expiry": [european["expiry"]]}, european], section)
    assert found[0] == pytest.approx(found[1], abs=1e-7)


def test_the_models_sigma_changes_nothing_unless_the_trade_asks_for_it():
    surface = {"volatilities": random_surface(np.random.default_rng(0))}
    trades = [bermudan("market"), bermudan("model", volatility="model")]
    low, high = (values(trades, rates(sigma=one) | surface) for one in (0.005, 0.015))
    assert low[0] == pytest.approx(high[0], rel=1e-5)
    assert high[1] == pytest.approx(values([bermudan()], rates(sigma=0.015))[0], rel=1e-9)


def test_a_cancellable_swap_is_its_swap_and_that_bermudan():
    section = rates() | {"volatilities": random_surface(np.random.default_rng(1))}
    whole = bermudan("whole", type="cancellable_swap", start=0.0)
    found = values([whole, swap(), bermudan(direction="receiver")], section)
    assert found[0] == pytest.approx(found[1] + found[2], rel=1e-9)


def test_volatilities_that_no_sigma_fits_are_flagged():
    table = pl.DataFrame({"expiry": ["2Y", "4Y"], "1Y": ["150bp", "50bp"], "5Y": ["150bp", "50bp"]})
    with pytest.warns(MargincastWarning, match="fall faster than a = 0.05 allows"):
        today_of(load_job(run(bermudan(), rates={"USD": rates() | {"volatilities": table}})))
