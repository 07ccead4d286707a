"""A network that is trained once, against `dim` on each business day of the month that follows.

    python -m benchmarks.network_month 2024-02-29 2024-09-30 2022-05-31

The curve is the US Treasury's, and the domain comes from its history up to the day of training.
"""

import datetime as dt
import random
import sys
import time
import warnings

import numpy as np
import polars as pl

import margincast
from benchmarks import books
from benchmarks.harness import SHARED

YIELDS = SHARED / "market" / "ust_par_2021_2025.csv"
FIXINGS = SHARED / "market" / "sofr_fixings_2018_2025.csv"
PATHS = 1 << 13


def dollar_book(today, level):
    """30 SOFR swaps, some of them running, and 10 swaptions, with strikes around `level`."""
    chance, trades = random.Random(0), []
    for number in range(40):
        is_option = number % 4 == 0
        wait = chance.randint(90, 2500) if is_option else chance.randint(-300, 300)
        trade = books.swap(chance, f"D{number + 1:02}", "USD", wait, today=today)
        trade["fixed_rate"] = round(chance.gauss(level, 0.005), 4)
        if is_option:
            trade |= {
                "type": "european_swaption",
                "settlement": "physical",
                "expiry": trade["start"] - dt.timedelta(4),
            }
            trade["position"] = chance.choice(("long", "short"))
        trades.append(trade)
    return trades


def month_after(today):
    yields = pl.read_csv(YIELDS, try_parse_dates=True, infer_schema_length=None)
    level = yields.filter(pl.col("Date") == today)["10 Yr"].item() / 100
    model = {"type": "hull-white", "a": 0.03, "sigma": "100bp"}
    run = {
        "valuation_date": today,
        "currency": "USD",
        "trades": dollar_book(today, level),
        "fixings": {"file": FIXINGS, "index": "USD-SOFR", "rate_unit": "percent"},
        "rates": {"USD": {"model": model, "curve": {"type": "us-treasury", "file": YIELDS}}},
        "simm": {"version": "2.6"},
        "funding": {"spread": "50bp"},
        "domain": {"days": [0, 31], "history": {}},
    }
    started = time.perf_counter()
    network = margincast.train(run)
    print(f"{today}: {network}, trained in {time.perf_counter() - started:.0f} s")
    errors, refused = [], []
    for day in sorted(day for day in yields["Date"] if 0 < (day - today).days <= 31):
        market = run | {"valuation_date": day}
        true = margincast.dim(market, paths=PATHS)
        try:
            found = margincast.predict(network, market=market)
        except margincast.InputError as error:
            refused.append(day)
            print(f"  {day}: refused: {str(error).splitlines()[-1]}")
            continue
        errors.append(found.mva[0] / true.mva - 1)
        print(
            f"  {day}: dim {true.mva:,.0f} ± {true.mva_error / true.mva:.3%}, network "
            f"{errors[-1]:+.3%}, not expressed {found.unexpressed_mva / true.mva:+.3%}",
            flush=True,
        )
    worst = np.abs(errors).max(initial=0.0)
    print(f"{today}: worst {worst:.3%} on {len(errors)} days; refused {list(map(str, refused))}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", margincast.MargincastWarning)
    for given in sys.argv[1:] or sys.exit(__doc__):
        month_after(dt.date.fromisoformat(given))
