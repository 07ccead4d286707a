"""In every command a bad netting set costs only its own result, and there is then no total."""

import json
import pickle
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import margincast
from margincast import InputError, MargincastWarning, NettingSetError
from margincast.analytics import breakdown
from margincast.analytics.sets import loop
from margincast.inputs.run import Run
from margincast.methods.quadrature import error as estimate
from margincast.run_file.load import load_readable_sets
from margincast.run_file.source import Opened, read_keys
from tests.exposure.books import CREDIT
from tests.scale.jobs import assert_same
from tests.scale.test_checkpoint import counted
from tests.support import (
    assert_holds,
    assert_holds_on_other_paths,
    run,
    stored,
    swap,
    swaption,
    write_run,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*the CRIF holds zero-rate deltas")

GOOD = [
    swap("a", netting_set="A"),
    swap("b", netting_set="B", direction="receiver", notional=2e6),
    swap("a2", netting_set="A", notional=3e5),
]
# C has a sound trade beside one that cannot be read. D is read, but lacks a fixing.
UNREADABLE = [swap("c", netting_set="C"), swap("c2", netting_set="C", notional=-1)]
UNPRICEABLE = [swap("d", netting_set="D", start=-0.1)]
EVERY = [*GOOD, *UNREADABLE, *UNPRICEABLE]
NEW, STATES = swap("new", end=3.0), {"sigma": [0.008, 0.012]}
CALLS = {
    "allocation": margincast.allocate,
    "greeks": margincast.greeks,
    "what-if": lambda book, **options: margincast.what_if(book, NEW, **options),
    "exposure": lambda book, **options: margincast.exposure(book | {"credit": CREDIT}, **options),
    "states": lambda book, **options: margincast.dim(book, states=STATES, **options),
}


def book(*trades, **changes):
    return run(*trades, steps=10, **changes)


def alone(name):
    return book(*(trade for trade in GOOD if trade["netting_set"] == name))


def failure_of(call, *arguments, **options):
    with pytest.raises(NettingSetError) as caught:
        call(*arguments, **options)
    return caught.value


def figures_of(result):
    """Exposure lists a lone named set below its sum, and every run has hashes of its own."""
    apart = ("input_hashes", "id", *(["netting_sets"] if result._command == "exposure" else []))
    return {key: value for key, value in result.to_dict().items() if key not in apart}


def assert_keeps_format_1(document, command):
    """The wording of a cause may change."""
    then = stored(f"{command}-incomplete-1.json")
    for old, new in zip(then["failed_netting_sets"], document["failed_netting_sets"], strict=True):
        old["error"] = new["error"]
    (assert_holds_on_other_paths if command == "exposure" else assert_holds)(document, then)


def in_table(folder, trades):
    pl.DataFrame(trades).write_csv(folder / "trades.csv")
    return write_run(folder, book(trades="trades.csv"))


@pytest.mark.parametrize("command", CALLS)
def test_each_good_set_has_the_result_of_a_run_of_its_own(command, tmp_path):
    error = pickle.loads(pickle.dumps(failure_of(CALLS[command], book(*EVERY))))
    assert list(error.failures) == ["C", "D"] and sorted(error.results) == ["A", "B"]
    assert "notional" in error.failures["C"] and "trade d" in error.failures["D"]
    for name, result in error.results.items():
        assert_same(figures_of(result), figures_of(CALLS[command](alone(name))))

    document = error.to_dict()
    assert list(document) == ["format", "format_version", "failed_netting_sets", "netting_sets"]
    assert_keeps_format_1(document, command)
    (tmp_path / "exposure.png").write_text("an earlier total")
    error.save(tmp_path)
    assert (tmp_path / "exposure.png").exists() == (command != "exposure")
    assert json.loads((tmp_path / f"{command}.json").read_text()) == document
    tables = [pl.read_csv(file, infer_schema_length=None) for file in tmp_path.glob("*.csv")]
    assert tables
    for table in (error.to_frame(), *tables):
        failed = table.filter(pl.col("failure").is_not_null())
        assert dict(failed["netting_set", "failure"].rows()) == error.failures
        assert set(table["netting_set"]) == {"A", "B", "C", "D"}


@pytest.mark.parametrize("command", [*CALLS, "crif"])
def test_a_run_whose_every_set_fails_is_plain_bad_input(command):
    with pytest.raises(InputError, match=r"(?s)set C: .*set D: ") as caught:
        CALLS.get(command, margincast.crif)(book(*UNREADABLE, *UNPRICEABLE))
    assert type(caught.value) is InputError


@pytest.mark.parametrize(
    "words",
    [["allocate"], ["what-if", "--add", "new.csv"], ["dim", "--states", "states.csv"]],
    ids=" ".join,
)
def test_the_command_names_the_failures_and_exits_with_3(cli, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    pl.DataFrame([NEW]).write_csv("new.csv")
    pl.DataFrame(STATES).write_csv("states.csv")
    command = words[0], in_table(tmp_path, EVERY), *words[1:]
    outcome = cli(*command, "--json", "--out", "out")
    assert outcome.code == 3 and "2 of 4 netting sets failed" in outcome.err
    (saved,) = (tmp_path / "out").glob("*.json")
    assert json.loads(outcome.out) == json.loads(saved.read_text())
    text = cli(*command).out
    assert "Netting set B" in text and "There is no total, as 2 failed" in text


def test_a_crif_has_the_good_sets_whole_and_nothing_of_the_others(cli, tmp_path):
    path, out = in_table(tmp_path, EVERY), tmp_path / "crif.csv"
    error = failure_of(margincast.crif, path, out=out)
    assert list(error.failures) == ["C", "D"] and not out.exists()
    for name in "AB":
        assert_frame_equal(error.results[name], margincast.crif(alone(name)))
    outcome = cli("crif", path, "--out", out, "--json")
    assert outcome.code == 3
    assert_keeps_format_1(json.loads(outcome.out), "crif")
    assert list(margincast.simm_margin(tmp_path / "crif.incomplete.csv").totals) == ["A", "B"]
    assert "not whole" in cli("crif", path, "--out", out).out
    assert "one of the inputs" in cli("crif", path, "--out", tmp_path / "trades.csv").err
    # With every set read, only the one pass over all of them can show that one is bad.
    assert list(failure_of(margincast.crif, book(*GOOD, *UNPRICEABLE)).failures) == ["D"]


def test_a_crif_is_the_same_set_by_set_and_resumes(tmp_path, monkeypatch):
    document = book(*GOOD, swaption(netting_set="B"), simm={"sensitivities": "par"})
    expected = margincast.crif(document)
    assert_frame_equal(margincast.crif(document, checkpoint=tmp_path), expected)
    calls = counted(monkeypatch, loop, "_checked")
    assert_frame_equal(margincast.crif(document, checkpoint=tmp_path), expected)
    assert not calls


def test_only_the_failed_sets_are_tried_again_from_a_checkpoint(tmp_path, monkeypatch):
    first = failure_of(margincast.allocate, book(*EVERY), checkpoint=tmp_path)
    calls = counted(monkeypatch, loop, "_checked")
    again = failure_of(margincast.allocate, book(*EVERY), checkpoint=tmp_path)
    assert again.to_dict() == first.to_dict() and len(calls) == 1


def test_a_quote_stands_if_its_own_set_does_and_says_what_failed(cli, tmp_path):
    trade, path = NEW | {"netting_set": "A"}, in_table(tmp_path, EVERY)
    expected = margincast.what_if(alone("A"), trade)
    with pytest.warns(MargincastWarning, match="no quote in C, D"):
        prepared = margincast.prepare(path)
    with pytest.warns(MargincastWarning, match="no MVA of the whole run"):
        quotes = margincast.what_if(path, trade), prepared.what_if(trade)
    for quote in quotes:
        assert quote.incremental_mva == pytest.approx(expected.incremental_mva, abs=expected.error)
        assert (quote.mva_before, quote.mva_after, list(quote.failures)) == (None, None, ["C", "D"])
        assert quote.netting_sets[0].mva_before == pytest.approx(expected.mva_before)
    document = cli("what-if", path, "--unwind", "b", "--json").json
    assert [one["id"] for one in document["failed_netting_sets"]] == ["C", "D"]
    assert "no total" in cli("what-if", path, "--unwind", "b").out
    # An unread set is neither a new and empty one, nor made of its sound trades alone.
    for name in "CD":
        with pytest.raises(InputError, match=f"^netting set {name}: "):
            prepared.what_if(NEW | {"netting_set": name})
    with pytest.raises(InputError, match="no trade 'c': it may be in C, D, which failed"):
        prepared.what_if(unwind="c")
    assert list(failure_of(prepared.what_if, trade, unwind="d").results) == ["A"]


@pytest.mark.parametrize(
    ("bad", "names"), [(UNREADABLE, "CD"), ([swap("e", netting_set="E", start=-0.2)], "ED")]
)
def test_training_is_refused_with_every_bad_set_named(bad, names):
    with pytest.raises(InputError, match=r"(?s)set {}: .*set {}: ".format(*names)) as caught:
        margincast.train(book(*GOOD, *bad, *UNPRICEABLE, domain={"sigma": [0.005, 0.015]}))
    assert type(caught.value) is InputError


def test_a_remembered_table_names_its_bad_set_every_time(tmp_path):
    pl.DataFrame([*GOOD, *UNREADABLE], strict=False).write_csv(table := tmp_path / "trades.csv")
    spec, inputs = read_keys(book(*GOOD) | {"trades": str(table)}, Run)
    opened = Opened(spec, replace(inputs, memory={}))
    assert [list(load_readable_sets(opened)[1]) for _ in range(2)] == [["C"], ["C"]]


def test_the_one_good_set_is_not_taken_for_the_cheapest():
    error = failure_of(margincast.what_if, book(GOOD[0], *UNREADABLE), NEW)
    assert (list(error.results), list(error.failures)) == (["A"], ["C"])


def test_a_bad_new_trade_is_one_error_however_many_sets_are_tried():
    with pytest.raises(InputError, match=r"^add: .*trade new") as caught:
        margincast.what_if(book(*GOOD), NEW | {"start": -0.1})
    assert "\n" not in str(caught.value)


def test_a_set_with_no_counterparty_has_no_exposure_and_there_is_no_report(cli, tmp_path):
    credit = {"netting_sets": {"A": {"counterparty_intensity": 0.02}}, "counterparty_recovery": 0.4}
    credit |= {key: value for key, value in CREDIT.items() if key.startswith("own")}
    path, page = write_run(tmp_path, book(*GOOD, credit=credit)), tmp_path / "page.html"
    outcome = cli("exposure", path, "--report", page)
    assert outcome.code == 3 and "CVA saved" in outcome.out and not page.exists()
    assert "netting set B: " in outcome.err and "page.html: is not written" in outcome.err


@pytest.mark.parametrize("grid", [{"steps": 10}, {"every": "6M"}], ids=["in a state", "today"])
def test_a_set_whose_figures_are_not_finite_leaves_the_others_their_states(monkeypatch, grid):
    expected = margincast.dim(alone("A") | {"grid": grid}, states=STATES)
    finish = estimate.profile_of

    def spoil(by_figure, *others):
        if by_figure["delta"][0] > 1e6:
            by_figure["delta"][1] = np.inf
        return finish(by_figure, *others)

    monkeypatch.setattr(estimate, "profile_of", spoil)
    trades = GOOD[0], GOOD[2], swap("large", netting_set="L", notional=1e8)
    with np.errstate(invalid="ignore"):
        error = failure_of(CALLS["states"], book(*trades, grid=grid))
    assert list(error.failures) == ["L"] and "not finite" in error.failures["L"]
    assert error.results["A"].mva == pytest.approx(expected.mva, rel=1e-9)


def test_a_set_with_no_shares_for_the_report_leaves_the_others_their_dim(tmp_path, monkeypatch):
    shares = breakdown.set_shares

    def spoil(job, *others, **options):
        if job.netting_set == "B":
            raise MemoryError("too large")
        return shares(job, *others, **options)

    monkeypatch.setattr(breakdown, "set_shares", spoil)
    error = failure_of(margincast.dim, book(*GOOD), report=tmp_path / "page.html")
    assert error.failures["B"].startswith("for the report") and not list(tmp_path.iterdir())
    assert error.results["A"].mva == pytest.approx(margincast.dim(alone("A")).mva)


@pytest.mark.slow
@pytest.mark.parametrize("trades", [GOOD, EVERY], ids=["whole", "incomplete"])
def test_states_and_a_crif_are_the_same_on_a_cluster(cluster, trades):
    def outcome(call, address):
        try:
            return call(book(*trades), cluster=address)
        except NettingSetError as error:
            return error

    here, there = (outcome(CALLS["states"], one) for one in (None, cluster.address))
    assert_same(there.to_dict(), here.to_dict())
    here, there = (outcome(margincast.crif, one) for one in (None, cluster.address))
    assert_frame_equal(*(one if trades is GOOD else one.to_frame() for one in (here, there)))
