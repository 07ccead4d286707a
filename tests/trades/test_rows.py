"""The distinct rows of a book are those that Python's own sort finds."""

import numpy as np
import pytest

from margincast.pricing.pricers.rows import distinct


@pytest.mark.parametrize("count", [0, 1, 500, 12_000])
def test_distinct_rows_are_those_of_a_sorted_set(count):
    rng = np.random.default_rng(count)
    kinds = rng.integers(3, size=count)
    # Some times differ only by rounding. Beside a huge amount, unlike rows have the same sum.
    times = rng.integers(40, size=count) / 8 + rng.choice([0.0, 1e-14], count)
    amounts = rng.choice([-1.0, 2.0, 2.0**70], count)
    items = list(zip(kinds.tolist(), times.round(6).tolist(), amounts.tolist(), strict=True))
    rows = sorted(set(items))
    first, row_of_item = distinct([kinds, times, amounts])
    assert first.tolist() == [items.index(row) for row in rows]
    assert [rows[row] for row in row_of_item] == items
