import json

import numpy as np
import pytest

import margincast
from margincast import DimNetwork, InputError, MargincastWarning
from margincast.basics.trees import leaves
from margincast.network import training
from margincast.network.experiments import interval
from margincast.network.model import Validation
from margincast.network.paper import Plateau
from margincast.network.study import STUDIES, paper_run
from tests import support
from tests.network.cases import QUICK, RUN, STATE, in_state, run_in


@pytest.fixture(scope="module")
def model():
    return margincast.train(RUN, **QUICK)


def test_the_network_matches_dim_and_knows_its_error(model):
    true, predicted = margincast.dim(run_in(STATE)), margincast.predict(model, STATE)
    assert predicted.dim[0] == pytest.approx(true.dim, abs=2e-3)
    assert predicted.dim[0, -1] == 0
    assert predicted.mva[0] == pytest.approx(true.mva, rel=5e-4)
    assert model.rmse < 1e-3
    fresh = model.validation
    worst = int(np.abs(fresh.dim_errors).max(axis=1).argmax())
    state = dict(zip(model.domain.names, fresh.states[worst].tolist(), strict=True))
    error = margincast.predict(model, state).dim[0] - margincast.dim(run_in(state)).dim
    assert fresh.dim_errors[worst] == pytest.approx(error, abs=1e-9)
    assert len(fresh.states) == 256


@pytest.mark.parametrize("stop_at", [0.3, 0.7])
def test_an_interrupted_run_resumes_to_the_same_network(model, tmp_path, monkeypatch, stop_at):
    def interrupt(fraction):
        if fraction > stop_at:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "_SECONDS_A_CHECKPOINT", 0.0)
    out = tmp_path / "model"
    with pytest.raises(KeyboardInterrupt):
        margincast.train(RUN, out, progress=interrupt, **QUICK)
    assert not out.exists()
    with pytest.raises(InputError, match=r"seed \(was 0\)"):
        margincast.train(RUN, out, seed=1, **QUICK)
    with pytest.raises(InputError, match="changed: input run"):
        margincast.train(RUN | {"funding": {"spread": 0.01}}, out, **QUICK)
    margincast.train(RUN, out, **QUICK)
    model.save(tmp_path / "whole")
    assert out.read_bytes() == (tmp_path / "whole").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model", "whole"]


def test_the_budget_says_when_it_bites():
    with pytest.warns(MargincastWarning, match="cut the work to 16 of 768 labels, 1 of"):
        model = margincast.train(RUN, time_budget=1e-3)
    assert len(model.provenance["cut_by_time_budget"]) == 3


def test_the_command_runs_the_papers_recipe(cli, tmp_path):
    run, out = support.write_run(tmp_path, RUN), tmp_path / "model"
    options = "--recipe", "paper", "--label-count", 512, "--epochs", 40
    document = cli("train", run, "--out", out, *options, "--json").json
    assert (document["labels"], document["epochs"]) == ("single-path", 40)
    stored = DimNetwork.load(out)
    assert document["rmse"] == stored.rmse
    assert [layer.weights.shape[1] for layer in stored.sets[0].network.layers] == [
        256,
        256,
        256,
        14,
    ]
    curve = stored.learning_curve["stopping_rmse"]
    assert curve.min() < curve[0] / 4
    assert "one of the inputs" in cli("train", run, "--out", run).err
    assert cli("train", run, "--out", out, "--time-budget", 0).code == 2


def test_the_rate_halves_on_each_plateau_and_then_stops():
    plateau, rates = Plateau(), []
    while not plateau.is_spent:
        rates.append(float(plateau.rate))
        plateau = plateau.after(1.0)
    assert rates[:52] == [1e-3] * 51 + [5e-4]
    assert sorted(set(rates), reverse=True) == [1e-3 / 2**n for n in range(10)] + [1e-6]
    assert len(rates) == 1 + 11 * 50


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize("book", ["swap", "portfolio"])
def test_the_experiments_use_the_reference_books(name, book):
    from margincast.api.train import read_problem

    ours = read_problem(paper_run(name, book == "portfolio"))[1]
    theirs = read_problem(support.reference(f"{book}-{name}")[0])[1]
    assert ours.domain.ranges == theirs.domain.ranges
    assert np.array_equal(ours.sets[0].mva_weights, theirs.sets[0].mva_weights)
    state = ours.domain.from_unit(0.3)
    parts = (in_state(one, state).book.parts[0] for one in (ours, theirs))
    flows = [leaves((part.priced, part.quantities)) for part in parts]
    for own, other in zip(*flows, strict=True):
        assert own == pytest.approx(other)


@pytest.mark.slow
@pytest.mark.usefixtures("small_reproduction")
def test_reproduce_writes_all_four_experiments(cli, tmp_path):
    results = cli("reproduce", "--out", tmp_path, "--json").json
    assert results == json.loads((tmp_path / "results.json").read_text())
    swap, portfolio = (results["models"]["vasicek"][book] for book in ("swap", "portfolio"))
    few, many = (one["rmse"][0] for one in swap["single_path"])
    assert few > 1.5 * many > 100 * swap["default"]["rmse"]
    stored = support.stored("reproduce-1.json")
    support.assert_holds(results, stored, figures=False)
    cell = next(
        c for c in swap["table"] if (c["a"], c["sigma"], c["target"]) == (0.01, 0.025, "MVA")
    )
    assert cell["paper"] == 2.23e-3 and cell["default"] < 5e-4
    assert portfolio["profile"]["true"] == pytest.approx(margincast.dim(run_in(STATE)).dim)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [
        *[".csv"] * 4, ".json", ".md", *[".png"] * 3
    ]  # fmt: skip


def test_intervals_are_students():
    assert interval([1.0, 2.0, 3.0]) == pytest.approx([2.0, 4.302653 / np.sqrt(3)])


def test_few_fresh_states_do_not_understate_the_worst_error():
    """Errors have longer tails than a normal's, and the engine adds its noise to them."""
    generator, ratios = np.random.default_rng(0), []
    for _ in range(200):
        errors, ones = 1e-3 * generator.standard_t(8, 80), np.ones(16)
        seen = errors[:16] + generator.normal(0, 1e-3, 16)
        fresh = Validation(None, None, None, ones, seen, 1e-3 * ones)
        ratios.append(fresh.likely_worst_mva_error / np.abs(errors[16:]).max())
    assert np.mean(np.abs(np.log2(ratios)) < 1) > 0.9 and 0.9 < np.median(ratios) < 1.3
