"""What every benchmark shares: timing in and out of process, and the rows of the table."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
# A child's peak memory starts at its parent's size, so a small process launches each command.
LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as cost:
    print(time.perf_counter() - start, usage.ru_maxrss, file=cost)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


class Row(NamedTuple):
    case: str
    ours: str
    peer: str = ""
    outcome: str = ""  # a ratio to the peer, or an error


@dataclass
class Bench:
    folder: Path  # scratch
    ore_python: str

    def copy_of(self, case):
        """The run file of a case's folder, copied with its tables to where it can be changed."""
        folder = self.folder / case.name
        folder.mkdir(exist_ok=True)
        for file in filter(Path.is_file, case.iterdir()):
            (folder / file.name).write_bytes(file.read_bytes())
        return folder / "run.toml"

    def process(self, *command, cwd=None):
        """Wall time and peak memory. Needs a Unix."""
        environment = os.environ | {"PYTHONPATH": str(ROOT / "src")}
        launcher = sys.executable, "-S", "-c", LAUNCHER, self.folder / "cost"
        with (self.folder / "stdout").open("wb") as output:
            words = [str(word) for word in (*launcher, *command)]
            subprocess.run(words, cwd=cwd, stdout=output, env=environment, check=True)
        seconds, peak = map(float, (self.folder / "cost").read_text().split())
        return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))

    def margincast(self, *arguments, runs=1):
        """The quickest of `runs` whole processes, and the JSON that the last one printed."""
        command = sys.executable, "-m", "margincast", *arguments, "--json"
        costs = [self.process(*command) for _ in range(runs)]
        return min(costs), json.loads((self.folder / "stdout").read_text())


def error_of(result):
    """Our own estimate of the error in MVA, from the JSON of `dim`."""
    return f"error {result['mva_error'] / result['mva']:.3%} of MVA"


def with_sum(path):
    """Beside a run file on an `every` grid, the same with the paper's sum, which is ORE's too."""
    summed = path.with_name("sum.toml")
    summed.write_text(path.read_text().replace("\nevery = ", '\nintegration = "sum"\nevery = '))
    return summed


def warm(work, runs=3):
    """The quickest of `runs` calls after a first one, in seconds, and its result."""
    work()
    timings = []
    for _ in range(runs):
        start = time.perf_counter()
        result = work()
        timings.append(time.perf_counter() - start)
    return min(timings), result
