"""Quotes on a prepared book, and allocation and Greeks as multiples of one `dim`."""

import random
import time

import margincast
from benchmarks import books
from benchmarks.harness import ROOT, Row, warm, with_sum

BOOK100 = ROOT / "tests" / "data" / "book100"
DEMO = ROOT / "examples" / "demo" / "run.toml"
SWAPS = 1000
SHAPES = {
    "10y on EURIBOR 6M": (10, {}),
    "30y on EURIBOR 3M": (30, {"index": "EUR-EURIBOR-3M"}),
    "20y on €STR, quarterly": (20, {"index": "ESTR", "float_frequency": "3M"}),
}


def cap(chance, name, currency):
    terms = books.swap(chance, name, currency) | {"type": "cap", "position": "short"}
    return {key: term for key, term in terms.items() if key != "direction"}


DEMO_TRADES = (
    ("a swap", books.swap, "USD"),
    ("a European swaption", books.european, "USD"),
    ("a euro swap", books.swap, "EUR"),
    ("a euro swaption", books.european, "EUR"),
    ("a cap", cap, "USD"),
    ("an FX option", books.fx_option, "USD"),
)


def new_swaps(chance, years, **terms):
    """Five, each with dates of its own."""
    return [books.swap(chance, "new", years=years) | terms for _ in range(5)]


def timed_quote(book, trade):
    start = time.perf_counter()
    book.what_if(trade)
    return time.perf_counter() - start


def slowest_quote(book, label, whole, trades):
    """`whole` is the time of `dim` on the book, in seconds."""
    slowest = max(timed_quote(book, trade) for trade in trades)
    return Row(
        f"Quote, {label}, slowest of {len(trades)} new trades",
        f"{1000 * slowest:,.0f} ms",
        f"`dim`: {1000 * whole:,.0f} ms",
        f"{whole / slowest:.3g} times as fast",
    )


def beside_dim(case, seconds, of_dim):
    outcome = f"{seconds / of_dim:.1f} times the time"
    return Row(case, f"{seconds:.2f} s", f"`dim`: {of_dim:.2f} s", outcome)


def demo_book(bench):
    cold, _ = bench.margincast("greeks", DEMO, fresh=True)
    yield Row("`greeks` on the demo book, first run", str(cold))
    whole, _ = warm(lambda: margincast.dim(DEMO), runs=2)
    seconds, _ = warm(lambda: margincast.greeks(DEMO), runs=1)
    yield beside_dim("`greeks` on the demo book, in process", seconds, whole)
    start = time.perf_counter()
    book = margincast.prepare(DEMO)
    yield Row("Preparing the demo book, after `dim`", f"{time.perf_counter() - start:.1f} s")
    chance = random.Random(1)
    for label, make, currency in DEMO_TRADES:
        first, *others = (make(chance, "new", currency) for _ in range(6))
        label += " against the demo book"
        yield Row(f"Quote, {label}, the first", f"{1000 * timed_quote(book, first):,.0f} ms")
        yield slowest_quote(book, label, whole, others)


def swap_books(bench):
    run = with_sum(books.write(bench.folder / "book", books.swaps(SWAPS)))
    start = time.perf_counter()
    book = margincast.prepare(run)
    yield Row(f"Preparing {SWAPS:,} swaps", f"{time.perf_counter() - start:.1f} s")
    whole, _ = warm(lambda: margincast.dim(run))
    chance = random.Random(1)
    for label, (years, terms) in SHAPES.items():
        yield slowest_quote(book, label, whole, new_swaps(chance, years, **terms))
    run = with_sum(bench.copy_of(BOOK100))
    whole, _ = warm(lambda: margincast.dim(run), runs=5)
    for name in ("allocate", "greeks"):
        seconds, _ = warm(lambda name=name: getattr(margincast, name)(run))
        yield beside_dim(f"`{name}` on `book100`, in process", seconds, whole)


def measure(bench):
    yield from demo_book(bench)
    yield from swap_books(bench)
