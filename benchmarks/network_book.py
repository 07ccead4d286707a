"""The default network of 200 uncleared trades, against the engine in fresh states.

    python -m benchmarks.network_book SEED [--greeks] [--dealer]

The seed makes the book, which has three currencies and 14 inputs, and trains the network. Seed 0 is
the book that the recipe was tuned on. `--dealer` takes one of the generator's netting sets, which
has five currencies and 20 inputs.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import margincast
from benchmarks import books
from benchmarks.dealer import dealers_book
from benchmarks.harness import Bench
from margincast.api.train import read_problem
from margincast.network.fresh import Fresh
from margincast.network.labels import Shard, labels_of
from margincast.network.scattered import Scatter
from margincast.runtime.batches import Batches
from margincast.runtime.threads import ONE_BLAS_THREAD

DOMAIN = """
[domain]
EUR = { a = [0.01, 0.05], sigma = ["60bp", "110bp"], beta0 = [0.02, 0.04], beta1 = [-0.021, -0.001] }
USD = { a = [0.02, 0.06], sigma = ["75bp", "125bp"], beta0 = [0.032, 0.052], beta1 = [-0.009, 0.011] }
GBP = { a = [0.015, 0.055], sigma = ["70bp", "120bp"], beta0 = [0.037, 0.057], beta1 = [-0.015, 0.005] }
EURUSD.volatility = ["6%", "11%"]
EURGBP.volatility = ["4%", "9%"]
"""  # noqa: E501
DEALERS_DOMAIN = """
[domain]
USD = { a = [0.02, 0.06], sigma = ["75bp", "125bp"], beta0 = [0.031, 0.051], beta1 = [-0.008, 0.012] }
EUR = { a = [0.01, 0.05], sigma = ["60bp", "110bp"], beta0 = [0.02, 0.04], beta1 = [-0.021, -0.001] }
GBP = { a = [0.015, 0.055], sigma = ["70bp", "120bp"], beta0 = [0.037, 0.057], beta1 = [-0.015, 0.005] }
JPY = { a = [0.005, 0.04], sigma = ["30bp", "60bp"], beta0 = [0.01, 0.03], beta1 = [-0.025, -0.005] }
AUD = { a = [0.02, 0.06], sigma = ["65bp", "115bp"], beta0 = [0.035, 0.055], beta1 = [-0.017, 0.003] }
"""  # noqa: E501
STATES, DATES, PATHS, LANES = 64, 768, 1024, 8
OTHER_SEED = 1000  # so that the check shares no path with the training


def in_fresh_states(run, model, seed):
    """The engine on drawn dates is ten times cheaper than `dim` for the same error."""
    problem, batches, generator = read_problem(run)[1], Batches(), np.random.default_rng(seed)
    states = model.domain.from_unit(generator.random((STATES, len(model.domain.names))))
    scatter = Scatter.after_pilot(problem, seed, batches)
    dates = scatter.dates_at(generator.random((STATES, 1)), DATES)
    shards = [
        Shard(market[None], dates[row], seed, (row,), PATHS, LANES)
        for row, market in enumerate(problem.markets_at(states))
    ]
    labels = np.array([one.dim[0] for one in labels_of(problem, shards, "check", batches)])
    weights = np.array([scatter.weights_on(*one) for one in zip(dates, states, strict=True)])
    no_profile = np.zeros((STATES, len(model.sets), len(model.times)))
    engine = Fresh(states, no_profile, dates, labels, weights, None)
    fresh, _ = engine.validations(problem, [one.network for one in model.sets])
    errors = fresh.relative_mva_errors
    print(
        f"MVA in {STATES} fresh states, from {fresh.mva.min():,.0f} to {fresh.mva.max():,.0f}: "
        f"worst error {np.abs(errors).max():.3%}, root mean square "
        f"{np.sqrt(np.mean(errors**2)):.3%}; the engine's standard error "
        f"{np.mean(fresh.mva_uncertainty / fresh.mva):.3%}",
        flush=True,
    )


def against_greeks(run, model):
    true, found = (
        margincast.greeks(run, paths=4096),
        margincast.predict(model, market=run, derivatives=True),
    )
    greeks, pairs = {(one.group, one.name): one for one in true.greeks}, {}
    for name, (slope,) in found.mva_derivatives.items():
        owner, key = name.split(".")
        group = f"{owner} curve" if key.startswith("beta") else f"{owner} model"
        greek = greeks.get((group, key)) or greeks["fx", f"{owner} {key}"]
        pairs[name] = 1e-4 * slope, greek.value, greek.error
        print(
            f"  {name}: network {1e-4 * slope:,.1f}, greeks {greek.value:,.1f} ± {greek.error:.1f}"
        )
    ours, theirs, errors = np.array(list(pairs.values())).T
    print(
        f"Today's MVA: network {found.mva[0]:,.0f}, engine {true.mva:,.0f}. The worst gap in a "
        f"derivative is {np.abs(ours - theirs).max() / np.abs(theirs).max():.1%} of the largest, "
        f"and the worst error of greeks {errors.max() / np.abs(theirs).max():.1%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--greeks", action="store_true", help="compare the derivatives too")
    parser.add_argument("--keep", type=Path, help="a folder for the book and its network")
    parser.add_argument("--dealer", action="store_true", help="take a dealer's netting set")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        if options.dealer:
            run = dealers_book(folder, 1, 200, options.seed)
            run.write_text(run.read_text() + DEALERS_DOMAIN)
        else:
            trades = books.uncleared(200, options.seed)
            run = books.write(folder, trades, books.THREE_CURRENCIES + DOMAIN)
        path = folder / "model"
        command = "train", run, "--out", path, "--seed", options.seed
        cost, found = Bench(Path(scratch), "").margincast(*command)
        print(
            f"{cost}, {found['label_count']:,} labels; its own check "
            f"gives a worst error of {found['worst_mva_error']:.3%}",
            flush=True,
        )
        model = margincast.DimNetwork.load(path)
        with ONE_BLAS_THREAD:
            in_fresh_states(run, model, OTHER_SEED + options.seed)
        if options.greeks:
            against_greeks(run, model)


if __name__ == "__main__":
    main()
