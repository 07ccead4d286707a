"""Reverse derivatives of a NumPy formula whose argument and result are trees of arrays."""

from collections.abc import Callable, Sequence
from typing import Any

from margincast.basics.arrays import Array
from margincast.basics.taped import with_transpose
from margincast.basics.trees import Tree, leaves, with_leaves


def differentiated(function: Callable[[Tree], Any], at: Tree) -> tuple[Any, Callable[[Any], Tree]]:
    """The function's value, and what takes derivatives by that to derivatives by its argument."""
    results = []

    def of_leaves(given: Sequence[Array]) -> list[Array]:
        results.append(function(with_leaves(at, given)))
        return leaves(results[0])

    values, back = with_transpose(of_leaves, leaves(at))
    return with_leaves(results[0], values), lambda slopes: with_leaves(at, back(leaves(slopes)))
