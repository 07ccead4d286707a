"""Estimates how far MVA on a grid's cells is from the integral over time.

The estimate is a sum of terms, each for one way in which the midpoint rule can miss:

| Term      | Covers                                                                        |
| --------- | ----------------------------------------------------------------------------- |
| Convexity | The margin of a cell's average risk is below the average of its margin        |
| Jumps     | Jumps inside cells, whose errors have independent signs                       |
| Roughness | What the profile shows beyond its events: bends, and par instruments' dates   |
| Floor     | A weekly pattern in those dates, which cells a whole number of weeks wide miss |

The coefficients are set so that the sum covers the gap to half-daily grids on every book of the
validation page. It is an estimate on the safe side, not a bound.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.integration.events import SAME_TIME, EventKind, Events, joined_events
from margincast.integration.grid import TimeGrid
from margincast.models.base import Model

_CONVEXITY, _JUMPS, _ROUGHNESS, _CURVATURE = 1.3, 2.0, 1.25, 2.0
FLOOR = 2e-4  # of ∫|f DIM|
# Averaging takes a jump's size at the cell's middle. That size drifts by this share of it a year.
_DRIFT_OF_JUMP = 0.25
_NOISE = 3.0  # standard errors: noise alone seldom puts a cell further off the line
_MANY = 100  # jumps of equal size, or as many as weigh the same


class Margined(NamedTuple):
    """A book's discounted margin on each date of a grid, and its events, sized as margin."""

    profile: Float[Array, " date"]
    events: Events


class _Cells(NamedTuple):
    dates: Array  # their places in the grid
    starts: Float[Array, " cell"]
    ends: Float[Array, " cell"]
    weights: Float[Array, " cell"]  # |∫f| over each

    def place(self, events: Events) -> tuple[Array, Array]:
        """Each event's cell, and the share of that cell which lies before it."""
        cell = np.minimum(np.searchsorted(self.ends, events.time), len(self.ends) - 1)
        before, after = events.time - self.starts[cell], self.ends[cell] - events.time
        is_inside = np.minimum(before, after) > SAME_TIME
        return cell, is_inside * before / (before + after)


def time_error(grid: TimeGrid, weights: Array, book: Margined, model: Model) -> float:
    """In the run's currency, for MVA = weights · profile. `model` discounts."""
    return CellErrors.of(grid, weights, book, model).total


class CellErrors(NamedTuple):
    """All that the estimate is made of, so that it can be foreseen for finer cells."""

    cells: _Cells
    profile: Float[Array, " cell"]
    distances: Float[Array, " inner_cell"]  # as `off_the_line` gives them
    events: Events  # discounted, and sized to suit the profile
    shown: float  # the share of their size that plain jumps show in it

    @classmethod
    def of(
        cls, grid: TimeGrid, weights: Array, book: Margined, model: Model, distances: Array = None
    ) -> "CellErrors":
        """`distances` replace the profile's own, if its cells have independent noise."""
        cells = _cells(grid, weights, np.inf)
        profile, events = book.profile[cells.dates], _discounted(book.events, model)
        events = events.scaled(_size_correction(cells, profile, events))
        if distances is None:
            distances = off_the_line(cells.starts, cells.ends, profile)
        shown = _share_shown(cells, distances, events) if has_many_jumps(events) else 1.0
        return cls(cells, profile, distances, events, shown)

    @property
    def total(self) -> float:
        cells, profile, distances, events, _ = self
        convexity = cells.weights @ _convexity(cells, profile, events)
        explained = _jumps_nearby(cells, events)
        return _total(cells, profile, distances, convexity, self._as_shown, explained)

    @property
    def _as_shown(self) -> Events:
        return self.events.scaled(np.where(self.events.kind == EventKind.JUMP, self.shown, 1.0))

    def split_where_largest(self, share: float) -> "CellErrors":
        """With the cells that hold this share of the estimate each cut in two.

        The cut is at a cell's largest jump, if that is most of its error, and otherwise at its
        middle. Each half keeps the cell's margin, and is taken to be a third as far off the line.
        """
        cells, profile, distances, events, shown = self
        cell, errors = cells.place(events)[0], _jump_errors(cells, self._as_shown)
        unexplained = np.pad(_unexplained(cells, distances, _jumps_nearby(cells, events)), 1)
        unexplained, squares = (
            unexplained[: len(profile)],
            np.bincount(cell, errors**2, len(profile)),
        )
        # Euler's shares of each term of the estimate.
        of_jumps = _JUMPS * safe_ratio(squares, np.linalg.norm(errors))
        blame = of_jumps + _CONVEXITY * cells.weights * _convexity(cells, profile, events)
        blame += _ROUGHNESS * safe_ratio(unexplained**2, np.linalg.norm(unexplained))
        blame += _CURVATURE / 12 * np.maximum(unexplained * np.sign(unexplained.sum()), 0.0)
        order = np.argsort(-blame, kind="stable")
        worst = order[: np.searchsorted(np.cumsum(blame[order]), share * blame.sum()) + 1]
        cuts = (cells.starts + cells.ends) / 2
        stands_out = (errors**2 > squares[cell] / 2) & (of_jumps > blame / 2)[cell]
        cuts[cell[stands_out]] = events.time[stands_out]
        edges = np.union1d(np.append(cells.starts, cells.ends[-1]), cuts[worst])
        parent = np.searchsorted(cells.starts, edges[:-1], side="right") - 1
        part = np.diff(edges) / (cells.ends - cells.starts)[parent]
        finer = _Cells(np.arange(len(parent)), edges[:-1], edges[1:], cells.weights[parent] * part)
        distances = np.pad(distances, 1)[parent] * np.where(part < 1, 1 / 3, 1.0)
        return CellErrors(finer, profile[parent], distances[1:-1], events, shown)


def has_many_jumps(events: Events) -> bool:
    """Whether plain jumps are most of the events, and so many that none stands out.

    Their errors then fall only as the cells' width does, and their scatter can be measured.
    """
    squares, total = (events.size * (events.kind == EventKind.JUMP)) ** 2, np.sum(events.size**2)
    return bool(squares.sum() > total / 2 and squares.sum() ** 2 > _MANY * np.sum(squares**2))


def _share_shown(cells: _Cells, distances: Array, events: Events) -> float:
    """How much of their size the plain jumps show in the profile, at most 1.

    In a book of many currencies, most of a jump is in a risk that the rest hardly correlate with.
    Independent jumps whose squares add up to V in a cell put it off the line through its neighbours
    by the root of V / 2, on average.
    """
    squares = (events.size * (events.kind == EventKind.JUMP)) ** 2
    by_cell, weights = (
        np.bincount(cells.place(events)[0], squares, len(cells.ends)),
        cells.weights[1:-1],
    )
    expected = np.sqrt(weights**2 @ by_cell[1:-1] / 2)
    seen = np.linalg.norm(weights * distances)
    return float(min(seen / expected, 1.0)) if expected else 1.0


class Moves(NamedTuple):
    """The trades that make the difference between two books. Arrays run over a grid's dates."""

    alone: Float[Array, " date"]  # their discounted margin on their own, or 0 if it is not known
    events: Events  # sized as margin
    noise: Float[Array, " date"]  # the difference's standard error, if its dates err independently
    end: float = 0.0  # until when the two differ, if that is after the last of those events


def time_error_of_change(
    grid: TimeGrid, weights: Array, before: Margined, after: Margined, moves: Moves, model: Model
) -> float:
    """For the difference of two books' MVA on one grid, in which most of their errors cancel."""
    cells = _cells(grid, weights, moves.events.time.max(initial=moves.end))
    earlier, later = before.profile[cells.dates], after.profile[cells.dates]
    own, joint, moved = (
        _discounted(one, model) for one in (before.events, after.events, moves.events)
    )
    scale = max(_size_correction(cells, earlier, own), _size_correction(cells, later, joint))
    own, joint, moved = own.scaled(scale), joint.scaled(scale), moved.scaled(scale)
    biases = cells.weights * (_convexity(cells, later, joint) - _convexity(cells, earlier, own))
    convexity = abs(biases.sum()) + np.linalg.norm(biases)  # their signs differ, and may offset
    # The book's own jumps show in the change as far as the change is large beside the book.
    shown = np.minimum(safe_ratio(abs(later - earlier), earlier), 1.0)[1:-1]
    explained = _jumps_nearby(cells, moved) + shown * _jumps_nearby(cells, own)
    explained += _NOISE * moves.noise[cells.dates][1:-1]
    distances = off_the_line(cells.starts, cells.ends, later - earlier)
    # A jump in the book turns its margin's slope, and so moves the trades' part of that margin.
    reached = own.where((own.kind == EventKind.JUMP) & (own.time < cells.ends[-1]))
    turned = np.minimum(safe_ratio(moves.alone[cells.dates], earlier), 1.0)
    jumps = joined_events([moved, reached.scaled(turned[cells.place(reached)[0]])])
    return _total(cells, later - earlier, distances, convexity, jumps, explained)


def _cells(grid: TimeGrid, weights: Array, horizon: float) -> _Cells:
    """Those that start before `horizon`, and at least the first."""
    dates = np.flatnonzero(grid.is_cell & (grid.cell_starts < max(horizon, SAME_TIME)))
    return _Cells(dates, grid.cell_starts[dates], grid.cell_ends[dates], abs(weights[dates]))


def _discounted(events: Events, model: Model) -> Events:
    return events.scaled(np.exp(model.log_discount(events.time)))


def _size_correction(cells: _Cells, profile: Array, events: Events) -> float:
    """At least 1. Margin is no more than all that has yet to end, so if it is, the sizes are too
    small: they know nothing of concentration.
    """
    to_come = np.append(np.cumsum(abs(events.size)[::-1])[::-1], 0.0)
    gross = to_come[np.searchsorted(events.time, cells.starts)]
    return max(1.0, float(safe_ratio(cells.weights @ abs(profile), cells.weights @ gross)))


def _total(
    cells: _Cells,
    profile: Array,
    distances: Array,
    convexity: float,
    events: Events,
    explained: Array,
) -> float:
    size = cells.weights @ abs(profile)
    # With no margin in any cell, as under a high threshold, the events move nothing.
    jumps = float(np.linalg.norm(_jump_errors(cells, events)))
    from_events = min(_CONVEXITY * convexity + _JUMPS * jumps, 10 * size)
    return float(from_events + _roughness(cells, distances, explained) + FLOOR * size)


def _convexity(cells: _Cells, profile: Array, events: Events) -> Float[Array, " cell"]:
    """sqrt(M² + V) - M, where V is the variance over the cell of the jumps that were averaged."""
    cell, share = cells.place(events)
    is_averaged = events.kind == EventKind.AVERAGED_JUMP
    variances = is_averaged * events.size**2 * share * (1 - share)
    return np.hypot(profile, np.sqrt(np.bincount(cell, variances, len(profile)))) - abs(profile)


def _jump_errors(cells: _Cells, events: Events) -> Float[Array, " event"]:
    """Their signs are independent, so they add as a root sum of squares.

    A plain jump counts as if it were at the nearer edge of its cell. An averaged one errs only by
    how its size drifts.
    """
    cell, share = cells.place(events)
    plain = (events.kind == EventKind.JUMP) * np.minimum(share, 1 - share)
    drift = _DRIFT_OF_JUMP * share * (1 - share) * (cells.ends - cells.starts)[cell]
    averaged = (events.kind == EventKind.AVERAGED_JUMP) * drift
    return cells.weights[cell] * events.size * (plain + averaged)


def _jumps_nearby(cells: _Cells, events: Events) -> Float[Array, " inner_cell"]:
    """The size of all the jumps within each inner cell and its two neighbours."""
    so_far = np.append(0.0, np.cumsum(abs(events.size) * events.is_jump))
    first = np.searchsorted(events.time, cells.starts[:-2] + SAME_TIME)
    last = np.searchsorted(events.time, cells.ends[2:] - SAME_TIME)
    return so_far[last] - so_far[first]


def _roughness(cells: _Cells, distances: Array, explained: Float[Array, " inner_cell"]) -> float:
    """From how far each cell lies off the line through its neighbours, beyond what jumps explain.

    For a smooth profile the midpoint rule's error is a twelfth of those distances, with their
    signs. For a ragged one it is about their root sum of squares.
    """
    weighted = _unexplained(cells, distances, explained)
    return float(_ROUGHNESS * np.linalg.norm(weighted) + _CURVATURE * abs(weighted.sum()) / 12)


def _unexplained(cells: _Cells, distances: Array, explained: Array) -> Float[Array, " inner_cell"]:
    return cells.weights[1:-1] * np.sign(distances) * np.maximum(abs(distances) - explained, 0.0)


def off_the_line(starts: Array, ends: Array, profile: Array) -> Float[Array, " inner_cell"]:
    """How far each cell's figure is from the line through its two neighbours'."""
    gaps = np.diff(starts + ends)
    return profile[1:-1] - (profile[:-2] * gaps[1:] + profile[2:] * gaps[:-1]) / (
        gaps[:-1] + gaps[1:]
    )
