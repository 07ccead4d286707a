"""Processes that tests start and stop, and work that those can import."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

from margincast.errors import InputError, MargincastWarning

ROOT = Path(__file__).parents[2]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def margincast_process(*arguments, **options):
    command = [sys.executable, "-m", "margincast", *map(str, arguments)]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **streams | options)


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], []

    def start(self, module, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *LOOPBACK, *arguments]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(ROOT / "src"), str(ROOT)]),
            "OMP_NUM_THREADS": "1",
        }
        self.processes.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)

    def have_workers(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        options = "--no-nanny", "--nthreads", "1", "--local-directory", self.folder
        while len(self.workers) < count:
            self.workers.append(self.start("dask_worker", self.address, *options))
        with self.client() as client:
            wait_until(lambda: len(client.nthreads()) == count)

    def kill_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()


@contextmanager
def dask_cluster(folder, workers):
    cluster = Cluster(folder)
    try:
        cluster.start_scheduler()
        cluster.have_workers(workers)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


class Counted:
    """Notes in a file each time that a process unpickles it."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        self.log = state["log"]
        with self.log.open("a") as stream:
            stream.write(f"{os.getpid()}\n")


def slow_square(shared, number):
    time.sleep(0.03 * (number % 3))
    return number**2, os.getpid()


def warn_or_refuse(number):
    if number == 2:
        raise InputError("two is refused")
    warnings.warn(f"about {number}", MargincastWarning, stacklevel=1)
    return number


def die_once(marker, number):
    if number == 3 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return number


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_alive(process):
    import psutil

    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
