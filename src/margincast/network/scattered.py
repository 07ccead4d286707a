"""Labels for a book whose paths are costly: each state on a few dates, and each date on own paths.

The noise of such a book is mostly which options each path has exercised. That is much the same
from one date to the next, and all but independent from one state to another. So paths that dates
share tell little, and paths that states share cancel little. Here no two labels share any.

One pilot run at the domain's centre has every date, and gives the profile its jumps. `smoothing`
then finds each date's response to the state from the labels around it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.network.labels import PATHS_A_LABEL, margins_in_stretches
from margincast.network.layers import Network, features
from margincast.network.problem import Problem
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws
from margincast.runtime.processes import on_all_cores

DATES_A_STATE, STATES_A_SHARD = 4, 16
PATHS = 512  # behind each label, in antithetic pairs
PILOT_STRETCH = 8  # dates that share the pilot's paths
_PILOT = 21  # the first part of its paths' keys
_LEAST_SHARE = 0.1  # of the mean date's labels, so that no date is left without any


def states_a_label(problem: Problem) -> int:
    """One label is the same work here as in any simulated book: its paths on every date."""
    return math.ceil(len(problem.grid.reported) * PATHS_A_LABEL / (DATES_A_STATE * PATHS))


class Pilot(NamedTuple):
    """At the domain's centre."""

    dim: Float[Array, " date"]
    deviation: Float[Array, " date"]  # of one path's discounted margin


def run_pilot(problem: Problem, seed: int) -> Pilot:
    """On every core."""
    questions, every = list(problem.questions(problem.centre)), np.arange(len(problem.times))

    def of_some(dates: Array) -> Array:
        draws = _draws(seed, (_PILOT, int(dates[0])))
        return sum(margins_in_stretches(one, dates, PILOT_STRETCH, draws) for one in questions)

    stretches = np.split(every, every[PILOT_STRETCH::PILOT_STRETCH])
    margins = np.concatenate(list(on_all_cores(of_some, stretches)), dtype=float)
    return Pilot(margins.mean(axis=1), margins.std(axis=1))


def _draws(seed: int, key: tuple[int, ...], lanes: int = 1) -> Draws:
    return Draws.of(Sampler(seed, sobol=True, groups=1), key, range(PATHS), lanes)


@dataclass(frozen=True)
class Scatter:
    """Where the labels lie."""

    problem: Problem
    pilot: Pilot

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
        sizes = (one / (one @ widths or 1.0) for one in (self.pilot.dim, self.pilot.deviation))
        shares = widths * (sum(sizes) + 2 * _LEAST_SHARE / widths.sum())
        return shares / shares.sum()

    def dates_at(self, quantiles: Array) -> Int[Array, "*label"]:
        reached = np.cumsum(self.chances)
        return np.searchsorted(reached, quantiles * reached[-1], side="right")

    def layout(self, count: int, seed: int, stream: int) -> tuple[Array, Int[Array, "state label"]]:
        """Points of the unit cube, and each one's dates: one from each stratum of the chances.

        The points are denser at the faces, where a label tells most of a slope or a curvature.
        """
        from scipy.stats.qmc import Sobol

        generator, states = np.random.default_rng([seed, 20, stream]), np.arange(count)
        sobol = Sobol(len(self.problem.domain.names), rng=generator)
        points = sobol.random_base2((count - 1).bit_length())[:count]
        # The golden ratio spreads any run of states evenly over each stratum.
        golden = states[:, None] * (np.sqrt(5) - 1) / 2 + generator.random(DATES_A_STATE)
        quantiles = (np.arange(DATES_A_STATE) + golden % 1) / DATES_A_STATE
        return np.sin(np.pi / 2 * points) ** 2, self.dates_at(quantiles)


class ScatteredShard(NamedTuple):
    """Some labels for a worker. They depend on its own fields alone."""

    markets: Float[Array, "state coordinate"]
    dates: Int[Array, "state label"]
    seed: int
    key: tuple[int, ...]  # of its random numbers
    has_common_paths: bool = False  # whether every state takes the same normals
    in_stretches: int = 0  # the last so many dates share their paths


def scattered_labels(problem: Problem, shard: ScatteredShard) -> list[Array]:
    """The labels [state, label], alone in a list as a checkpoint keeps them."""
    labels, alone = np.zeros(shard.dates.shape), shard.dates.shape[1] - shard.in_stretches
    for row, (market, dates) in enumerate(zip(shard.markets, shard.dates, strict=True)):
        key = *shard.key, 0 if shard.has_common_paths else row
        for question in problem.questions(market):
            draws = _draws(shard.seed, (*key, 0), DATES_A_STATE)
            own = margins_in_stretches(question, dates[:alone], DATES_A_STATE, draws)
            labels[row, :alone] += own.mean(axis=1)
            if shard.in_stretches:
                draws = _draws(shard.seed, (*key, 1))
                shared = margins_in_stretches(question, dates[alone:], 4 * PILOT_STRETCH, draws)
                labels[row, alone:] += shared.mean(axis=1)
    return [labels]


class ScatteredLabels(NamedTuple):
    points: Float[Array, "state input"]  # in the unit cube
    dates: Int[Array, "state label"]
    labels: Float[Array, "state label"]

    def rmse(self, network: Network) -> float:
        *hidden, last = network.layers
        units = features(hidden, self.points, network.activation)
        dim = np.einsum("su,usl->sl", units, last.weights[:, self.dates]) + last.bias[self.dates]
        return float(np.sqrt(np.mean((np.maximum(dim, 0.0) - self.labels) ** 2)))
