"""Options and several currencies: a swaption against ORE, and a mixed book of 200 trades."""

import margincast
from benchmarks import books
from benchmarks.harness import Row, warm, with_sum
from benchmarks.ore_dim import ore_dim, run_file, worst_gap


def measure(bench):
    run = with_sum(bench.copy_of(run_file("swaption5y5y").parent))
    seconds, result = warm(lambda: margincast.dim(run), runs=5)
    converged = margincast.dim(run, paths=1 << 18, seed=1).dim[1:]
    ore, profile = ore_dim(bench, "swaption5y5y", 10_000)
    ours, theirs = worst_gap(result.dim[1:], converged), worst_gap(profile, converged)
    ratio = ore.seconds / seconds
    yield Row(
        f"`swaption5y5y`, {result.paths:,} paths, in process",
        f"{seconds:.2f} s, error {ours:.1%}",
        f"ORE, 10,000 paths: {ore.seconds:.1f} s, error {theirs:.1%}",
        f"{ratio:.0f} times faster",
        "20 times, no larger error",
        ratio >= 20 and ours <= theirs,
    )
    run = with_sum(books.write(bench.folder / "mixed", books.mixed(200), books.THREE_CURRENCIES))
    for label in ("first run, compiling", "second run"):
        cost, result = bench.margincast("dim", run)
        error = result["mva_error"] / result["mva"]
        yield Row(
            f"200 trades, 40 of them options, 3 currencies, {len(result['times'])} dates, {label}",
            str(cost),
            "",
            f"standard error {error:.3%} of MVA",
            "0.1%, 30 s, 2 GB",
            error <= 1e-3 and cost.seconds <= 30 and cost.megabytes < 2000,
        )
