"""Spreads NumPy work over one process for each core, where the process can safely be forked.

Tabulating a book is many short calls from Python, at which threads must take turns: two of them
gain only a tenth on a dealer's netting set. A fork starts in milliseconds, and has the book, the
libraries and any product of the user's without their being sent to it.
"""

import ctypes
import multiprocessing
import os
import platform
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import Any

from margincast.runtime.cluster.work import ClusterError, Item, Result
from margincast.runtime.threads import has_spare_cores, in_parallel, threads

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_SET_PARENT_DEATH_SIGNAL = 1  # prctl's
_inherited: list[Callable[[int], Any]] = []  # in a fork, what does the item of each number


def on_all_cores(function: Callable[[Item], Result], items: Iterable[Item], /) -> Iterator[Result]:
    """A `Map` over forks or, where those are not safe, over threads. The results must pickle."""
    every = list(items)
    if len(every) < 2 or not _can_fork():
        yield from in_parallel(function, every)
        return
    context, count = multiprocessing.get_context("fork"), min(threads(), len(every))
    pool = ProcessPoolExecutor(count, context, _start, (lambda number: function(every[number]),))
    try:
        # Python warns of the idle threads of BLAS and Polars, which a fork never uses.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            results = pool.map(_run, range(len(every)))
        yield from results
    except BrokenProcessPool:
        raise ClusterError("a worker process has died: it may have run out of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    """A fork would wait for ever on a lock that another thread held, be it the caller's or JAX's.

    The system libraries of macOS do not survive a fork, and Windows has none.
    """
    return (
        sys.platform == "linux"
        and has_spare_cores()
        and threading.active_count() == 1
        and "jax" not in sys.modules
        and not multiprocessing.current_process().daemon
    )


def keep_freed_memory() -> None:
    """For a process of our own. glibc would hand each large array's memory back to the system, and
    the next array would then fault every page in again.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 32 << 20)
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 256 << 20)


def _start(work: Callable[[int], Any]) -> None:
    """A fork takes one core, and ends silently on Ctrl-C or when its parent is killed."""
    os.environ["OMP_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    keep_freed_memory()
    _inherited.append(work)


def _run(number: int) -> Any:
    return _inherited[-1](number)
