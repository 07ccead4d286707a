"""The shapes that annotations state are checked: those of functions on every call in the tests."""

import numpy as np
import pytest
from jaxtyping import TypeCheckError

from margincast.pricing.tables.weights import product
from tests.shapes import assert_fields_fit
from tests.support import netted, three_currencies


def test_a_call_with_the_wrong_shape_is_caught():
    with pytest.raises(TypeCheckError):
        product(np.zeros((2, 3, 4)), np.ones((2, 5, 6)))


def test_a_priced_book_holds_arrays_of_the_shapes_that_it_states():
    netting_set = netted(three_currencies(scale=3e5, side="collect"))
    assert assert_fields_fit([part.priced for part in netting_set.book.parts]) > 30
    with pytest.raises(AssertionError):
        assert_fields_fit(netting_set.grid._replace(times=np.zeros(2)))
