"""Incremental figures against the difference of two whole runs."""

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError
from tests.support import (
    DATA,
    dated_run,
    run,
    swap,
    swaption,
    three_currencies,
    toml_text,
    write_run,
)

BOOK = [swap("a", end=7.0, notional=5e6), swap("b", direction="receiver", start=0.75, end=4.75)]
EVERY = {"every": "6M"}


def assert_is_the_difference(document, add=(), unwind=(), deviations=1, **numerics):
    found = margincast.what_if(document, list(add) or None, unwind, **numerics)
    (change,), before = found.netting_sets, margincast.dim(document)
    kept = [trade for trade in document["trades"] if trade["id"] not in unwind]
    grid = document["grid"]
    if "steps" in grid:  # the book's own spacing, which the tests make a quarter of a year
        grid = {"every": "3M", "integration": "sum"}
    after = margincast.dim(document | {"trades": [*kept, *add], "grid": grid})
    allowed = deviations * (found.error + before.mva_error + after.mva_error)
    assert found.incremental_mva == pytest.approx(after.mva - before.mva, abs=allowed)
    assert allowed < 0.05 * abs(found.incremental_mva)
    assert (found.mva_before, found.mva_after) == pytest.approx(
        (before.mva, after.mva), abs=allowed
    )
    dim, error = (
        [
            np.pad(getattr(one, name), (0, len(change.times) - len(one.times)))
            for one in (before, after)
        ]
        for name in ("dim", "error")
    )
    allowed = deviations * (change.dim_error + sum(error)) + 1e-9 * after.dim.max()
    assert np.all(np.abs(change.incremental_dim - dim[1] + dim[0]) <= allowed)
    return found


@pytest.mark.parametrize("grid", [EVERY, {"steps": 28}])
@pytest.mark.parametrize(
    ("add", "unwind"),
    [
        ([swap("new", start=0.3, end=3.3, float_frequency="3M")], []),
        ([swap("longer", end=12.0, index="SOFR", float_frequency="1Y")], []),
        ([], ["b"]),
        ([], ["a"]),
        ([swap("near hedge", end=7.0, notional=4.4e6, direction="receiver")], []),
        ([swap(f"new {n}", start=n / 20, end=2 + n / 20) for n in range(8)], ["b"]),
    ],
)
def test_linear_trades(grid, add, unwind):
    assert (
        assert_is_the_difference(run(*BOOK, grid=grid), add, unwind).record["method"]
        == "quadrature"
    )


def test_a_threshold_and_concentration():
    assert_is_the_difference(run(*BOOK, grid=EVERY, csa={"threshold": 1e5}), [swap("new")])
    assert_is_the_difference(run(swap(notional=1e12), grid=EVERY), [swap("new", notional=1e11)])


def test_an_option_on_a_linear_book():
    found = assert_is_the_difference(run(*BOOK, grid=EVERY), [swaption(end=9.0)], deviations=4)
    assert found.record["method"] == "mc"


def test_a_new_currency_and_an_unwound_option():
    document = three_currencies(grid=EVERY)
    yen = document["trades"].pop()
    assert_is_the_difference(document, [yen | {"notional": 1e9}], ["usd swaption"], deviations=4)


def test_common_random_numbers_resolve_a_small_trade():
    small = swap("small", start=0.1, end=6.1, notional=1e3)
    exact = margincast.what_if(run(*BOOK, grid=EVERY), small)
    found = margincast.what_if(run(*BOOK, grid=EVERY), small, method="mc", sampler="pseudo")
    assert abs(found.incremental_mva - exact.incremental_mva) < 4 * found.error + exact.error
    assert found.error < 1e-3 * exact.incremental_mva


def test_a_hedge_is_negative_and_the_spread_pays_for_the_cost():
    found = margincast.what_if(run(*BOOK), swap("hedge", direction="receiver"))
    annuity = 1e6 * np.exp(-0.03 * np.arange(1, 6)).sum()
    assert found.incremental_mva < 0
    assert found.spread_bp * 1e-4 * annuity == pytest.approx(found.incremental_mva)
    assert margincast.what_if(run(*BOOK), unwind=["a", "b"]).mva_after == 0


def test_a_prepared_book_quotes_other_indices_and_longer_trades():
    book = margincast.prepare(DATA / "swap10y" / "run.toml")
    terms = {
        "id": "new",
        "type": "swap",
        "direction": "payer",
        "notional": 1e7,
        "fixed_rate": "par",
    }
    shapes = [("EURIBOR6M", "2027-03-03"), ("EURIBOR1M", "2060-03-03"), ("ESTR", "2075-03-03")]
    for index, end in shapes:
        trade = terms | {"index": index, "start": "2025-03-03", "end": end}
        found = book.what_if(trade)
        held = pl.read_csv(DATA / "swap10y" / "trades.csv").drop("expiry", "position", "settlement")
        after = margincast.dim(dated_run("swap10y", trades=[*held.to_dicts(), trade]))
        assert found.mva_after == pytest.approx(after.mva, abs=found.error + after.mva_error)


def test_netting_sets_are_ranked(cli, tmp_path):
    sets = [
        swap("p", netting_set="payers"),
        swap("r", direction="receiver", netting_set="<receivers>"),
    ]
    path = write_run(tmp_path, run(*sets))
    (tmp_path / "new.toml").write_text(toml_text({"trades": [swap("new", notional=5e5)]}))
    found = cli("what-if", path, "--add", tmp_path / "new.toml", "--json", "--out", tmp_path).json
    half = margincast.dim(run(swap(notional=5e5))).mva
    assert [one["id"] for one in found["netting_sets"]] == ["<receivers>", "payers"]
    assert [one["incremental_mva"] for one in found["netting_sets"]] == pytest.approx(
        [-half, half], rel=1e-5
    )
    assert (found["mva_before"], found["mva_after"]) == pytest.approx(
        (4 * half, 3 * half), rel=1e-5
    )
    pl.DataFrame([swap("new", notional=5e5, netting_set="fresh")]).write_csv(tmp_path / "new.csv")
    found = cli("what-if", path, "--add", tmp_path / "new.csv", "--json").json
    assert (found["ranked"], found["incremental_mva"]) == (False, pytest.approx(half))
    view = margincast.what_if(path, swap("new"))._repr_html_()
    assert "&lt;receivers&gt;" in view and "<receivers>" not in view


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({}, "nothing to price"),
        ({"unwind": "c"}, "has no trade 'c'"),
        ({"add": swap("a")}, "already has this id"),
        ({"add": swap("new", netting_set="X")}, "the book has none"),
        ({"add": swap("new", currency="GBP")}, r"no \[rates.GBP\]"),
        ({"add": swap("new", fixed_rate=3.5)}, r"add: trades\[1\]: trade new: fixed_rate"),
    ],
)
def test_bad_questions(question, cause):
    with pytest.raises(InputError, match=cause):
        margincast.what_if(run(*BOOK), **question)
