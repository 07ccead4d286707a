"""The engine's figures in states that training never sees, and the networks' errors there."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks
from margincast.methods.numerics import DEFAULT_TOLERANCE, Numerics
from margincast.network.cost import is_large
from margincast.network.dataset import FRESH
from margincast.network.labels import Shard, labels_of
from margincast.network.layers import Network
from margincast.network.model import Validation
from margincast.network.problem import Problem
from margincast.network.scattered import LANES, PATHS, Scatter
from margincast.runtime.batches import Batches

REFERENCE_PATHS = 4096
LEAST_FRESH = 4
_DRAWN_DATES = 96  # for the MVA of each fresh state of a costly book
_PROFILE_PATHS = 256  # for its DIM on the reported dates


def fresh_states(problem: Problem, count: int, seed: int) -> Float[Array, "state input"]:
    from scipy.stats.qmc import LatinHypercube

    generator = np.random.default_rng([seed, FRESH])
    return problem.domain.from_unit(
        LatinHypercube(len(problem.domain.names), rng=generator).random(count)
    )


class Fresh(NamedTuple):
    """Of the states that were reached in time. `weights` make MVA of the `labels` on `dates`."""

    states: Float[Array, "state input"]
    dim: Float[Array, "state set reported"]
    dates: Int[Array, "state date"]
    labels: Float[Array, "state set date"]
    weights: Float[Array, "state set date"]
    uncertainty: Float[Array, "state set"] | None  # of MVA. None if the dates were drawn.

    def validations(
        self, problem: Problem, networks: Sequence[Network]
    ) -> tuple[Validation, list[Validation]]:
        """Of all the netting sets together, and of each.

        MVA is the network's, less its gap to the labels. That is unbiased whatever the network.
        """
        points, reported = problem.domain.to_unit(self.states), problem.grid.reported
        profiles = np.stack([network(points) for network in networks], axis=1)
        gaps = self.weights * (np.take_along_axis(profiles, self.dates[:, None], 2) - self.labels)
        mva = np.sum(profiles * np.array([problem.weights_in(one) for one in self.states]), axis=2)

        def of(sets: slice) -> Validation:
            dim, terms = self.dim[:, sets].sum(axis=1), gaps[:, sets].sum(axis=1)
            errors, given = terms.sum(axis=1), self.uncertainty
            return Validation(
                self.states,
                dim,
                profiles[:, sets].sum(axis=1).take(reported, axis=1) - dim,
                mva[:, sets].sum(axis=1) - errors,
                errors,
                _standard_error(terms) if given is None else given[:, sets].sum(axis=1),
            )

        return of(slice(None)), [of(slice(one, one + 1)) for one in range(len(networks))]


def _standard_error(terms: Float[Array, "state date"]) -> Float[Array, " state"]:
    """Of each row's sum, from the scatter between its lanes, as dates in one lane share paths."""
    by_lane = terms.reshape(len(terms), -1, LANES).sum(axis=1)
    return by_lane.std(axis=1, ddof=1) * np.sqrt(LANES)


def converged_at(problem: Problem, states: Array, seed: int, batches: Batches) -> Fresh:
    """On every date, as `dim` computes it."""
    size = 1 if problem.simulates or is_large(problem.members) else 16
    seeds = np.random.default_rng([seed, FRESH, 1]).integers(1 << 62, size=len(states))
    work, pieces = partial(_converged, problem, states, seeds), chunks(np.arange(len(states)), size)
    parts = batches.results("fresh", work, pieces, -(-LEAST_FRESH // size))
    dim, uncertainty = (np.concatenate(column) for column in zip(*parts, strict=True))
    states, dates = states[: len(dim)], np.tile(np.arange(len(problem.times)), (len(dim), 1))
    weights = np.array([problem.weights_in(one) for one in states])
    return Fresh(states, dim.take(problem.grid.reported, axis=2), dates, dim, weights, uncertainty)


def _converged(problem: Problem, states: Array, seeds: Array, rows: Array) -> list[Array]:
    def of(row: int) -> tuple[Array, Array]:
        numerics = Numerics("quadrature", DEFAULT_TOLERANCE)
        if problem.simulates:
            numerics = Numerics("mc", None, REFERENCE_PATHS, int(seeds[row]), "sobol")
        return problem.converged(problem.markets_at(states[row]), numerics)

    return [np.array(column) for column in zip(*map(of, rows), strict=True)]


def sampled_at(scatter: Scatter, states: Array, seed: int, batches: Batches) -> Fresh:
    """For a costly book: MVA from some drawn dates, and the reported dates on a few paths."""
    problem, generator = scatter.problem, np.random.default_rng([seed, FRESH, 2])
    dates = scatter.dates_at(generator.random((len(states), 1)), _DRAWN_DATES)
    shards = [
        shard
        for row, market in enumerate(problem.markets_at(states)[:, None])
        for shard in (
            Shard(market, dates[row], seed, (FRESH, row, 0), PATHS, LANES),
            Shard(market, problem.grid.reported, seed, (FRESH, row, 1), _PROFILE_PATHS),
        )
    ]
    found = [one.dim[0] for one in labels_of(problem, shards, "fresh", batches, 2 * LEAST_FRESH)]
    dim = np.array(found[1::2])
    states, dates, labels = states[: len(dim)], dates[: len(dim)], found[: 2 * len(dim) : 2]
    weights = np.array([scatter.weights_on(*one) for one in zip(dates, states, strict=True)])
    return Fresh(states, dim, dates, np.array(labels), weights, None)
