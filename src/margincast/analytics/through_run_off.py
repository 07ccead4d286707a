"""Carries derivatives by a netting set's supplied risk back to the curves.

Autograd takes them back through SIMM to the aged CRIF, and JAX from there through the ageing.
"""

from functools import reduce

import jax
import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.engine.compile import CompiledBook, netting_currencies
from margincast.job import Job
from margincast.measures.time_grid import TimeGrid
from margincast.models.market import RatesModel
from margincast.models.moves import RatesMove, moved_rates
from margincast.risk import Parts
from margincast.runtime.kernels import call, jit
from margincast.runtime.padding import chunks_of, is_first, standard_size
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import added, take
from margincast.supplied.ageing import Ageing, aged_amounts, kept_shares
from margincast.supplied.slopes import by_aged_rows

Moves = dict[str, RatesMove]  # by currency
_ENTRIES_AT_ONCE = 1 << 20  # positions times dates


class ThroughRunOff:
    def __init__(self, job: Job, compiled: CompiledBook) -> None:
        assert compiled.book.run_off
        self._run_off, self._grid = compiled.book.run_off, compiled.grid
        self._currencies = netting_currencies(compiled.book, compiled.shape)
        self.markets = {name: job.annuity_markets[name] for name in self._run_off.models}
        # Padded, so that CRIFs of like size share their kernels.
        ageing, rows = self._run_off.netted.ageing, self._run_off.netted.rows
        self._ageing = ageing.padded(standard_size(len(ageing.amount), 256))
        self._rows = standard_size(rows.size, 256)
        self._dates_at_once = int(np.clip(_ENTRIES_AT_ONCE // len(self._ageing.amount), 8, 64))

    def by_moves(self, moves: Moves, dates: Int[Array, " some"], by_parts: Parts) -> Moves:
        """Summed over these dates. The supplied amounts, and each trade's gap, stay as they are."""
        rates = [market.rates for market in self.markets.values()]

        def work(chunk: Array) -> list[RatesMove]:
            grid = take(self._grid, dates[chunk])
            by_rows = self._by_rows(grid, take(by_parts, chunk)) * is_first(chunk)
            given = rates, self._ageing, grid, by_rows, self._run_off.horizon
            found: list[RatesMove] = call(_by_moves, [moves[name] for name in self.markets], *given)
            return found

        chunks = chunks_of(len(dates), min(self._dates_at_once, standard_size(len(dates), 1)))
        return dict(zip(self.markets, reduce(added, in_parallel(work, chunks)), strict=True))

    def _by_rows(self, grid: TimeGrid, by_parts: Parts) -> Float[Array, "row date"]:
        """The derivative by the aged CRIF's amounts, padded."""
        found = by_aged_rows(self._run_off, grid, self._currencies, by_parts)
        return np.pad(found, ((0, self._rows - len(found)), (0, 0)))


@jit("horizon")
@jax.grad
def _by_moves(
    moves: list[RatesMove],
    rates: list[RatesModel],
    ageing: Ageing,
    grid: TimeGrid,
    by_rows: Array,
    horizon: int,
) -> Array:
    models = [moved_rates(*pair).model for pair in zip(rates, moves, strict=True)]
    kept = ageing.amount[:, None] * kept_shares(ageing, grid.times, models, horizon)
    return (aged_amounts(ageing, kept, grid, len(by_rows)) * by_rows).sum()
