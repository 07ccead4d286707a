"""Each share against a bump of its trade in a whole run, on the same dates and paths."""

import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import margincast
from benchmarks import books, product_books
from margincast.analytics.allocation import Owners
from margincast.methods import precision as tables
from margincast.methods.estimate import estimate, estimate_again
from margincast.methods.numerics import Numerics
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import load_job
from tests.fx import cases
from tests.support import (
    DATA,
    bermudan,
    cap,
    reference,
    run,
    swap,
    swaption,
    three_currencies,
    write_run,
)

PAR, STEP = {"sensitivities": "par"}, 1e-5
BOOK = [
    swap("long", end=7.0),
    swap("hedge", direction="receiver", start=0.75, end=4.75, fixed_rate=0.02),
]
OPTIONS = [
    swaption(),
    swaption("cash", expiry=3.0, start=3.0, end=6.0, settlement="cash", position="short"),
    cap(start=0.5, end=2.5),
    cap("overnight", index="SOFR", start=0.25, end=1.75, fixed_rate=0.025),
    bermudan(),
]
OFFSET = [
    OPTIONS[1],  # without other vega, margin would have a kink here
    swaption("bought"),
    swaption("sold", position="short"),
    *BOOK,
    BOOK[1] | {"id": "back", "direction": "payer"},
]
FOREIGN = [
    cases.cross_currency(reset_currency="USD", other_spread=0.001),
    cases.forward(strike=1.12, fixing_date=1.4, end=1.5),
    cases.option(),
    cases.option("put", option="put", strike=1.05, expiry=1.7, position="short"),
    cases.inflation_swap(),
    cases.inflation_swap("yearly", type="year_on_year_inflation_swap", direction="receiver"),
    swap("yen", currency="JPY", notional=1e8),
]


def dated(folder):
    """Two curves, and enough options for a spline."""
    chance = random.Random(0)
    trades = [
        books.swap(chance, "arrears", years=5) | {"in_arrears": "true"},
        *books.swaptions(1, 1, settlement="par_yield", volatility="80bp"),
        product_books.cap(chance, "overnight cap") | {"index": "EUR-ESTR", "currency": "EUR"},
        *(one | {"volatility": "90bp"} for one in books.bermudans(1, 3)),
        *books.swaptions(20),
    ]
    trades = [trade | {"id": f"T{number}"} for number, trade in enumerate(trades)]
    return books.write(folder, trades, books.ONE_CURRENCY.replace('every = "1M"', "steps = 24"))


CASES = {
    "quadrature": (lambda _: run(*BOOK, simm=PAR, grid={"every": "1Y"}), {}),
    "no series for the par conversion": (
        lambda _: run(
            swap(end=50.0), BOOK[1] | {"end": 30.75}, a=0.0, sigma=0.012, simm=PAR, steps=6
        ),
        {},
    ),
    "options on rates": (lambda _: run(*OPTIONS, simm=PAR), {"paths": 64}),
    "the integral to a tolerance": (
        lambda _: three_currencies(grid={"every": "1Y"}),
        {"tolerance": 0.01},
    ),
    "trades that offset": (lambda _: run(*OFFSET), {"paths": 64}),
    "fx and inflation": (
        lambda _: cases.market(
            *FOREIGN,
            steps=12,
            simm=PAR,
            inflation={"EUHICPXT": {"rates": {"1Y": 0.03, "5Y": 0.02}}},
        ),
        {"paths": 64},
    ),
    "inflation that moves": (
        lambda _: cases.market(
            *FOREIGN[4:], steps=12, inflation={"EUHICPXT": {"rates": 0.02, "volatility": 0.01}}
        ),
        {"paths": 1024},
    ),
    "dated": (dated, {"paths": 64}),
}


def resized(job, number, factor):
    trade = job.trades[number]
    sizes = ("notional", "other_notional")
    changes = {k: getattr(trade, k) * factor for k in sizes if getattr(trade, k, None)}
    trades = (*job.trades[:number], trade.replace(**changes), *job.trades[number + 1 :])
    return net_netting_set(replace(job, trades=trades))


@pytest.mark.parametrize("case", CASES)
def test_each_share_is_the_derivative_by_that_trades_size(case, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_MANY_QUANTITIES", np.inf)  # a bump needs double precision
    make, numerics = CASES[case]
    job = load_job(source := make(tmp_path))
    whole, parts = (
        estimate(net_netting_set(job), Numerics(**numerics)),
        margincast.allocate(source, **numerics),
    )
    assert parts.mva == whole.mva
    for number, share in enumerate(parts.trades[:7]):
        bumped = [resized(job, number, 1 + STEP * side) for side in (1, -1)]
        up, down = (estimate_again(one, whole) for one in bumped)
        by_date = (up.profile.mean - down.profile.mean)[whole.grid.reported] / (2 * STEP)
        today = [one.spot_im / (2 * STEP) for one in bumped]
        assert share.mva == pytest.approx((up.mva - down.mva) / (2 * STEP), abs=1e-5 * whole.mva)
        assert share.dim == pytest.approx(by_date, abs=1e-4 * whole.profile.mean.max())
        assert share.spot_im == pytest.approx(today[0] - today[1], abs=1e-6 * parts.spot_im)
        assert abs(share.mva) > 1e-4 * whole.mva


@pytest.mark.parametrize(
    ("source", "numerics", "rounding"),
    [
        (reference("concentrated")[0], {}, 1e-9),
        (run(*BOOK, csa={"threshold": 20_000}), {}, 1e-9),
        (three_currencies(scale=3e5), {"paths": 256}, 1e-9),
        (DATA / "book100" / "run.toml", {}, 1e-5),
    ],
)
def test_shares_add_up_where_margin_is_not_homogeneous_or_is_in_single_precision(
    source, numerics, rounding
):
    netting_set = net_netting_set(load_job(source))
    owners = Owners.of(netting_set)
    profile = estimate(netting_set, Numerics(**numerics), attribution=owners).profile
    unrounded = profile.shares[:, : len(owners.ids)].sum(axis=1)
    assert unrounded == pytest.approx(profile.mean, abs=rounding * profile.mean.max())
    whole, parts = margincast.dim(source, **numerics), margincast.allocate(source, **numerics)
    assert sum(share.mva for share in parts.trades) == pytest.approx(whole.mva, rel=1e-9)
    assert sum(share.spot_im for share in parts.trades) == pytest.approx(whole.spot_im, rel=1e-9)
    by_date = sum(share.dim for share in parts.trades)
    assert by_date == pytest.approx(whole.dim, abs=1e-9 * whole.dim.max())


def test_no_margin_means_no_shares():
    parts = margincast.allocate(run(swap("a"), swap("b", direction="receiver")))
    assert [(share.mva, share.spot_im, share.dim.any()) for share in parts.trades] == [
        (0, 0, False)
    ] * 2


def test_each_trade_shares_its_own_netting_sets_margin(cli, tmp_path):
    trades = [
        BOOK[0] | {"netting_set": "A", "id": "=1+1"},
        BOOK[1] | {"netting_set": "B", "id": "[b]x"},
    ]
    path = write_run(tmp_path, run(*trades))
    document = cli("allocate", path, "--json", "--out", tmp_path).json
    alone = [margincast.dim(run(trade)).mva for trade in BOOK]
    assert [share["mva"] for share in document["trades"]] == pytest.approx(alone, rel=1e-9)
    assert document["mva"] == pytest.approx(np.sum(alone))
    assert pl.read_csv(tmp_path / "allocation.csv")["id"].to_list() == ["'=1+1", "[b]x"]
    assert "[b]x" in cli("allocate", path).out
