"""Where the labels of a costly book lie: each shard of states is on a few dates of its own.

The noise of such a book is mostly which options each path has exercised. That is much the same from
one date to the next, so a few dates on several lanes of paths tell most. Between two states far
apart the noise is all but independent, but only in the currencies whose inputs differ. So each
state of a shard differs from its first in one kind of input alone, and the network learns those
differences: they have a fraction of a label's noise, and cost a fraction of its work.

One pilot run at the domain's centre has every date, and gives the profile its jumps.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.network.dataset import PILOT, toward_faces
from margincast.network.labels import STRETCH, Shard, labels_of
from margincast.network.layers import Network, features
from margincast.network.problem import Problem
from margincast.runtime.batches import Batches

DATES, PATHS, LANES = 24, 1024, 8  # of a shard
PILOT_PATHS = 2048
_MOVES = 3, 8  # of a currency's curves in a shard: one for each of their inputs, within these
_LEAST_SHARE = 0.1  # of the mean date's labels, so that no date is left without any


class Pilot(NamedTuple):
    """At the domain's centre."""

    dim: Float[Array, "*set date"]
    deviation: Float[Array, "*set date"]  # of one path's discounted margin


def moved_inputs(problem: Problem) -> list[Bool[Array, "state input"]]:
    """For each kind of move: the states of a shard that make it, and the inputs that it moves.

    Each currency's curves are a kind. The other inputs are one more, whose states need new paths.
    """
    centre, variation = problem.centre, problem.variation
    owners = [
        variation.only_curves_moved(centre, centre + row) for row in variation.coordinates.loadings
    ]

    def moves(owner: str | None) -> Array:
        is_moved = [one == owner for one in owners]
        count = np.clip(sum(is_moved), *_MOVES) if owner or not any(owners) else 1
        return np.tile(is_moved, (count, 1))

    return [moves(owner) for owner in dict.fromkeys(owners)]


def states_a_shard(problem: Problem) -> int:
    return 1 + sum(map(len, moved_inputs(problem)))


class ScatteredLabels(NamedTuple):
    """Of one netting set."""

    points: Float[Array, "shard state input"]  # in the unit cube
    dates: Int[Array, "shard date"]
    labels: Float[Array, "shard state date"]

    @property
    def size(self) -> int:
        return int(self.labels[..., 0].size)

    def rmse(self, network: Network) -> float:
        *hidden, last = network.layers
        units = features(hidden, self.points, network.activation)
        dim = units @ last.weights.T[self.dates].swapaxes(1, 2) + last.bias[self.dates][:, None]
        return float(np.sqrt(np.mean((np.maximum(dim, 0.0) - self.labels) ** 2)))


class SetScatter(NamedTuple):
    """What a fit must know of one netting set's labels."""

    times: Float[Array, " date"]
    chances: Float[Array, " date"]
    pilot: Pilot
    end: float  # in years: there is no margin from then on
    moves: list[int]  # of each kind: how many of a shard's states make it


@dataclass(frozen=True)
class Scatter:
    problem: Problem
    pilot: Pilot

    @classmethod
    def after_pilot(cls, problem: Problem, seed: int, batches: Batches) -> "Scatter":
        every = np.arange(len(problem.times))
        shards = [
            Shard(problem.centre[None], dates, seed, (PILOT, int(dates[0])), PILOT_PATHS)
            for dates in np.split(every, every[STRETCH::STRETCH])
        ]
        found = labels_of(problem, shards, "pilot", batches)
        return cls(
            problem, Pilot(*(np.concatenate(one, axis=-1)[0] for one in zip(*found, strict=True)))
        )

    @cached_property
    def chances(self) -> Float[Array, " date"]:
        """With which a label is on each date: half by its part in MVA, and half by its noise.

        Funding has no say, as `predict` can change it.
        """
        grid = self.problem.grid
        widths = grid.cell_ends - grid.cell_starts
        if not widths.any():
            # The paper's sum gives today no weight, but its margin must be learnt too.
            widths = np.diff(grid.times, prepend=-grid.times[1])
        sizes = (one / (one @ widths or 1.0) for one in np.sum(self.pilot, axis=1))
        shares = widths * (sum(sizes) + 2 * _LEAST_SHARE / widths.sum())
        return shares / shares.sum()

    def of_set(self, number: int) -> "SetScatter":
        problem = self.problem
        ends = [
            one.netted.last_payment
            for one in problem.members
            for _ in one.job.margin.members or [0]
        ]
        return SetScatter(
            problem.times,
            self.chances,
            Pilot(*(one[number] for one in self.pilot)),
            ends[number],
            [len(moves) for moves in moved_inputs(problem)],
        )

    def dates_at(self, within: Array, count: int) -> Int[Array, "*shard date"]:
        """One from each of `count` strata of the chances, at this place from 0 to 1 within it."""
        reached, quantiles = np.cumsum(self.chances), (np.arange(count) + within) / count
        return np.searchsorted(reached, quantiles * reached[-1], side="right")

    def weights_on(self, dates: Int[Array, " date"], state: Array) -> Float[Array, "set date"]:
        """Those that make labels on dates from `dates_at` add up to MVA, without bias."""
        return self.problem.weights_in(state)[:, dates] / (len(dates) * self.chances[dates])

    def layout(
        self, shards: int, seed: int, stream: int
    ) -> tuple[Float[Array, "shard state input"], Int[Array, "shard date"]]:
        """Points of the unit cube, and the dates.

        In each input, a shard's first state and those that move it are evenly spread.
        """
        from scipy.stats.qmc import Sobol

        generator = np.random.default_rng([seed, 20, stream])
        sobol = Sobol(len(self.problem.domain.names), rng=generator)
        first = sobol.random_base2((shards - 1).bit_length())[:shards, None]
        states = [first]
        for moves in moved_inputs(self.problem):
            steps = np.c_[1 : len(moves) + 1] / (len(moves) + 1) + 0 * first
            states.append((first + moves * generator.permuted(steps, axis=1)) % 1)
        even = np.concatenate(states, axis=1)
        # The golden ratio spreads any run of shards evenly over each stratum of the dates.
        golden = np.c_[:shards] * (np.sqrt(5) - 1) / 2 + generator.random(DATES)
        return toward_faces(even), self.dates_at(golden % 1, DATES)

    def gather(
        self, count: int, seed: int, stream: int, batches: Batches, most: int | None = None
    ) -> list[ScatteredLabels]:
        """For each netting set: whole shards with `count` states, the first `most` of those states,
        or those that are reached in time.
        """
        problem, size = self.problem, states_a_shard(self.problem)
        layout = self.layout(-(-count // size), seed, stream)
        points, dates = (part[: most and most // size] for part in layout)
        markets = problem.markets_at(problem.domain.from_unit(points))
        shards = [
            Shard(*own, seed, (stream, number), PATHS, LANES)
            for number, own in enumerate(zip(markets, dates, strict=True))
        ]
        found = np.array(
            [one.dim for one in labels_of(problem, shards, f"labels-{stream}", batches)]
        )
        done = len(found)
        return [
            ScatteredLabels(points[:done], dates[:done], own) for own in np.moveaxis(found, 2, 0)
        ]
