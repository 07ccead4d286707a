"""Risk as weights times tables. A table knows the trades and no path; a weight knows no trade.

Figures have the axes [figure, date, state]. Weights that hold on several dates have the axes
[lane, row, state], where date d takes the lane d mod the number of lanes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.pricing.tables.splines import spline_weights

_TERMS_AT_ONCE = 1 << 19


def product(
    entries: Float[Array, "date figure row"], weights: Float[Array, "date row state"]
) -> Float[Array, "figure date state"]:
    figures = np.empty((entries.shape[1], len(entries), weights.shape[2]), weights.dtype)
    # NumPy does not hand a product over a single row to BLAS, and its own loop is slow.
    multiply = np.multiply if entries.shape[2] == 1 else np.matmul
    multiply(entries, weights, out=figures.swapaxes(0, 1))
    return figures


def summed(
    figures: Float[Array, "figure date row"], weights: Float[Array, "date row state"]
) -> Float[Array, "figure date state"]:
    """Each row's figures times its weight in each state, added up over the rows."""
    return product(figures.swapaxes(0, 1), weights)


class Kept(NamedTuple):
    """The figures that are not 0 throughout. Most rows are too short to reach the long tenors."""

    numbers: Int[Array, " kept"]
    runs: list[tuple[slice, slice]]  # of consecutive ones: among all the figures, and among these

    @classmethod
    def of(cls, is_kept: Bool[Array, " figure"]) -> "Kept":
        runs, kept = [], 0
        padded = np.concatenate([[False], is_kept, [False]])
        for start, end in np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).tolist():
            runs.append((slice(start, end), slice(kept, kept + end - start)))
            kept += end - start
        return cls(np.flatnonzero(is_kept), runs)

    def add(self, figures: Array, found: Array) -> None:
        for among_all, among_kept in self.runs:
            figures[among_all] += found[among_kept]


class SeriesTable:
    """For each date and row, some figures as a series in the state."""

    def __init__(
        self, coefficients: Float[Array, "date row figure power"], precision: type
    ) -> None:
        dates, rows, _, length = coefficients.shape
        self._kept = Kept.of(coefficients[..., 0].any(axis=(0, 1)))
        kept = np.take(coefficients, self._kept.numbers, axis=2).astype(precision, copy=False)
        count = len(self._kept.numbers)
        # The basis multiplies the weights or the figures, whichever are fewer.
        self._is_narrow = rows <= count
        if self._is_narrow:
            self._entries = kept.transpose(0, 2, 3, 1).reshape(dates, count, length * rows)
        else:
            self._entries = kept.reshape(dates, rows, count * length).swapaxes(1, 2)

    def add_to(
        self,
        figures: Float[Array, "figure date state"],
        basis: Float[Array, "date power state"],
        weights: Float[Array, "lane row state"] | None = None,
    ) -> None:
        """A table of one row needs no weights."""
        (dates, length, states), count = basis.shape, len(self._kept.numbers)
        if not count:
            return
        if weights is None:
            self._kept.add(figures, product(self._entries, basis))
            return
        found = np.empty((count, dates, states), basis.dtype)
        for some, own in self._by_lanes(basis, weights):
            entries, own_basis = self._entries[some], basis[some]
            if self._is_narrow:
                both = (own_basis[:, :, None] * own[:, None]).reshape(len(entries), -1, states)
                np.matmul(entries, both, out=found[:, some].swapaxes(0, 1))
            else:
                terms = (entries @ own).reshape(-1, count, length, states)
                np.einsum("dfms,dms->fds", terms, own_basis, out=found[:, some])
        self._kept.add(figures, found)

    def shares(
        self,
        slopes: Float[Array, "figure date state"],
        basis: Float[Array, "date power state"],
        weights: Float[Array, "lane row state"],
    ) -> Float[Array, "date row"]:
        """Each row's part of slopes · what `add_to` adds."""
        (dates, _, states), rows = basis.shape, weights.shape[1]
        kept, found = slopes[self._kept.numbers].swapaxes(0, 1), np.zeros((dates, rows))
        for some, own in self._by_lanes(basis, weights) if self._kept.runs else ():
            both = (kept[some, :, None] * basis[some, None]).reshape(len(basis[some]), -1, states)
            by_entry = both @ own.swapaxes(1, 2)
            found[some] = np.einsum(
                "der,der->dr", self._entries[some].reshape(by_entry.shape), by_entry
            )
        return found

    def _by_lanes(self, basis: Array, weights: Array) -> Iterator[tuple[slice, Array]]:
        """A few dates at a time, with their weights."""
        (dates, length, states), step = basis.shape, len(weights)
        if step == 1:
            step = max(_TERMS_AT_ONCE // (len(self._kept.numbers) * length * states), 1)
        for first in range(0, dates, step):
            yield slice(first, first + step), weights[: dates - first]


class Splines:
    """For each date and slot, some figures as a cubic spline."""

    def __init__(
        self, coefficients: Float[Array, "spline coefficient figure"], precision: type
    ) -> None:
        self._kept, self._count = Kept.of(coefficients.any(axis=(0, 1))), coefficients.shape[1]
        kept = np.take(coefficients, self._kept.numbers, axis=-1).astype(precision, copy=False)
        self._entries = kept.reshape(len(kept) * self._count, -1)

    def add_to(
        self,
        figures: Float[Array, "figure date state"],
        date: Int[Array, " spline"],
        place: Float[Array, "spline state"],
        weights: Array = 1.0,
    ) -> None:
        """Each spline is read at its `place`, in knots, and added to the figures of its `date`."""
        if self._kept.runs:
            readings = spline_readings(figures.shape[1], self._count, date, place, weights)
            found = np.reshape(readings @ self._entries, (*figures.shape[1:], -1))
            self._kept.add(figures, np.moveaxis(found, -1, 0))

    def shares(
        self, slopes: Float[Array, "figure date state"], date: Array, place: Array, weights: Array
    ) -> Float[Array, " spline"]:
        """Each spline's part of slopes · what `add_to` adds."""
        by_entry = by_coefficients(slopes[self._kept.numbers], self._count, date, place, weights)
        return np.sum(by_entry * self._entries.reshape(by_entry.shape), axis=(1, 2))


def spline_readings(
    dates: int, coefficients: int, date: Array, place: Array, weights: Array
) -> coo_array:
    """[date × state, spline × coefficient]: what each state takes of each coefficient."""
    (count, states), (piece, on_entries) = place.shape, spline_weights(place, coefficients, weights)
    piece += (coefficients * np.arange(count, dtype=np.int32))[:, None]
    read = piece + np.arange(4, dtype=np.int32)[:, None, None]
    written = np.tile((date[:, None] * states + np.arange(states)).astype(np.int32).ravel(), 4)
    size = dates * states, count * coefficients
    return coo_array((on_entries.ravel(), (written, read.ravel())), shape=size)


def by_coefficients(
    slopes: Float[Array, "figure date state"],
    coefficients: int,
    date: Array,
    place: Array,
    weights: Array = 1.0,
) -> Float[Array, "spline coefficient figure"]:
    """The slopes by the coefficients of splines that are read as in `Splines.add_to`."""
    figures, dates, states = slopes.shape
    by_state = np.ascontiguousarray(slopes.reshape(figures, dates * states).T)
    readings = spline_readings(dates, coefficients, date, place, weights)
    return np.reshape(readings.T @ by_state, (len(place), coefficients, figures))


def slots_of(is_live: Bool[Array, "date row"]) -> tuple[Array, Array]:
    """[date, slot]: on each date the rows that are live and then others, and which are live."""
    counts = is_live.sum(axis=1, keepdims=True)
    width = max(int(counts.max()), 1)
    return np.argsort(~is_live, axis=1, kind="stable")[:, :width], np.arange(width) < counts


def on_own_date(slots: Int[Array, "date slot"]) -> tuple[Array, Array]:
    """The index that takes these slots from arrays [date, row]."""
    return np.arange(len(slots))[:, None], slots


def no_figures(count: int, offset: Float[Array, "date state"]) -> Float[Array, "figure date state"]:
    return np.zeros((count, *offset.shape), offset.dtype)


def distinct_rows(keys: Array, counts: Bool[Array, "date item"]) -> tuple[Array, Array]:
    """The distinct whole numbers among the `keys` that count, and [date, item] each one's place.

    An item that does not count gets a neighbour's place, so it must have no amount.
    """
    is_present = np.bincount(keys.ravel(), counts.ravel()) > 0
    return np.flatnonzero(is_present), np.maximum(np.cumsum(is_present) - 1, 0)[keys]
