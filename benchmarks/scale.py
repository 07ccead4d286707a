"""A bank's books: one very large netting set, a thousand small ones, growth, and refusals."""

import random
import subprocess
import sys
import time

from benchmarks import books
from benchmarks.harness import Row, warm, with_sum

SWAPS, SETS = 10_000, 1_000
MEMORY_CAP = 2 * 1024**2  # kB of address space


def netting_sets(count):
    chance = random.Random(1)
    return [
        trade | {"netting_set": f"N{number}"}
        for number in range(count)
        for trade in books.swaps(chance.randint(1, 100), number, f"N{number}-")
    ]


def whole_books(bench):
    path = with_sum(books.write(bench.folder / "one", books.swaps(SWAPS)))
    cost, result = bench.margincast("dim", path, fresh=True)
    yield Row(
        f"{SWAPS:,} swaps, {len(result['times'])} monthly dates, cold process",
        str(cost),
        target="20 s and 2 GB",
        met=cost.seconds <= 20 and cost.megabytes <= 2000,
    )
    path = with_sum(books.write(bench.folder / "many", netting_sets(SETS)))
    cost, result = bench.margincast("dim", path, fresh=True)
    yield Row(
        f"{len(result['netting_sets']):,} netting sets of 1 to 100 swaps, cold process",
        str(cost),
        outcome=f"{len(result['npv_by_trade']):,} swaps",
        target="180 s",
        met=cost.seconds <= 180,
    )


def growth(bench):
    """Warm and in process, so that start-up does not flatter the ratio."""
    import margincast

    def seconds(swaps=100, steps=100, **options):
        run = books.ONE_CURRENCY.replace('every = "1M"', f"steps = {steps}")
        path = books.write(bench.folder / "growth", books.swaps(swaps), run)
        return warm(lambda: margincast.dim(path, **options), runs=1 if swaps > 1000 else 2)[0]

    for what, count, cost in (
        ("swaps", 1_000, lambda count: seconds(swaps=count)),
        ("dates", 200, lambda count: seconds(steps=count)),
        ("paths", 4_096, lambda count: seconds(swaps=10, method="mc", paths=count)),
    ):
        small, large = cost(count), cost(10 * count)
        yield Row(
            f"{10 * count:,} {what}, warm",
            f"{large:.2f} s",
            f"{count:,} {what}: {small:.2f} s",
            f"{large / small:.1f} times the time",
            "at most 12",
            large <= 12 * small,
        )


def refusals(bench):
    from tests.scale.oversized import CASES

    capped = "sh", "-c", f'ulimit -v {MEMORY_CAP} && exec "$@"', "sh", sys.executable
    timings, refused = {}, 0
    for number, (words, write) in enumerate(CASES.items()):
        (folder := bench.folder / f"limit {number}").mkdir()
        command = [*capped, "-m", "margincast", *map(str, write(folder))]
        start = time.perf_counter()
        child = subprocess.run(command, capture_output=True, text=True, check=False)
        timings[words] = time.perf_counter() - start
        refused += child.returncode == 2 and words in child.stderr
    slowest = max(timings.values())
    yield Row(
        f"The slowest of {len(CASES)} inputs past a limit, under a 2 GB cap",
        f"{slowest:.2f} s",
        outcome=f"{refused} refused by name",
        target="2 s",
        met=refused == len(CASES) and slowest <= 2,
    )


def measure(bench):
    yield from whole_books(bench)
    yield from refusals(bench)
    yield from growth(bench)
