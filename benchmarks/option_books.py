"""Options on rates: single swaptions against ORE, and books of Bermudans and Europeans."""

from benchmarks import books
from benchmarks.harness import Row, error_of
from benchmarks.ore_dim import against_ore


def large_book(bench, case, trades):
    cost, result = bench.margincast("dim", books.write(bench.folder / case, trades))
    return Row(case, str(cost), outcome=error_of(result))


def measure(bench):
    yield against_ore(bench, "swaption5y5y")
    yield against_ore(bench, "bermudan5y5y")
    yield large_book(bench, "100 Bermudans", books.bermudans(100))
    yield large_book(bench, "1,000 European swaptions", books.swaptions(1_000))
    yield large_book(bench, "10,000 European swaptions", books.swaptions(10_000))
