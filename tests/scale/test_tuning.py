"""What netting sets share changes none of their figures."""

import pytest

import margincast
from margincast.pricing import book
from tests.support import run, swap


def test_sets_on_one_grid_share_their_par_conversion(monkeypatch):
    market = {"grid": {"every": "1M", "integration": "sum"}, "simm": {"sensitivities": "par"}}
    trades = [swap(f"T{n}", end=7.0 + n % 2, notional=1e6 + n) for n in range(6)]
    alone = [margincast.dim(run(trade, **market)) for trade in trades]
    calls, tabulate = [], book.par_hedge
    monkeypatch.setattr(book, "par_hedge", lambda *given: calls.append(1) or tabulate(*given))
    named = [trade | {"netting_set": trade["id"]} for trade in trades]
    together = margincast.dim(run(*named, **market)).netting_sets.values()
    for one, own in zip(together, alone, strict=True):
        assert one.dim == pytest.approx(own.dim, rel=1e-12)
    # Each set has today's. All share the first stretch, and each length of swap has a last one.
    assert len(calls) == 6 + 1 + 2


def test_a_set_among_others_has_the_figures_of_its_own_run():
    trades = [swap(f"T{n}", start=n / 97, end=1.0 + n % 4 + n / 97) for n in range(24)]
    alone = margincast.dim(run(*trades, grid={"every": "1M"}))
    named = [trade | {"netting_set": "A"} for trade in trades] + [swap(netting_set="B")]
    among = margincast.dim(run(*named, grid={"every": "1M"})).netting_sets["A"]
    assert among.dim == pytest.approx(alone.dim, rel=1e-12)
    assert among.error == pytest.approx(alone.error, rel=1e-6)
