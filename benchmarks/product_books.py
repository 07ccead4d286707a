"""Made-up books of one product each, and of swaps and caps in any number of currencies."""

import datetime as dt
import random

from benchmarks import books

YEARS = 5  # the longest term of a swap
SPOTS = {"EURUSD": 1.17, "GBPUSD": 1.37, "USDJPY": 144.0, "USDCHF": 0.8, "USDCAD": 1.37}
SPOTS |= {"AUDUSD": 0.66, "NZDUSD": 0.61, "USDSGD": 1.27, "USDNOK": 10.1}
INDICES = ("USD-SOFR", "EUR-ESTR", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "CAD-CORRA")
INDICES += ("AUD-AONIA", "NZD-NZIONA", "SGD-SORA", "NOK-NOWA")
FX_RUN = books.dollar_run({"EURUSD": SPOTS["EURUSD"]})
RATES_RUN = books.dollar_run({}) + '[inflation.USCPI]\nrates = "2.5%"\nbase_level = 320\n'


def _position(chance):
    return {"position": chance.choice(("long", "short"))}


def swap(chance, name):
    return books.swap(chance, name, "USD", chance.randint(30, 365), chance.randint(2, YEARS))


def bermudan(chance, name):
    trade = swap(chance, name)
    option = {"type": "bermudan_swaption", "expiry": books.yearly_expiries(trade)}
    return trade | option | _position(chance)


def cancellable_swap(chance, name):
    return bermudan(chance, name) | {"type": "cancellable_swap"}


def cap(chance, name):
    return swap(chance, name) | _position(chance) | {"type": "cap", "direction": ""}


def collar(chance, name):
    trade = cap(chance, name)
    middle = trade.pop("fixed_rate")
    bounds = {"cap_rate": round(middle + 0.01, 4), "floor_rate": round(middle - 0.01, 4)}
    return trade | bounds | {"type": "collar"}


def fx_option(chance, name):
    expiry = books.TODAY + dt.timedelta(7 * chance.randint(4, 52))
    return books.fx_option(chance, name, "USD") | {"expiry": expiry}


def fx_forward(chance, name):
    """Settled in cash, as margin leaves out one that is delivered."""
    trade = fx_option(chance, name)
    fixing = trade.pop("expiry")
    days = {"fixing_date": fixing, "end": fixing + dt.timedelta(2)}
    return trade | days | {"type": "fx_forward", "option": "", "settlement": "cash"}


def fx_swap(chance, name):
    near = {"start": books.TODAY + dt.timedelta(2), "near_strike": SPOTS["EURUSD"]}
    return fx_forward(chance, name) | near | {"type": "fx_swap", "fixing_date": ""}


def cross_currency_swap(chance, name):
    term = {key: value for key, value in swap(chance, name).items() if key in ("start", "end")}
    return books.cross_currency(chance, name, "USD") | term


def zero_coupon_inflation_swap(chance, name):
    return swap(chance, name) | {"type": "zero_coupon_inflation_swap", "index": "USCPI"}


def year_on_year_inflation_swap(chance, name):
    return swap(chance, name) | {"type": "year_on_year_inflation_swap", "index": "USCPI"}


def multi_leg_swap(chance, name):
    """Its rows: a fixed leg against two floating ones."""
    trade = swap(chance, name) | {"type": "multi_leg_swap"}
    fixed, floating = chance.sample(("pay", "receive"), 2)
    half = trade | {"direction": floating, "fixed_rate": "", "notional": trade["notional"] / 2}
    return [
        trade | {"leg": 1, "direction": fixed, "index": ""},
        half | {"leg": 2, "lookback": 2},
        half | {"leg": 3, "frequency": "3M"},
    ]


def rows_of(make, count):
    """Of a table of `count` trades."""
    chance = random.Random(0)
    trades = (make(chance, f"T{number + 1}") for number in range(count))
    return [row for trade in trades for row in (trade if isinstance(trade, list) else [trade])]


def in_currencies(count, swaps, caps):
    """The trades and the run. Each currency has the same book, of the same size in dollars."""
    spots = dict(list(SPOTS.items())[: count - 1])
    per_dollar = [1, *(spot if pair[:3] == "USD" else 1 / spot for pair, spot in spots.items())]
    book = rows_of(swap, swaps) + rows_of(cap, caps)
    trades = [
        trade | {"id": f"{index} {number}", "index": index, "notional": trade["notional"] * rate}
        for index, rate in zip(INDICES[:count], per_dollar, strict=True)
        for number, trade in enumerate(book)
    ]
    return trades, books.dollar_run(spots)
