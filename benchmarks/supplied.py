"""A supplied CRIF: its profile as a whole process, and quotes against it."""

import datetime as dt
import random
import time
import warnings

import margincast
from benchmarks.desk import new_swaps, slowest_quote
from benchmarks.harness import Row
from benchmarks.simm_books import random_rows, with_ends, write_crif

TODAY = dt.date(2025, 2, 10)
RUN = """valuation_date = 2025-02-10
currency = "EUR"
[supplied]
crif = "crif.csv"
[rates.EUR]
model = { type = "hull-white", a = 0.03, sigma = 0.01 }
curve = { type = "flat", rate = 0.025 }
[fx]
EURUSD = 1.04
[simm]
version = "2.7"
[funding]
spread = 0.005
"""


def write_run(folder, rows, names):
    folder.mkdir()
    every = random_rows(rows, seed=1, names=names, largest=1e6)
    write_crif(folder / "crif.csv", with_ends(every, TODAY, seed=1), dated=True)
    (folder / "run.toml").write_text(RUN)
    return folder / "run.toml"


def measure(bench):
    """Ten times the rows have ten times the trades and names too."""
    run, large = (write_run(bench.folder / str(n), n, n // 1000) for n in (100_000, 1_000_000))
    spot, _ = bench.margincast("simm", run.with_name("crif.csv"), "--simm", "2.7", runs=2)
    cost, found = bench.margincast("dim", run, runs=2)
    yield Row(
        f"`dim` on 100,000 rows in six risk classes, {len(found['times'])} monthly dates",
        str(cost),
        f"`simm` on the file: {spot}",
        f"{cost.seconds / spot.seconds:.1f} times the time",
    )
    more, _ = bench.margincast("dim", large)
    times, memory = more.seconds / cost.seconds, more.megabytes / cost.megabytes
    yield Row(
        "1,000,000 rows",
        str(more),
        f"100,000 rows: {cost}",
        f"{times:.1f} times the time, {memory:.1f} times the memory",
    )
    yield from quotes(run, cost.seconds)


def quotes(run, whole):
    warnings.simplefilter("ignore", margincast.MargincastWarning)
    start = time.perf_counter()
    book = margincast.prepare(run)
    yield Row("Preparing the 100,000 rows", f"{time.perf_counter() - start:.1f} s")
    chance = random.Random(1)
    for years in (10, 30):
        yield slowest_quote(book, f"{years}y swap", whole, new_swaps(chance, years))
