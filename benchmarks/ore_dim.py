"""Runs ORE's own DIM on one of the cases in ../shared/ore."""

import re
import shutil
import sys

import numpy as np
import polars as pl

import margincast
from benchmarks.harness import SHARED, Row, warm, with_sum

SCRIPT = "import ORE, sys; p = ORE.Parameters(); p.fromFile(sys.argv[1]); ORE.OREApp(p).run()"


def run_file(case):
    path = SHARED / "ore" / case / "run.toml"
    if not path.exists():
        sys.exit(f"{path} is absent: this benchmark needs ORE's inputs in ../shared")
    return path


def time_ore(bench, case, paths, parameters):
    """The cost of the whole process, and the folder that it ran in. `case` is a folder."""
    folder = bench.folder / f"{case.name} {parameters} {paths}"
    shutil.copytree(case / "ore", folder, copy_function=shutil.copyfile)
    folder.chmod(0o700)
    for settings in folder.glob("simulation*.xml"):
        settings.write_text(re.sub(r"<Samples>\d+", f"<Samples>{paths}", settings.read_text()))
    return bench.process(bench.ore_python, "-c", SCRIPT, parameters, cwd=folder), folder


def run_ore(bench, case, paths, parameters):
    """That cost, and the discounted profile after today."""
    cost, folder = time_ore(bench, case, paths, parameters)
    (written,) = folder.glob("out*/dim_evolution.csv")
    return cost, pl.read_csv(written, infer_schema_length=None)["AverageDIM"].to_numpy()


def ore_dim(bench, case, paths):
    return run_ore(bench, run_file(case).parent, paths, "ore_dim.xml")


def worst_gap(found, converged):
    """As a share of the peak, over the dates that both have."""
    count = min(len(found), len(converged))
    return np.abs(found[:count] - converged[:count]).max() / converged.max()


def against_ore(bench, case):
    """A row for a case that we simulate. Both errors are gaps to a run of ours on many paths."""
    run = with_sum(bench.copy_of(run_file(case).parent))
    seconds, result = warm(lambda: margincast.dim(run, paths=4096), runs=5)
    converged = margincast.dim(run, paths=1 << 18, seed=1).dim[1:]
    ore, profile = ore_dim(bench, case, 10_000)
    ours, theirs = worst_gap(result.dim[1:], converged), worst_gap(profile, converged)
    ratio = ore.seconds / seconds
    return Row(
        f"`{case}`, the sum, {result.paths:,} paths, in process",
        f"{seconds:.2f} s, error {ours:.1%}",
        f"ORE, 10,000 paths: {ore.seconds:.1f} s, error {theirs:.1%}",
        f"{ratio:.0f} times faster",
    )
