"""Gathers scattered labels: to train on, to check a network by, and to probe other moves with."""

from collections.abc import Callable
from functools import partial

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import chunks
from margincast.network.dataset import FRESH, LEAST_FRESH, PROBES
from margincast.network.labels import finite_labels
from margincast.network.layers import Network
from margincast.network.model import Validation
from margincast.network.problem import Problem
from margincast.network.scattered import (
    STATES_A_SHARD,
    Pilot,
    Scatter,
    ScatteredLabels,
    ScatteredShard,
    run_pilot,
    scattered_labels,
)
from margincast.runtime.batches import Batches

_FRESH_LABELS = 96  # for the MVA of each fresh state
_PROBE_LABELS, _PROBES_A_SHARD = 12, 6


def start_scatter(problem: Problem, seed: int, batches: Batches) -> Scatter:
    if (pilot := batches.store.recall("pilot")) is None:
        batches.store.keep("pilot", pilot := list(run_pilot(problem, seed)))
    return Scatter(problem, Pilot(*pilot))


def gather_scattered(
    scatter: Scatter, count: int, seed: int, stream: int, batches: Batches, most: int | None = None
) -> ScatteredLabels:
    """In `count` states, or the first `most` of them, or those reached by the deadline."""
    problem = scatter.problem
    points, dates = (part[:most] for part in scatter.layout(count, seed, stream))
    markets = problem.markets_at(problem.domain.from_unit(points))
    shards = [
        ScatteredShard(markets[at], dates[at], seed, (stream, int(at[0])))
        for at in np.split(
            np.arange(len(points)), range(STATES_A_SHARD, len(points), STATES_A_SHARD)
        )
    ]
    labels = _results(problem, batches, f"labels-{stream}", shards)
    return ScatteredLabels(points[: len(labels)], dates[: len(labels)], labels)


def scattered_check(
    scatter: Scatter, states: Array, seed: int, batches: Batches, count: int = _FRESH_LABELS
) -> Callable[[Network], Validation]:
    """Makes labels in these fresh states, and gives what checks a network against them."""
    problem, generator = scatter.problem, np.random.default_rng([seed, FRESH, 2])
    reported = problem.grid.reported
    within = generator.random((len(states), 1))
    sampled = scatter.dates_at((np.arange(count) + within) / count)
    dates = np.hstack([sampled, np.tile(reported, (len(states), 1))])
    shards = [
        ScatteredShard(market[None], own[None], seed, (FRESH, row), in_stretches=len(reported))
        for row, (market, own) in enumerate(zip(problem.markets_at(states), dates, strict=True))
    ]
    labels = _results(problem, batches, "fresh", shards, LEAST_FRESH)
    return partial(_validation, scatter, states[: len(labels)], dates[: len(labels)], labels, count)


def _validation(
    scatter: Scatter, states: Array, dates: Array, labels: Array, count: int, network: Network
) -> Validation:
    """Each MVA is the network's, plus the engine's gap to it on the first `count` labels' dates.

    That is unbiased whatever the network. Its standard error is from neighbouring labels' scatter.
    """
    problem, sampled = scatter.problem, dates[:, :count]
    profiles = network(problem.domain.to_unit(states))
    errors = np.take_along_axis(profiles, dates, axis=1) - labels
    terms = errors[:, :count] * _unbiased_weights(scatter, states, sampled)
    noise = np.sqrt(np.sum(np.diff(terms, axis=1) ** 2, axis=1) / 2)
    mva_errors, profile = terms.sum(axis=1), np.s_[:, count:]
    mva = problem.mva_of(profiles, states) - mva_errors
    return Validation(states, labels[profile], errors[profile], mva, mva_errors, noise)


def probe_scattered(
    scatter: Scatter, seed: int, batches: Batches, bumps: Array
) -> tuple[Array, Array]:
    """MVA with each bump of the domain's centre, and without it on the same dates and paths."""
    problem = scatter.problem
    dates = scatter.dates_at((np.arange(_PROBE_LABELS) + 0.5) / _PROBE_LABELS)[None]
    markets = problem.centre + np.pad(bumps, ((1, 0), (0, 0)))
    shards = [
        ScatteredShard(some, dates.repeat(len(some), axis=0), seed, (PROBES,), True)
        for some in chunks(markets, _PROBES_A_SHARD)
    ]
    centre = problem.domain.from_unit(np.full((1, 1), 0.5))
    mva = (
        _results(problem, batches, "probes", shards) @ _unbiased_weights(scatter, centre, dates)[0]
    )
    return mva[1:], mva[0]


def _unbiased_weights(scatter: Scatter, states: Array, dates: Array) -> Array:
    """[state, label]: those that make the labels on these drawn dates add up to MVA."""
    problem, count = scatter.problem, dates.shape[1]
    every = np.arange(len(problem.times))
    weights = [
        problem.mva_of(1.0 * (own[:, None] == every), np.tile(state, (count, 1)))
        for state, own in zip(states, dates, strict=True)
    ]
    return np.array(weights) / (count * scatter.chances[dates])


def _results(
    problem: Problem, batches: Batches, name: str, shards: list[ScatteredShard], least: int = 1
) -> Array:
    found = batches.results(name, partial(scattered_labels, problem), shards, least)
    return finite_labels(np.concatenate([part for (part,) in found]))
