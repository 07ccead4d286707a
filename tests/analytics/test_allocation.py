import numpy as np
import polars as pl
import pytest

import margincast
from tests.support import DATA, on_kernels, reference, run, swap, three_currencies, write_run


def currencies(scale=1.0):
    """Options in euros and dollars. Zero deltas are quicker to compile."""
    document = three_currencies(scale)
    simm = {"version": "2.7", "sensitivities": "zero", "side": "collect"}
    return document | {"trades": document["trades"][:-1], "simm": simm}


BOOK = [
    swap("long", end=7.0),
    swap("hedge", direction="receiver", start=0.75, end=4.75, fixed_rate=0.02),
]
CASES = {
    "quadrature": (run(*BOOK, simm={"sensitivities": "par"}), {"tolerance": 1e-6}),
    "simulated": (run(*BOOK), {"method": "mc", "paths": 1000}),
    "options and currencies": (currencies(), {"paths": 256}),
}


def resized(document, name, factor):
    trades = [
        t | {"notional": t["notional"] * factor} if t["id"] == name else t
        for t in document["trades"]
    ]
    return document | {"trades": trades}


def assert_adds_up(source, **numerics):
    whole, parts = margincast.dim(source, **numerics), margincast.allocate(source, **numerics)
    assert sum(share.mva for share in parts.trades) == pytest.approx(whole.mva, rel=1e-9)
    assert sum(share.spot_im for share in parts.trades) == pytest.approx(whole.spot_im, rel=1e-9)
    assert sum(share.dim for share in parts.trades) == pytest.approx(
        whole.dim, abs=1e-9 * whole.dim.max()
    )
    return parts


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", CASES)
def test_each_share_is_the_derivative_by_that_trades_size(case):
    document, numerics = CASES[case]
    parts = assert_adds_up(document, **numerics)
    own, whole = on_kernels(document, **numerics), margincast.dim(document, **numerics)
    by_date = whole.dim / np.where(own.dim > 0, own.dim, 1.0)
    for share in parts.trades:
        up, down = (
            on_kernels(resized(document, share.id, f), **numerics) for f in (1.0001, 0.9999)
        )
        assert share.mva / parts.mva == pytest.approx(
            (up.mva - down.mva) / 2e-4 / own.mva, abs=1e-5
        )
        assert share.spot_im == pytest.approx(
            (up.spot_im - down.spot_im) / 2e-4, abs=1e-6 * parts.spot_im
        )
        assert share.dim == pytest.approx(
            (up.dim - down.dim) / 2e-4 * by_date, abs=1e-4 * up.dim.max()
        )


@pytest.mark.exhaustive
def test_shares_add_up_where_margin_is_not_homogeneous():
    assert_adds_up(reference("concentrated")[0])
    assert_adds_up(run(*BOOK, csa={"threshold": 20_000}))
    assert_adds_up(currencies(scale=3e5), paths=256)


@pytest.mark.exhaustive
def test_a_dated_book_adds_up():
    assert len(assert_adds_up(DATA / "book100" / "run.toml").trades) == 100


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
