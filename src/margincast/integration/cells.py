"""Lays out the cells of MVA's integral over time, from the book's events.

DIM is smooth except at resets, payments and expiries, where it jumps or bends. The rule is the
midpoint rule, on cells that end at every event that is large beside its neighbours. So a small
book has no jump inside any cell. A large book has thousands of small ones, mostly resets, and its
pricer averages those over each cell.

The layout must not move when a notional or the market is bumped, or a tiny trade is added. So
sizes enter only through comparisons with thresholds, which are far from any round ratio.
"""

from collections.abc import Sequence

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.integration.events import LAST_DAYS, SAME_TIME, EventKind, Events
from margincast.market.tenors import TENORS

# The cells of a long book are this many years wide until `_FIRST_SPAN`. They then widen by
# `_WIDENING` each time that time doubles, as ever fewer trades are left to reset. None of these
# widths divides a regular coupon's period, so the errors at its resets do not add up.
_FIRST_WIDTH, _FIRST_SPAN, _WIDENING = 0.0785, 2.05, 2 ** (1 / 3)
_WIDEST = 0.2
_CELLS_A_LIFE = 48  # at least, over the life of the book's risk
# An event is an edge if it has this share of all the events within `_NEARBY` years either side.
_EDGE_SHARE, _NEARBY = 0.087, 0.52
# Curvature margin rises steeply towards a swaption's expiry. So if that is large, each span between
# these times before it has this many cells.
_APPROACH, _CELLS_A_SPAN = (LAST_DAYS, *TENORS[:4]), 3


def large_events(events: Events, level: int) -> Float[Array, " edge"]:
    """The times that must be edges. `events` are netted, and each level halves the threshold."""
    so_far = np.append(0.0, np.cumsum(abs(events.size)))
    first, last = (np.searchsorted(events.time, events.time + side * _NEARBY) for side in (-1, 1))
    nearby = so_far[last] - so_far[first]
    large = events.where(abs(events.size) > _EDGE_SHARE / 2**level * nearby)
    expiries = large.time[large.kind == EventKind.LAST_DAYS] + LAST_DAYS
    steps = np.linspace(0, len(_APPROACH) - 1, (len(_APPROACH) - 1) * _CELLS_A_SPAN * 2**level + 1)
    approach = expiries[:, None] - np.interp(steps, np.arange(len(_APPROACH)), _APPROACH)
    return np.append(large.time, approach[approach > 0])


def life_of(events: Events) -> float:
    """About how long the risk lasts, in years, rounded to a power of two.

    Each event counts for its part in MVA, which is its size times its time. For a swap, with its
    evenly spread events, this gives its maturity.
    """
    parts = abs(events.size) * events.time
    if not parts.any():
        return np.inf
    life = 1.5 * (parts @ events.time) / parts.sum()
    return float(2 ** (np.round(np.log2(life) - 0.13) + 0.13))


def cell_edges(
    books: Sequence[Events], horizon: float, fixed_edges: Array, level: int
) -> Float[Array, " edge"]:
    """From 0 to `horizon`, fine enough for each of the books' netted events.

    Cells are narrow for a short book, and widen once its life is over. Each `level` halves them.
    `fixed_edges` are further times to end cells at.
    """
    life = min(map(life_of, books))
    wanted = np.concatenate([fixed_edges, *(large_events(events, level) for events in books)])
    breaks = np.sort(np.append(wanted[wanted < horizon], [0.0, horizon]))
    breaks = breaks[np.diff(breaks, append=np.inf) > SAME_TIME]
    breaks[0] = 0.0
    if len(breaks) < 2:
        return np.array([0.0, horizon])
    # Between two breaks the cells are equal on a clock that ticks once for each cell's width.
    clock_times, ticks = _clock(life, horizon)
    at_breaks = np.interp(breaks, clock_times, ticks * 2**level)
    counts = np.ceil(np.diff(at_breaks) - 0.01).clip(min=1).astype(int)
    numbers = np.append(0, np.cumsum(counts))
    at_edges = np.interp(np.arange(numbers[-1] + 1), numbers, at_breaks)
    edges = np.interp(at_edges, ticks * 2**level, clock_times)
    edges[numbers] = breaks
    return edges


def _clock(life: float, horizon: float) -> tuple[Array, Array]:
    """Times, and the number of cells until each."""
    times, ticks, end = [0.0], [0.0], min(life, _FIRST_SPAN)
    while times[-1] < horizon:
        usual = min(_FIRST_WIDTH * _WIDENING ** np.log2(max(end / _FIRST_SPAN, 1.0)), _WIDEST)
        width = min(max(life, end) / _CELLS_A_LIFE, usual)
        ticks.append(ticks[-1] + (end - times[-1]) / width)
        times.append(end)
        end *= 2
    return np.array(times), np.array(ticks)
