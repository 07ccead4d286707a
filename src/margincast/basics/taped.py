"""The array library of values that Autograd is differentiating. `arrays.namespace` returns it.

Autograd takes reverse derivatives at NumPy's speed and compiles nothing. That suits SIMM: no two
books share their risk factors, and JAX would compile for half a minute to run once.

It has most of NumPy. This module adds the rest of what our formulas call.
"""

from collections.abc import Callable, Sequence
from types import EllipsisType, NoneType
from typing import Any

import autograd
import autograd.builtins
import autograd.numpy as anp
import numpy as np
from autograd.extend import SparseObject, defvjp, primitive, vspace
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.numpy.numpy_vjps import untake


def __getattr__(name: str) -> Any:
    return getattr(anp, name)


def gradient(function: Callable[[Any], Any], at: np.ndarray) -> np.ndarray:
    """Of a function of one array that returns a number."""
    # Autograd warns of a function that ignores its argument, as one of an empty CRIF does.
    found: np.ndarray = autograd.grad(lambda given: function(given) + 0.0 * given.sum())(at)
    return found


def with_transpose(
    function: Callable[[Any], Sequence[Any]], at: Sequence[Any]
) -> tuple[Sequence[Any], Callable[[Sequence[Any]], Sequence[Any]]]:
    """A function's arrays, and what takes derivatives by those to derivatives by its own arrays."""

    def traced(given: Any) -> Any:
        *arrays, spare = given  # which spares Autograd's warning if the others have no effect
        return autograd.builtins.tuple([*function(arrays), spare])

    back, values = autograd.make_vjp(traced)((*at, 0.0))
    return values[:-1], lambda slopes: back((*slopes, 0.0))[:-1]


def linear(forward: Callable[..., Any], backward: Callable[..., Any]) -> Callable[..., Any]:
    """`forward(values, *rest)`, which is linear in its values, given its transpose."""
    taped: Callable[..., Any] = primitive(forward)
    defvjp(taped, lambda _, values, *rest: lambda slope: backward(slope, values, *rest))
    return taped


def clip(values: Any, lowest: Any, highest: Any) -> Any:
    """Autograd's own holds the bounds constant."""
    return anp.minimum(anp.maximum(values, lowest), highest)


def broadcast_arrays(*arrays: Any) -> list[Any]:
    zeros = np.zeros(np.broadcast_shapes(*map(anp.shape, arrays)))
    return [array + zeros for array in arrays]


def asarray(values: Any) -> Any:
    return values


def broadcast_to(array: Any, shape: tuple[int, ...]) -> Any:
    return array if anp.shape(array) == shape else array + np.zeros(shape)


def where(condition: Any, one: Any, other: Any) -> Any:
    """Autograd's own gives a derivative the wrong shape if its argument was broadcast."""
    zeros = np.zeros(np.broadcast_shapes(*map(anp.shape, (condition, one, other))))
    return anp.where(condition, one + zeros, other + zeros)


def _put_back(slope: Any, values: Any, order: Any, axis: int) -> Any:
    by_value = np.empty_like(slope)
    np.put_along_axis(by_value, order, slope, axis)
    return by_value


_reordered = linear(np.take_along_axis, _put_back)


def take_along_axis(values: Any, order: Any, axis: int) -> Any:
    """`order` must be a permutation along that axis."""
    return _reordered(values, order, axis)


def _from_slice(_: Any, whole: Any, index: Any) -> Callable[[Any], Any]:
    """Autograd's own derivative of an index allows for repeats, and is 30 times slower."""
    parts = index if isinstance(index, tuple) else (index,)
    has_no_repeats = all(isinstance(part, int | slice | NoneType | EllipsisType) for part in parts)
    space = vspace(whole)

    def back(slope: Any) -> Any:
        def add_to(total: Any) -> Any:
            total[index] += slope
            return total

        is_plain = has_no_repeats and isinstance(slope, np.ndarray)
        return SparseObject(space, add_to) if is_plain else untake(slope, index, space)

    return back


defvjp(ArrayBox.__getitem__, _from_slice)
