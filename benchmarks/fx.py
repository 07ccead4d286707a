"""FX products: single trades against ORE, and a large book of NDFs and options."""

import datetime as dt
import random

import margincast
from benchmarks import books
from benchmarks.harness import SHARED, Row, error_of, warm
from benchmarks.ore_dim import run_ore, worst_gap

CASE, ORE_PATHS = SHARED / "ore" / "eurusd_dim", 16_384
SPOTS = {"EURUSD": 1.17, "GBPUSD": 1.37, "USDJPY": 144.0, "USDINR": 85.6, "USDKRW": 1350.0}
SPOTS |= {"USDBRL": 5.5, "USDTWD": 29.2, "USDCNY": 7.17, "USDMXN": 18.8}


def single_trade(name):
    """The run of one of the case's trades."""
    model = {"type": "hull-white", "a": 0.03, "sigma": 0.01}
    curves = {"USD": ("USD-SOFR", 0.04), "EUR": ("EUR-ESTR", 0.0225)}
    run = {
        "valuation_date": dt.date(2025, 2, 10),
        "currency": "USD",
        "trades": CASE / "ore" / f"portfolio_{name}.xml",
        "rates": {
            currency: {"model": model, "index": index, "curve": {"type": "flat", "rate": rate}}
            for currency, (index, rate) in curves.items()
        },
        "fx": {"EURUSD": {"spot": 1.04, "volatility": 0.08}},
        "correlation": {"pairs": {"USD EUR": 0.6, "USD EURUSD": -0.2, "EUR EURUSD": 0.2}},
        "simm": {"version": "2.7", "side": "collect", "basis_risk": False},
        "grid": {"every": "1M", "integration": "sum"},
        "funding": {"spread": 0.005},
    }
    (trade,) = margincast.load(run).trades
    counted = {"principal_in_simm": True} if hasattr(trade, "principal_in_simm") else {}
    return run | {"trades": [trade.replace(**counted)]}


def against_ore(bench, name, label):
    run = single_trade(name)
    seconds, result = warm(lambda: margincast.dim(run, paths=4096), runs=5)
    converged = margincast.dim(run, paths=1 << 17, seed=1).dim[1:]
    ore, profile = run_ore(bench, CASE, ORE_PATHS, f"ore_{name}.xml")
    ours, theirs = worst_gap(result.dim[1:], converged), worst_gap(profile, converged)
    ratio = ore.seconds / seconds
    return Row(
        f"{label}, the sum, {result.paths:,} paths, in process",
        f"{seconds:.2f} s, error {ours:.3%}",
        f"ORE, {ORE_PATHS:,} paths: {ore.seconds:.1f} s, error {theirs:.3%}",
        f"{ratio:.0f} times faster",
    )


def fx_book(count, seed=0):
    chance, trades = random.Random(seed), []
    for number in range(count):
        pair = chance.choice(list(SPOTS))
        day = books.TODAY + dt.timedelta(7 * chance.randint(1, 104) + chance.randint(0, 2))
        trade = {"id": f"F{number + 1:04}", "pair": pair, "notional": 1e6 * chance.randint(1, 20)}
        trade["position"] = chance.choice(("long", "short"))
        trade["strike"] = round(SPOTS[pair] * chance.uniform(0.9, 1.1), 4)
        if number % 2:
            trade |= {"type": "fx_option", "option": chance.choice(("call", "put")), "expiry": day}
        else:
            trade |= {"type": "ndf", "fixing_date": day, "end": day + dt.timedelta(2)}
        trades.append(trade)
    return trades


def large_book(bench):
    run = books.write(bench.folder / "fx", fx_book(2000), books.dollar_run(SPOTS))
    cost, result = bench.margincast("dim", run)
    yield Row("2,000 NDFs and FX options in 10 currencies", str(cost), outcome=error_of(result))


def measure(bench):
    yield against_ore(bench, "fx_option", "FX option")
    yield against_ore(bench, "xccy_const", "Cross-currency swap")
    yield from large_book(bench)
