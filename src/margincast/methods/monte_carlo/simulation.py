"""How paths are laid out: stretches of dates, and blocks of paths within each.

Each stretch has paths of its own that reach it in a few exact steps. Errors on distant dates are
then independent, so they average out in MVA, and each stretch hangs on so few variables that Sobol
points cover them well.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from margincast.arrays import Array, Bool, Float
from margincast.kernel import BookByDate, DatedBook, PathReads
from margincast.methods.base import Integrand
from margincast.methods.monte_carlo.branches import Splitting, is_worth_splitting, plan_splitting
from margincast.methods.monte_carlo.paths import (
    MarketPaths,
    law_of_steps,
    shocks_a_step,
    simulate,
    times_to_simulate,
)
from margincast.methods.monte_carlo.sampling import Draw, Sampling, antithetic, bridge_basis
from margincast.models.cross_currency import JointSteps
from margincast.models.market import Market
from margincast.runtime.kernels import on_device
from margincast.runtime.padding import chunks_of, round_up, standard_size
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import take

STRETCH = 16  # dates
# Where paths are split at exercise, a shorter stretch has fewer boundaries to split them at.
_SPLIT_STRETCH = 4
_LEAST_QUOTE_STEPS = 64  # with several currencies, where valuing the book costs far more

Result = TypeVar("Result")


class Piece(NamedTuple):
    """Some blocks of one stretch."""

    stretch: int
    blocks: range


class Block(NamedTuple):
    """What a kernel needs to run some paths over one stretch."""

    books: tuple[BookByDate, ...]  # on the stretch's dates
    times: Float[Array, " step"]  # to simulate
    bridge: Float[Array, "step move"]
    direction: Float[Array, "shock step"] | None  # in which a branch's normals are shifted
    draw: Draw
    law: JointSteps | None  # of the steps in the simulation's own market, and so in no other

    def paths(
        self, market: Market, currencies: tuple[str, ...], exercise_ramp: float = 0.0
    ) -> tuple[MarketPaths, Float[Array, "date path"]]:
        """The paths, and their discount factors times their weights."""
        normals = antithetic(self.draw, self.bridge)
        if self.direction is not None:
            normals = normals + self.direction[..., None] * self.draw.shifts
        paths = simulate(market, currencies, self.times, normals, exercise_ramp, self.law)
        return paths, paths.discounts(self.books[0].time) * self.draw.weights


class Branch(NamedTuple):
    """A mean adds up a block's branches. A block whose paths are not split has one."""

    block: Block
    is_sample: Bool[Array, " path"]  # true in one branch of each path, with that branch's chance


@dataclass(frozen=True)
class Simulation:
    books: tuple[DatedBook, ...]
    dates: list[Array]  # of each stretch; the last repeats its end to fill up
    times: Float[Array, "stretch step"]  # likewise
    sampling: Sampling
    splittings: list[Splitting | None]  # of each stretch
    market: Market

    def map(
        self, work: Callable[[int, list[Branch]], Result], pieces: Iterable[Piece] | None = None
    ) -> Generator[Result, None, None]:
        """`work` on each stretch's number and each of its blocks, in order and on every core."""
        if pieces is None:
            pieces = [Piece(n, range(self.sampling.blocks)) for n in range(len(self.dates))]

        def items() -> Iterator[tuple[int, int, Block]]:
            for stretch, blocks in pieces:
                undrawn = self._undrawn(stretch)
                if len(blocks) > 1:
                    undrawn = on_device(undrawn)
                yield from ((stretch, number, undrawn) for number in blocks)

        return in_parallel(lambda item: work(item[0], self._branches(*item)), items())

    def _undrawn(self, stretch: int) -> Block:
        books = tuple(book.on(self.dates[stretch]) for book in self.books)
        times, lead, direction = self.times[stretch], None, None
        if splitting := self.splittings[stretch]:
            lead, direction = splitting.direction.sum(axis=0), splitting.direction
        elif any(self.splittings):  # all the stretches share one kernel
            direction = np.zeros((self.sampling.shocks, len(times)))
        undrawn, law = Draw(None, None, None), law_of_steps(self.market, times)
        return Block(books, times, bridge_basis(times, lead), direction, undrawn, law)

    def _branches(self, stretch: int, number: int, block: Block) -> list[Branch]:
        # Pseudo-random paths draw for every step, and Sobol paths only for the live ones.
        live = int(np.argmax(self.times[stretch])) + 1 if self.sampling.sobol else None
        draw = self.sampling.draw(stretch, number, live)
        if added := len(block.times) - self.sampling.steps:
            draw = draw._replace(normals=np.pad(draw.normals, ((0, 0), (0, added), (0, 0))))
        counts = draw.weights > 0
        if (splitting := self.splittings[stretch]) is None:
            shifts = None if block.direction is None else 0.0 * draw.weights
            return [Branch(block._replace(draw=draw._replace(shifts=shifts)), counts)]
        choice = np.random.default_rng([self.sampling.seed, 3, stretch, number]).random(len(counts))
        return [
            Branch(block._replace(draw=own), is_chosen & counts)
            for own, is_chosen in splitting.branches(draw, np.asarray(block.bridge), choice)
        ]


def stretch_times(
    market: Market, reads: Sequence[PathReads], dates: Iterable[Array]
) -> Float[Array, "stretch step"]:
    """The times to simulate for each stretch of `dates`, all filled up to one length."""
    each = [times_to_simulate(market, take(reads, slice(at[0], at[-1] + 1))) for at in dates]
    # Four standard lengths for each doubling, so that books share the compiled kernel.
    longest = max(map(len, each))
    next_power_of_two = 2 ** longest.bit_length()
    steps = round_up(longest, max(4, next_power_of_two // 8))
    return np.stack([np.pad(one, (0, steps - len(one)), mode="edge") for one in each])


def _kernel_steps(steps: int, integrand: Integrand) -> int:
    """Fewer standard lengths where a kernel is dear to compile, so that finer grids and further
    quotes find theirs compiled. The added steps have no length, and change no figure.
    """
    if integrand.books[1:]:
        return standard_size(steps, _LEAST_QUOTE_STEPS if integrand.market.fx else 1)
    return round_up(steps, standard_size(steps, 4) // 4) if integrand.market.fx else steps


def plan_simulation(integrand: Integrand, paths: int, seed: int, sobol: bool) -> Simulation:
    """Pseudo-random paths are never split, which leaves a validator a plain check."""
    market, reads = integrand.market, [book.path_reads for book in integrand.books]
    splits = sobol and is_worth_splitting(reads)
    dates = chunks_of(len(integrand.times), _SPLIT_STRETCH if splits else STRETCH)
    times, shocks = stretch_times(market, reads, dates), shocks_a_step(market, reads)
    sampling = Sampling.in_groups(shocks, times.shape[1], paths, seed, sobol, splits)
    added = _kernel_steps(sampling.steps, integrand) - sampling.steps
    times = np.pad(times, ((0, 0), (0, added)), mode="edge")
    splittings = [
        plan_splitting(market, integrand.currencies, take(reads, at), own, shocks)
        if splits
        else None
        for at, own in zip(dates, times, strict=True)
    ]
    return Simulation(integrand.books, dates, times, sampling, splittings, market)
