"""Gathers shards into sets of labelled states, through one function like `map`."""

from typing import NamedTuple

import numpy as np

from margincast.arrays import Array
from margincast.engine.estimate import error_from_time
from margincast.methods.numerics import DEFAULT_TOLERANCE, Numerics
from margincast.runtime.padding import chunks_of
from margincast.runtime.threads import in_parallel
from margincast.surrogate.cost import is_large
from margincast.surrogate.labels import (
    QUADRATURE_CALL,
    Labeller,
    Shard,
    by_quadrature,
    shard_labels,
)
from margincast.surrogate.problem import Problem
from margincast.surrogate.samples import Samples
from margincast.surrogate.workshop import Workshop

TRAINING, STOPPING, FRESH, PROBES = range(4)  # streams of random numbers
REFERENCE_PATHS = 4096
LEAST_FRESH = 4


def _shard_arrays(shard: Shard) -> list[Array]:
    return [shard_labels(shard)]


def gather(
    source: Labeller, count: int, seed: int, stream: int, shop: Workshop, most: int | None = None
) -> Samples:
    """`count` labels, or the first `most` of them, or those made by the deadline."""
    points, size = source.points(count, seed, stream)[:most], source.scheme.shard
    shards = [
        Shard(source, points[first : first + size], seed, stream, first // size)
        for first in range(0, len(points), size)
    ]
    labels, done = np.empty((len(points), *source.dates.shape), np.float32), 0
    centres = []
    if shop.mapper is in_parallel and len(source.dates) > 1:
        shop = shop._replace(mapper=map)  # a shard's groups keep every core busy
    for (part,) in shop.results(f"labels-{stream}", _shard_arrays, shards):
        if source.scheme.centred:
            centres.append(part[-1])
            part = part[:-1] - part[-1]
        labels[done : done + len(part)] = part
        done += len(part)
    if centres:
        # A control variate. A shard's paths err alike in its states and at the domain's centre,
        # where all the shards' paths together give a far better figure.
        labels[:done] += np.mean(centres, axis=0, dtype=float).astype(np.float32)
    return Samples(points[:done], labels[:done], source.dates)


def probe(source: Labeller, seed: int, shop: Workshop, bumps: Array) -> tuple[Array, Array]:
    """MVA with each bump of the domain's centre, and without it on the same paths."""
    problem, scheme = source.problem, source.scheme
    size, shards = scheme.call - (not scheme.centred), []
    for number, chunk in enumerate(chunks_of(len(bumps), size)):
        own = np.pad(bumps[chunk], ((0, scheme.call - size), (0, 0)))[:, None]
        centres = np.full((len(own), len(source.dates), len(problem.domain.names)), 0.5)
        shards.append(Shard(source, centres, seed, PROBES, number, own))
    by_date = Samples(None, None, source.dates).by_date
    labels = np.array([by_date(part) for (part,) in shop.results("probes", _shard_arrays, shards)])
    mva = np.array([problem.mva_at_centre(one.astype(float)) for one in labels])
    return mva[:, :-1].ravel()[: len(bumps)], np.repeat(mva[:, -1], size)[: len(bumps)]


class Check(NamedTuple):
    problem: Problem
    states: Array
    seed: int


def converged(check: Check) -> list[Array]:
    """DIM [state, date] as `dim` computes it, and the error of its MVA [state]."""
    problem, states, seed = check
    dim, mva_error = np.zeros((len(states), len(problem.times))), np.zeros(len(states))
    rough = np.ones(len(states), dtype=bool)
    if _is_quick(problem):
        # Most states pass the first rule, which the labels' kernel evaluates far sooner.
        padded = problem.markets_at(np.resize(states, (QUADRATURE_CALL, states.shape[1])))
        error = np.zeros_like(dim)
        for number, member in enumerate(problem.members):
            found = by_quadrature(problem, number, padded, member.compiled.dates)
            own_dim, own_error = (part[: len(states)] for part in found)
            dim, error = dim + own_dim, error + own_error
            given = member.job, member.compiled.book, member.compiled.market, problem.grid
            mva_error += [error_from_time(*given, row) for row in own_dim]
        mva_error += error @ np.abs(problem.weights)
        rough = error.max(axis=1) > DEFAULT_TOLERANCE * dim.max(axis=1)
    numerics = Numerics("quadrature", DEFAULT_TOLERANCE)
    if problem.simulates:
        numerics = Numerics("mc", None, REFERENCE_PATHS, seed, "sobol")
    for row in np.flatnonzero(rough):
        dim[row], mva_error[row] = problem.converged(states[row], numerics)
    return [dim, mva_error]


def _is_quick(problem: Problem) -> bool:
    return not (problem.simulates or is_large(problem.members))


def converged_at(problem: Problem, states: Array, seed: int, shop: Workshop) -> list[Array]:
    """As `converged`, for the states that are reached by the deadline."""
    size = QUADRATURE_CALL if _is_quick(problem) else 1
    seeds = np.random.default_rng([seed, FRESH, 1]).integers(1 << 62, size=len(states))
    checks = [
        Check(problem, states[first : first + size], int(seeds[first]))
        for first in range(0, len(states), size)
    ]
    parts = shop.results("fresh", converged, checks, -(-LEAST_FRESH // size))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def fresh_states(problem: Problem, count: int, seed: int, stream: int = FRESH) -> Array:
    from scipy.stats.qmc import LatinHypercube

    generator = np.random.default_rng([seed, stream])
    return problem.domain.from_unit(
        LatinHypercube(len(problem.domain.names), rng=generator).random(count)
    )
