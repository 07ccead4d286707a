"""Spreads work over this machine's cores. NumPy and JAX release the interpreter's lock."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL_NAME = "margincast-pool"


@cache
def cores() -> int:
    """As many as this process can keep busy: by its affinity, and by any container's quota."""
    from joblib import cpu_count

    return int(cpu_count())


def threads() -> int:
    """One for each core, unless OMP_NUM_THREADS asks for fewer, as it does on Dask's workers."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores(), int(asked) or 1) if asked.isdecimal() else cores()


def has_spare_cores() -> bool:
    """Work that is itself one of many items finds every core busy already."""
    return threads() > 1 and not threading.current_thread().name.startswith(_POOL_NAME)


def in_parallel(
    work: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """Results in the items' order, with few in flight, so memory does not grow with the items."""
    if not has_spare_cores():
        yield from map(work, items)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(threads(), _POOL_NAME)
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _OneBlasThread:
    """While any thread is inside it, a matrix product stays on the thread that asks for it.

    Our own threads keep every core busy, and BLAS's would only contend with them.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        with self._lock:
            if not self._inside:
                self._limits.enter_context(threadpool_limits(1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.close()


ONE_BLAS_THREAD = _OneBlasThread()
