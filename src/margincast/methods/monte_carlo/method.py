"""A profile by simulation: the paper's Algorithm 1 in result, with exact steps and no revaluation.

Paths come in independent groups. The mean is over all of them, and the standard error is the
scatter of the groups' means over the root of their number.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from margincast.arrays import Array, Float, formed_once
from margincast.measures.base import Measure, total
from margincast.methods.base import Derivatives, Differentiation, Integrand, Profile
from margincast.methods.monte_carlo.derivatives import differentiate_paths
from margincast.methods.monte_carlo.quantiles import Histogram
from margincast.methods.monte_carlo.sampling import GROUPS, standard_error
from margincast.methods.monte_carlo.simulation import (
    Block,
    Branch,
    Piece,
    Simulation,
    plan_simulation,
)
from margincast.models.market import Market
from margincast.models.moves import MarketMove
from margincast.runtime.cluster import Map
from margincast.runtime.execution import Execution
from margincast.runtime.kernels import call, jit, on_device
from margincast.runtime.progress import Progress
from margincast.runtime.trees import added, concatenate, take

PIECE = 64  # blocks that a worker takes at a time, at least
_MOST_PIECES = 256  # a stretch

GroupSums = dict[str, Float[Array, "date group"]]  # of each discounted figure


@dataclass(frozen=True)
class MonteCarlo:
    paths: int  # on each date; a multiple of twice the groups
    seed: int
    sobol: bool

    def expect(
        self, integrand: Integrand, weights: Array, progress: Progress, execution: Execution
    ) -> Profile:
        simulation = plan_simulation(integrand, self.paths, self.seed, self.sobol)
        tallier = _Tallier(replace(integrand, books=()), simulation)
        stretches = _stretches(tallier, execution, progress)
        sums, quantiles = take(concatenate(stretches), slice(len(weights)))
        group_means = total(sums) * GROUPS / self.paths
        return Profile(
            mean=group_means.mean(axis=1),
            error=standard_error(group_means),
            by_figure={name: one.sum(axis=1) / self.paths for name, one in sums.items()},
            weighted_error=float(standard_error(weights @ group_means)),
            quantiles=quantiles or None,
        )

    def rehearse(self, integrand: Integrand, execution: Execution) -> None:
        """The number of steps is known only once every date is prepared."""

    def differentiate(
        self,
        integrand: Integrand,
        weights: Array,
        profile: Profile,
        wanted: Differentiation,
        move: MarketMove | None = None,
        needed: Array | None = None,
    ) -> Iterator[tuple[Array, list[Derivatives]]]:
        simulation = plan_simulation(integrand, self.paths, self.seed, self.sobol)
        return differentiate_paths(integrand, simulation, weights, profile, wanted, move, needed)


@jit("currencies")
def _run_block(
    market: Market, measure: Measure, block: Block, currencies: tuple[str, ...]
) -> tuple[Float[Array, "date path"] | None, GroupSums]:
    """The measure on each path, if its quantiles are wanted, and the groups' sums."""
    paths, discounts = block.paths(market, currencies)
    figures, (discounts,) = paths.figures(measure, block.books), formed_once([discounts])

    def group_sums(figure: Array) -> Array:
        by_group = (figure * discounts).reshape(len(discounts), -1, GROUPS)
        # A product with ones is ten times quicker than a sum along this axis.
        return (jax.numpy.ones((len(by_group), 1, by_group.shape[1])) @ by_group)[:, 0]

    sums = {name: group_sums(figure) for name, figure in figures.items()}
    # A figure that is not finite spoils the sums too, where the caller finds it and its date.
    sample = jax.numpy.nan_to_num(total(figures), posinf=0.0, neginf=0.0)
    return sample if measure.has_quantiles else None, sums


def _sample(figures: Sequence[Array], branches: Sequence[Branch]) -> Float[Array, "date path"]:
    """Of the measure, with equal weights: one branch of each path."""
    if branches[0].is_sample.all():
        return figures[0]
    pairs = zip(figures, branches, strict=True)
    return np.hstack([figure[:, branch.is_sample] for figure, branch in pairs])


class _Tally(NamedTuple):
    """What some blocks of one stretch give."""

    sums: GroupSums
    histogram: Histogram | None

    def plus(self, other: "_Tally") -> "_Tally":
        if self.histogram and other.histogram:
            self.histogram.absorb(other.histogram)
        return _Tally(added(self.sums, other.sums), self.histogram)


@dataclass(frozen=True)
class _Tallier:
    """Runs pieces of a simulation. It is sent whole to each worker of a cluster."""

    integrand: Integrand  # its books are in the simulation
    simulation: Simulation

    def tally(self, piece: Piece) -> _Tally:
        (tally,) = self.tallies([piece])
        return tally

    def tallies(
        self, pieces: Sequence[Piece], on_block: Callable[[], None] = lambda: None
    ) -> Generator[_Tally, None, None]:
        """The pieces must be in order, with no gap within a stretch."""
        # A stretch's first block sets the range of its histogram, in every piece of it.
        preface = [Piece(pieces[0].stretch, range(1))] if pieces[0].blocks.start else []
        with closing(self._blocks([*preface, *pieces])) as results:
            first_sample = next(results)[0] if preface else None
            for piece in pieces:
                for block, (sample, sums) in zip(piece.blocks, results, strict=False):
                    if block == 0:
                        first_sample = sample
                    if block == piece.blocks.start:
                        totals, histogram = (
                            sums,
                            None if sample is None else Histogram(first_sample),
                        )
                    else:
                        totals = added(totals, sums)
                    if histogram:
                        histogram.add(sample)
                    on_block()
                yield _Tally(totals, histogram)

    def _blocks(self, pieces: Sequence[Piece]) -> Generator[tuple[Array, GroupSums], None, None]:
        shared = on_device((self.integrand.market, self.integrand.measure))

        def work(_: int, branches: list[Branch]) -> tuple[Array, GroupSums]:
            currencies = self.integrand.currencies
            found = [call(_run_block, *shared, one.block, currencies) for one in branches]
            sums = reduce(added, (own for _, own in found))
            if not self.integrand.measure.has_quantiles:
                return None, sums
            return _sample([figure for figure, _ in found], branches), sums

        return self.simulation.map(work, pieces)


def _stretches(
    tallier: _Tallier, execution: Execution, progress: Progress
) -> list[tuple[GroupSums, dict[float, Array]]]:
    """Each stretch's sums and quantiles: from the checkpoint, a cluster or this process."""
    blocks, checkpoint = range(tallier.simulation.sampling.blocks), execution.checkpoint
    # The pieces are cut and summed alike wherever they run.
    size = max(PIECE, -(-len(blocks) // _MOST_PIECES))
    cuts = [blocks[start : start + size] for start in blocks[::size]]
    stretches = [checkpoint.recall(f"stretch-{n}") for n in range(len(tallier.simulation.dates))]
    left = [n for n, stretch in enumerate(stretches) if stretch is None]
    pieces = [Piece(n, cut) for n in left for cut in cuts]
    done = (len(stretches) - len(left)) * len(blocks)

    def advance(count: int = 1) -> None:
        nonlocal done
        done += count
        progress(done / (len(stretches) * len(blocks)))

    def from_workers(workers: Map) -> Generator[_Tally, None, None]:
        for piece, tally in zip(pieces, workers(tallier.tally, pieces), strict=True):
            advance(len(piece.blocks))
            yield tally

    workers = execution.workers
    with closing(from_workers(workers) if workers else tallier.tallies(pieces, advance)) as tallies:
        for n in left:
            whole = next(tallies)
            for tally in islice(tallies, len(cuts) - 1):
                whole = whole.plus(tally)
            stretches[n] = whole.sums, whole.histogram.quantiles() if whole.histogram else {}
            checkpoint.keep(f"stretch-{n}", stretches[n])
    return stretches
