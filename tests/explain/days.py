"""A mixed book in two currencies on six business days, as its desk would keep the run files.

In that week a Euribor coupon and an NDF fix, a SOFR coupon is paid, a swaption is exercised and
another lapses, and trades are added, amended and unwound.
"""

import datetime as dt

import numpy as np
import polars as pl

DAYS = [dt.date(2025, 7, day) for day in (7, 8, 9, 10, 11, 14)]


def trade(id, netting_set, type="swap", **terms):
    return {"id": id, "netting_set": netting_set, "type": type, "notional": 5e7} | terms


def dated_swap(id, netting_set, index, start, years, rate, direction="payer", **terms):
    dates = {"start": start, "end": start.replace(year=start.year + years)}
    return (
        trade(id, netting_set, index=index, fixed_rate=rate, direction=direction, **dates) | terms
    )


def option(id, netting_set, expiry, rate, **terms):
    own = {"type": "european_swaption", "position": "long", "settlement": "physical"}
    start = expiry + dt.timedelta(7)
    return dated_swap(id, netting_set, "USD-SOFR", start, 4, rate, expiry=expiry, **own | terms)


def trades_on(number):
    day = DAYS[number]
    ndf = {"pair": "EURUSD", "position": "long", "strike": 1.16, "fixing_date": DAYS[1]}
    call = {"pair": "EURUSD", "position": "short", "option": "call", "strike": 1.2}
    book = [
        dated_swap("fixes", "ASH", "EUR-EURIBOR-6M", dt.date(2025, 1, 13), 6, 0.024),
        dated_swap("pays", "ASH", "USD-SOFR", dt.date(2024, 7, 8), 5, 0.04, "receiver"),
        option("taken", "ASH", DAYS[2], 0.0385, **({"exercised": True} if day > DAYS[2] else {})),
        option("later", "BAY", dt.date(2027, 3, 10), 0.04, position="short"),
        trade("ndf", "BAY", "ndf", end=DAYS[3], **ndf),
        trade("call", "BAY", "fx_option", expiry=dt.date(2026, 4, 15), **call),
        dated_swap("amended", "BAY", "USD-SOFR", dt.date(2025, 9, 17), 7, 0.038),
    ]
    book[-1]["notional"] = 4e7 if number >= 4 else 5e7
    if day <= DAYS[3]:
        book.append(option("lapses", "BAY", DAYS[3], 0.045))
    if number < 2:
        book.append(dated_swap("unwound", "ASH", "USD-SOFR", dt.date(2025, 7, 7), 3, 0.039))
    if number >= 5:
        book.append(dated_swap("added", "BAY", "EUR-ESTR", dt.date(2025, 7, 16), 8, 0.025))
    return book


def fixings_before(day):
    days = [dt.date(2024, 7, 1) + dt.timedelta(n) for n in range((day - dt.date(2024, 7, 1)).days)]
    levels = {"USD-SOFR": 0.041, "EUR-EURIBOR-6M": 0.023, "EURUSD": 1.171}
    rows = [
        (name, one, level) for name, level in levels.items() for one in days if one.weekday() < 5
    ]
    return pl.DataFrame(rows, ["index", "date", "rate"], orient="row")


def currency(level, sigma):
    curve = {"type": "nelson-siegel", "beta0": level, "beta1": -0.004, "beta2": -0.006}
    return {"curve": curve, "model": {"type": "hull-white", "a": 0.04, "sigma": sigma}}


def run_on(number):
    usd, eur, spot, *volatilities = np.random.default_rng(number).normal(size=6).tolist()
    return {
        "valuation_date": DAYS[number],
        "currency": "USD",
        "trades": trades_on(number),
        "fixings": fixings_before(DAYS[number]),
        "rates": {
            "USD": currency(0.042 + 5e-4 * usd, 0.01 + 1e-4 * volatilities[0]),
            "EUR": currency(0.027 + 5e-4 * eur, 0.008 + 1e-4 * volatilities[1]),
        },
        "fx": {
            "EURUSD": {"spot": 1.17 + 0.006 * spot, "volatility": 0.08 + 1e-3 * volatilities[2]}
        },
        "correlation": {"pairs": {"USD EUR": 0.5}, "default": 0},
        "simm": {"version": "2.7"},
        "funding": {"spread": 0.005 + 1e-5 * number},
    }
