"""On the stored network of format 4, which `trained` made."""

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import DimNetwork
from tests import support
from tests.support import swap

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*states move supplied",
    "ignore:.*none of its portfolios",
    "ignore:.*zero-rate deltas net",
)

STORED = support.DATA / "stored" / "network-4.safetensors"
STATES = {"sigma": [0.008, 0.012, 0.01], "beta0": [0.008, -0.008, 0.0]}


def run(*further, **changes):
    """A group with two kinds of funding, and a set that has only a CRIF of equity risk."""
    trades = swap("a", netting_set="A"), swap("b", netting_set="B", direction="receiver", end=3.0)
    row = {"PortfolioID": "C", "TradeID": "c", "ProductClass": "Equity", "RiskType": "Risk_Equity"}
    row |= {"Qualifier": "X", "Bucket": "1", "Label1": "", "Label2": "", "AmountUSD": 1e5}
    row |= {"Amount": 1e5, "AmountCurrency": "USD"}
    terms = {"B": {"haircut": 0.2, "funding_spread": 0.02}}
    return support.run(
        *trades,
        *further,
        steps=10,
        supplied={"crif": pl.DataFrame([row]), "default_end": "4Y", "covers": "others"},
        csa={"groups": {"G": ["A", "B"]}, "thresholds": {"G": 1e4}, "netting_sets": terms},
        domain={"sigma": [0.007, 0.013], "beta0": [-0.01, 0.01]},
        **changes,
    )


def trained():
    return margincast.train(run(), label_count=64, epochs=1000)


def assert_matches_the_engine(model, document, rel, **numerics):
    found, true = (
        margincast.predict(model, STATES),
        margincast.dim(document, states=STATES, **numerics),
    )
    assert list(found.mva_by_netting_set) == ["A", "B", "C"]
    for name, mva in true.mva_by_netting_set.items():
        assert found.mva_by_netting_set[name] == pytest.approx(mva, rel=rel)
    assert found.mva == pytest.approx(true.mva, rel=rel)
    assert found.dim == pytest.approx(true.dim, abs=3 * rel * true.dim.max())
    return found


def test_a_stored_network_gives_each_set_and_group(cli, tmp_path):
    found = assert_matches_the_engine(DimNetwork.load(STORED), run(), 1e-3)
    by_set = found.mva_by_netting_set
    assert found.mva_by_group == {"G": pytest.approx(by_set["A"] + by_set["B"])}
    # Nothing moves the CRIF's margin, so a higher curve only discounts it more.
    flat, higher = found.dim_by_netting_set["C"][[2, 0]]
    assert higher[4] / flat[4] == pytest.approx(np.exp(-0.008 * found.times[4]), rel=1e-3)
    (states := tmp_path / "states.csv").write_text("sigma,beta0\n0.01,0\n")
    document = cli("predict", STORED, states, "--json").json
    assert document["netting_sets"][1]["mva"] == pytest.approx(by_set["B"][2:])
    assert [one["id"] for one in document["groups"]] == ["G"]
    assert "MVA by netting set" in cli("predict", STORED, states).out
    assert found.to_frame()["mva_group_G"].to_numpy() == pytest.approx(found.mva_by_group["G"])


def test_each_set_keeps_its_own_terms_in_a_market():
    document = run(funding={"spread": 0.013})
    found, true = margincast.predict(STORED, market=document), margincast.dim(document)
    expected = {name: pytest.approx([one.mva], rel=1e-3) for name, one in true.netting_sets.items()}
    assert found.mva_by_netting_set == expected
    # A spread that is given replaces B's own, and leaves its haircut.
    given = margincast.predict(STORED, market=document, funding={"spread": 0.01})
    assert given.mva_by_netting_set["B"] == pytest.approx(found.mva_by_netting_set["B"] / 2)


def test_derivatives_and_onnx_are_of_all_the_sets(tmp_path):
    model, states = DimNetwork.load(STORED), np.array([[0.009, 0.004]])
    found = margincast.predict(model, states, derivatives=True)
    up, down = (margincast.predict(model, states + np.r_[0, step]).mva for step in (1e-7, -1e-7))
    assert found.mva_derivatives["beta0"] == pytest.approx((up - down) / 2e-7, rel=1e-5)
    model.export_onnx(path := tmp_path / "model.onnx")
    session = pytest.importorskip("onnxruntime").InferenceSession(path)
    dim, mva = session.run(["dim", "mva"], {"states": states})
    assert dim == pytest.approx(found.dim) and mva == pytest.approx(found.mva)


@pytest.mark.slow
def test_training_gives_each_set():
    model = trained()
    assert_matches_the_engine(model, run(), 1e-3)
    assert all(0 < error < 2e-3 for error in model.to_dict()["worst_mva_errors"].values())


@pytest.mark.slow
def test_scattered_labels_give_each_set(monkeypatch):
    monkeypatch.setattr("margincast.network.cost._LARGE", 0)
    document = run(support.swaption(netting_set="B"))
    model = margincast.train(document, label_count=200, epochs=600)
    assert_matches_the_engine(model, document, 5e-3, paths=1 << 14)
