"""This checkout against release 0.1.0, turn about on the same files, with default settings.

So on a monthly grid the release takes MVA as the paper's sum, and this checkout as the integral.
"""

import subprocess
import sys
import tarfile
from io import BytesIO

from benchmarks import books
from benchmarks.harness import ROOT, Row, error_of

RELEASE = "753ce4a"
SWAP = ROOT / "tests" / "data" / "reference" / "swap-hull-white.toml"
SETS, SWAPS, MIXED_TRADES, PATHS = 1_000, 10_000, 200, 1 << 20


def released_source(folder):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, "src"], capture_output=True, check=True
    )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "src"], check=True)
    return folder / "src"


def compare(bench, source, case, *arguments, runs=("first", "second"), with_errors=False):
    """A row for each of the `runs` of `dim`. The first empties each side's kernel cache."""
    for run in runs:
        (theirs, released), (ours, result) = (
            bench.margincast("dim", *arguments, fresh=run == "first", source=one)
            for one in (source, None)
        )
        yield Row(
            f"{case}, {run} run",
            f"{ours}, {error_of(result)}" if with_errors else str(ours),
            f"0.1.0: {theirs}, {error_of(released)}" if with_errors else f"0.1.0: {theirs}",
            f"{theirs.seconds / ours.seconds:.2f} times as fast",
        )


def measure(bench):
    source = released_source(bench.folder / "release")
    swaps = books.write(bench.folder / "swaps", books.swaps(SWAPS))
    yield from compare(bench, source, f"{SWAPS:,} swaps", swaps)
    mixed = books.write(bench.folder / "mixed", books.mixed(MIXED_TRADES), books.THREE_CURRENCIES)
    case = f"{MIXED_TRADES} trades with options in 3 currencies"
    yield from compare(bench, source, case, mixed, with_errors=True)
    case = f"`swap-hull-white`, {PATHS:,} Sobol paths"
    yield from compare(bench, source, case, SWAP, "--method", "mc", "--paths", PATHS)
    sets = books.write(bench.folder / "sets", books.netting_sets(SETS))
    case = f"{SETS:,} netting sets of 1 to 100 swaps"
    yield from compare(bench, source, case, sets, runs=("first",))
