"""Options on rates: single swaptions against ORE, and books of Bermudans and Europeans."""

from benchmarks import books
from benchmarks.harness import Row, error_of, with_sum
from benchmarks.ore_dim import against_ore
from benchmarks.release import released_source


def europeans(bench):
    """Each second run. The release has only the paper's sum."""
    run = books.write(bench.folder / "europeans", books.swaptions(1000))
    source = released_source(bench.folder / "release")
    theirs, released = bench.margincast("dim", run, runs=2, source=source)
    for label, path in (("the sum", with_sum(run)), ("the integral", run)):
        cost, result = bench.margincast("dim", path, runs=2)
        ratio = theirs.seconds / cost.seconds
        yield Row(
            f"1,000 European swaptions, {label}",
            f"{cost}, {error_of(result)}",
            f"0.1.0: {theirs}, {error_of(released)}",
            f"{ratio:.1f} times faster",
        )
    run = books.write(bench.folder / "more", books.swaptions(10_000))
    more, result = bench.margincast("dim", run)
    ratio = more.seconds / cost.seconds
    yield Row(
        "10,000 of them, the integral, its own kernels compiling",
        f"{more}, {error_of(result)}",
        outcome=f"{ratio:.1f} times the time of 1,000",
    )


def bermudans(bench):
    cost, result = bench.margincast(
        "dim", books.write(bench.folder / "bermudans", books.bermudans(100)), runs=2
    )
    yield Row("100 Bermudans, the integral", str(cost), outcome=error_of(result))
    yield against_ore(bench, "bermudan5y5y")


def measure(bench):
    yield against_ore(bench, "swaption5y5y")
    yield from bermudans(bench)
    yield from europeans(bench)
