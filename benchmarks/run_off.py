"""How near a book that is run off from its own CRIF comes to the same book modelled."""

import tomllib
import warnings

import numpy as np

import margincast
from benchmarks.harness import ROOT, SHARED, Row

COLUMNS = ("Book", "Gap in MVA", "Worst gap in DIM, of the peak")
UNCLEARED = SHARED / "reference" / "uncleared"
BOOKS = {
    "`book100`: 100 swaps": ROOT / "tests" / "data" / "book100" / "run.toml",
    "One 10-year swap": SHARED / "ore" / "swap10y" / "run.toml",
    "One 5y × 5y swaption": SHARED / "ore" / "swaption5y5y" / "run.toml",
    "One 5y × 5y Bermudan": SHARED / "ore" / "bermudan5y5y" / "run.toml",
    "One FX forward, counted in SIMM": UNCLEARED / "fx-forward.toml",
    "One FX option": UNCLEARED / "fx-option-long.toml",
    "A short FX option, netted with a hedge": UNCLEARED / "fx-option-short-netted.toml",
    "Fixed-floating cross-currency swap, principal exempt": UNCLEARED
    / "xccy-fixed-float-no-principal.toml",
    "That fixed-floating swap, principal in SIMM": UNCLEARED / "xccy-fixed-float-principal.toml",
    "Forward-starting cross-currency basis swap, principal exempt": UNCLEARED
    / "xccy-float-float-no-principal.toml",
    "That basis swap, principal in SIMM": UNCLEARED / "xccy-float-float-principal.toml",
    "`examples/demo`: a mixed uncleared book": ROOT / "examples" / "demo" / "run.toml",
}


# With a basis row, a cross-currency swap's FX delta is known to be that of its coupons.
WITH_BASIS = [label for label in BOOKS if "principal exempt" in label]
UNDER_THRESHOLD = "`book100`, under a threshold at 90% of its margin"


def run_off_gap(path, basis_risk=False, threshold=0.0):
    """The errors of a book run off from its own CRIF: in MVA, and in DIM as a share of its peak.

    `threshold` is a share of its margin today.
    """
    run = margincast.load(path)
    if basis_risk:
        run = run.replace(simm=tomllib.loads(path.read_text())["simm"] | {"basis_risk": True})
    if threshold:
        run = run.replace(csa={"threshold": threshold * margincast.dim(run).spot_im})
    modelled = margincast.dim(run)
    run_off = margincast.dim(run.replace(trades=[], supplied={"crif": margincast.crif(run)}))
    dim = np.interp(modelled.times, run_off.times, run_off.dim, right=0.0)
    return run_off.mva / modelled.mva - 1, abs(dim - modelled.dim).max() / modelled.dim.max()


def measure(bench):
    warnings.simplefilter("ignore", margincast.MargincastWarning)
    for label, path in BOOKS.items():
        mva, dim = run_off_gap(path, basis_risk=label in WITH_BASIS)
        yield Row(label, f"{mva:+.1%}", f"{dim:.1%}")
    mva, dim = run_off_gap(BOOKS["`book100`: 100 swaps"], threshold=0.9)
    yield Row(UNDER_THRESHOLD, f"{mva:+.1%}", f"{dim:.1%}")
