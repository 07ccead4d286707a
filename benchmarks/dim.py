"""Swap books: `book100` against ORE, and Monte Carlo against the NumPy baseline."""

import margincast
from benchmarks import baseline
from benchmarks.harness import ROOT, Row, warm, with_sum
from benchmarks.ore_dim import ore_dim, run_file, worst_gap
from margincast.simm.parameters import shipped_parameters
from margincast.simm.rates import rates_delta_rule

SWAP = ROOT / "tests" / "data" / "reference" / "swap-hull-white.toml"
PATHS, BASELINE_PATHS = 1 << 20, 1 << 12


def against_ore(bench):
    run = with_sum(bench.copy_of(run_file("book100").parent))
    cold, _ = bench.margincast("dim", run)
    second, _ = bench.margincast("dim", run, runs=3)
    in_process, result = warm(lambda: margincast.dim(run), runs=5)
    converged = margincast.dim(run, tolerance=1e-6).dim[1:]
    yield Row(
        "`book100`, first run, compiling",
        str(cold),
        "",
        f"error estimate {result.error.max() / result.dim.max():.0e} of the peak",
    )
    for paths, wanted in ((1000, 10), (4096, 50)):
        ore, profile = ore_dim(bench, "book100", paths)
        peer = f"ORE, {paths:,} paths: {ore}, error {worst_gap(profile, converged):.1%}"
        ratio = ore.seconds / second.seconds
        met = ratio >= wanted and second.megabytes < 1000
        yield Row(
            "`book100`, whole process",
            str(second),
            peer,
            f"{ratio:.0f} times faster",
            f"{wanted} times, 1 GB",
            met,
        )
    ratio = ore.seconds / in_process
    yield Row(
        "`book100`, in process",
        f"{in_process:.2f} s",
        "ORE, 4,096 paths",
        f"{ratio:.0f} times faster",
        "300 times",
        ratio >= 300,
    )


def against_baseline():
    market, swaps, times = baseline.read_run(SWAP)
    rule = rates_delta_rule(shipped_parameters("2.3"), "USD")
    margin = baseline.DeltaMargin(rule.risk_weights, rule.correlations, rule.threshold)

    def literal():
        paths = baseline.simulate(market, swaps, times, BASELINE_PATHS, seed=0)
        return baseline.dim(paths, times, lambda t: margin(baseline.zero_deltas(swaps, paths, t)))

    theirs = warm(literal, runs=1)[0] / BASELINE_PATHS / 160
    for sampler in ("sobol", "pseudo"):
        seconds, _ = warm(
            lambda s=sampler: margincast.dim(SWAP, method="mc", paths=PATHS, sampler=s), 2
        )
        ours = seconds / PATHS / 160
        yield Row(
            f"`swap-hull-white`, 2^20 {sampler} paths × 160 dates",
            f"{seconds:.1f} s, {ours * 1e9:.0f} ns a path and date",
            f"NumPy: {theirs * 1e9:,.0f} ns",
            f"{theirs / ours:.0f} times faster",
            "50 times",
            theirs / ours >= 50,
        )


def measure(bench):
    yield from against_ore(bench)
    yield from against_baseline()
