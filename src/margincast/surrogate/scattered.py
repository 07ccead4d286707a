"""Labels for a book whose paths are dear: each state on a few dates, and each date on own paths.

The noise of such a book is mostly which options each path has exercised. That is much the same
from one date to the next, and all but independent from one state to another. So paths that dates
share tell little, and paths that states share cancel little. Here no two labels share any.

One pilot run at the domain's centre has every date, and gives the profile its jumps. `smoothing`
then finds each date's response to the state from the labels around it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.runtime.memo import Memo
from margincast.runtime.padding import chunks_of
from margincast.runtime.threads import in_parallel
from margincast.surrogate.coordinates import SPREAD
from margincast.surrogate.labels import PATHS_A_LABEL
from margincast.surrogate.network import Network, features
from margincast.surrogate.problem import Problem
from margincast.surrogate.walker import DATES_A_CALL, PATHS, Normals, Walker

DATES_A_STATE, STATES_A_SHARD = DATES_A_CALL, 32
PILOT_STRETCH = 8  # dates that share the pilot's paths
_DEAR_TABLES_A_SHARD = 12
_LEAST_SHARE = 0.1  # of the mean date's labels, so that no date is left without any
_FX_KEYS = ("spot", "inverse spot", "volatility")


def states_a_label(problem: Problem) -> int:
    """One label is the same work here as in any simulated book: its paths on every date."""
    return math.ceil(len(problem.grid.reported) * PATHS_A_LABEL / (DATES_A_STATE * PATHS))


class Pilot(NamedTuple):
    """At the domain's centre."""

    dim: Float[Array, " date"]
    deviation: Float[Array, " date"]  # of one path's discounted margin
    steps: Int[Array, " netting_set"]  # that its paths are filled up to, so as to share one kernel


def run_pilot(problem: Problem, seed: int) -> Pilot:
    """On every core."""
    count = len(problem.times)
    margins, steps = np.zeros((count, PATHS)), list[int]()

    def of_some(walker: Walker, member: int, dates: Array) -> Array:
        normals = Normals((seed, 21, member, int(dates[0])), steps[member])
        return walker.margins(np.unique(dates), normals, PILOT_STRETCH)

    for member in range(len(problem.members)):
        walker = Walker(problem.book_in(member, problem.centre), problem.margin(member))
        steps.append(walker.usual_steps(PILOT_STRETCH))
        parts = in_parallel(partial(of_some, walker, member), chunks_of(count, 2 * PILOT_STRETCH))
        margins += np.concatenate(list(parts))
    return Pilot(margins.mean(axis=1), margins.std(axis=1), np.array(steps))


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
        points, shard = np.empty((count, len(self.problem.domain.names))), states // STATES_A_SHARD
        for columns, distinct in self._pools():
            engine = Sobol(len(columns), rng=generator)
            pool = engine.random_base2(int((shard[-1] + 1) * distinct - 1).bit_length())
            order = np.lexsort((generator.random(count), shard))
            points[:, columns] = pool[shard * distinct + order % STATES_A_SHARD % distinct]
        # The golden ratio spreads any run of states evenly over each stratum.
        golden = states[:, None] * (np.sqrt(5) - 1) / 2 + generator.random(DATES_A_STATE)
        quantiles = (np.arange(DATES_A_STATE) + golden % 1) / DATES_A_STATE
        return np.sin(np.pi / 2 * points) ** 2, self.dates_at(quantiles)

    def _pools(self) -> list[tuple[list[int], int]]:
        """Sets of inputs, and how many distinct values each set takes in a shard.

        A currency whose tables are dear has few, which the shard's states combine in many ways.
        An input that moves every currency's tables then has one.
        """
        job, inputs = self.problem.variation.job, self.problem.variation.inputs
        positions = (
            one for member in self.problem.members for one in member.compiled.book.positions
        )
        dear = {one.underlying for one in positions if one.pricer.has_dear_tables}
        currencies = {one.name: c for c in job.rates for one in job.rates[c].indices if one}
        pools: dict[str | None, list[int]] = {}
        for column, (owner, key) in enumerate(one.quantity for one in inputs):
            currency = currencies[owner] if key == SPREAD else owner
            moves_tables = (currency in dear and key not in _FX_KEYS) or (dear and not owner)
            pools.setdefault(currency if moves_tables else None, []).append(column)
        few = max(_DEAR_TABLES_A_SHARD // max(len(dear), 1), 2)
        return [(own, {None: STATES_A_SHARD, "": 1}.get(pool, few)) for pool, own in pools.items()]


class Errand(NamedTuple):
    """Some labels for a worker. They depend on its own fields alone."""

    scatter: Scatter
    markets: Float[Array, "state coordinate"]
    dates: Int[Array, "state label"]
    seed: tuple[int, ...]
    has_common_paths: bool = False  # whether every state takes the same normals
    in_stretches: int = 0  # the last so many dates share their paths, as the pilot's do


def run_errand(errand: Errand) -> list[Array]:
    """The labels [state, label], alone in a list as a checkpoint keeps them."""
    problem, labels, memo = errand.scatter.problem, np.zeros(errand.dates.shape), Memo()
    for member, steps in enumerate(errand.scatter.pilot.steps.tolist()):
        for row, (market, dates) in enumerate(zip(errand.markets, errand.dates, strict=True)):
            if row == 0 or errand.has_common_paths:
                normals = Normals((*errand.seed, member), steps)
            walker = Walker(problem.book_in(member, market), problem.margin(member), memo)
            alone = len(dates) - errand.in_stretches
            labels[row, :alone] += walker.margins(dates[:alone], normals).mean(axis=1)
            if errand.in_stretches:
                shared = walker.margins(dates[alone:], normals, PILOT_STRETCH)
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
