"""Swap books: `book100` against ORE, and Monte Carlo against the NumPy baseline."""

import margincast
from benchmarks import baseline
from benchmarks.harness import ROOT, Row, warm, with_sum
from benchmarks.ore_dim import ore_dim, run_file, worst_gap
from margincast.simm.parameters import shipped_parameters
from margincast.simm.rates import rates_delta_rule

SWAP = ROOT / "tests" / "data" / "reference" / "swap-hull-white.toml"
CASE, ORE_PATHS = "book100", 4096
PATHS, BASELINE_PATHS = 1 << 20, 1 << 12


def against_ore(bench):
    run = bench.copy_of(run_file(CASE).parent)
    summed = with_sum(run)
    first, _ = bench.margincast("dim", run)
    in_process, result = warm(lambda: margincast.dim(summed), runs=5)
    converged = margincast.dim(summed, tolerance=1e-6).dim[1:]
    ore, profile = ore_dim(bench, CASE, ORE_PATHS)
    peer = f"ORE, {ORE_PATHS:,} paths"
    yield Row(
        f"`{CASE}`, whole process, the integral",
        str(first),
        f"{peer}: {ore}",
        f"{ore.seconds / first.seconds:.0f} times faster",
    )
    yield Row(
        f"`{CASE}`, in process, the sum",
        f"{in_process:.3f} s, error estimate {result.error.max() / result.dim.max():.0e}",
        f"The same run of ORE, error {worst_gap(profile, converged):.1%}",
        f"{ore.seconds / in_process:,.0f} times faster",
    )


def against_baseline():
    market, swaps, times = baseline.read_run(SWAP)
    rule = rates_delta_rule(shipped_parameters("2.3"), "USD")
    margin = baseline.DeltaMargin(rule.risk_weights, rule.correlations, rule.threshold)

    def literal():
        paths = baseline.simulate(market, swaps, times, BASELINE_PATHS, seed=0)
        return baseline.dim(paths, times, lambda t: margin(baseline.zero_deltas(swaps, paths, t)))

    theirs = warm(literal, runs=1)[0] / BASELINE_PATHS / 160
    seconds, _ = warm(lambda: margincast.dim(SWAP, method="mc", paths=PATHS, sampler="pseudo"), 1)
    ours = seconds / PATHS / 160
    yield Row(
        f"`swap-hull-white`, {PATHS:,} pseudo paths × 160 dates",
        f"{seconds:.1f} s, {ours * 1e9:.0f} ns a path and date",
        f"NumPy: {theirs * 1e9:,.0f} ns",
        f"{theirs / ours:.0f} times faster",
    )


def measure(bench):
    yield from against_ore(bench)
    yield from against_baseline()
