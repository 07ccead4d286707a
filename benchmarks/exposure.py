"""Exposure: one swap against ORE's margined run, and 100 swaps against `dim`."""

import margincast
from benchmarks.harness import ROOT, Row, warm, with_sum
from benchmarks.ore_dim import run_file, time_ore

BOOK100 = ROOT / "tests" / "data" / "book100"


def measure(bench):
    path = run_file("swap10y_exposure")
    swap = margincast.load(path)
    ore, _ = time_ore(bench, path.parent, 10_000, "ore_vm_im_amc.xml")
    for flows in ("paid", "unpaid"):
        run = swap.replace(csa=swap.run.csa.replace(flows_in_close_out=flows))
        seconds, result = warm(lambda run=run: margincast.exposure(run), runs=5)
        yield Row(
            f"One swap, flows {flows}, the sum, in process",
            f"{seconds:.2f} s, {cva_error_of(result)}",
            f"ORE, 10,000 paths: {ore.seconds:.1f} s",
            f"{ore.seconds / seconds:.0f} times faster",
        )
    whole = bench.copy_of(BOOK100)
    credit = path.read_text().partition("[credit]")[2]
    whole.write_text(f"{whole.read_text()}\n[credit]{credit}")
    for label, run in (("the sum", with_sum(whole)), ("the integral", whole)):
        yield from beside_dim(bench, f"`book100`, {label}", run)


def cva_error_of(result):
    net = result.initial_margin
    return f"error {net.cva_error / net.cva:.1%} of CVA net of margin"


def beside_dim(bench, label, run):
    theirs, _ = warm(lambda: margincast.dim(run))
    ours, result = warm(lambda: margincast.exposure(run), runs=2)
    process, of_dim = (bench.margincast(name, run, runs=2)[0] for name in ("exposure", "dim"))
    for how, text, own, peer in (
        ("in process", f"{ours:.2f} s, {cva_error_of(result)}", ours, theirs),
        ("whole process", str(process), process.seconds, of_dim.seconds),
    ):
        ratio = f"{own / peer:.1f} times the time"
        yield Row(f"{label}, {how}", text, f"`dim`: {peer:.2f} s", ratio)
