"""A scheduler and a worker for each core, which listen on loopback only."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import dask.config
from distributed import SpecCluster
from distributed.scheduler import Scheduler

from margincast.runtime.cluster.work import ClusterError
from margincast.runtime.threads import cores

_HOST = "127.0.0.1"
# Dask always opens an HTTP port. With no routes it serves nothing.
_HTTP = f"{_HOST}:0"
# For XLA, BLAS and Polars, as the workers between them take every core already.
_ONE_THREAD = dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "POLARS_MAX_THREADS"), "1")


@contextmanager
def local_cluster() -> Iterator[str]:
    """Yields the scheduler's address."""
    if dask.config.get("distributed.comm.require-encryption", False):
        raise ClusterError(
            "cluster: local uses plain TCP on loopback, and Dask's configuration sets "
            "distributed.comm.require-encryption: start a scheduler with TLS and give its tls:// "
            "address, or leave out --cluster, as one process uses every core too"
        )
    options = {
        "host": _HOST,
        "port": 0,
        "protocol": "tcp",
        "dashboard": False,
        "dashboard_address": _HTTP,
    }
    with dask.config.set({"distributed.scheduler.http.routes": []}):
        scheduler = SpecCluster(scheduler={"cls": Scheduler, "options": options})  # type: ignore[no-untyped-call]
    with scheduler, tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        workers = _start_workers(scheduler.scheduler_address, scratch)
        try:
            yield scheduler.scheduler_address
        finally:
            _stop(workers)


def _start_workers(address: str, scratch: str) -> "subprocess.Popen[bytes]":
    """By Dask's own command: `multiprocessing` would run the caller's script again in each."""
    command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address]
    command += ["--host", _HOST, "--no-dashboard", "--dashboard-address", _HTTP]
    command += ["--nworkers", str(cores()), "--nthreads", "1", "--memory-limit", "0"]
    command += ["--death-timeout", "30", "--local-directory", scratch]
    settings = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    }
    # In a session of their own, Ctrl-C does not reach them. They leave if the scheduler does.
    return subprocess.Popen(
        command,
        env=_ONE_THREAD | os.environ | settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _stop(workers: "subprocess.Popen[bytes]") -> None:
    """They hold nothing that must be saved, and their work cannot be asked to stop."""
    if sys.platform == "win32":
        workers.kill()
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(workers.pid, signal.SIGKILL)
    workers.wait()
