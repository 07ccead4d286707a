"""From positions to the CRIF that they leave on later dates.

A position that matures at m keeps this share of its amount at t, until its trade ends:

    annuity     ∫ from t to m of P_c(u) du / (P(t) ∫ from 0 to m of P_c(u) du)
    time left   (m - t) / m

P_c is today's discount curve of the position's currency, and P that of the run's. So the first is
the forward annuity, converted at the forward FX rate, over today's. The second is exact for the
mean of an option's vega, which is its gamma, a martingale, times the variance that is left.

What is kept is shared between the two of SIMM's tenors around the tenor that is left.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, namespace, safe_ratio, segment_sum
from margincast.integration.grid import TimeGrid
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import TENORS
from margincast.models.base import Model
from margincast.simm.calibration import Floats
from margincast.simm.crif import RATES_DELTAS, Codes, Crif, Rows, among, simm_name
from margincast.simm.groups import Groups
from margincast.supplied.positions import (
    Positions,
    Rule,
    codes_of,
    positions_of,
    rules_of,
    tenor_span,
)

_ANNUITY_STEP = 1 / 48  # years


class Ageing(NamedTuple):
    """Positions netted over the trades, the longest-lived first, with one entry for each."""

    amount: Float[Array, " position"]
    tenor: Floats
    maturity: Floats
    end: Floats  # infinite for one that has run off by then anyway
    life: Floats  # until it has no risk left
    clock: Codes  # a `Rule`, plus the number of its curve if that is an annuity
    shortest: Floats  # of the tenors that its risk type has
    first_row: Codes  # in the later CRIF: where its factor's rows would start with the tenor 2w
    last_tenor: Codes  # of those rows

    def head(self, count: int) -> "Ageing":
        return Ageing._make(column[:count] for column in self)


class Netted(NamedTuple):
    ageing: Ageing
    place: Codes  # of each position that was given, among the netted ones
    rows: Rows  # of the later CRIF, with no amounts: each risk factor at each tenor it can reach


def netted_positions(positions: Positions, crif: Crif, curves: tuple[str, ...]) -> Netted:
    """`curves` are the currencies that have one, as SIMM names them. The first serves any other."""
    rows, rules = positions.rows, rules_of(positions.rows)
    runs_off = (rules != Rule.STAYS) & (rows.end >= positions.maturity)
    end = np.where(runs_off, np.inf, rows.end)
    factors = Groups(rows.regulations, *rows.factor)
    times = (
        codes_of(-positions.last_time),
        *map(codes_of, (positions.tenor, positions.maturity, end)),
    )
    alike = Groups(*times, factors.index, rules)

    first, last = tenor_span(rows)
    reach = np.zeros(len(factors), np.int64)
    np.maximum.at(reach, factors.index, np.searchsorted(TENORS, positions.tenor).clip(first, last))
    counts = reach - first[factors.sample] + 1
    first_rows = np.cumsum(counts) - counts - first[factors.sample]
    later = rows.take(np.repeat(factors.sample, counts))
    later = later._replace(tenor=np.arange(later.size) - np.repeat(first_rows, counts))

    numbers = np.array([curves.index(q) if q in curves else 0 for q in (*crif.qualifiers, "")])
    columns: tuple[Array, ...] = (
        positions.tenor,
        positions.maturity,
        end,
        positions.last_time,
        rules + numbers[rows.qualifier] * among(rows.risk_type, RATES_DELTAS),
        TENORS[first],
        first_rows[factors.index],
        reach[factors.index],
    )
    ageing = Ageing(alike.sum(rows.amount), *(column[alike.sample] for column in columns))
    return Netted(ageing, alike.index, later)


def kept_shares(
    ageing: Ageing, times: Float[Array, " date"], models: Sequence[Model], horizon: int
) -> Float[Array, "position date"]:
    """Before any is cut off at its trade's end. The first of the `models` is the run's own.

    No position may mature after the `horizon`, in years.
    """
    knots = _ANNUITY_STEP * np.arange(int(horizon / _ANNUITY_STEP) + 2)
    log_discounts = [model.log_discount(knots) for model in models]
    xp = namespace(times, *log_discounts)
    middles = (xp.exp((logs[1:] + logs[:-1]) / 2) for logs in log_discounts)
    annuities = [xp.pad(xp.cumsum(one) * _ANNUITY_STEP, (1, 0)) for one in middles]
    # Each clock's reading at the knots: of one that stands still, of time, and of each annuity.
    clocks = xp.stack([0.0 * knots, knots, *annuities])
    gone = xp.stack([xp.interp(times, knots, clock) for clock in clocks])
    step, part = _split(ageing.maturity / _ANNUITY_STEP)
    whole = (1 - part) * clocks[ageing.clock, step] + part * clocks[ageing.clock, step + 1]
    growth = xp.exp(-models[0].log_discount(times))
    growths = xp.stack([xp.ones_like(growth)] * Rule.ANNUITY + [growth] * len(annuities))
    used = gone[ageing.clock] * safe_ratio(xp.ones_like(whole), whole)[:, None]
    return xp.maximum(1 - used, 0.0) * growths[ageing.clock]


def _split(steps: Array) -> tuple[Array, Array]:
    whole = steps.astype(np.int64)
    return whole, steps - whole


def aged_amounts(
    ageing: Ageing, kept: Float[Array, "position date"], grid: TimeGrid, rows: int
) -> Float[Array, "row date"]:
    """The later CRIF's amounts, from what each position keeps on each of the grid's dates."""
    xp, times = namespace(kept, grid.times), grid.times
    end, width = ageing.end[:, None], grid.cell_ends - grid.cell_starts
    # A cell counts a trade for the part of it that the trade lives. Today, every row counts.
    in_cell = xp.clip((end - grid.cell_starts) / xp.where(width > 0, width, 1.0), 0.0, 1.0)
    held = kept * xp.where(width > 0, in_cell, (end > times + TIME_TOLERANCE) | (times == 0))

    left = ageing.tenor[:, None] - (ageing.tenor / ageing.maturity)[:, None] * times
    place = xp.interp(
        xp.maximum(left, ageing.shortest[:, None]), TENORS, np.arange(len(TENORS)) * 1.0
    )
    last = ageing.last_tenor[:, None]
    shorter, on_longer = _split(xp.minimum(place, last))
    cell = (ageing.first_row[:, None] + shorter) * len(times) + xp.arange(len(times))
    for_longer = held * on_longer
    on_own, on_next = (
        segment_sum(part.ravel(), cell.ravel(), rows * len(times)).reshape(rows, len(times))
        for part in (held - for_longer, for_longer)
    )
    return on_own + xp.pad(on_next, ((1, 0), (0, 0)), mode="constant")[:-1]


def later_crif(crif: Crif, models: Mapping[str, Model], years: float) -> Crif:
    """The rows that each trade's positions leave after so many years, with ends from then.

    `models` are by currency, the run's own first. A row that has run off stays, with no amount.
    """
    positions = positions_of(crif.rows)
    positions = positions.take(positions.last_time > years)
    rows, netted = positions.rows, netted_positions(positions, crif, tuple(map(simm_name, models)))
    horizon = int(positions.maturity.max(initial=0.0)) + 1
    kept = kept_shares(netted.ageing, np.array([years]), list(models.values()), horizon)
    held, (first, last) = rows.amount * kept[netted.place, 0], tenor_span(rows)
    left = positions.tenor * (1 - years / positions.maturity)
    shorter, on_longer = _split(np.interp(left, TENORS, np.arange(len(TENORS))).clip(first, last))
    every = Rows.joined(
        crif.rows._replace(amount=0.0 * crif.rows.amount),
        rows._replace(tenor=shorter, amount=held * (1 - on_longer)),
        rows._replace(tenor=np.minimum(shorter + 1, last), amount=held * on_longer),
    )
    return replace(crif, rows=every._replace(end=np.maximum(every.end - years, 0.0)))
