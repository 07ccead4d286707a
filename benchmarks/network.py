"""The network: training by the default recipe, prediction, and the break-even against `dim`.

The runs that take too long for the suite have a command of their own:

    python -m benchmarks.network paper|book100|treasury|cir
"""

import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

import margincast
from benchmarks.harness import ROOT, SHARED, Row, warm, with_sum

DATA = ROOT / "tests" / "data"
MODELS = ("vasicek", "hull-white")
BOOK100_DOMAIN = """
[domain]
a = [0.01, 0.06]
sigma = ["50bp", "130bp"]
beta0 = ["-100bp", "100bp"]
beta1 = ["-100bp", "100bp"]
beta2 = ["-100bp", "100bp"]
"""


def reference(name):
    return DATA / "reference" / f"{name}.toml"


def book100(folder):
    for name in ("trades.csv", "curve.csv", "run.toml"):
        text = (DATA / "book100" / name).read_text()
        (folder / name).write_text(text + BOOK100_DOMAIN * (name == "run.toml"))
    return with_sum(folder / "run.toml")


def break_even(name, run, training_seconds):
    seconds, _ = warm(lambda: margincast.dim(run))
    return Row(
        f"Break-even, {name}",
        f"train {training_seconds:.0f} s",
        f"dim {1e3 * seconds:,.0f} ms a state, in process and warm",
        f"{training_seconds / seconds:,.0f} states",
    )


def measure(bench):
    model = bench.folder / "model"
    for book in ("swap", "portfolio"):
        for kind in MODELS:
            run = reference(name := f"{book}-{kind}")
            cost, found = bench.margincast("train", run, "--out", model)
            rmse, worst = found["rmse"], found["worst_mva_error"]
            yield Row(
                f"train {name}",
                str(cost),
                outcome=f"RMSE {rmse:.1e}, worst MVA error {worst:.1e}",
            )
    yield break_even(name, run, cost.seconds)
    network = margincast.DimNetwork.load(model)
    states = network.domain.from_unit(np.random.default_rng(0).random((200_000, 5)))
    rate = len(states) / warm(lambda: margincast.predict(network, states))[0]
    ratio = rate * warm(lambda: margincast.dim(run))[0]
    yield Row(
        "predict, 200,000 states in process",
        f"{rate:,.0f} profiles a second",
        outcome=f"{ratio:,.0f} times dim",
    )
    (table := bench.folder / "state.csv").write_text("a,sigma,beta0,beta1,beta2\n.03,.01,.02,0,0\n")
    cost, _ = bench.margincast("predict", model, table, runs=3)
    yield Row("predict, one state, whole process", str(cost))
    run = book100(bench.folder)
    cost, found = bench.margincast("train", run, "--out", model)
    yield Row(
        "train book100",
        str(cost),
        outcome=f"worst MVA error {found['worst_mva_error']:.3%}",
    )
    yield break_even("book100", run, cost.seconds)


def timed_training(run, **options):
    wall, cpu = time.perf_counter(), time.process_time()
    model = margincast.train(run, **options)
    made = model.provenance
    print(
        f"{model}: {len(model.validation.mva)} fresh states, {made['label_count']:,} labels, "
        f"{made['epochs']:.0f} epochs, {time.perf_counter() - wall:.0f} s, "
        f"{time.process_time() - cpu:.0f} CPU s",
        flush=True,
    )
    return model


def treasury():
    """One network for every day's fitted Treasury curve, against `dim` on each."""
    curve = {"type": "us-treasury", "file": SHARED / "market" / "ust_par_2021_2025.csv"}
    days = margincast.curve_history({"rates": {"USD": {"curve": curve}}})
    run = tomllib.loads(reference("portfolio-hull-white").read_text())
    betas = days.select("beta0", "beta1", "beta2")
    run["domain"] = {column.name: [column.min(), column.max()] for column in betas}
    predicted = margincast.predict(timed_training(run), days).mva
    errors = []
    for day, mva in zip(betas.iter_rows(named=True), predicted, strict=True):
        run["rates"]["USD"]["curve"] |= day
        errors.append(mva / margincast.dim(run).mva - 1)
    print(f"{run['domain']}: worst MVA error {np.abs(errors).max():.2e} on {len(errors):,} days")


def paper_curve():
    """The paper's recipe to its own stopping rule, beside the tuned one on the same labels."""
    run = reference("swap-hull-white")
    for count in (1 << 11, 1 << 13, 1 << 15, 1 << 17):
        for recipe in ("tuned", "paper"):
            options = {"labels": "single-path", "label_count": count, "time_budget": 1e7}
            errors = timed_training(run, recipe=recipe, **options).validation.mva_errors
            print(f"  {recipe}: mean absolute error in MVA {np.abs(errors).mean():.2e}")


def long_run(case, folder):
    if case == "book100":
        timed_training(book100(folder))
    elif case == "paper":
        paper_curve()
    elif case == "cir":
        run = tomllib.loads(reference("portfolio-hull-white").read_text())
        model = {"type": "cir++", "a": 0.2, "sigma": 0.06, "theta": 0.03, "x0": 0.02}
        run["rates"]["USD"]["model"] = model
        ranges = [0.05, 0.4], [0.02, 0.12], [0.01, 0.05], [0.01, 0.05]
        timed_training(
            run | {"domain": dict(zip(("a", "sigma", "theta", "beta0"), ranges, strict=True))}
        )
    elif case == "treasury":
        treasury()
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        long_run(" ".join(sys.argv[1:]), Path(scratch))
