"""Swaps that share a lay-out of their flows get those that each would have alone."""

import datetime as dt
import random

import numpy as np
import pytest

import margincast
from margincast.errors import InputError
from margincast.netting.claims import net_book
from margincast.run_file.load import load_job
from margincast.trades.products import swap as swap_module
from tests.support import run, swap

TERMS = {
    "type": "swap",
    "direction": "payer",
    "notional": 1e6,
    "fixed_rate": 0.03,
    "start": "2025-08-31",
    "end": "2030-08-31",
    "index": "USD-SOFR",
}
CHANGES = [
    {},
    {"direction": "receiver", "notional": 7e6, "fixed_rate": 0.05},
    {"fixed_rate": "par", "strike_offset": 0.001},
    {"spread": 0.002},
    {"end": "2031-08-31"},
    {"fixed_frequency": "6M"},
    {"float_frequency": "3M"},
    {"fixed_day_count": "30/360"},
    {"float_day_count": "ACT/365F"},
    {"business_day_convention": "following"},
    {"calendar": "TARGET"},
    {"payment_lag": 0},
    {"lookback": 5},
    {"notional_steps": [["2027-08-31", 4e5]]},
    {"fixed_leg": {"rate_steps": [["2027-08-31", 0.04]]}},
]


def deltas(document):
    """Each trade's, from today's CRIF."""
    rows = margincast.crif(document)
    return rows.group_by("TradeID").agg("AmountUSD").sort("TradeID")["AmountUSD"].to_list()


def test_shared_flows_are_those_of_each_trade_laid_out_alone(monkeypatch):
    trades = [TERMS | change | {"id": f"T{n:02}"} for n, change in enumerate(CHANGES)]
    document = run(*trades, valuation_date="2025-06-30", simm={"sensitivities": "par"})
    shared = deltas(document)
    monkeypatch.setattr(swap_module, "_BESPOKE_KEYS", {"id"})
    for found, alone in zip(shared, deltas(document), strict=True):
        assert found == pytest.approx(alone, rel=1e-9, abs=1e-7)


TODAY = dt.date(2025, 6, 30)
CONVENTIONS = [
    {"index": "USD-SOFR"},
    {"index": "USD-SOFR", "business_day_convention": "unadjusted", "payment_lag": 0},
    {"index": "USD-SOFR", "calendar": "TARGET", "float_frequency": "3M", "stub": "long_front"},
    {"index": "USD-SOFR", "end_of_month": True, "fixed_day_count": "30E/360 ISDA"},
    {"index": "EUR-EURIBOR-6M", "stub": "long_back"},
    {"index": "EUR-EURIBOR-6M", "float_frequency": "3M", "fixed_day_count": "ACT/ACT ICMA"},
    {"index": "EUR-EURIBOR-3M", "fixing_lag": 0, "business_day_convention": "nearest"},
]


def dated_job(folder, index, trades):
    """With a fixing of the index on each of the last 800 days."""
    days = [TODAY - dt.timedelta(back) for back in range(1, 800)]
    lines = [f"{index},{day},{0.02 + day.day / 1e4:.4f}" for day in days]
    (folder / "fixings.csv").write_text("\n".join(["index,date,rate", *lines]))
    document = run(*trades, sigma=0.0, valuation_date=TODAY, fixings=str(folder / "fixings.csv"))
    (market,), currency = document["rates"].values(), index[:3]
    rates = {"currency": currency, "rates": {currency: market}, "fx": {"EURUSD": 1.1}}
    return load_job(document | rates)


def flows_of(job):
    (position,) = net_book(job, job.trades).positions
    return [claim.flows for claim in position.pricer.claims]


def check_against_each_alone(job, monkeypatch):
    together = flows_of(job)
    monkeypatch.setattr(swap_module, "_BESPOKE_KEYS", {"id"})
    for found, alone in zip(together, flows_of(job), strict=True):
        np.testing.assert_allclose(found, alone, rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("conventions", CONVENTIONS)
def test_swaps_laid_out_together_have_their_own_flows(conventions, tmp_path, monkeypatch):
    """Some have matured, some have a running coupon, and some start later."""
    rng, trades = random.Random(1), []
    for number in range(40):
        start = TODAY + dt.timedelta(rng.randint(-700, 300))
        term = {"start": start, "end": start + dt.timedelta(rng.randint(20, 2500))}
        own = {"id": number, "direction": rng.choice(["payer", "receiver"]), "stub": "short_back"}
        trades.append(TERMS | own | term | conventions | {"spread": rng.choice([0.0, 0.002])})
    check_against_each_alone(dated_job(tmp_path, conventions["index"], trades), monkeypatch)


def test_swaps_in_years_laid_out_together_have_their_own_flows(monkeypatch):
    trades = [swap(f"T{n}", start=0.3 * n, end=2.0 + n, spread=1e-4 * n) for n in range(6)]
    check_against_each_alone(load_job(run(*trades)), monkeypatch)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": "2026-01-03", "end": "2026-01-04"}, "nothing accrues"),
        ({"end": "2140-08-31"}, "past the limit of 100 years"),
        ({"start": "2024-08-31", "end": "2029-08-31"}, "no USD-SOFR fixing"),
    ],
)
def test_only_the_swap_that_fails_is_named(change, cause):
    trades = [TERMS | {"id": f"T{year}", "end": f"{year}-08-31"} for year in range(2027, 2032)]
    trades[2] |= change
    job = load_job(run(*trades, valuation_date=TODAY))
    with pytest.raises(InputError, match=rf"^run: trades\[3\]: trade T2029: .*{cause}"):
        net_book(job, job.trades)
