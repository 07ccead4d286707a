"""Nets claims that are lists of rows, such as options, into the distinct rows that a book holds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.errors import check_limit
from margincast.market.steps import TIME_TOLERANCE
from margincast.pricing.pricers.base import Ownership

MAX_ROW_DATES = 4_000_000  # times the curves, at about 400 bytes each
MAX_RUNNING, MAX_RUNNING_DATES = 8_192, 8_000_000
_FEW_ITEMS = 10_000  # among fewer, a search for copies costs more than it saves


class NettedRows(NamedTuple):
    columns: list[Array]  # of the distinct rows, then a row of zeros for empty slots to point to
    ownership: Ownership

    @property
    def size(self) -> int:
        return len(self.columns[0])


def distinct(columns: Sequence[Array]) -> tuple[Int[Array, " row"], Int[Array, " item"]]:
    """The first item of each distinct row, in order of the columns, and each item's row."""
    if len(columns[0]) < _FEW_ITEMS:
        return _sorted_rows(columns)
    # A sort by every column is slow, and a large book repeats most of its rows exactly.
    originals, original_of_item = _without_copies(columns)
    first, row_of_original = _sorted_rows([column[originals] for column in columns])
    return originals[first], row_of_original[original_of_item]


def _without_copies(columns: Sequence[Array]) -> tuple[Int[Array, " kept"], Int[Array, " item"]]:
    """The items that are kept, in order, and the place among those of each item or its original.

    Copies have the same weighted sum of their columns, so one sort by that brings them together.
    Unlike items seldom share a sum. If they do they are kept, so the weights affect only speed.
    """
    count = len(columns[0])
    sums = np.zeros(count)
    for number, column in enumerate(columns):
        sums += np.exp(number / 7) * column
    order = np.argsort(sums)
    sums = sums[order]
    starts = np.flatnonzero(np.append(True, sums[1:] != sums[:-1]))
    original = np.empty(count, dtype=np.intp)
    original[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=count))
    for column in columns:
        unlike = np.flatnonzero(column != column[original])
        original[unlike] = unlike
    is_kept = original == np.arange(count)
    return np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1)[original]


def _sorted_rows(columns: Sequence[Array]) -> tuple[Int[Array, " row"], Int[Array, " item"]]:
    # Rounding merges times that differ only in how their floating-point sums were formed.
    keys = np.round(np.stack(columns), 12)
    order = np.lexsort(keys[::-1])
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = np.any(np.diff(keys[:, order]) != 0, axis=0)
    row_of_item = np.empty(len(order), dtype=np.intp)
    row_of_item[order] = np.cumsum(is_new) - 1
    return order[is_new], row_of_item


def net_rows(terms: Sequence[Iterable[Array]], amounts: Sequence[Float[Array, " _"]]) -> NettedRows:
    """From each claim's columns of terms, and the amount that it holds of each of its rows."""
    columns = [np.concatenate(column) for column in zip(*terms, strict=True)]
    first, row_of_item = distinct(columns)
    owners = np.repeat(np.arange(len(amounts)), [len(one) for one in amounts])
    padded = [np.pad(column[first], (0, 1)) for column in columns]
    return NettedRows(padded, Ownership(owners, row_of_item, np.concatenate(amounts)))


def by_row(
    figures: Float[Array, "figure row"], factors: Float[Array, "row 1"]
) -> Float[Array, "figure row"]:
    """As `tables.summed` in today's one state, with the rows kept apart for `Pricer.unit_risks`."""
    return figures * factors[:, 0]


def ranks(groups: Int[Array, " item"]) -> Int[Array, " item"]:
    """0, 1, 2, ... within each run of equal values of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def check_running(reset: Array, pay: Array, times: Array, curves: int) -> None:
    """Refuse coupons of which so many run at once that their tables would exhaust memory."""
    first, end = np.searchsorted(times + TIME_TOLERANCE, [reset, np.maximum(pay, reset)])
    begun, ended = (np.bincount(at, minlength=len(times) + 1) for at in (first, end))
    most = int(np.cumsum(begun - ended).max())
    check_limit(most, MAX_RUNNING, "distinct coupons running at once", "check the trades' dates")
    size = len(times) * most * curves
    check_limit(size, MAX_RUNNING_DATES, "dates × running coupons × curves", "use fewer dates")
