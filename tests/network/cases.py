"""One small run for most tests of the network."""

import copy
import datetime as dt

import numpy as np
import polars as pl

from margincast.network.study import paper_run
from tests import support

RUN = paper_run("vasicek", portfolio=False) | {"grid": {"steps": 13}}
RUN["domain"] = {name: list(bounds) for name, bounds in RUN["domain"].items()}
STATE = {"a": 0.02, "sigma": 0.022, "theta": 0.04, "r0": -0.03, "strike_offset": 0.0008}
QUICK = {"label_count": 256, "epochs": 1500}


def run_in(state):
    """The same run, written out by hand for another state."""
    run = copy.deepcopy(RUN)
    run["trades"][0]["strike_offset"] = state["strike_offset"]
    run["rates"]["USD"]["model"] |= {key: state[key] for key in ("a", "sigma", "theta", "r0")}
    return run


TODAY = dt.date(2025, 6, 30)
SOFR = {"index": "USD-SOFR", "float_frequency": None}


def dated_run(*trades, days=0, sigma=0.01, a=0.05, **betas):
    """A dollar book on a later date. The stored network of format 3 was trained on its default."""
    curve = {"type": "nelson-siegel", "beta0": 0.04, "beta1": 0.003, "beta2": -0.01} | betas
    trades = trades or (
        support.swap("spot", start="2025-07-02", end="2028-07-02", **SOFR),
        support.swap("back", start="2025-10-02", end="2026-10-02", direction="receiver", **SOFR),
    )
    # As a later state takes them to be: at the curve's overnight rate, on its day count.
    rate = (curve["beta0"] + curve["beta1"]) * 360 / 365
    fixings = {"date": [TODAY + dt.timedelta(day) for day in range(days + 1)], "rate": rate}
    return support.run(
        *trades,
        valuation_date=TODAY + dt.timedelta(days),
        fixings={"file": pl.DataFrame(fixings), "index": "USD-SOFR", "rate_unit": "decimal"},
        rates={"USD": support.rates(a, sigma) | {"curve": curve}},
        grid={"every": "3M"},
        domain={
            "days": [0, 31],
            "sigma": [0.008, 0.013],
            "beta0": [0.03, 0.05],
            "beta1": [-0.005, 0.01],
        },
    )


def in_state(problem, state):
    """Its first netting set, in the market of this state."""
    return problem.variation.moved(problem.members[0], problem.markets_at(np.array(state)))
