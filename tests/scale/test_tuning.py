"""What netting sets share changes none of their figures."""

import logging

import jax
import pytest

import margincast
from margincast.engine import prepare
from tests.support import run, swap


@pytest.mark.exhaustive
def test_sets_on_one_grid_share_par_series_and_kernels(monkeypatch, caplog):
    market = {"grid": {"every": "1M", "integration": "sum"}, "simm": {"sensitivities": "par"}}
    trades = [swap(f"T{n}", end=4.0 + n % 2, notional=1e6 + n) for n in range(6)]
    alone = [margincast.dim(run(trade, **market)) for trade in trades]
    calls, kernel = [], prepare.prepare_par
    monkeypatch.setattr(prepare, "prepare_par", lambda *given: calls.append(1) or kernel(*given))
    named = [trade | {"netting_set": trade["id"]} for trade in trades]
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        together = margincast.dim(run(*named, **market)).netting_sets.values()
    for one, own in zip(together, alone, strict=True):
        assert one.dim == pytest.approx(own.dim, rel=1e-12)
    # Each set has one whole chunk of dates, which is shared, and a last one of its own.
    assert len(calls) == 1 + 6
    assert not [record for record in caplog.records if "ompil" in record.message]


@pytest.mark.exhaustive
def test_dates_with_few_running_coupons_take_a_smaller_kernel_to_the_same_figures():
    trades = [swap(f"T{n}", start=n / 97, end=1.0 + n % 4 + n / 97) for n in range(24)]
    alone = margincast.dim(run(*trades, grid={"every": "1M"}))
    named = [trade | {"netting_set": "A"} for trade in trades] + [swap(netting_set="B")]
    among = margincast.dim(run(*named, grid={"every": "1M"})).netting_sets["A"]
    assert among.dim == pytest.approx(alone.dim, rel=1e-12)
    assert among.error == pytest.approx(alone.error, rel=1e-6)
