"""What a program reads from a stored file of any format is still there, with the same meaning."""

from functools import partial

import pytest

import margincast
from margincast.stored.calibration_result import history_document
from tests.exposure.books import with_credit
from tests.network.cases import STATE
from tests.support import DATA, assert_holds, assert_holds_on_other_paths, run, stored, swap

NETWORK = DATA / "stored" / "network-1.safetensors"

SETS = [swap("a", netting_set="A"), swap("b", netting_set="B", direction="receiver")]


def history():
    curve = {"type": "us-treasury", "file": DATA / "stored" / "history-input.csv"}
    return history_document(margincast.curve_history({"rates": {"USD": {"curve": curve}}}))


ANSWERS = {
    "allocation": lambda: margincast.allocate(run(swap())).to_dict(),
    "greeks": lambda: margincast.greeks(run(swap())).to_dict(),
    "what-if": lambda: margincast.what_if(run(swap()), swap("new", end=3.0)).to_dict(),
    "exposure": lambda: margincast.exposure(with_credit(swap(), steps=5)).to_dict(),
    "explain": lambda: margincast.explain(run(*SETS), run(*SETS[:1], rate=0.04)).to_dict(),
    "optimise": lambda: margincast.optimise(run(*SETS), max_trades=2, max_notional=1e5).to_dict(),
    "history": history,
    "train": lambda: margincast.DimNetwork.load(NETWORK).to_dict(),
    "predict": lambda: margincast.predict(NETWORK, STATE, derivatives=True).to_dict(),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_format_1_is_kept(name):
    # A plan's fitted saving comes from paths, and states no error.
    others = {
        "exposure": assert_holds_on_other_paths,
        "optimise": partial(assert_holds, figures=False),
    }
    check = others.get(name, assert_holds)
    check(ANSWERS[name](), stored(f"{name}-1.json"))


def test_a_network_of_each_format_keeps_its_own_rule_for_mva():
    assert margincast.DimNetwork.load(NETWORK).to_dict()["integration"] == "sum"
    network = margincast.DimNetwork.load(DATA / "stored" / "network-2.safetensors")
    assert network.to_dict()["integration"] == "exact"
    found = margincast.predict(network, {"sigma": 0.01})
    true = margincast.dim(run(swap(end=1.0), grid={"every": "3M"}))
    assert found.dim[0] == pytest.approx(true.dim, abs=1e-4 * true.dim.max())
    assert found.mva[0] == pytest.approx(true.mva, rel=1e-4)
