"""Skipping empty tiles and working in chunks change no figure."""

import jax
import numpy as np
import pytest

from margincast.runtime.kernels import call
from margincast.runtime.padding import map_in_chunks
from margincast.runtime.tiles import sum_where_live
from margincast.runtime.trees import take


@pytest.mark.parametrize("slots", [3, 4, 10, 16])
def test_a_tile_counts_if_it_is_live_on_any_date_of_a_batch(slots):
    chance = np.random.default_rng(slots)
    is_live = np.arange(slots) < np.array([0, 1, slots - 2, 2])[:, None]
    values = chance.normal(size=(4, 2, slots)) * is_live[:, None]

    def of_date(own, live):
        return sum_where_live(lambda some: (some**2).sum(axis=-1), own, live, tile=4)

    assert call(jax.vmap(of_date), values, is_live) == pytest.approx((values**2).sum(axis=-1))


@pytest.mark.parametrize("count", [1, 4, 11])
def test_rows_come_back_by_number_from_chunks_of_one_size(count):
    sizes = set()

    def work(numbers):
        sizes.add(len(numbers))
        return {"square": numbers**2, "pair": np.column_stack([numbers, -numbers])}

    found = map_in_chunks(work, count, 4)
    assert found["square"].tolist() == [n**2 for n in range(count)]
    assert (found["pair"].tolist(), sizes) == ([[n, -n] for n in range(count)], {4})


@pytest.mark.parametrize("index", [[1, 2, 3], [2], [-2, -1], [-1, 0], [0, 2], [3, 3], [2, 1]])
def test_take_gives_the_rows_that_numpy_does(index):
    rows, index = np.arange(10.0).reshape(5, 2), np.array(index)
    assert np.array_equal(take((rows,), index)[0], rows[index])
