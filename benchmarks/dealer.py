"""A dealer's books, and other large ones, each as a whole process with default settings."""

import subprocess
import sys

from benchmarks import books
from benchmarks.harness import SHARED, Row, error_of

# For the generator of dealers' books: the netting sets, the trades and the seed.
DEALERS = {
    "A dealer's netting set: 200 mixed trades in five currencies": (1, 200, 1),
    "Eight such sets, of 300 trades in all": (8, 300, 2),
    "Twenty such sets, of 2,000 trades in all": (20, 2000, 1),
}


def dealers_book(folder, sets, trades, seed):
    options = "--sets", sets, "--trades", trades, "--seed", seed
    command = sys.executable, SHARED / "tools" / "bank.py", folder, *options
    subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return folder / "run.toml"


def measure(bench):
    runs = {case: dealers_book(bench.folder / str(size), *size) for case, size in DEALERS.items()}
    runs["10,000 swaps"] = books.write(bench.folder / "swaps", books.swaps(10_000))
    sets = books.write(bench.folder / "sets", books.netting_sets(1_000))
    for case, run in (runs | {"1,000 netting sets of 1 to 100 swaps": sets}).items():
        cost, result = bench.margincast("dim", run)
        yield Row(case, str(cost), outcome=error_of(result))
