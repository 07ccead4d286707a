"""Gathers shards into sets of labelled states, through one function like `map`."""

from functools import partial

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import chunks
from margincast.methods.numerics import DEFAULT_TOLERANCE, Numerics
from margincast.network.cost import is_large
from margincast.network.labels import MANY_PATHS, Labeller, Shard, shard_labels
from margincast.network.problem import Problem
from margincast.network.samples import Samples
from margincast.runtime.batches import Batches
from margincast.runtime.processes import on_all_cores
from margincast.runtime.threads import in_parallel

TRAINING, STOPPING, FRESH, PROBES = range(4)  # streams of random numbers
REFERENCE_PATHS = 4096
LEAST_FRESH = 4


def gather(
    source: Labeller, count: int, seed: int, stream: int, batches: Batches, most: int | None = None
) -> Samples:
    """`count` labels, or the first `most` of them, or those made by the deadline."""
    problem, points = source.problem, source.points(count, seed, stream)[:most]
    # A control variate. A shard's paths err alike in its states and at the domain's centre, where
    # all the shards' paths together give a far better figure.
    control = problem.centre[None][: source.kind == MANY_PATHS]
    markets, size = problem.markets_at(problem.domain.from_unit(points)), source.shard
    shards = [
        Shard(np.vstack([markets[first : first + size], control]), seed, (stream, first // size))
        for first in range(0, len(points), size)
    ]
    labels, done, centres = np.empty((len(points), len(problem.times)), np.float32), 0, []
    if source.is_mapped and batches.mapper is on_all_cores:
        batches = batches._replace(mapper=in_parallel)  # threads share what JAX has compiled
    for (part,) in batches.results(f"labels-{stream}", partial(shard_labels, source), shards):
        if len(control):
            centres.append(part[-1])
            part = part[:-1] - part[-1]
        labels[done : done + len(part)] = part
        done += len(part)
    if centres:
        labels[:done] += np.mean(centres, axis=0, dtype=float).astype(np.float32)
    return Samples(points[:done], labels[:done])


def probe(source: Labeller, seed: int, batches: Batches, bumps: Array) -> tuple[Array, Array]:
    """MVA with each bump of the domain's centre, and without it on the same paths."""
    problem = source.problem
    markets = problem.centre + np.pad(bumps, ((1, 0), (0, 0)))
    shards = [Shard(some, seed, (PROBES, 0)) for some in chunks(markets, source.shard)]
    found = batches.results("probes", partial(shard_labels, source), shards)
    mva = problem.mva_at_centre(np.concatenate([part for (part,) in found], dtype=float))
    return mva[1:], mva[0]


def _converged(problem: Problem, states: Array, seeds: Array, rows: Array) -> list[Array]:
    def of(row: int) -> tuple[Array, float]:
        numerics = Numerics("quadrature", DEFAULT_TOLERANCE)
        if problem.simulates:
            numerics = Numerics("mc", None, REFERENCE_PATHS, int(seeds[row]), "sobol")
        return problem.converged(problem.markets_at(states[row]), numerics)

    return [np.array(column) for column in zip(*map(of, rows), strict=True)]


def converged_at(problem: Problem, states: Array, seed: int, batches: Batches) -> list[Array]:
    """DIM [state, date] as `dim` computes it and the error of its MVA [state], for the states that
    are reached by the deadline.
    """
    size = 1 if problem.simulates or is_large(problem.members) else 16
    seeds = np.random.default_rng([seed, FRESH, 1]).integers(1 << 62, size=len(states))
    work, pieces = partial(_converged, problem, states, seeds), chunks(np.arange(len(states)), size)
    parts = batches.results("fresh", work, pieces, -(-LEAST_FRESH // size))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def fresh_states(problem: Problem, count: int, seed: int, stream: int = FRESH) -> Array:
    from scipy.stats.qmc import LatinHypercube

    generator = np.random.default_rng([seed, stream])
    return problem.domain.from_unit(
        LatinHypercube(len(problem.domain.names), rng=generator).random(count)
    )
