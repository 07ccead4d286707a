"""One netting set's discounted margin in one market, on a few dates and fresh paths.

It runs the engine's own steps as separate kernels, whose shapes do not depend on the dates. So the
pilot, the labels, the probes and the fresh states of a dear book all compile once.
"""

from typing import Any

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.engine.compile import CompiledBook, tabulate_claims
from margincast.engine.prepare import prepare_dates, tabulate
from margincast.kernel import BookByDate, evaluate
from margincast.measures.base import Measure, total
from margincast.methods.monte_carlo.paths import MarketPaths, simulate, times_to_simulate
from margincast.methods.monte_carlo.sampling import Draw, Sampling, antithetic, bridge_basis
from margincast.models.cross_currency import normals_a_step
from margincast.models.market import Market
from margincast.runtime.kernels import call, jit, on_device, own_settings
from margincast.runtime.memo import Memo
from margincast.runtime.padding import chunks_of, round_up
from margincast.runtime.trees import take

DATES_A_CALL = 4
PATHS = 512  # behind each figure, in antithetic pairs
_SAMPLED_DATES = 32


class Normals:
    """Draws blocks of paths' normals, each of which is as good as independent of the others.

    Drawing them all anew would cost a third of the work. So one draw serves many blocks, each with
    a random sign for each step. Every path is still exact, and its coarse moves are new Sobol ones.
    """

    def __init__(self, seed: tuple[int, ...], usual_steps: int) -> None:
        self._generator, self._scrambling = np.random.default_rng(seed), seed[0]
        self._usual_steps, self._drawn = usual_steps, dict[tuple[int, int], Array]()

    def for_times(self, times: Array, shocks: int) -> tuple[Array, Array, Array, Array, Array]:
        """The arguments of `_walk`. More steps than usual are rare, and cost a further kernel."""
        shape = shocks, round_up(len(times), self._usual_steps)
        if shape not in self._drawn:
            self._drawn[shape] = on_device(self._generator.standard_normal((*shape, PATHS // 2)))
        times = np.pad(times, (0, shape[1] - len(times)), mode="edge")
        sampling = Sampling(*shape, PATHS, self._scrambling, True, 1, PATHS // 2)
        moves = sampling.moves(stream=int(self._generator.integers(1 << 62)), block=0)
        signs = self._generator.choice([-1.0, 1.0], (*shape, 1))
        return times, bridge_basis(times), self._drawn[shape], signs, moves


class Walker:
    def __init__(self, compiled: CompiledBook, measure: Measure, memo: Memo | None = None) -> None:
        self._compiled, self._measure = compiled, measure
        self._tables = tabulate_claims(compiled.shape, compiled.market, compiled.terms, memo)

    def margins(
        self, dates: Int[Array, " date"], normals: Normals, stretch: int = 1
    ) -> Float[Array, "date path"]:
        """Each `stretch` of the dates has paths of its own."""
        market, currencies, found = self._compiled.market, self._compiled.shape.currencies, []
        for some in chunks_of(len(dates), max(stretch, DATES_A_CALL)):
            books = self._books(dates[np.unique(some)])
            for first in range(0, len(books), stretch):
                own = books[first : first + stretch]
                given = normals.for_times(self._times(own), normals_a_step(len(currencies)))
                with own_settings():
                    walked = _walk(market, *given, currencies)
                found += [
                    call(_margin, market, self._measure, one, walked, currencies) for one in own
                ]
        return np.array(found)

    def usual_steps(self, stretch: int) -> int:
        """Enough for nearly any stretch: the most that a sample of the dates reads, and some."""
        sample = np.linspace(0, len(self._compiled.grid.times) - 1, _SAMPLED_DATES).astype(int)
        most = max(len(self._times([book])) for book in self._books(sample))
        return round_up(int(1.2 * most) + stretch, 8)

    def _books(self, dates: Array) -> list[BookByDate]:
        """One for each date."""
        compiled, books = self._compiled, []
        for chunk in chunks_of(len(dates), DATES_A_CALL):
            own = take(compiled.dates, dates[chunk])
            tables = tabulate(compiled.shape, compiled.market, compiled.terms, own, self._tables)
            prepared = call(prepare_dates, compiled.shape, *tables)
            books += [take(prepared, place) for place in range(DATES_A_CALL)]
        return books[: len(dates)]

    def _times(self, books: list[BookByDate]) -> Array:
        return times_to_simulate(self._compiled.market, [book.path_reads for book in books])


@jit("currencies")
def _walk(
    market: Market,
    times: Array,
    bridge: Array,
    normals: Array,
    signs: Array,
    moves: Array,
    currencies: tuple[str, ...],
) -> tuple[Any, ...]:
    draw = Draw(signs * normals, moves)
    paths = simulate(market, currencies, times, antithetic(draw, bridge))
    return paths.times, paths.rates, paths.log_fx


@jit("currencies")
def _margin(
    market: Market,
    measure: Measure,
    book: BookByDate,
    walked: tuple[Any, ...],
    currencies: tuple[str, ...],
) -> Float[Array, " path"]:
    paths = MarketPaths(market, currencies, *walked)
    return total(evaluate(measure, [book], paths)) * paths.discounts(book.time[None])[0]
