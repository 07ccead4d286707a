"""Quantiles of margin by date, in memory that does not grow with the paths."""

import numpy as np

from margincast.arrays import Array

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_BINS = 2048


class Histogram:
    """Counts by date, evenly binned in the square root of margin, which tames a long right tail.

    The first sample sets each date's range: its own, widened by half on both sides. Later values
    beyond that fall in the end bins, where they still count towards the levels.
    """

    def __init__(self, first_sample: Array) -> None:
        roots = np.sqrt(first_sample)
        lowest, highest = roots.min(axis=1, keepdims=True), roots.max(axis=1, keepdims=True)
        self._start = np.maximum(lowest - (highest - lowest) / 2, 0.0)
        self._width = (highest + (highest - lowest) / 2 - self._start) / _BINS
        self._counts = np.zeros((len(first_sample), _BINS), dtype=np.int64)

    def add(self, margins: Array) -> None:
        """`margins` are [date, path]."""
        position = np.sqrt(margins)
        position -= self._start
        position *= 1 / np.where(self._width > 0, self._width, np.inf)
        cells = np.clip(position, 0, _BINS - 1, out=position).astype(np.intp)
        cells += _BINS * np.arange(len(cells))[:, None]
        np.add.at(self._counts.reshape(-1), cells.ravel(), 1)

    def absorb(self, other: "Histogram") -> None:
        """`other` must have had the same first sample."""
        self._counts += other._counts

    def quantiles(self) -> dict[float, Array]:
        cumulative = self._counts.cumsum(axis=1)
        found = {}
        for level in LEVELS:
            rank = level * cumulative[:, -1:]
            cell = np.argmax(cumulative >= rank, axis=1, keepdims=True)
            above = np.take_along_axis(cumulative, cell, axis=1) - rank
            position = cell + 1 - above / np.take_along_axis(self._counts, cell, axis=1)
            # Below a CSA's threshold margin is exactly 0, and so is a quantile in that first bin.
            position = np.where((cell == 0) & (self._start == 0), 0.0, position)
            found[level] = ((self._start + position * self._width) ** 2)[:, 0]
        return found
