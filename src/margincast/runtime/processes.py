"""Spreads many items over one process for each core.

Tabulating a small netting set is mostly Python, at which threads must take turns. A process takes
about a second to start, so this pays only for a large job.
"""

import ctypes
import platform
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from margincast.runtime.cluster.pools import pool_sizes
from margincast.runtime.cluster.work import ClusterError, Item, Result
from margincast.runtime.threads import threads

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_own: list[Callable[[Any], Any]] = []  # in a worker, the function that it was started with


def in_processes(function: Callable[[Item], Result], items: Iterable[Item], /) -> Iterator[Result]:
    """A `Map`. Unlike those of `multiprocessing`, its workers do not run the caller's script."""
    import loky  # type: ignore[import-untyped]

    start = {"initializer": _start, "initargs": (function,), "env": pool_sizes(1)}
    pool = loky.ProcessPoolExecutor(threads(), **start)
    try:
        yield from pool.map(_run, items)
    except loky.BrokenProcessPool:
        raise ClusterError("a worker process has died: it may have run out of memory") from None
    finally:
        pool.shutdown(kill_workers=True)


def keep_freed_memory() -> None:
    """For a process of our own. glibc would hand each large array's memory back to the system, and
    the next array would then fault every page in again.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 64 << 20)


def _start(function: Callable[[Any], Any]) -> None:
    keep_freed_memory()
    _own.append(function)


def _run(item: object) -> Any:
    return _own[0](item)
