"""Takes books through a close-out from each of some dates, on paths of those dates' own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int, segment_sum
from margincast.basics.trees import added, side_by_side
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Figures
from margincast.measures.exposure import (
    CASES,
    INITIAL_MARGIN,
    CloseOut,
    figure_names,
    uncollateralised,
)
from margincast.methods.close_out.peaks import CLOSE_OUT_GROUPS, Sample, weighted_quantiles
from margincast.methods.close_out.shifts import (
    LinearPicture,
    linear_picture,
    risks_by_currency,
    shifted_draws,
)
from margincast.methods.monte_carlo.runner import MOST_SAMPLED, paths_at_once
from margincast.paths.normals import Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.paths.states import MarketStates
from margincast.paths.windows import Moved, Windows, both_ways, responses
from margincast.pricing.book import Book, BookTables
from margincast.pricing.keyed import converted
from margincast.runtime.memo import Memo
from margincast.simm.risk import Risk

BREACHES = "collected", "posted"  # 1 where the loss is beyond that initial margin; not discounted
_WEIGHT = "weight"  # the figure that is 1 on every path
_CLOSE_OUT = 32  # the first part of these paths' keys, which no other paths have
# Sobol points cover the first driver's tails badly, and exposure grows there. So its level is drawn
# this much wider, and weighted back, which makes every figure vanish at both ends.
_WIDENING = 1.6
# Of a book's value, by which two valuations of it can differ.
_ROUNDING: dict[type, float] = {np.float64: 1e-10, np.float32: 1e-6}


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

    @property
    def at_end(self) -> Int[Array, " date"]:
        """The reading of each date's close-out."""
        is_end = np.flatnonzero(self.readings == self.ends[self.date])
        return is_end[np.unique(self.date[is_end], return_index=True)[1]]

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
    """A book and, for a quote, the trades that would join it, on the same dates and paths.

    It gives the book's profile, and then that of the two together. It is sent whole to each worker
    of a cluster.
    """

    books: Sequence[Book]  # with the claims that SIMM exempts
    terms: CloseOut
    sampler: Sampler
    paths: int
    levels: tuple[float, ...]  # of the quantiles
    others: Sequence[Book] = ()  # of any netting sets that share the threshold

    def run(self, piece: CloseOutDates) -> list[CloseOutProfile]:
        """Tabulates the books on these dates, and closes them out on each block of paths."""
        memo, grids = Memo(), (TimeGrid.of(piece.starts), TimeGrid.of(piece.readings))
        tables = [(one.on(grids[0], memo), one.for_values.on(grids[1])) for one in self.books]
        others = [one.on(grids[0], memo) for one in self.others]
        simulation = Simulation(self.books[0], [*(one for both in tables for one in both), *others])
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
                beside = [one.risk(states) for one in others]
                found = self._blocks(tables, beside, piece, states, weights, moved, moves)
            is_sampled = self.levels and first < MOST_SAMPLED
            blocks.append(found if is_sampled else [one._replace(samples={}) for one in found])
        return [self._profile(own) for own in zip(*blocks, strict=True)]

    def _blocks(
        self,
        tables: Sequence[tuple[BookTables, BookTables]],
        others: Sequence[Risk],
        piece: CloseOutDates,
        states: MarketStates,
        weights: Float[Array, "date path"],
        moved: Moved,
        moves: Float[Array, "date driver path"],
    ) -> list[_Block]:
        """Each book has tables at the starts, and for its values at the readings."""
        still = moved(0.0 * moves)
        by_move = responses(moved, 0.0 * moves, piece.at_end)
        risks, pictures = [], list[LinearPicture]()
        for at_start, later in tables:
            figures = at_start.pricer_figures(states)
            risk = at_start.risk_of(figures, states)
            risks.append(risk._replace(value=risk.value + 0.0 * weights))
            values = _values(later, still, piece)
            own = linear_picture(at_start, figures, states, values, by_move, moves.shape)
            pictures.append(added(own, pictures[-1]) if pictures else own)
        covers = [self.terms.cover(risks[: count + 1], others) for count in range(len(risks))]
        draws, chances = shifted_draws(pictures, covers, moves)
        closed = [moved(one) for one in draws]
        discounts = states.discounts, np.stack([one.discounts[piece.at_end] for one in closed])
        blocks, value, worth = [], 0.0 * weights, 0.0 * chances
        for (_, later), risk, cover in zip(tables, risks, covers, strict=True):
            each = [sum(_values(later, one, piece).values(), 0.0 * weights) for one in closed]
            value = value + risk.value
            worth = worth + np.where((piece.ends > piece.starts)[:, None], each, risk.value)
            rounding = _ROUNDING[states.precision] * abs(value)
            found = uncollateralised(value), cover.losses(worth), rounding
            blocks.append(_block(*found, discounts, weights, chances * weights))
        return blocks

    def _profile(self, blocks: Sequence[_Block]) -> CloseOutProfile:
        quantiles = {}
        if sampled := [one for one in blocks if one.samples]:
            samples = side_by_side(one.samples for one in sampled)
            weights = sum(one.sums[_WEIGHT] for one in sampled)
            quantiles = {
                case: weighted_quantiles(samples[case], weights, self.levels) for case in CASES
            }
        return CloseOutProfile(_group_means(reduce(added, (one.sums for one in blocks))), quantiles)


def _block(
    now: Figures,
    losses: Figures,
    rounding: Array,
    discounts: tuple[Array, Array],
    weights: Float[Array, "date path"],
    chances: Float[Array, "draw date path"],
) -> _Block:
    """From the exposures at the starts, and at each draw's close-out. Each has its discounts."""
    weighted = {name: figure * discounts[0] * weights for name, figure in now.items()}
    weighted |= {name: (one * discounts[1] * chances).sum(axis=0) for name, one in losses.items()}
    for name, beyond in zip(BREACHES, figure_names(INITIAL_MARGIN), strict=True):
        weighted[name] = ((losses[beyond] > rounding) * chances).sum(axis=0)
    weighted[_WEIGHT] = weights
    samples = {}
    for case, (ours, _) in zip(CASES, map(figure_names, CASES), strict=True):
        if ours in now:
            samples[case] = Sample(now[ours], weights)
        else:
            samples[case] = Sample(np.hstack(losses[ours]), np.hstack(chances))
    sums = {
        name: one.reshape(len(one), -1, CLOSE_OUT_GROUPS).sum(axis=1)
        for name, one in weighted.items()
    }
    return _Block(sums, samples)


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


def _values(tables: BookTables, states: MarketStates, piece: CloseOutDates) -> dict[str, Array]:
    """[date, path]: what the claims in each currency are worth at the close-out, in the run's."""
    found = {}
    for name, risks in risks_by_currency(tables, tables.pricer_figures(states), states).items():
        value = sum((risk.value for risk in risks), np.zeros(states.discounts.shape))
        found[name] = piece.worth(converted(value, states.fx_rate(name, states.times)))
    return found


def _group_means(sums: dict[str, Array]) -> dict[str, Float[Array, "date group"]]:
    """Divided by the paths' own weight, so that a figure that is the same on all has no error."""
    weights = sums[_WEIGHT]
    usual, means = weights.mean(axis=1, keepdims=True), {}
    for name in sums.keys() - {_WEIGHT}:
        mean = sums[name].mean(axis=1, keepdims=True) / usual
        means[name] = mean + (sums[name] - mean * weights) / usual
    return means
