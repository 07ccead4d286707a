"""An ordered `map` on a Dask cluster, with few items in flight."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from platform import python_version
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import distributed
import distributed.versions
from distributed.comm.core import CommClosedError

from margincast.errors import MargincastWarning, warn
from margincast.runtime.cluster.local import local_cluster
from margincast.runtime.cluster.work import (
    ClusterError,
    Item,
    Map,
    Parcel,
    Result,
    Versions,
    check_python,
    check_version,
    own_versions,
    run_item,
)

CONNECT_SECONDS = 5
NO_WORKER_SECONDS = 60
_RESTART_SECONDS = 10  # that a local worker which died is given to come back
_ANSWER_SECONDS = 60
_POLL_SECONDS = 1
_ITEMS_A_THREAD = 4  # in flight, so that one slow item does not leave the others' workers idle
_BROKEN_LINK = CommClosedError, ConnectionError, TimeoutError, CancelledError


@contextmanager
def connected(cluster: str) -> Iterator[Map]:
    if not isinstance(cluster, str) or not (cluster == "local" or ":" in cluster):
        raise ClusterError(
            f"cluster: {cluster!r} is neither local nor an address such as tcp://scheduler:8786"
        )
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        address = stack.enter_context(local_cluster()) if cluster == "local" else cluster
        client = _client(address)
        stack.callback(_close, client)
        workers = _Workers(client, cluster)
        workers.check_versions()
        yield workers.map


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that it mends. We report those that it cannot."""
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _client(address: str) -> Any:
    connect: Any = distributed.Client
    try:
        with warnings.catch_warnings():  # we check the versions that matter
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return connect(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise ClusterError(
            f"cluster: cannot reach a Dask scheduler at {address}: check the address, and that "
            f"the scheduler is running ({error})"
        ) from None


def _close(client: Any) -> None:
    with suppress(Exception):  # the work is done, or its own error is on the way out
        client.close(timeout=CONNECT_SECONDS)


class _Workers:
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self._threads = 0
        self._last_seen = time.monotonic()

    def check_versions(self) -> None:
        """By asking Dask, as code that we sent could kill a worker on another Python."""
        with self._faults(), warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            while not self._count_threads():
                time.sleep(0.1)
            found = self._client.get_versions(packages=["margincast"])
        check_python("the scheduler", found["scheduler"]["host"]["python"], python_version())
        # These are the installed versions. Each piece of work checks that of the code itself.
        ours = Versions(found["client"]["packages"]["margincast"], python_version())
        for address, worker in found["workers"].items():
            theirs = Versions(worker["packages"]["margincast"], worker["host"]["python"])
            if ours.margincast is None:  # run from source
                theirs = theirs._replace(margincast=None)
            check_version(f"the worker at {address}", theirs, ours)

    def map(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> Iterator[Result]:
        pending: deque[Any] = deque()
        with self._faults(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, where scattered data would be lost with the workers that held it.
            parcel = self._client.submit(Parcel, cloudpickle.dumps(function), pure=False)
            self._count_threads()
        try:
            for item in items:
                with self._faults():
                    given = tuple(own_versions()), parcel, cloudpickle.dumps(item)
                    pending.append(self._client.submit(run_item, *given, pure=False))
                while len(pending) > _ITEMS_A_THREAD * self._threads:
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        finally:
            for future in (*pending, parcel):
                future.release()

    def _result(self, future: Any) -> Any:
        with self._faults():
            while not self._is_done(future):
                self._count_threads()
            content = future.result(timeout=_ANSWER_SECONDS)
            self._count_threads()
        future.release()
        result, error, said = pickle.loads(content)
        for message, category in said:
            if category is MargincastWarning:
                warn(message)
            else:
                warnings.warn(message, category, stacklevel=2)
        if error:
            raise error
        return result

    def _is_done(self, future: Any) -> bool:
        with suppress(TimeoutError):
            future.exception(timeout=_POLL_SECONDS)
        return bool(future.done())

    def _count_threads(self) -> int:
        """Workers come and go. A run waits for the first, or for a replacement, only so long."""
        if self._client.status != "running":
            raise ConnectionError
        threads = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        if threads:
            self._threads, self._last_seen = threads, time.monotonic()
        elif self._name == "local" and self._threads:
            if time.monotonic() - self._last_seen > _RESTART_SECONDS:
                raise ClusterError(
                    "cluster: every local worker has died: they may have run out of memory"
                )
        elif time.monotonic() - self._last_seen > NO_WORKER_SECONDS:
            raise ClusterError(
                f"cluster: {self._name} has had no worker for {NO_WORKER_SECONDS} seconds: "
                "start some with `dask worker`"
            )
        return threads

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            raise ClusterError(
                "cluster: every worker that took one piece of the work died: they may need more "
                "memory"
            ) from None
        except ClusterError:
            raise
        except Exception as error:
            # A dying scheduler shows as any of many errors, depending on the call that it cut.
            if isinstance(error, _BROKEN_LINK) or not self._answers():
                raise ClusterError(
                    f"cluster: lost the scheduler at {self._name}: start it, and run again"
                ) from None
            raise

    def _answers(self) -> bool:
        with suppress(Exception):
            self._client.nthreads(callback_timeout=CONNECT_SECONDS)
            return bool(self._client.status == "running")
        return False
