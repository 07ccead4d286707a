"""Runs margincast beside ORE and the NumPy baseline, and prints a table for each suite.

    python -m benchmarks [SUITE ...] [--ore-python PATH] [--write docs/benchmarks.md]

Run it alone on the machine. With --write, each table is written as its suite ends, and the README's
headline rows are copied from that page.
"""

import argparse
import compileall
import os
import platform
import re
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks import pages
from benchmarks.harness import ROOT, Bench

# Each is a module here whose `measure(bench)` yields rows. It may have `COLUMNS` of its own.
SUITES = (
    "dealer",
    "dim",
    "option_books",
    "fx",
    "simm",
    "supplied",
    "run_off",
    "exposure",
    "desk",
    "bill",
    "daily",
    "network",
    "scale",
    "growth",
)


def hardware():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = found[1] if found else platform.processor()
    return (
        f"{os.cpu_count()} cores of {processor}, {platform.system()}, "
        f"Python {platform.python_version()}, JAX {version('jax')}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=f"of {', '.join(SUITES)}")
    parser.add_argument("--ore-python", default=sys.executable, help="an interpreter with ORE")
    parser.add_argument("--write", type=Path, help="the page whose marked tables to replace")
    options = parser.parse_args()
    if unknown := [suite for suite in options.suites if suite not in SUITES]:
        parser.error(f"there is no suite '{unknown[0]}': choose from {', '.join(SUITES)}")
    # As pip leaves an installed package, whatever this shell says about writing bytecode.
    compileall.compile_dir(ROOT / "src", quiet=1)
    for suite in options.suites:
        with tempfile.TemporaryDirectory() as folder:
            module, rows = import_module(f"benchmarks.{suite}"), []
            for row in module.measure(Bench(Path(folder), options.ore_python)):
                rows.append(row)
                print(*row, sep="; ", file=sys.stderr)  # a suite can take many minutes
        columns = getattr(module, "COLUMNS", pages.COLUMNS)
        text = f"{pages.table(rows, columns)}\n\nMeasured on {hardware()}."
        print(f"\n{suite}\n\n{text}", flush=True)
        if options.write:
            pages.publish(suite, text, options.write, ROOT / "README.md")


if __name__ == "__main__":
    main()
