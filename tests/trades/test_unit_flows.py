"""Swaps with the same terms share one lay-out of their flows, and no others do."""

import pytest

import margincast
from margincast.trades import swap as swap_module
from tests.support import run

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
