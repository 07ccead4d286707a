"""Some dates' paths, and their close-outs by importance sampling.

Net of 99% margin, a loss takes a move of three or four standard deviations, which few plain paths
would show. But given a path, the move of each driver over the window is a standard normal. So on
each path the book is first valued at the close-out with no move. Its deltas there give the
direction in which it gains fastest, and by how much: σ.

The close-out is then drawn three times: as it comes, and shifted along that direction to where the
book would cross each party's cover. With z a draw's coordinate in that direction, and m the shifts,

    weight = 1 / Σ_m exp(m z - m² / 2).

That is exact for any direction and shifts, so the deltas' linear picture can add noise but no bias.
Each draw is a full revaluation, with the coupons that reset and the options that expire meanwhile.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int, safe_ratio, safe_sqrt, segment_sum
from margincast.basics.trees import added, side_by_side, take
from margincast.integration.grid import TimeGrid
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.measures.exposure import (
    CASES,
    INITIAL_MARGIN,
    CloseOut,
    Cover,
    figure_names,
    uncollateralised,
)
from margincast.methods.close_out.peaks import CLOSE_OUT_GROUPS, Sample, weighted_quantiles
from margincast.methods.monte_carlo.runner import MOST_SAMPLED, paths_at_once
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.paths.states import MarketStates
from margincast.paths.windows import Moved, Windows, both_ways
from margincast.pricing.book import Book, BookTables
from margincast.pricing.keyed import converted
from margincast.runtime.memo import Memo
from margincast.simm.risk import INFLATION, LocalRisk, RiskKey

BREACHES = "collected", "posted"  # 1 where the loss is beyond that initial margin; not discounted
_WEIGHT = "weight"  # the figure that is 1 on every path
_CLOSE_OUT = 32  # the first part of these paths' keys, which no other paths have
_LARGEST_SHIFT = 5.0  # standard deviations
# Sobol points cover the first driver's tails badly, and exposure grows there. So its level is drawn
# this much wider, and weighted back, which makes every figure vanish at both ends.
_WIDENING = 1.6
_ROUNDING = 1e-10  # of a book's value, by which two valuations of it can differ


class CloseOutDates(NamedTuple):
    """A few dates, which share their paths.

    The book's worth at a date's close-out is the sum of its values at that date's readings, times
    their signs.
    """

    number: int
    starts: Float[Array, " date"]
    ends: Float[Array, " date"]  # the close-outs
    readings: Float[Array, " reading"]  # their times, in order
    date: Int[Array, " reading"]  # that each belongs to
    signs: Float[Array, " reading"]

    def worth(self, values: Float[Array, " reading *rest"]) -> Float[Array, " date *rest"]:
        signed = self.signs.reshape(-1, *(1,) * (values.ndim - 1)) * values
        return segment_sum(signed, self.date, len(self.starts))


class CloseOutProfile(NamedTuple):
    """Of one book."""

    # Each figure's mean in each group. Their mean is the estimate, and their scatter its error.
    by_group: dict[str, Float[Array, "date group"]]
    quantiles: dict[
        str, Float[Array, "date 2 level"]
    ]  # by case, as `weighted_quantiles` gives them


class _Block(NamedTuple):
    sums: dict[str, Float[Array, "date group"]]
    samples: dict[str, Sample]  # by case


@dataclass(frozen=True)
class CloseOutRunner:
    """Some books on the same dates and paths. It is sent whole to each worker of a cluster."""

    books: Sequence[Book]  # with the claims that SIMM exempts
    terms: CloseOut
    sampler: Sampler
    paths: int
    levels: tuple[float, ...]  # of the quantiles

    def run(self, piece: CloseOutDates) -> list[CloseOutProfile]:
        memo, grids = Memo(), (TimeGrid.of(piece.starts), TimeGrid.of(piece.readings))
        tables = [(one.on(grids[0], memo), one.for_values.on(grids[1])) for one in self.books]
        simulation = Simulation(self.books[0], [one for both in tables for one in both])
        windows = Windows(simulation, piece.starts, piece.ends, piece.readings, piece.date)
        step, blocks = paths_at_once(self.books[0], grids[1]), []
        for first in range(0, self.paths, step):
            some = range(first, min(first + step, self.paths))
            draws = Draws.of(self.sampler, (_CLOSE_OUT, piece.number), some)
            path, (levels, moves, weights) = (
                simulation.joint_path(draws),
                _normals(draws, piece, windows),
            )
            states, moved = windows.with_levels(path, simulation.states_on(path, draws), levels)
            # A score far from the money overflows harmlessly, and the caller checks what is left.
            with np.errstate(over="ignore", invalid="ignore"):
                found = [self._block(both, piece, states, weights, moved, moves) for both in tables]
            is_sampled = self.levels and first < MOST_SAMPLED
            blocks.append(found if is_sampled else [one._replace(samples={}) for one in found])
        return [self._profile(own) for own in zip(*blocks, strict=True)]

    def _block(
        self,
        tables: tuple[BookTables, BookTables],
        piece: CloseOutDates,
        states: MarketStates,
        weights: Float[Array, "date path"],
        moved: Moved,
        moves: Float[Array, "date driver path"],
    ) -> _Block:
        (at_start, later), discounts = tables, states.discounts
        start = at_start.risk(states)
        start = start._replace(value=start.value + np.zeros(discounts.shape))
        cover, (centre, slopes) = (
            self.terms.cover(start),
            _linear_picture(later, piece, moved, moves),
        )
        draws, chances = _draws(centre, slopes, moves, cover)
        closed = [moved(one) for one in draws]
        values = np.stack([piece.worth(_value(later, one)[0]) for one in closed])
        is_end = np.flatnonzero(piece.readings == piece.ends[piece.date])
        at_end = is_end[np.unique(piece.date[is_end], return_index=True)[1]]
        later_discounts = np.stack([one.discounts[at_end] for one in closed])
        now, losses, chances = (
            uncollateralised(start.value),
            cover.losses(values),
            chances * weights,
        )

        weighted = {name: figure * discounts * weights for name, figure in now.items()}
        weighted |= {
            name: (one * later_discounts * chances).sum(axis=0) for name, one in losses.items()
        }
        for name, beyond in zip(BREACHES, figure_names(INITIAL_MARGIN), strict=True):
            weighted[name] = ((losses[beyond] > _ROUNDING * abs(start.value)) * chances).sum(axis=0)
        weighted[_WEIGHT] = weights
        samples = {}
        for case, (ours, _) in zip(CASES, map(figure_names, CASES), strict=True):
            if ours in now:
                samples[case] = Sample(now[ours], weighted[_WEIGHT])
            else:
                samples[case] = Sample(np.hstack(losses[ours]), np.hstack(chances))
        sums = {
            name: one.reshape(len(one), -1, CLOSE_OUT_GROUPS).sum(axis=1)
            for name, one in weighted.items()
        }
        return _Block(sums, samples)

    def _profile(self, blocks: Sequence[_Block]) -> CloseOutProfile:
        quantiles = {}
        if sampled := [one for one in blocks if one.samples]:
            samples = side_by_side(one.samples for one in sampled)
            weights = sum(one.sums[_WEIGHT] for one in sampled)
            quantiles = {
                case: weighted_quantiles(samples[case], weights, self.levels) for case in CASES
            }
        return CloseOutProfile(_group_means(reduce(added, (one.sums for one in blocks))), quantiles)


def _normals(draws: Draws, piece: CloseOutDates, windows: Windows) -> tuple[Array, Array, Array]:
    """Each date's levels and moves [date, normal, path], and the weights [date, path].

    They are independent of the other dates', so most of their errors average out in CVA.
    """
    drivers, count = windows.drivers, windows.levels + windows.drivers
    given = (1, count), draws.pairs, range(count)
    keys = ((*draws.key, 0, 1, date) for date in range(len(piece.starts)))
    normals = both_ways(np.concatenate([draws.sampler.normals(key, *given) for key in keys]))
    # The first of Sobol's dimensions are the most even. They take the first level and the moves.
    levels, moves = np.delete(normals, np.s_[1 : 1 + drivers], axis=1), normals[:, 1 : 1 + drivers]
    scale = np.where(draws.sampler.sobol & (piece.starts > 0), _WIDENING, 1.0)[:, None]
    weights = scale * np.exp((1 - scale**2) * levels[:, 0] ** 2 / 2)
    levels[:, 0] *= scale
    return levels, moves, weights


def _value(tables: BookTables, states: MarketStates) -> tuple[Array, dict[str, list[LocalRisk]]]:
    """In the run's currency, with the risks in each currency that make it up."""
    parts: dict[str, list[LocalRisk]] = {}
    found = tables.local_risks(tables.pricer_figures(states), states)
    for layout, risks in zip(tables.layouts, found, strict=True):
        for currency, risk in zip(layout.currencies, risks, strict=True):
            parts.setdefault(currency, []).append(risk)
    each = (
        converted(sum(risk.value for risk in risks), states.fx_rate(name, states.times))
        for name, risks in parts.items()
    )
    return sum(each, np.zeros(states.discounts.shape)), parts


def _linear_picture(
    tables: BookTables, piece: CloseOutDates, moved: Moved, moves: Array
) -> tuple[Float[Array, "date path"], Float[Array, "date driver path"]]:
    """The book's worth with no move, and about what a unit of each driver's move adds to it."""
    still = moved(0.0 * moves)
    centre, parts = _value(tables, still)
    units = [moved(0.0 * moves + unit[:, None]) for unit in np.eye(moves.shape[1])]
    slopes, dates = np.zeros((len(units), *centre.shape)), (still.times, still.lanes)
    for currency, risks in parts.items():
        value, every = sum(risk.value for risk in risks), (risk.zero_deltas for risk in risks)
        # Where a currency has several price indices, each is taken to have all of this delta.
        by_inflation = sum(one.others.get(RiskKey(INFLATION, currency), [0.0])[0] for one in risks)
        factors = [name for name in still.paths if name.startswith(currency) and name != currency]
        # A rise in x raises the zero rate at a tenor by B / tenor.
        on_tenors = take(tables.rates[currency].horizon, np.s_[:, None]).bond(TENORS)[1] / TENORS
        by_tenor = sum(
            deltas.reshape(-1, len(TENORS), *centre.shape).sum(axis=0) for deltas in every
        )
        by_state, paths = (
            np.einsum("dk,kdp->dp", on_tenors, by_tenor) / BASIS_POINT,
            still.paths[currency],
        )
        state, log_fx = paths.state.at(*dates), paths.log_fx and paths.log_fx.at(*dates)
        for slope, unit in zip(slopes, units, strict=True):
            own = unit.paths[currency]
            gain = by_state * (own.state.at(*dates) - state)
            if own.log_fx:
                gain += value * (own.log_fx.at(*dates) - log_fx)
            for name in factors:
                rise = unit.paths[name].state.at(*dates) - still.paths[name].state.at(*dates)
                gain += by_inflation / BASIS_POINT * rise
            slope += converted(gain, still.fx_rate(currency, still.times))
    return piece.worth(centre), piece.worth(slopes.swapaxes(0, 1))


def _draws(
    centre: Array, slopes: Array, moves: Float[Array, "date driver path"], cover: Cover
) -> tuple[Float[Array, "draw date driver path"], Float[Array, "draw date path"]]:
    """The drivers' moves and their weights."""
    deviation = safe_sqrt(np.sum(slopes**2, axis=1))
    up, down = (
        np.clip(safe_ratio(distance, deviation), 0.0, _LARGEST_SHIFT)
        for distance in (cover.upper - centre, centre - cover.lower)
    )
    shifts, first = np.stack([0.0 * up, up, -down]), np.eye(moves.shape[1], 1)
    shifted = moves + shifts[:, :, None] * first
    # A reflection keeps the moves' law, and turns the first driver's into the direction of gain.
    # With no such direction the reflection is the first driver's own, which does no harm.
    normal = first - safe_ratio(slopes, deviation[:, None])
    along = safe_ratio(np.sum(normal * shifted, axis=2), np.sum(normal**2, axis=1))
    densities = np.exp(shifts[:, None] * (shifted[:, :, 0] - shifts[:, None] / 2))
    return shifted - 2 * along[:, :, None] * normal, 1 / densities.sum(axis=0)


def _group_means(sums: dict[str, Array]) -> dict[str, Float[Array, "date group"]]:
    """Divided by the paths' own weight, so that a figure that is the same on all has no error."""
    weights = sums[_WEIGHT]
    usual, means = weights.mean(axis=1, keepdims=True), {}
    for name in sums.keys() - {_WEIGHT}:
        mean = sums[name].mean(axis=1, keepdims=True) / usual
        means[name] = mean + (sums[name] - mean * weights) / usual
    return means
