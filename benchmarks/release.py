"""This checkout against release 0.1.0, turn about in one run, so that both meet the same drift.

The release has only the paper's sum, so that is what is compared. The integral over time is then
set beside our own sum.
"""

import json
import os
import random
import subprocess
import sys
import tarfile
from contextlib import ExitStack, contextmanager
from io import BytesIO

from benchmarks import books, simm_books
from benchmarks.harness import ROOT, Row, with_sum
from benchmarks.scale import netting_sets

RELEASE = "753ce4a"
SLOWEST, DEAREST = 1.1, 2.0  # beside the release, and the integral beside the sum
DATA = ROOT / "tests" / "data"
ROUNDS = 5


def released_source(folder):
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, "src"], capture_output=True, check=True
    )
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "src"], check=True)
    return folder / "src"


def versions_of(path):
    """The run file for the release, with the sum named, and with the integral."""
    return (path, with_sum(path), path) if "\nevery = " in path.read_text() else (path, path, None)


@contextmanager
def timer(source, cache):
    """Yields a function that has a process of its own time one call, in seconds."""
    settings = {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": str(cache)}
    command = [sys.executable, "-W", "ignore", ROOT / "benchmarks" / "timed_calls.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | settings, **pipes) as child:

        def seconds(name, run, **options):
            print(json.dumps([name, run, options], default=str), file=child.stdin, flush=True)
            return float(child.stdout.readline())

        yield seconds
        child.stdin.close()


def row(case, theirs, ours, exact=None):
    outcome, met = f"{ours / theirs:.2f} times the time", ours <= SLOWEST * theirs
    if exact:
        outcome += f"; the integral takes {exact / ours:.2f} times the sum"
        met = met and exact <= DEAREST * ours
    target = f"{SLOWEST} times" + (f", and {DEAREST:g}" if exact else "")
    return Row(case, f"{ours:.3g} s", f"0.1.0: {theirs:.3g} s", outcome, target, met)


def quotes(index_terms, years):
    chance = random.Random(1)
    return {"trades": [books.swap(chance, "new", years=years) | index_terms for _ in range(5)]}


def in_process(bench, source):
    book100, swaption = (bench.copy_of(DATA / name) for name in ("book100", "swaption5y5y"))
    thousand = books.write(bench.folder / "1,000", books.swaps(1000))
    projected = books.ONE_CURRENCY.replace(
        "\n[fx]", 'index = "EURIBOR6M"\nprojection.EURIBOR3M = { type = "flat", rate = 0.03 }\n[fx]'
    )
    two_curves = books.write(bench.folder / "two curves", books.swaps(1000), projected)
    reference = DATA / "reference" / "swap-hull-white.toml"
    simulated, other = {"method": "mc", "paths": 1 << 17}, {"index": "EURIBOR3M"}
    cases = {
        "`dim`, `book100`": ("dim", book100, {}),
        "`allocate`, `book100`": ("allocate", book100, {}),
        "`greeks`, `book100`": ("greeks", book100, {}),
        "`dim`, `swaption5y5y`": ("dim", swaption, {}),
        "`dim`, 1,000 swaps": ("dim", thousand, {}),
        "2^17 Sobol paths × 160 dates": ("dim", reference, simulated),
        "2^17 pseudo paths × 160 dates": ("dim", reference, simulated | {"sampler": "pseudo"}),
        "Quote on 1,000 swaps, 10y": ("quote", thousand, quotes({}, 10)),
        "Quote, 30y on a second curve": ("quote", two_curves, quotes(other, 30)),
        "Quote, 30y on a lone curve's second index": ("quote", thousand, quotes(other, 30)),
        "Quote, 20y on a lone curve, €STR": ("quote", thousand, quotes({"index": "ESTR"}, 20)),
    }
    with ExitStack() as stack:
        theirs, ours = (
            stack.enter_context(timer(one, bench.folder / "kernels"))
            for one in (source, ROOT / "src")
        )
        for case, (name, path, options) in cases.items():
            turns = [
                pair
                for pair in zip((theirs, ours, ours), versions_of(path), strict=True)
                if pair[1]
            ]
            # The first round compiles.
            rounds = [
                [time(name, run, **options) for time, run in turns] for _ in range(1 + ROUNDS)
            ]
            yield row(f"{case}, in process", *map(min, zip(*rounds[1:], strict=True)))


def whole_processes(bench, source):
    def compare(case, command, path, *options, rounds=1, fresh=True):
        runs = versions_of(path)[:2] if path.suffix == ".toml" else (path, path)
        turns = list(zip((source, ROOT / "src"), runs, strict=True))
        timings = [
            [
                bench.margincast(command, run, *options, fresh=fresh, source=one)[0].seconds
                for one, run in turns
            ]
            for _ in range(rounds)
        ]
        return row(case, *map(min, zip(*timings, strict=True)))

    book100 = bench.copy_of(DATA / "book100")
    mixed = books.write(bench.folder / "mixed", books.mixed(200), books.THREE_CURRENCIES)
    yield compare("`book100`, first run", "dim", book100, rounds=3)
    yield compare("`book100`, second run", "dim", book100, rounds=12, fresh=False)
    yield compare("200 trades in 3 currencies, second run", "dim", mixed, rounds=3, fresh=False)
    swaps = books.write(bench.folder / "10,000", books.swaps(10_000))
    yield compare("10,000 swaps, first run", "dim", swaps, rounds=2)
    sets = books.write(bench.folder / "sets", netting_sets(1000))
    yield compare("1,000 netting sets, first run", "dim", sets)
    crif = simm_books.write_crif(bench.folder / "crif.csv", simm_books.random_rows(100_000, seed=1))
    yield compare("`simm`, 100,000 rows", "simm", crif, "--simm", "2.7", rounds=5)
    for name in ("swap-vasicek", "portfolio-hull-white"):
        run, out = DATA / "reference" / f"{name}.toml", ("--out", bench.folder / "model")
        yield compare(f"`train`, `{name}`", "train", run, *out, rounds=2)


def measure(bench):
    source = released_source(bench.folder / "release")
    yield from in_process(bench, source)
    yield from whole_processes(bench, source)
