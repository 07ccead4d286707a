"""A fixing that is off by a factor is refused, and the wildest real moves are not."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from margincast import InputError
from margincast.market.past_data import is_fx_jump, is_price_jump, is_rate_jump
from margincast.run_file.load import load_job
from tests.fx.cases import forward, inflation_swap, market

TODAY = dt.date(2025, 6, 30)
DAYS = np.busday_offset("2025-06-27", np.arange(-60, 1))
MONTHS = np.arange("2023-01", "2025-06", dtype="datetime64[M]").astype("datetime64[D]")
# Each name's days, usual level and noise.
SERIES = {
    "SOFR": (DAYS, 0.04, 0.01),
    "EURUSD": (DAYS, 1.1, 0.005),
    "USDJPY": (DAYS, 150.0, 0.005),
    "EUHICPXT": (MONTHS, 128.0, 0.003),
}


def load(name, levels, **settings):
    table = pl.DataFrame({"index": name, "date": SERIES[name][0], "rate": levels})
    keys = {"inflation": {"EUHICPXT": {"rates": 0.02, "base_level": 128}}, "valuation_date": TODAY}
    trades = forward(), forward("yen", pair="USDJPY", strike=140), inflation_swap()
    return load_job(
        market(*trades, fixings={"file": table, "rate_unit": "decimal", **settings}, **keys)
    )


def usual(name, seed=0):
    days, level, noise = SERIES[name]
    return level * np.exp(np.random.default_rng(seed).normal(0, noise, len(days)))


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("factor", [0.01, 0.1, 10])
@pytest.mark.parametrize("row", [0, 17, -1])
@pytest.mark.filterwarnings("ignore:.*is far from the other rates")
def test_one_slip_among_its_neighbours(name, factor, row):
    levels = usual(name)
    load(name, levels)
    levels[row] *= factor
    with pytest.raises(InputError, match=rf"row \d+: (USD-)?{name} is .* confirmed = true"):
        load(name, levels)


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("factor", [0.01, 10])
def test_a_whole_series_is_checked_against_todays_market(name, factor):
    with pytest.raises(InputError, match=r"by (today's|inflation\.EUHICPXT\.base_level)"):
        load(name, factor * usual(name))
    load(name, factor * usual(name), confirmed=True)


@pytest.mark.parametrize("name", ["EURUSD", "USDJPY"])
def test_an_inverted_series_is_named_as_one(name):
    with pytest.raises(InputError, match=f"one is inverted, as {name} is the {name[3:]} for one"):
        load(name, 1 / usual(name))


def test_real_shocks_pass():
    day = 1 / 365
    assert not is_rate_jump(0.0243, 0.0525, day)  # SOFR in September 2019
    assert not is_rate_jump(0.0110, 0.0026, 3 * day)  # and in March 2020
    assert not is_rate_jump(-0.0058, 0.0190, 0.5)  # €STR in 2022
    assert not is_fx_jump(1.20, 0.98, day)  # EURCHF in January 2015
    assert not is_fx_jump(84.0, 120.0, 10 * day)  # USDRUB in March 2022
    assert not is_price_jump(100.0, 114.2, 1.0, trend=0.03)  # UK RPI in 2022
