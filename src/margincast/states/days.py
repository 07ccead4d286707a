"""MVA on a later valuation date, from a profile on fixed calendar dates. Needs NumPy alone."""

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.integration.grid import TimeGrid
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import tents
from margincast.states.coordinates import MAX_DAYS

EVERY_DAY = np.arange(MAX_DAYS + 1.0)


def weights_by_day(grid: TimeGrid, weights: Float[Array, " date"]) -> Float[Array, "day date"]:
    """MVA's weights for each valuation date. Funding counts from that date, on today's terms."""
    edges = np.append(0.0, grid.cell_ends[grid.is_cell])
    cost = np.append(0.0, np.cumsum(weights[grid.is_cell]))
    start = EVERY_DAY[:, None] / 365
    until_end, until_start = (
        np.interp(times - start, edges, cost) for times in (grid.cell_ends, grid.cell_starts)
    )
    return until_end - until_start


def mva_of(
    dim: Float[Array, "state date"], grid: TimeGrid, weights: Array, days: Array | None
) -> Float[Array, " state"]:
    """`days` [state] is None where the date is not an input. Between days, weights are linear."""
    if days is None:
        return dim @ weights
    return np.sum(dim @ weights_by_day(grid, weights).T * tents(days, EVERY_DAY).T, axis=1)


def weights_on(grid: TimeGrid, weights: Array, days: Array | None) -> Float[Array, " date"]:
    """Of MVA in one state, with `days` as `mva_of` takes it."""
    return weights if days is None else tents(days, EVERY_DAY)[:, 0] @ weights_by_day(grid, weights)


def decay_of(dim: Array, grid: TimeGrid, weights: Array, days: Array) -> Float[Array, " state"]:
    """What a further day does to MVA through its weights alone."""
    first = np.clip(np.floor(days), 0, MAX_DAYS - 1)
    return mva_of(dim, grid, weights, first + 1) - mva_of(dim, grid, weights, first)


def without_past(dim: Float[Array, "state date"], times: Array, days: Array | None) -> Array:
    """With no margin on the dates before each state's own."""
    return dim if days is None else dim * (times > days[:, None] / 365 - TIME_TOLERANCE)
