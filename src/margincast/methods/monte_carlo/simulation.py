"""How paths are laid out: stretches of dates, and blocks of paths within each.

Each stretch has paths of its own that reach it in a few exact steps. Errors on distant dates are
then independent, so they average out in MVA, and each stretch hangs on so few variables that Sobol
points cover them well.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from margincast.arrays import Array, Float
from margincast.kernel import BookByDate
from margincast.methods.base import Integrand
from margincast.methods.monte_carlo.paths import (
    MarketPaths,
    shocks_a_step,
    simulate,
    times_to_simulate,
)
from margincast.methods.monte_carlo.sampling import Draw, Sampling, antithetic, bridge_basis
from margincast.models.market import Market
from margincast.runtime.kernels import on_device
from margincast.runtime.padding import chunks_of, round_up
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import take

STRETCH = 16  # dates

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
    draw: Draw

    def paths(
        self, market: Market, currencies: tuple[str, ...], exercise_ramp: float = 0.0
    ) -> tuple[MarketPaths, Float[Array, "date path"]]:
        """The paths, and their discount factors, which are 0 on any that only fill the block."""
        normals = antithetic(self.draw, self.bridge)
        paths = simulate(market, currencies, self.times, normals, exercise_ramp)
        return paths, paths.discounts(self.books[0].time) * self.draw.counted


@dataclass(frozen=True)
class Simulation:
    books: tuple[BookByDate, ...]
    dates: list[Array]  # of each stretch; the last repeats its end to fill up
    times: Float[Array, "stretch step"]  # likewise
    sampling: Sampling

    def map(
        self, work: Callable[[int, Block], Result], pieces: Iterable[Piece] | None = None
    ) -> Generator[Result, None, None]:
        """`work` on each stretch's number and each of its blocks, in order and on every core."""
        if pieces is None:
            pieces = [Piece(n, range(self.sampling.blocks)) for n in range(len(self.dates))]

        def items() -> Iterator[tuple[int, int, Block]]:
            for stretch, blocks in pieces:
                books, times = take(self.books, self.dates[stretch]), self.times[stretch]
                undrawn = on_device(Block(books, times, bridge_basis(times), _NO_DRAW))
                yield from ((stretch, number, undrawn) for number in blocks)

        def drawn(item: tuple[int, int, Block]) -> Result:
            stretch, number, block = item
            return work(stretch, block._replace(draw=self.sampling.draw(stretch, number)))

        return in_parallel(drawn, items())


_NO_DRAW = Draw(None, None, None)


def stretch_times(
    market: Market, books: Sequence[BookByDate], dates: Iterable[Array]
) -> Float[Array, "stretch step"]:
    """The times to simulate for each stretch of `dates`, all filled up to one length."""
    each = [times_to_simulate(market, take(books, slice(at[0], at[-1] + 1))) for at in dates]
    # Four standard lengths for each doubling, so that books share the compiled kernel.
    longest = max(map(len, each))
    next_power_of_two = 2 ** longest.bit_length()
    steps = round_up(longest, max(4, next_power_of_two // 8))
    return np.stack([np.pad(one, (0, steps - len(one)), mode="edge") for one in each])


def plan_simulation(integrand: Integrand, paths: int, seed: int, sobol: bool) -> Simulation:
    dates = chunks_of(len(integrand.times), STRETCH)
    times = stretch_times(integrand.market, integrand.books, dates)
    shocks = shocks_a_step(integrand.market, integrand.books)
    sampling = Sampling.in_groups(shocks, times.shape[1], paths, seed, sobol)
    return Simulation(integrand.books, dates, times, sampling)
