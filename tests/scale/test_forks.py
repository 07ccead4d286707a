"""`dim` takes a process for each core where it may fork. The tests' own process may not."""

import json
import os
import subprocess
import sys

import pytest

from margincast.runtime.threads import threads
from tests.scale.jobs import assert_same
from tests.support import run, swap, three_currencies, write_run

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or threads() < 2, reason="forks need Linux and two cores"
)
START = "import os, sys, time\nfrom margincast.runtime.processes import on_all_cores\n"


def python(script, *arguments, **variables):
    command = sys.executable, "-W", "error", "-c", START + script, *map(str, arguments)
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | variables, check=False
    )


@pytest.mark.parametrize("book", ["simulated", "integrated", "many sets"])
def test_forks_give_the_figures_of_one_core(book, tmp_path):
    sets = 4 * threads()
    document = {
        "simulated": three_currencies(grid={"every": "6M"}),
        "integrated": run(swap(end=12.0), grid={"every": "1M"}),
        "many sets": run(*(swap(f"T{n}", end=2.0 + n, netting_set=f"N{n}") for n in range(sets))),
    }[book]
    script = """
import json, margincast
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
print(json.dumps([margincast.dim(sys.argv[1], tolerance=0.01).to_dict(), len(forks)]))
"""
    path = write_run(tmp_path, document)
    forked, forks = json.loads(python(script, path).stdout)
    alone, none = json.loads(python(script, path, OMP_NUM_THREADS="1").stdout)
    assert forks >= 2 and none == 0
    assert_same(forked, alone)


def test_a_process_with_another_thread_is_not_forked():
    script = """
import threading
threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
assert set(on_all_cores(lambda _: os.getpid(), range(4))) == {os.getpid()}
"""
    assert python(script).returncode == 0


def test_a_fork_that_dies_is_reported():
    assert "a worker process has died" in python("list(on_all_cores(os._exit, [1, 1]))").stderr


def test_forks_end_with_their_parent():
    script = """
def work(_):
    os.write(1, b"begun\\n")
    time.sleep(20)
    os.write(1, b"went on\\n")
list(on_all_cores(work, range(2)))
"""
    with subprocess.Popen([sys.executable, "-c", START + script], stdout=subprocess.PIPE) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == [b"begun\n"] * 2
        parent.kill()
        assert parent.stdout.readline() == b""
