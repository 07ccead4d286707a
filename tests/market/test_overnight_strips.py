"""Smooth overnight strips bootstrap on any day, whatever holidays fall among their short swaps."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest

from margincast.formats.market.quote_table import read_tenor_quotes
from margincast.formats.market.quotes import COLUMNS
from margincast.formats.table import read_table
from margincast.market.bootstrap import bootstrap
from margincast.market.calendars import business_days
from margincast.market.indices import shipped_indices
from tests.market.repricing import par_rate_errors, swap_trade

OVERNIGHT = {index.name: index for index in shipped_indices() if index.tenor is None}
TENORS = [
    *("1W", "2W", "3W", *(f"{months}M" for months in (*range(1, 12), 15, 18, 21))),
    *(f"{years}Y" for years in (*range(1, 11), 12, 15, 20, 25, 30, 40, 50)),
]
DAYS = np.arange("2024-01-01", "2027-01-01", dtype="datetime64[D]")
TOLERANCE = 1e-8  # 0.0001 bp


def strip(index, today):
    """A rate that is smooth in each swap's own end, so two tenors that end together agree."""
    rates = {"ON": 0.02}
    for tenor in TENORS:
        terms = swap_trade(index.name, today, tenor, 0.0)
        roll = terms["business_day_convention"].replace("_", "")
        end = np.busday_offset(terms["end"], 0, roll, busdaycal=business_days(index.calendar))
        rates[tenor] = 0.03 - 0.01 * math.exp(-(end.item() - today).days / 1000)
    return pl.DataFrame({"tenor": list(rates), "quote": list(rates.values())})


def open_days(index):
    return DAYS[np.is_busday(DAYS, busdaycal=business_days(index.calendar))].tolist()


def worst_error(index, today):
    quotes = read_tenor_quotes(read_table(strip(index, today), COLUMNS), index, today)
    return max(abs(pillar.error) for pillar in bootstrap("strip", quotes, today, index).pillars)


def days_before_long_holidays(index):
    """Those from which the short swaps end in the two longest closures."""
    days = open_days(index)
    longest = np.argsort(np.diff(days), kind="stable")[-2:]
    return [days[at - back] for at in longest for back in (3, 6, 11) if at >= back]


@pytest.mark.parametrize("name", OVERNIGHT)
def test_the_hardest_days(name):
    index = OVERNIGHT[name]
    assert max(worst_error(index, day) for day in days_before_long_holidays(index)) < TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("name", OVERNIGHT)
def test_every_business_day_of_three_years(name):
    index = OVERNIGHT[name]
    assert max(worst_error(index, day) for day in open_days(index)) < TOLERANCE


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("JPY-TONA", "2025-12-12"),
        ("JPY-TONA", "2026-04-22"),
        ("NOK-NOWA", "2025-04-07"),
        ("SGD-SORA", "2025-01-20"),
    ],
)
def test_the_engine_reprices_each_swap(name, day):
    today = dt.date.fromisoformat(day)
    quotes = strip(OVERNIGHT[name], today)
    trades = [swap_trade(name, today, *row) for row in quotes[1:].iter_rows()]
    errors = par_rate_errors(today, {name: {"type": "quotes", "file": quotes}}, trades)
    assert abs(errors).max() < TOLERANCE
