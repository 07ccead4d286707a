import pickle

import numpy as np
import pytest

import margincast
from margincast.api.train import read_problem
from margincast.methods.numerics import Numerics
from margincast.network.dataset import gather, labeller
from margincast.network.jax_settings import own_settings
from margincast.network.labels import Shard, shard_labels
from margincast.network.single_paths import PlainBook
from margincast.runtime.batches import Batches
from tests import support
from tests.fixed_paths import looked_up, states_on
from tests.network.cases import RUN, STATE, run_in


def labels_in(source, state, count):
    markets = source.problem.markets_at(np.tile(list(state.values()), (count, 1)))
    return source.labels(markets, 0, (0, 0))[:, 0]


@pytest.mark.slow
def test_quadrature_labels_are_dim():
    labels = labels_in(labeller(read_problem(RUN)[1], single_path=False), STATE, 1)
    assert labels[0] == pytest.approx(margincast.dim(run_in(STATE)).dim, rel=2e-7)


@pytest.mark.slow
def test_single_path_labels_are_unbiased():
    labels = labels_in(labeller(read_problem(RUN)[1], single_path=True), STATE, 1 << 15)
    true = margincast.dim(run_in(STATE)).dim
    error = labels.std(axis=0, dtype=float) / np.sqrt(len(labels))
    assert np.all(error[1:-1] > 0) and np.all(error <= 2e-3 * true)
    assert np.all(np.abs(labels.mean(axis=0, dtype=float) - true) <= 3.5 * error + 1e-6)


def test_single_path_states_are_a_latin_hypercube():
    points = labeller(read_problem(RUN)[1], single_path=True).points(1000, 0, 0)
    assert np.all(np.sort(np.floor(1000 * points), axis=0) == np.c_[:1000])


@pytest.mark.slow
def test_shards_survive_pickling_and_any_order():
    def elsewhere(work, items):
        return [
            pickle.loads(pickle.dumps(work))(pickle.loads(pickle.dumps(i))) for i in items[::-1]
        ][::-1]

    source = labeller(read_problem(RUN)[1], single_path=True)
    here, there = (
        gather(source, 9000, 3, 0, batches)[0] for batches in (Batches(), Batches(elsewhere))
    )
    assert np.array_equal(here.labels, there.labels)
    assert not np.array_equal(here.labels, gather(source, 9000, 4, 0, Batches())[0].labels)


@pytest.mark.slow
def test_simulated_labels_of_an_option_in_another_currency():
    run = support.three_currencies(grid={"steps": 20}, domain={"USD.sigma": [0.008, 0.016]})
    run["trades"], run["simm"]["sensitivities"] = run["trades"][3:4], "zero"
    problem = read_problem(run)[1]
    (samples,) = gather(labeller(problem, single_path=False), 256, 0, 0, Batches())
    true = problem.converged(
        problem.markets_at(np.array([0.015])), Numerics("mc", None, 1 << 17, 1, "sobol")
    )[0][0]
    for date in (0, 5, 12, 18):
        sigma = problem.domain.from_unit(samples.points[:, 0])
        trend = np.polyval(np.polyfit(sigma, samples.labels[:, date], 2), 0.015)
        assert trend == pytest.approx(true[date], rel=0.02)


def test_netting_sets_do_not_offset():
    payer = RUN["trades"][0] | {"netting_set": "A"}
    receiver = payer | {"id": "back", "direction": "receiver", "netting_set": "B"}
    problem = read_problem(RUN | {"trades": [payer, receiver]})[1]
    dim, _ = problem.converged(
        problem.markets_at(np.array(list(STATE.values()))), Numerics("quadrature", 1e-4)
    )
    assert dim == pytest.approx(np.tile(margincast.dim(run_in(STATE)).dim, (2, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("sensitivities", ["par", "zero"])
def test_mapped_formulas_give_the_margin_that_tables_give_on_the_same_path(sensitivities):
    dated = {"start": "2025-07-07", "end": "2028-07-07", "currency": "EUR", "float_frequency": None}
    trades = (
        support.swap(index="EUR-ESTR", **dated),
        support.swap("term", index="EUR-EURIBOR-6M", direction="receiver", notional=4e5, **dated),
    )
    projection = {"EUR-EURIBOR-6M": {"type": "flat", "rate": 0.035}}
    run = support.run(*trades, valuation_date="2025-06-30", currency="EUR", steps=7)
    run |= {"rates": {"EUR": support.rates() | {"index": "EUR-ESTR", "projection": projection}}}
    run["simm"] |= {"sensitivities": sensitivities}
    run |= {"fx": {"EURUSD": {"spot": 1.1}}, "domain": {"a": [0.01, 0.1]}}
    problem = read_problem(run)[1]
    mapped, market = PlainBook(problem.members[0], problem.variation), problem.centre[None]
    normals = 2 * np.random.default_rng(0).standard_normal((1, 2, len(mapped.steps), 1))
    with own_settings(float64=True):
        path = mapped.paths(market, normals)
        found = np.asarray(mapped.margins(market, path))[0]
    question = problem.question(0, problem.centre)
    given = {"EUR": (*(looked_up(mapped.steps, np.array(one).T) for one in path), None)}
    states = states_on(given, question.book, problem.times)
    margins = question.measure.figures([question.book.on(problem.grid).risk(states)])["delta"]
    assert found == pytest.approx((margins * states.discounts)[:, 0], rel=1e-5)


@pytest.mark.slow
def test_single_path_labels_of_an_option_are_unbiased():
    run = support.run(support.swaption(), steps=4, domain={"sigma": [0.005, 0.015]})
    labels = labels_in(labeller(read_problem(run)[1], single_path=True), {"sigma": 0.01}, 256)
    true, error = margincast.dim(run).dim, labels.std(axis=0, dtype=float) / 16
    assert np.all(error[1:-1] > 0) and np.all(error <= 0.1 * true)
    assert np.all(np.abs(labels.mean(axis=0, dtype=float) - true) <= 3.5 * error + 1e-2)


@pytest.mark.slow
def test_single_path_labels_of_cir_are_unbiased():
    state = {"a": 0.1, "sigma": 0.2, "theta": 0.02, "x0": 0.03}  # far from the Feller condition
    rates = support.rates() | {"model": {"type": "cir++", **state}}
    domain = {name: [value / 2, value] for name, value in state.items()}
    run = support.run(
        support.swap(start=4.0, end=8.0), rates={"USD": rates}, steps=8, domain=domain
    )
    labels = labels_in(labeller(read_problem(run)[1], single_path=True), state, 1 << 14)
    true = margincast.dim(run)
    error = np.hypot(labels.std(axis=0, dtype=float) / np.sqrt(len(labels)), true.error)
    assert np.all(error <= 5e-3 * true.dim)
    assert np.all(np.abs(labels.mean(axis=0, dtype=float) - true.dim) <= 3.5 * error + 1e-2)


def test_a_state_that_reuses_the_first_ones_work_has_the_labels_that_it_has_alone():
    domain = {f"{name}.beta0": [-0.01, 0.01] for name in ("EUR", "USD", "JPY")}
    domain |= {"USD.sigma": [0.008, 0.016], "USD.beta1": [-0.01, 0.01]}
    problem = read_problem(support.three_currencies(domain=domain))[1]
    points = np.vstack([np.full(5, 0.5), 0.5 + 0.4 * np.eye(5), np.full(5, 0.2)])
    markets = problem.markets_at(problem.domain.from_unit(points))
    moved = [problem.variation.only_curves_moved(markets[0], one) for one in markets[1:]]
    assert moved == ["EUR", "USD", "JPY", None, "USD", None]
    shard = Shard(markets, np.array([1, 3, 4, 8]), 0, (0,), 64, 2)
    together = shard_labels(problem, shard).dim
    alone = [shard_labels(problem, shard._replace(markets=one[None])).dim[0] for one in markets]
    assert together == pytest.approx(np.array(alone), rel=2e-5)
    assert np.all(np.abs(together[1:] / together[0] - 1).max(axis=(1, 2)) > 2e-4)


def test_labels_in_a_file_are_those_in_memory(monkeypatch):
    source = labeller(read_problem(RUN)[1], single_path=False)
    (in_memory,) = gather(source, 24, 0, 0, Batches())
    monkeypatch.setattr("margincast.network.label_file._BYTES_IN_MEMORY", 0)
    (in_file,) = gather(source, 24, 0, 0, Batches())
    assert not isinstance(in_file.labels, np.ndarray)
    assert np.array_equal(pickle.loads(pickle.dumps(in_file)).labels, in_memory.labels)
    drawn = in_file.part(2, 20).shuffled(35, 10, np.random.default_rng(0))
    rows = [in_memory.points.tolist().index(one) for one in drawn.points.tolist()]
    assert sorted(rows) == [2, 3, 4, 5, 6, 17, 18, 19, 20, 21]
    assert np.array_equal(drawn.labels, in_memory.labels[rows])
