"""Quotes on a prepared book, and allocation and Greeks as multiples of one `dim`."""

import random
import sys
import time
import tomllib

import margincast
from benchmarks import books
from benchmarks.dealer import dealers_book
from benchmarks.harness import ROOT, Row, warm, with_sum

BOOK100 = ROOT / "tests" / "data" / "book100"
# The generator's run file ends in its price index's section.
CREDIT = """volatility = "60bp"

[credit]
counterparty_intensity = "2%"
counterparty_recovery = "40%"
"""
SWAPS = 1000
SHAPES = {
    "10y on EURIBOR 6M": (10, {}),
    "30y on EURIBOR 3M": (30, {"index": "EUR-EURIBOR-3M"}),
    "20y on €STR, quarterly": (20, {"index": "ESTR", "float_frequency": "3M"}),
}


def cap(chance, name, currency):
    terms = books.swap(chance, name, currency) | {"type": "cap", "position": "short"}
    return {key: term for key, term in terms.items() if key != "direction"}


NEW_TRADES = (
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


def dealers_set(bench):
    run = dealers_book(bench.folder / "dealer", 1, 200, 1)
    with_credit = run.with_name("credit.toml")
    with_credit.write_text(run.read_text() + CREDIT)
    whole, _ = bench.margincast("dim", run)
    for command, file in (("allocate", run), ("greeks", run), ("exposure", with_credit)):
        cost, _ = bench.margincast(command, file)
        row = beside_dim(f"`{command}` on a dealer's netting set", cost.seconds, whole.seconds)
        yield row._replace(ours=str(cost))
    cost = bench.process(sys.executable, "-c", f"import margincast as m; m.prepare({str(run)!r})")
    yield beside_dim("`prepare`", cost.seconds, whole.seconds)._replace(ours=str(cost))
    book, loaded, chance = margincast.prepare(run), tomllib.loads(run.read_text()), random.Random(1)
    for label, make, currency in NEW_TRADES:
        trades = [make(chance, "new", currency) for _ in range(5)]
        times = sorted(1000 * timed_quote(book, trade) for trade in trades)
        alone = [
            margincast.dim(loaded | {"trades": [trade]}, paths=256, method="mc").mva
            for trade in trades
        ]
        worst = max(book.what_if(one).error / cost for one, cost in zip(trades, alone, strict=True))
        timing = f"median {times[2]:,.0f} ms, slowest {times[-1]:,.0f} ms"
        yield Row(f"Five quotes, each for {label}", timing, outcome=f"worst error {worst:.2%}")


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
    yield from dealers_set(bench)
    yield from swap_books(bench)
