"""Each new shape of array compiles a new kernel, so work is padded or cut to a few shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from margincast.arrays import Array
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import Tree, leaves, mapped

DATES_A_CALL = 16


def standard_size(count: int, least: int) -> int:
    """The next power of two, so that books of like size share their compiled kernels."""
    return max(least, 1 << (count - 1).bit_length())


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def chunks_of(count: int, size: int) -> list[Array]:
    """The numbers below `count`, always `size` at a time: the last of them fills the last chunk."""
    return [np.minimum(first + np.arange(size), count - 1) for first in range(0, count, size)]


def map_in_chunks(work: Callable[[Array], Tree], count: int, size: int) -> Tree:
    """Give `work` the numbers below `count`, always `size` at a time, and gather its rows."""
    chunks = chunks_of(count, size)
    whole: Any = None
    for chunk, rows in zip(chunks, in_parallel(work, chunks), strict=True):
        if whole is None:
            whole = mapped(lambda part: np.empty((count, *part.shape[1:]), part.dtype), rows)
        for column, part in zip(leaves(whole), leaves(rows), strict=True):
            column[chunk] = part
    gathered: Tree = whole
    return gathered
