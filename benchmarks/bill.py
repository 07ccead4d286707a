"""What shared thresholds, the forecast and a clearing house add to `dim`, as whole processes."""

import numpy as np
import polars as pl

from benchmarks import books
from benchmarks.dealer import dealers_book
from benchmarks.harness import Row, error_of
from margincast.market.tenors import TENOR_LABELS

SWAPS, SCENARIOS = 1000, 2500


def beside(case, cost, result, plain):
    outcome = f"{cost.seconds / plain.seconds:.2f} times the time, {error_of(result)}"
    return Row(case, str(cost), str(plain), outcome)


def groups(bench):
    """The generator's default book, with its netting sets in pairs."""
    run = dealers_book(bench.folder / "dealer", 20, 2000, 1)
    plain, result = bench.margincast("dim", run)
    names = [one["id"] for one in result["netting_sets"]]
    pairs = ", ".join(f"G{n} = {names[n : n + 2]}" for n in range(0, len(names), 2))
    threshold = round(result["spot_im"] / len(names))
    run.write_text(f"{run.read_text()}\n[csa]\nthreshold = {threshold}\ngroups = {{ {pairs} }}\n")
    case = "Twenty netting sets in ten groups, with a threshold of half of a group's mean margin"
    yield beside(case, *bench.margincast("dim", run), plain)


def house(bench):
    run = books.write(
        bench.folder / "swaps", [one | {"netting_set": "LCH"} for one in books.swaps(SWAPS)]
    )
    plain, _ = bench.margincast("dim", run, runs=2)
    chance = np.random.default_rng(0)
    moves = 8 * chance.standard_t(4, (SCENARIOS, 1)) + 2 * chance.standard_normal(
        (SCENARIOS, 12)
    ).cumsum(1)
    pl.DataFrame(moves, [f"EUR {tenor} (bp)" for tenor in TENOR_LABELS]).write_csv(
        run.with_name("moves.csv")
    )
    run.write_text(f'{run.read_text()}\n[clearing.LCH]\nscenarios = "moves.csv"\n')
    case = f"An account of {SWAPS:,} swaps under {SCENARIOS:,} scenarios"
    yield beside(case, *bench.margincast("dim", run, runs=2), plain)


def measure(bench):
    yield from groups(bench)
    yield from house(bench)
