"""Quotes on a prepared book's kept paths, against the difference of two whole runs."""

import numpy as np
import pytest

import margincast
from margincast.analytics.what_if.baseline import KEPT_PATHS, tabulated
from margincast.integration.grid import TimeGrid
from margincast.methods.monte_carlo.change import ChangeRunner
from margincast.netting.claims import net_book
from margincast.paths.normals import Sampler
from margincast.paths.refined import refined_states
from margincast.paths.simulation import Draws, Simulation
from margincast.run_file.load import load_job
from tests.fx import cases
from tests.support import bermudan, cap, rates, run, swap, swaption

HELD = [
    swap("a", end=7.0, direction="receiver"),
    swaption("b", notional=3e6, end=6.0),
    bermudan("c"),
    cases.forward("d", strike=1.12, fixing_date=1.4, end=1.5, notional=3e5),
]
BOOK = cases.market(*HELD, grid={"every": "3M"})


@pytest.fixture(scope="module")
def prepared():
    return margincast.prepare(BOOK)


@pytest.fixture(scope="module")
def before():
    return margincast.dim(BOOK)


def test_refined_paths_have_the_law_of_simulated_ones():
    """At resets, an expiry and an FX fixing that the book does not read."""
    new = [
        swap("overnight", index="SOFR", start=0.13, end=5.13, float_frequency="1Y"),
        swaption("euro", currency="EUR", expiry=0.77, start=0.77, end=4.77),
        cases.forward(strike=1.1, fixing_date=1.33, end=3.0, settlement_currency="EUR"),
    ]
    job, grid = load_job(cases.market(*HELD, *new)), TimeGrid.of(np.array([1.45, 2.6]))
    book, trades = (
        tabulated(job, net_book(job, own), ("USD", "EUR"))
        for own in (job.trades[:4], job.trades[4:])
    )
    held, moved = book.on(grid), trades.on(grid)
    draws = Draws(Sampler(0, sobol=False), (1,), range(1 << 15))
    kept = Simulation(book, [held], is_open=True)
    refined = refined_states(kept, kept.joint_path(draws), draws, moved)
    direct = Simulation(book, [held, moved]).states(draws._replace(key=(2,)))

    def readings(states):
        dollar, euro = states.paths["USD"], states.paths["EUR"]
        every = [(dollar.state, 1.13), (dollar.integral, 1.13), (dollar.integral, 2.13)]
        every += [(dollar.state, 2.6), (euro.state, 0.77), (euro.log_fx, 1.33), (euro.log_fx, 2.6)]
        return np.array([variable.at(np.float64(time), 0) for variable, time in every])

    found, expected = readings(refined), readings(direct)
    deviations = expected.std(axis=1)
    assert found.mean(axis=1) == pytest.approx(expected.mean(axis=1), abs=1e-12)
    gaps = (np.cov(found) - np.cov(expected)) / np.outer(deviations, deviations)
    assert abs(gaps).max() < 4 * 2 / np.sqrt(len(draws.pairs))


@pytest.mark.parametrize(
    "question",
    [
        {"add": swap("short", start=0.01, end=0.51, float_frequency="3M", notional=5e7)},
        {"add": swap("long", start=0.3, end=30.3, direction="receiver")},
        {"add": swaption("later", expiry=3.3, start=3.3, end=13.3, position="short")},
        {"add": swaption("cash", expiry=0.7, start=0.7, settlement="cash")},
        {"add": cap("cap", index="SOFR", start=0.3, end=4.3, notional=1e7)},
        {"add": cases.option(notional=1e6)},
        {"add": cases.cross_currency(reset_currency="USD")},
        {"add": swap("a new currency", currency="JPY", notional=1e9)},
        {"unwind": "b"},
        {"unwind": "c"},
    ],
    ids=lambda question: question.get("unwind") or question["add"]["id"],
)
def test_a_quote_is_the_difference_of_two_runs(prepared, before, question):
    quote, added = prepared.what_if(**question), [question["add"]] if "add" in question else []
    kept = [one for one in HELD if one["id"] != question.get("unwind")]
    after = margincast.dim(BOOK | {"trades": [*kept, *added]})
    moved = added or [one for one in HELD if one not in kept]
    alone = margincast.dim(BOOK | {"trades": moved}, tolerance=0.01).mva
    allowed = 3 * np.linalg.norm([quote.error, before.mva_error, after.mva_error])
    assert quote.incremental_mva == pytest.approx(after.mva - before.mva, abs=allowed)
    assert allowed < 0.1 * alone and quote.error < 0.0075 * max(alone, abs(quote.incremental_mva))
    (change,) = quote.netting_sets
    dims, errors = (
        [
            np.pad(getattr(one, key), (0, len(change.times) - len(one.times)))
            for one in (before, after)
        ]
        for key in ("dim", "error")
    )
    allowed = 6 * np.linalg.norm([change.dim_error, *errors], axis=0) + 1e-3 * after.dim.max()
    assert np.all(abs(change.incremental_dim - dims[1] + dims[0]) <= allowed)


def test_a_swap_is_quoted_without_valuing_the_book(monkeypatch):
    prepared = margincast.prepare(BOOK, tolerance=0.01)
    monkeypatch.delattr(ChangeRunner, "on_new")
    quote = prepared.what_if(swap("new", start=0.1, end=6.1))
    assert quote.record["paths"] == KEPT_PATHS


@pytest.mark.parametrize("held", HELD, ids=lambda trade: trade["id"])
def test_an_unwound_trade_is_cancelled_on_every_path(held):
    """So the book's paths are read at its own expiries, resets and fixings."""
    small = swap("small", end=8.0, notional=1.0)
    book = margincast.prepare(
        cases.market(held, cases.option(notional=1.0), small, steps=32), tolerance=0.1
    )
    quote = book.what_if(unwind=held["id"])
    (change,) = quote.netting_sets
    kept = book._desk.sets[None].baseline.kept_paths
    before = np.concatenate(
        [(sum(one.margin.values()) * one.discounts).mean(axis=1) for one in kept.values()]
    )
    assert quote.record["paths"] == KEPT_PATHS
    assert abs(before + change.incremental_dim).max() < 1e-4 * before.max()


@pytest.mark.parametrize(
    ("document", "numerics"),
    [
        (BOOK, {"paths": 256}),
        (
            run(
                swap(),
                rates={
                    "USD": rates()
                    | {
                        "model": {
                            "type": "cir++",
                            "a": 0.1,
                            "sigma": 0.05,
                            "theta": 0.02,
                            "x0": 0.03,
                        }
                    }
                },
            ),
            {},
        ),
    ],
)
def test_chosen_paths_and_a_model_that_cannot_be_bridged_run_the_book_again(document, numerics):
    trade = swap("new", start=0.3, end=3.3)
    quote = margincast.prepare(document, **numerics).what_if(trade)
    assert quote.incremental_mva == margincast.what_if(document, trade, **numerics).incremental_mva


@pytest.mark.parametrize(
    "trade",
    [
        swaption("new", expiry=1.37, start=1.37, end=5.37, notional=4e5, direction="receiver"),
        cases.option("new", expiry=0.83, notional=1e5),
    ],
    ids=["swaption", "fx option"],
)
def test_cells_cut_for_a_small_trade_keep_the_books_risk(prepared, trade, monkeypatch):
    """The quote is that of a book valued again on those cells."""
    with monkeypatch.context() as patch:
        patch.setattr(ChangeRunner, "on_new", None)
        patch.setattr("margincast.analytics.what_if.change._further", lambda *_: ())
        quick = prepared.what_if(trade)
    exact = margincast.what_if(BOOK, trade, paths=16384)
    alone = margincast.dim(BOOK | {"trades": [trade]}).mva
    assert abs(quick.incremental_mva - exact.incremental_mva) < 3 * (quick.error + exact.error)
    assert quick.error < 0.02 * alone
