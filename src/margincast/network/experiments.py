"""The paper's four experiments. Each training trial is a pure function of its own fields."""

import itertools
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from margincast.basics.arrays import Array
from margincast.network.dataset import QUADRATURE, SINGLE_PATH, STOPPING, TRAINING, gather, labeller
from margincast.network.fresh import converged_at, fresh_states
from margincast.network.problem import Problem
from margincast.network.samples import Samples
from margincast.network.study import T_GAMMA, TARGETS, Study
from margincast.network.training import Settings, default_sizes, fit, recipe_for
from margincast.runtime.batches import Batches
from margincast.runtime.execution import Checkpoint
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import part_of


class Scale(NamedTuple):
    recipe: str
    label_counts: tuple[int, ...]  # rising
    swap_trials: int
    portfolio_trials: int
    fresh_states: int = 512


SCALES = {
    "quick": Scale("tuned", tuple(1 << n for n in range(9, 16, 2)), 3, 3),
    "large": Scale("tuned", tuple(1 << n for n in range(10, 23, 2)), 3, 3),
    "full": Scale("paper", tuple(1 << n for n in range(9, 23)), 20, 10),
}


class Bench(NamedTuple):
    """What the trials share, so that it goes to each worker once."""

    pools: dict[str | None, Samples]  # by kind of label; a trial takes a random run of them
    stopping: Samples
    weights: Array
    probes: Array  # [state, input], in the unit cube
    store: Checkpoint  # lets a long trial resume; the result is the same without it


def run_trial(bench: Bench, trial: tuple[int, Settings]) -> list[Array]:
    """The trained network's DIM [probe, date]."""
    number, settings = trial
    pool = bench.pools[settings.labels]
    assert settings.label_count
    if settings.label_count < pool.size:
        generator = np.random.default_rng([settings.seed, 12])
        first = generator.integers(pool.size - settings.label_count + 1)
        pool = pool.part(int(first), settings.label_count)
    kind = SINGLE_PATH if settings.labels == SINGLE_PATH else QUADRATURE
    recipe = recipe_for(pool, bench.stopping, bench.weights, settings, kind)
    return [fit(recipe, Batches(store=bench.store.within(str(number)))).network(bench.probes)]


class Runs(NamedTuple):
    """DIM in the fresh states, then in some named ones."""

    states: Array
    true: Array  # [state, date]
    single_path: Array  # [label count, trial, state, date]
    default: Array  # [state, date], from the network that `train` makes by default


def _runs(
    problem: Problem,
    named: list[dict[str, float]],
    scale: Scale,
    trials: int,
    seed: int,
    batches: Batches,
) -> Runs:
    def stage(name: str, start: float, end: float) -> Batches:
        progress = part_of(batches.progress, start, end)
        return batches._replace(store=batches.store.within(name), progress=progress)

    extra = [[state[name] for name in problem.domain.names] for state in named]
    states = np.concatenate([fresh_states(problem, scale.fresh_states, seed), extra])
    true = converged_at(problem, states, seed, stage("true", 0, 0.15)).labels[:, 0]
    clean, sizes = labeller(problem, single_path=False), default_sizes(problem)
    (stopping,) = gather(clean, sizes.stopping, seed, STOPPING, stage("clean", 0.15, 0.15))
    (best,) = gather(clean, sizes.labels, seed, TRAINING, stage("clean", 0.15, 0.3))
    noisy = labeller(problem, single_path=True)
    (pool,) = gather(noisy, scale.label_counts[-1], seed, TRAINING, stage("noisy", 0.3, 0.6))
    jobs = [Settings("auto", "tuned", best.size, None, seed)]
    for count, trial in itertools.product(scale.label_counts, range(trials)):
        own = int(np.random.default_rng([seed, count, trial]).integers(1 << 62))
        jobs.append(Settings(SINGLE_PATH, scale.recipe, count, None, own))
    # A cluster's workers do not share our disk, so there only whole trials are kept.
    store = batches.store if batches.mapper is on_all_cores else Checkpoint()
    pools: dict[str | None, Samples] = {"auto": best, SINGLE_PATH: pool}
    bench = Bench(
        pools, stopping, problem.sets[0].mva_weights, problem.domain.to_unit(states), store
    )
    done = stage("trials", 0.6, 1).results("dim", partial(run_trial, bench), list(enumerate(jobs)))
    default, *found = (dim for (dim,) in done)
    return Runs(states, true, np.reshape(found, (-1, trials, *true.shape)), default)


def interval(values: Array) -> list[float]:
    """The mean, and the half-width of its 95% t-interval."""
    half = stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    return [float(np.mean(values)), float(half)]


def _scores(dim: Array, true: Array, weights: Array) -> dict[str, Array]:
    """Over the last two axes: states and dates."""
    mva_errors = np.abs((dim - true) @ weights)
    return {
        "rmse": np.sqrt(np.mean((dim - true) ** 2, axis=(-2, -1))),
        "mva_error": mva_errors.mean(axis=-1),
        "worst_relative_mva_error": np.max(mva_errors / (true @ weights), axis=-1),
    }


def _summary(runs: Runs, problem: Problem, scale: Scale) -> dict[str, Any]:
    fresh = slice(scale.fresh_states)
    noisy = _scores(runs.single_path[:, :, fresh], runs.true[fresh], problem.sets[0].mva_weights)
    default = _scores(runs.default[fresh], runs.true[fresh], problem.sets[0].mva_weights)
    return {
        "single_path": [
            {
                "labels": count,
                **{key: interval(noisy[key][row]) for key in ("rmse", "mva_error")},
                "worst_relative_mva_error": float(noisy["worst_relative_mva_error"][row].max()),
            }
            for row, count in enumerate(scale.label_counts)
        ],
        "default": {key: float(score) for key, score in default.items()},
    }


def swap_experiments(
    problem: Problem, study: Study, scale: Scale, seed: int, batches: Batches
) -> dict[str, Any]:
    """Convergence, the error against each input, and the a × σ table."""
    cells = list(itertools.product(study.table_a, study.table_sigma))
    named = [{"a": a, "sigma": sigma, **study.table_state} for a, sigma in cells]
    runs, fresh = _runs(problem, named, scale, scale.swap_trials, seed, batches), scale.fresh_states
    dates = [int(np.argmin(np.abs(problem.times - time))) for time in (T_GAMMA, 2 * T_GAMMA)]
    readings = np.c_[np.eye(len(problem.times))[:, dates], problem.sets[0].mva_weights]

    def relative(dim: Array) -> Array:
        return np.abs(dim[..., fresh:, :] @ readings / (runs.true[fresh:] @ readings) - 1)

    columns = {
        "paper": np.reshape(study.table_errors, (3, 3, 3)).swapaxes(1, 2).reshape(-1, 3),
        "single_path": relative(runs.single_path[-1]).mean(axis=0),
        "default": relative(runs.default),
    }
    networks = {"single_path": runs.single_path[-1].mean(axis=0), "default": runs.default}
    return {
        **_summary(runs, problem, scale),
        "t_gamma": problem.times[dates].tolist(),
        "states": dict(zip(problem.domain.names, runs.states[:fresh].T.tolist(), strict=True)),
        "errors_at_t_gamma": {
            name: (runs.true - dim)[:fresh, dates[0]].tolist() for name, dim in networks.items()
        },
        "table": [
            {"a": a, "sigma": sigma, "target": target}
            | {name: float(errors[row, column]) for name, errors in columns.items()}
            for row, (a, sigma) in enumerate(cells)
            for column, target in enumerate(TARGETS)
        ],
    }


def portfolio_experiment(
    problem: Problem, study: Study, scale: Scale, seed: int, batches: Batches
) -> dict[str, Any]:
    scale = scale._replace(label_counts=scale.label_counts[-1:])
    runs = _runs(problem, [study.portfolio_state], scale, scale.portfolio_trials, seed, batches)
    return {
        **_summary(runs, problem, scale),
        "paper": {
            "rmse": list(study.portfolio_rmse),
            "worst_relative_mva_error": study.portfolio_worst_mva,
        },
        "state": study.portfolio_state,
        "profile": {
            "time": problem.times.tolist(),
            "true": runs.true[-1].tolist(),
            "single_path": runs.single_path[-1, 0, -1].tolist(),
            "default": runs.default[-1].tolist(),
        },
    }
