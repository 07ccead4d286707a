"""Made-up dated books of any size, for the examples and the benchmarks."""

import csv
import datetime as dt
import random
from pathlib import Path

TODAY = dt.date(2025, 6, 30)
INDICES = {"EUR": "EUR-EURIBOR-6M", "USD": "USD-SOFR", "GBP": "GBP-SONIA"}
LEVELS = {"EUR": 0.026, "USD": 0.038, "GBP": 0.041}
SPOTS = {"USD": 1.17, "GBP": 0.86}  # for one euro
TENORS = (1, 2, 2, 3, 3, 5, 5, 5, 7, 7, 10, 10, 10, 12, 15, 20, 25, 29)

HEAD = f"""valuation_date = {TODAY}
currency = "EUR"
trades = "trades.csv"

[simm]
version = "2.7"

[grid]
every = "1M"

[funding]
spread = "50bp"

[rates.EUR]
model = {{ type = "hull-white", a = 0.03, sigma = "85bp" }}
curve = {{ type = "nelson-siegel", beta0 = 0.03, beta1 = -0.011, beta2 = -0.005 }}
"""
ONE_CURRENCY = HEAD + "\n[fx]\nEURUSD = 1.17\n"
THREE_CURRENCIES = (
    HEAD
    + """
[rates.USD]
model = { type = "hull-white", a = 0.04, sigma = "100bp" }
curve = { type = "nelson-siegel", beta0 = 0.042, beta1 = 0.001, beta2 = -0.02 }

[rates.GBP]
model = { type = "hull-white", a = 0.035, sigma = "95bp" }
curve = { type = "nelson-siegel", beta0 = 0.047, beta1 = -0.005, beta2 = -0.015 }

[fx]
EURUSD = { spot = 1.17, volatility = "8%" }
EURGBP = { spot = 0.86, volatility = "6%" }

[correlation]
factors = ["EUR", "USD", "GBP", "EURUSD", "EURGBP"]
matrix = [
  [1.0, 0.6, 0.6, 0.2, 0.1],
  [0.6, 1.0, 0.6, -0.2, 0.0],
  [0.6, 0.6, 1.0, 0.0, -0.2],
  [0.2, -0.2, 0.0, 1.0, 0.4],
  [0.1, 0.0, -0.2, 0.4, 1.0],
]
"""
)
# Its swap stays in the netting set, which makes it the dearest kind to simulate.
PHYSICAL_EUROPEAN = {"type": "european_swaption", "settlement": "physical"}


def dollar_run(spots):
    """A run in dollars, with a Hull-White model for each currency of these pairs."""
    lines = [f"valuation_date = {TODAY}", 'currency = "USD"', 'trades = "trades.csv"']
    lines += ['simm.version = "2.7"', 'funding.spread = "50bp"', "correlation.default = 0.1"]
    lines += [f"fx.{pair} = {{ spot = {spot}, volatility = 0.09 }}" for pair, spot in spots.items()]
    for number, currency in enumerate(["USD", *(pair.replace("USD", "") for pair in spots)]):
        lines.append(f'rates.{currency}.model = {{ type = "hull-white", a = 0.03, sigma = 0.01 }}')
        lines.append(
            f'rates.{currency}.curve = {{ type = "flat", rate = {0.04 - 0.003 * number:.3f} }}'
        )
    return "\n".join([*lines, "[grid]", 'every = "1M"']) + "\n"


def _years_later(day, years):
    return day.replace(year=day.year + years, day=min(day.day, 28) if day.month == 2 else day.day)


def swap(chance, name, currency="EUR", wait=None, years=None, today=TODAY):
    start = today + dt.timedelta(chance.randint(2, 365) if wait is None else wait)
    return {
        "id": name,
        "type": "swap",
        "direction": chance.choice(("payer", "receiver")),
        "notional": chance.choice((1, 5, 10, 15, 25, 50)) * 1_000_000,
        "start": start,
        "end": _years_later(start, years or chance.choice(TENORS)),
        "fixed_rate": round(chance.gauss(LEVELS[currency], 0.004), 4),
        "index": INDICES[currency],
    }


def swaps(count, seed=0, prefix="S"):
    chance = random.Random(seed)
    return [swap(chance, f"{prefix}{number + 1:03}") for number in range(count)]


def netting_sets(count):
    """Each has from 1 to 100 swaps."""
    chance = random.Random(1)
    return [
        trade | {"netting_set": f"N{number}"}
        for number in range(count)
        for trade in swaps(chance.randint(1, 100), number, f"N{number}-")
    ]


def mixed(count, seed=0):
    """In three currencies. Every fifth trade is an option: a swaption, or a euro cap or floor."""
    chance, trades = random.Random(seed), []
    for number in range(count):
        currency, name = list(INDICES)[number % 3], f"T{number + 1:03}"
        position = {"position": chance.choice(("long", "short"))}
        if number % 5:
            trades.append(swap(chance, name, currency))
        elif currency == "EUR":
            terms = swap(chance, name, years=chance.choice((3, 5, 10)))
            trades.append(
                terms | position | {"type": chance.choice(("cap", "floor")), "direction": ""}
            )
        else:
            terms = swap(
                chance, name, currency, chance.randint(90, 3650), chance.choice((2, 5, 10, 20))
            )
            expiry = terms["start"] - dt.timedelta(4)
            trades.append(terms | position | PHYSICAL_EUROPEAN | {"expiry": expiry})
    return trades


def swaptions(count, seed=0, **terms):
    """In euros, bought and sold, with expiries to 10 years and tenors to 20."""
    chance, trades = random.Random(seed), []
    for number in range(count):
        wait, years = chance.randint(30, 3650), chance.randint(1, 20)
        trade = swap(chance, f"O{number + 1:03}", wait=wait, years=years)
        trade |= PHYSICAL_EUROPEAN | {"expiry": trade["start"] - dt.timedelta(4)}
        trades.append(trade | {"position": chance.choice(("long", "short"))} | terms)
    return trades


def bermudans(count, seed=0):
    """The same, with an expiry before each year of the swap."""
    trades = swaptions(count, seed, type="bermudan_swaption")
    for trade in trades:
        trade["expiry"] = yearly_expiries(trade)
    return trades


def yearly_expiries(trade):
    years = range(trade["end"].year - trade["start"].year)
    starts = (_years_later(trade["start"], year) for year in years)
    return ";".join(str(day - dt.timedelta(4)) for day in starts)


def uncleared(count, seed=0):
    """In three currencies. Of each 20 trades, 10 are swaps, 4 Europeans and 1 a Bermudan.

    The rest are 2 cross-currency swaps and 3 FX options.
    """
    chance, trades = random.Random(seed), []
    kinds = [swap] * 10 + [european] * 4 + [bermudan] + [cross_currency] * 2 + [fx_option] * 3
    for number in range(count):
        trades.append(kinds[number % 20](chance, f"U{number + 1:03}", list(INDICES)[number % 3]))
    return trades


def european(chance, name, currency):
    trade = swap(chance, name, currency, chance.randint(90, 3650), chance.choice((2, 5, 10, 20)))
    option = PHYSICAL_EUROPEAN | {"expiry": trade["start"] - dt.timedelta(4)}
    return trade | option | {"position": chance.choice(("long", "short"))}


def bermudan(chance, name, currency):
    trade = swap(chance, name, currency, chance.randint(90, 1800), chance.choice((5, 7, 10)))
    option = {"type": "bermudan_swaption", "expiry": yearly_expiries(trade)}
    return trade | option | {"position": chance.choice(("long", "short"))}


def cross_currency(chance, name, currency):
    """Fixed euros against a floating rate in dollars or sterling."""
    other = "USD" if currency == "EUR" else currency
    trade = swap(chance, name, years=chance.choice((2, 3, 5, 7, 10, 15)))
    amount = round(trade["notional"] * SPOTS[other])
    legs = {"index": "", "currency": "EUR", "other_index": INDICES[other], "other_notional": amount}
    return trade | legs | {"type": "cross_currency_swap", "other_frequency": "3M"}


def fx_option(chance, name, currency):
    other = "USD" if currency == "EUR" else currency
    return {
        "id": name,
        "type": "fx_option",
        "position": chance.choice(("long", "short")),
        "option": chance.choice(("call", "put")),
        "notional": chance.choice((5, 10, 25)) * 1_000_000,
        "pair": f"EUR{other}",
        "strike": round(SPOTS[other] * chance.gauss(1.02, 0.06), 3),
        "expiry": TODAY + dt.timedelta(7 * chance.randint(8, 260)),
    }


def write(folder, trades, run=ONE_CURRENCY):
    """Returns the run file."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    columns = list(dict.fromkeys(key for trade in trades for key in trade))
    with (folder / "trades.csv").open("w", newline="") as stream:
        table = csv.DictWriter(stream, columns, lineterminator="\n")
        table.writeheader()
        table.writerows(trades)
    (folder / "run.toml").write_text("# Every figure here is made up.\n" + run)
    return folder / "run.toml"
