"""What ten times the trades or currencies cost, and how soon input past a limit is refused."""

import subprocess
import sys
import time

from benchmarks import books
from benchmarks import product_books as products
from benchmarks.harness import Cost, Row

COLUMNS = ("Case", "The smaller job", "The larger job", "Outcome")
# Each product, with its run and the trades of the smaller job.
PRODUCTS = {
    "Bermudan swaptions": (products.bermudan, products.RATES_RUN, 10),
    "cancellable swaps": (products.cancellable_swap, products.RATES_RUN, 10),
    "collars": (products.collar, products.RATES_RUN, 20),
    "FX forwards in cash": (products.fx_forward, products.FX_RUN, 500),
    "FX swaps in cash": (products.fx_swap, products.FX_RUN, 500),
    "FX options": (products.fx_option, products.FX_RUN, 100),
    "cross-currency swaps": (products.cross_currency_swap, products.FX_RUN, 100),
    "zero-coupon inflation swaps": (products.zero_coupon_inflation_swap, products.RATES_RUN, 500),
    "year-on-year inflation swaps": (products.year_on_year_inflation_swap, products.RATES_RUN, 500),
    "swaps of three legs": (products.multi_leg_swap, products.RATES_RUN, 200),
}
CURRENCIES, SWAPS_EACH, CAPS_EACH = 10, 20, 5
NOISE = Cost(seconds=0.1, megabytes=10)  # two runs of one job can differ by this much
MEMORY_CAP = 2 * 1024**2  # kB of address space


def cost_of(bench, trades, run, runs=1):
    """Of a whole process of `dim`."""
    return bench.margincast("dim", books.write(bench.folder / "book", trades, run), runs=runs)[0]


def growth(case, empty, small, large):
    """Each ratio is net of the `empty` job's cost."""
    outcomes = []
    for what, none, few, many, noise in zip(
        ("time", "memory"), empty, small, large, NOISE, strict=True
    ):
        if few - none > noise:
            outcomes.append(f"{(many - none) / (few - none):.1f} times the {what}")
        else:
            outcomes.append(f"the smaller job's {what} is within the noise")
    return Row(case, str(small), str(large), ", ".join(outcomes))


def larger_books(bench):
    empty = cost_of(bench, products.rows_of(products.swap, 1), products.RATES_RUN, runs=3)
    yield Row("The empty job: one swap", str(empty))
    for label, (make, run, count) in PRODUCTS.items():
        costs = (cost_of(bench, products.rows_of(make, n), run) for n in (count, 10 * count))
        yield growth(f"{count:,} and {10 * count:,} {label}", empty, *costs)
    costs = (
        cost_of(bench, *products.in_currencies(count, SWAPS_EACH, CAPS_EACH))
        for count in (1, CURRENCIES)
    )
    case = f"1 and {CURRENCIES} currencies, each with {SWAPS_EACH} swaps and {CAPS_EACH} caps"
    yield growth(case, empty, *costs)


def refusals(bench):
    from tests.scale.oversized import CASES

    capped = "sh", "-c", f'ulimit -v {MEMORY_CAP} && exec "$@"', "sh", sys.executable
    timings, unnamed = {}, []
    for number, (words, write) in enumerate(CASES.items()):
        (folder := bench.folder / f"limit {number}").mkdir()
        command = [*capped, "-m", "margincast", *map(str, write(folder))]
        start = time.perf_counter()
        child = subprocess.run(command, capture_output=True, text=True, check=False)
        timings[words] = time.perf_counter() - start
        if child.returncode != 2 or words not in child.stderr:
            unnamed.append(words)
    slowest = max(timings, key=timings.get)
    outcome = f'{len(CASES) - len(unnamed)} refused by name; the slowest says "{slowest}"'
    yield Row(
        f"The slowest of {len(CASES)} inputs past a limit, under a 2 GB cap",
        "",
        f"{timings[slowest]:.2f} s",
        f"{outcome}; not refused so: {', '.join(unnamed)}" if unnamed else outcome,
    )


def measure(bench):
    yield from refusals(bench)
    yield from larger_books(bench)
