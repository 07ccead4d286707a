"""Nested tuples, lists and dicts of arrays, handled as one. Dates are usually the first axis."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import starmap
from typing import Any, TypeVar

import numpy as np

from margincast.basics.arrays import Array

Tree = TypeVar("Tree")
Part = TypeVar("Part")


def mapped(change: Callable[..., Any], tree: Tree, *others: Any, stop_at: Any = ()) -> Tree:
    """With `change` applied to each array, and to the arrays in the same place in `others`.

    A part whose class is in `stop_at` is given to `change` whole. None stays None.
    """
    changed: Tree = _visited(change, stop_at, tree, *others)
    return changed


def _visited(change: Callable[..., Any], stop_at: Any, one: Any, *rest: Any) -> Any:
    if type(one) is np.ndarray or isinstance(one, stop_at):
        return change(one, *rest)
    visit = partial(_visited, change, stop_at)
    if isinstance(one, tuple | list):
        parts = starmap(visit, zip(one, *rest, strict=True))
        return type(one)(*parts) if hasattr(one, "_fields") else type(one)(parts)
    if isinstance(one, dict):
        return {key: visit(one[key], *(other[key] for other in rest)) for key in sorted(one)}
    return None if one is None else change(one, *rest)


def leaves(tree: object, stop_at: Any = ()) -> list[Any]:
    found: list[Any] = []
    mapped(lambda leaf: found.append(leaf) or leaf, tree, stop_at=stop_at)  # type: ignore[func-returns-value]
    return found


def with_leaves(tree: Tree, new: Iterable[Any]) -> Tree:
    """With these in place of its `leaves`."""
    each = iter(new)
    return mapped(lambda _: next(each), tree)


def take(tree: Tree, index: Any) -> Tree:
    """Index the first axis of every array. NumPy's may share their memory with the result."""
    if _is_run(index):
        index = slice(int(index[0]), int(index[-1]) + 1)
    return mapped(lambda leaf: leaf[index], tree)


def _is_run(index: Any) -> bool:
    """Whether these are consecutive numbers, for which a slice spares a copy."""
    is_listed = isinstance(index, np.ndarray) and index.ndim == 1 and index.dtype.kind == "i"
    return is_listed and len(index) > 0 and index[0] >= 0 and bool((np.diff(index) == 1).all())


def in_precision(tree: Tree, precision: type) -> Tree:
    """With every array of doubles in this type of float, which may be double itself."""
    if precision is np.float64:
        return tree

    def cast(leaf: Any) -> Any:
        return leaf.astype(precision) if getattr(leaf, "dtype", None) == np.float64 else leaf

    return mapped(cast, tree)


def concatenate(trees: Iterable[Tree]) -> Tree:
    return mapped(lambda *parts: np.concatenate(parts), *trees)


def added(one: Tree, other: Tree) -> Tree:
    return mapped(np.add, one, other)


def parts_of(tree: object, kind: type[Part]) -> list[Part]:
    """Every part of that class, however deep it lies."""
    return [part for part in leaves(tree, stop_at=kind) if isinstance(part, kind)]


def with_parts(tree: Tree, kind: type[Part], change: Callable[[Part], Part]) -> Tree:
    """With every part of that class changed."""
    return mapped(lambda part: change(part) if isinstance(part, kind) else part, tree, stop_at=kind)


def side_by_side(trees: Iterable[Tree]) -> Tree:
    """Joined along the last axis of every array."""
    return mapped(lambda *parts: np.concatenate(parts, axis=-1), *trees)


def spans(count: int, size: int) -> list[slice]:
    """Of so many items: as few as have at most `size` items, all of about one length."""
    parts = -(-count // max(size, 1))
    return [slice(count * n // parts, count * (n + 1) // parts) for n in range(parts)]


def chunks(items: Array, size: int) -> list[Array]:
    return [items[some] for some in spans(len(items), size)]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
