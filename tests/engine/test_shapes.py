"""The shapes that annotations state are checked: those of functions on every call in the tests."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from margincast.engine.prepare import prepare_book, tabulate
from margincast.pricers.slots import lifetimes
from margincast.runtime.trees import take
from tests.shapes import assert_fields_fit
from tests.support import compiled, three_currencies


def test_a_call_with_the_wrong_shape_is_caught():
    with pytest.raises(TypeCheckError):
        lifetimes(np.zeros(3), np.ones(4), np.ones(5))


def test_each_stage_holds_arrays_of_the_shapes_that_it_states():
    book = compiled(three_currencies(scale=3e5, side="collect"))
    tables = tabulate(book.shape, book.market, book.terms, book.dates)
    stages = book, tables, take(prepare_book(book), 3)
    assert all(assert_fields_fit(stage) > 30 for stage in stages)
    with pytest.raises(AssertionError):
        assert_fields_fit(book.grid._replace(times=np.zeros(2)))
