import pickle
from functools import partial

import jax
import numpy as np
import pytest

import margincast
from margincast.api.train import read_problem
from margincast.engine.prepare import prepare_book
from margincast.methods.monte_carlo.paths import simulate
from margincast.methods.numerics import Numerics
from margincast.runtime.kernels import call
from margincast.surrogate.dataset import gather
from margincast.surrogate.label_kernels import along_one_path
from margincast.surrogate.labels import Shard, labeller, shard_labels
from margincast.surrogate.workshop import Workshop
from tests import support
from tests.surrogate.cases import RUN, STATE, run_in


def labels_in(source, state, count, number=0):
    point = source.problem.domain.to_unit(np.array(list(state.values())))
    points = np.tile(point, (count, len(source.dates), 1))
    return shard_labels(Shard(source, points, 0, 0, number)).reshape(-1, source.dates.size)


@pytest.mark.slow
def test_quadrature_labels_are_dim():
    labels = labels_in(labeller(read_problem(RUN)[1], single_path=False), STATE, 1)
    assert labels[0] == pytest.approx(margincast.dim(run_in(STATE)).dim, rel=2e-7)


@pytest.mark.exhaustive
def test_single_path_labels_are_unbiased():
    labels = labels_in(labeller(read_problem(RUN)[1], single_path=True), STATE, 1 << 15)
    true = margincast.dim(run_in(STATE)).dim
    error = labels.std(axis=0, dtype=float) / np.sqrt(len(labels))
    assert np.all(error[1:-1] > 0) and np.all(error <= 2e-3 * true)
    assert np.all(np.abs(labels.mean(axis=0, dtype=float) - true) <= 3.5 * error + 1e-6)


def test_single_path_states_are_a_latin_hypercube():
    points = labeller(read_problem(RUN)[1], single_path=True).points(1000, 0, 0)[:, 0]
    assert np.all(np.sort(np.floor(1000 * points), axis=0) == np.c_[:1000])


@pytest.mark.slow
def test_shards_survive_pickling_and_any_order():
    def elsewhere(work, items):
        return [
            pickle.loads(pickle.dumps(work))(pickle.loads(pickle.dumps(i))) for i in items[::-1]
        ][::-1]

    source = labeller(read_problem(RUN)[1], single_path=True)
    here, there = (gather(source, 9000, 3, 0, shop) for shop in (Workshop(), Workshop(elsewhere)))
    assert np.array_equal(here.labels, there.labels)
    assert not np.array_equal(here.labels, gather(source, 9000, 4, 0, Workshop()).labels)


@pytest.mark.slow
def test_simulated_labels_of_an_option_in_another_currency():
    run = support.three_currencies(grid={"steps": 20}, domain={"USD.sigma": [0.008, 0.016]})
    run["trades"], run["simm"]["sensitivities"] = run["trades"][3:4], "zero"
    problem = read_problem(run)[1]
    samples = gather(labeller(problem, single_path=False), 256, 0, 0, Workshop())
    assert samples.dates.shape == (2, 16)
    true = problem.converged(np.array([0.015]), Numerics("mc", None, 1 << 17, 1, "sobol"))[0]
    for date in (0, 5, 12, 18):
        group, place = divmod(date, 16)
        sigma = problem.domain.from_unit(samples.points[:, group, 0])
        trend = np.polyval(np.polyfit(sigma, samples.labels[:, group, place], 2), 0.015)
        assert trend == pytest.approx(true[date], rel=0.02)


def test_netting_sets_add_up_without_offsetting():
    payer = RUN["trades"][0] | {"netting_set": "A"}
    receiver = payer | {"id": "back", "direction": "receiver", "netting_set": "B"}
    problem = read_problem(RUN | {"trades": [payer, receiver]})[1]
    dim, _ = problem.converged(np.array(list(STATE.values())), Numerics("quadrature", 1e-4))
    assert dim == pytest.approx(2 * margincast.dim(run_in(STATE)).dim)


@pytest.mark.exhaustive
def test_a_series_centred_on_the_path_gives_the_engines_own_margin():
    dated = {"start": "2025-07-07", "end": "2028-07-07", "index": "USD-SOFR"}
    terms = {"valuation_date": "2025-06-30", "steps": 5, "simm": {"sensitivities": "par"}}
    run = support.run(support.swap(**dated), domain={"a": [0.01, 0.1]}, **terms)
    source = labeller(read_problem(run)[1], single_path=True)
    book, margin = source.problem.members[0].compiled, source.problem.margin(0)
    steps = source.steps[0][0]
    normals = 2 * np.random.default_rng(0).standard_normal((2, len(steps), 1))
    centred = call(jax.jit(partial(along_one_path, book)), margin, book.dates, steps, normals)

    @jax.jit
    def engine(prepared, normals):
        paths = simulate(book.market, book.shape.currencies, steps, normals)
        return paths.figures(margin, [prepared])["delta"] * paths.discounts(prepared.time)

    assert centred == pytest.approx(call(engine, prepare_book(book), normals)[:, 0], rel=1e-6)


@pytest.mark.exhaustive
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
