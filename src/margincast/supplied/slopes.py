"""Carries margin's derivatives by a netting set's supplied risk back to its CRIF's trades."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import take
from margincast.integration.grid import TimeGrid
from margincast.runtime.reverse import differentiated
from margincast.simm.risk import Parts
from margincast.supplied.ageing import aged_amounts, kept_shares
from margincast.supplied.run_off import RunOff

_ENTRIES_AT_ONCE = 1 << 20  # positions times dates


def by_aged_rows(
    run_off: RunOff, grid: TimeGrid, currencies: Sequence[str], by_parts: Parts
) -> Float[Array, "row date"]:
    """Back through SIMM's aggregation, to the amounts of the CRIF as it stands on each date."""
    rows = run_off.aged_rows(run_off.netted.ageing, grid)

    def parts(amounts: Array) -> Parts:
        return run_off.parts(rows._replace(amount=amounts), currencies)

    return differentiated(parts, rows.amount)[1](by_parts)


def crif_shares(
    run_off: RunOff, grid: TimeGrid, currencies: Sequence[str], by_parts: Parts
) -> Float[Array, "trade date"]:
    """For each of the CRIF's trades: its positions, times the derivative by each."""
    netted, rows, models = run_off.netted, run_off.positions.rows, list(run_off.models.values())
    shape = len(run_off.crif.trades), len(netted.ageing.amount)
    holdings = csr_array((rows.amount, (rows.trade, netted.place)), shape=shape)

    def on(dates: slice) -> Array:
        own = take(grid, dates)
        kept = kept_shares(netted.ageing, own.times, models, run_off.horizon)
        _, back = differentiated(
            lambda held: aged_amounts(netted.ageing, held, own, netted.rows.size), kept
        )
        return holdings @ (
            kept * back(by_aged_rows(run_off, own, currencies, take(by_parts, dates)))
        )

    step = max(_ENTRIES_AT_ONCE // max(shape[1], 1), 8)
    return np.hstack([on(slice(at, at + step)) for at in range(0, len(grid.times), step)])
