"""Rows of claims in two currencies, each of which is weighted on each path while it lives."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from margincast.basics.arrays import Array, Bool, Int
from margincast.basics.trees import spans, take
from margincast.pricing.tables.ledger import row_shares
from margincast.pricing.tables.weights import slots_of

_AT_ONCE = 16  # slots


Rows = TypeVar("Rows")


def live_slots(is_live: Bool[Array, "date row"]) -> Int[Array, "date slot"]:
    """An empty slot has the last row, which is all 0."""
    slots, counts = slots_of(is_live)
    return np.where(counts, slots, -1)


def in_chunks(rows: Rows, slots: Int[Array, "date slot"]) -> list[tuple[Rows, Array]]:
    """Arrays whose last axis runs over the slots, cut so that their weights stay in the cache."""
    return [take((rows, slots), (..., some)) for some in spans(slots.shape[1], _AT_ONCE)]


def apart(figures: Array, weights: Array) -> tuple[Array, Array]:
    """In place of their product."""
    return figures, weights


def slot_shares(products: Sequence[tuple[Array, Array]], slopes: Sequence[Array]) -> Array:
    return sum(row_shares(*rows, own) for rows, own in zip(products, slopes, strict=True))


def added_up(parts: Iterable[tuple[Array, ...]]) -> tuple[Array, ...]:
    parts = iter(parts)
    totals = next(parts)
    for part in parts:
        for total, figures in zip(totals, part, strict=True):
            total += figures
    return totals
