"""Lets one formula serve NumPy, Autograd where its slopes are wanted, and JAX for labels.

Annotations give an array's axes by name, as in `Float[Array, "tenor path"]`. `*state` stands for
the axes that run over market states, and a leading `#` marks axes that may have length 1.
"""

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

# A NumPy array, a JAX array or a JAX tracer: the three share no static type.
Array: TypeAlias = Any

if TYPE_CHECKING or "jaxtyping" in sys.modules:
    from jaxtyping import Bool as Bool
    from jaxtyping import Float as Float
    from jaxtyping import Int as Int
else:
    # Only the tests check shapes, and importing jaxtyping would add 0.1 s to every command.
    class _Unchecked:
        def __class_getitem__(cls, _: object) -> object:
            return Any

    Bool = Float = Int = _Unchecked

# No amount of money is this small, but the tail of a normal density can be far smaller.
NEGLIGIBLE = 1e-60
_PLAIN = {np.ndarray, np.float64, np.float32, float, int}


def namespace(*values: Array) -> Any:
    """`jax.numpy` if any value belongs to JAX, `taped` if to Autograd, and else `numpy`.

    It imports neither library, unless the caller has.
    """
    for value in values:
        if type(value) in _PLAIN:
            continue
        if is_taped(value):
            return sys.modules["margincast.basics.taped"]
        if hasattr(value, "__array_namespace__") and value.__array_namespace__() is not np:
            return value.__array_namespace__()
    return np


def is_taped(value: Array) -> bool:
    return type(value).__name__ == "ArrayBox"


def safe_sqrt(value: Array) -> Array:
    """sqrt(max(value, 0)), with derivative 0 rather than NaN at 0. NaN stays NaN."""
    if (xp := namespace(value)) is np:
        return np.sqrt(np.maximum(value, 0.0))
    vanishes = value <= NEGLIGIBLE**2
    return xp.where(vanishes, 0.0, xp.sqrt(xp.where(vanishes, 1.0, value)))


def safe_ratio(numerator: Array, denominator: Array) -> Array:
    """numerator / denominator, or 0 where the denominator is negligible. NaN stays NaN.

    Testing for an exact 0 is not enough. A quotient's derivative divides by the denominator
    squared, which underflows for the vega of an option that is about to expire far from the
    money, and the infinity that follows turns every derivative into NaN.
    """
    xp = namespace(numerator, denominator)
    vanishes = xp.abs(denominator) <= NEGLIGIBLE
    if xp is np and not vanishes.any():
        return numerator / denominator
    return xp.where(vanishes, 0.0, numerator / xp.where(vanishes, 1.0, denominator))


def without_rounding(net: Array, gross: Array) -> Array:
    """0 for a sum so far below its gross that it is what rounding left of an exact offset."""
    return net * (abs(net) > 1e-14 * gross)


def is_single(value: Array) -> bool:
    """Whether it is a NumPy array in single precision, as figures on many paths are."""
    return type(value) is np.ndarray and value.dtype == np.float32


def over_states(values: Array, state: Array) -> Array:
    """`values` with an axis of length 1 added for each axis of `state`, so that they broadcast."""
    return values.reshape(values.shape + (1,) * np.ndim(state))


def select(condition: Array, one: Any, other: Any) -> Any:
    """`where`, through nested tuples of arrays."""
    if isinstance(one, tuple):
        parts = (select(condition, *pair) for pair in zip(one, other, strict=True))
        return type(one)(*parts)
    return namespace(condition, one, other).where(condition, one, other)


def polynomial(coefficients: Sequence[Array] | Array, x: Array) -> Array:
    """Σ coefficients[m] x^m, by Horner's rule."""
    total = coefficients[-1]
    for power in range(len(coefficients) - 2, -1, -1):
        if power < len(coefficients) - 2 and is_single(total):
            total *= x
            total += coefficients[power]
        else:
            total = total * x + coefficients[power]
    return total


def sum_of_products(one: Array, other: Array) -> Array:
    """Their product summed over the first axis, which NumPy need not store."""
    if namespace(one, other) is np:
        return np.einsum("i...,i...->...", one, other)
    return (one * other).sum(axis=0)


def segment_sum(
    values: Float[Array, " item *rest"], segments: Int[Array, " item"], count: int
) -> Float[Array, " segment *rest"]:
    """For each of `count` segments, the sum of the values that belong to it."""
    if is_taped(values):
        return _taped_sums().summed(values, segments, count)
    if (xp := namespace(values)) is not np:
        return xp.zeros((count, *values.shape[1:])).at[segments].add(values)
    if values.ndim == 1:
        return np.bincount(segments, values, count).astype(np.float64, copy=False)
    from scipy.sparse import csc_array

    items = len(segments)
    members = csc_array((np.ones(items), segments, np.arange(items + 1)), shape=(count, items))
    sums = members @ values.reshape(items, math.prod(values.shape[1:]))
    return sums.reshape(count, *values.shape[1:])


def rows_at(values: Float[Array, " item *rest"], index: Int[Array, "*place"]) -> Array:
    """`values[index]`. Autograd's own derivative of that is many times slower."""
    return _taped_sums().taken(values, index) if is_taped(values) else values[index]


class _TapedSums(NamedTuple):
    """Each is the other's transpose."""

    summed: Callable[..., Array]
    taken: Callable[..., Array]


@cache
def _taped_sums() -> _TapedSums:
    from margincast.basics.taped import linear

    def sum_back(slope: Array, values: Array, index: Array) -> Array:
        return segment_sum(slope.reshape(index.size, *values.shape[1:]), index.ravel(), len(values))

    summed = linear(segment_sum, lambda slope, values, segments, count: slope[segments])
    return _TapedSums(summed, linear(rows_at, sum_back))


def untaped(values: Array) -> Array:
    """The same numbers, without any record that Autograd keeps of how they were made."""
    if namespace(values) is np:
        return values
    from autograd.tracer import getval

    return getval(values)
