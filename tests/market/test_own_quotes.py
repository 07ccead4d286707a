"""Whatever is struck at its own quote is worth nothing, on days around holidays and month ends.

Trades are typed as users type them, by tenor, and priced by the engine.
"""

import datetime as dt
import warnings

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

from margincast import MargincastWarning
from margincast.market.conventions import SHIPPED
from margincast.market.indices import shipped_indices
from margincast.market.pairs import market_pair
from margincast.market.tables import shipped_table
from margincast.run_file.load import load_job
from tests.support import run, today_of

TOLERANCE = 1e-6  # 0.01 bp, on a notional of 1
CURRENCIES = shipped_table("currencies")["currencies"]
PRICE_INDICES = shipped_table("price_indices")
# Holidays of the large centres, and the ends of months and years.
LANDMARKS = [
    *("2025-01-20", "2025-01-29", "2025-02-28", "2025-04-18", "2025-05-05", "2025-05-30"),
    *("2025-07-04", "2025-08-29", "2025-10-06", "2025-11-11", "2025-11-27", "2025-12-25"),
    *("2025-12-31", "2026-01-30", "2026-02-17", "2026-04-30", "2024-02-29", "2026-10-30"),
]


def days_and_draws(name, count=3):
    """Weekdays from three before a landmark to one after, each with a generator for its quotes."""
    rng = np.random.default_rng(list(name.encode()))
    for landmark in rng.choice(LANDMARKS, count, replace=False):
        yield np.busday_offset(landmark, rng.integers(-3, 2), "forward").item(), rng


def assert_worthless(today, trades, **keys):
    unit = [{"id": f"{number}", "notional": 1.0} | one for number, one in enumerate(trades)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(curve ends at|check `pip`)", MargincastWarning)
        values = today_of(load_job(run(*unit, valuation_date=today, **keys))).values
    worst = int(abs(values).argmax())
    assert abs(values[worst]) < TOLERANCE, (today, trades[worst])


def flat(rate):
    return {"curve": {"type": "flat", "rate": f"{100 * rate}%"}}


def per_dollar(currency):
    return float(np.sqrt(np.prod(CURRENCIES[currency].get("range", [20, 20]))))


def fx_trades(pair, term, strike):
    """A forward, and for a tenor in months an NDF that fixes for that day."""
    forward = {"type": "fx_forward", "pair": pair, "position": "long", "strike": strike}
    forward |= {"end": term, "settlement": "cash", "notional": per_dollar(pair[:3])}
    return [forward, *([forward | {"fixing_date": term}] if str(term)[-1] in "MY" else [])]


def fx_market(currencies, rng, quoted_as="points"):
    """The run's keys, with each currency's forwards against the dollar, and those outrights."""
    rates, fx, outrights = {"USD": flat(0.04)}, {}, {}
    terms = {"1W": 7 / 365, "1M": 1 / 12, "3M": 0.25, "1Y": 1.0, "2Y": 2.0}
    for currency in currencies:
        pair, rate = market_pair(currency, "USD"), rng.uniform(0.0, 0.12)
        power = 1 if pair.startswith("USD") else -1
        spot = per_dollar(currency) ** power
        carries = rate - 0.04 + rng.normal(0, 0.003, len(terms))
        own = spot * np.exp(power * carries * list(terms.values()))
        pip = CURRENCIES[pair[3:]].get("pip")
        basis = {"type": "quotes"} | ({} if pip or spot < 30 else {"pip": 0.01})
        quotes = (own - spot) / (pip or basis.get("pip", 1e-4)) if quoted_as == "points" else own
        basis["file"] = pl.DataFrame(
            {"tenor": list(terms), "instrument": quoted_as, "quote": quotes}
        )
        rates[currency] = flat(rate) | {"basis": basis}
        fx[pair] = {"spot": spot, "volatility": 0.1}
        outrights[pair] = {"spot": spot} | dict(zip(terms, own.tolist(), strict=True))
    return {"rates": rates, "fx": fx, "correlation": {"default": 0}}, outrights


@pytest.mark.parametrize("currency", [one for one in CURRENCIES if one != "USD"])
def test_spot_points_and_outrights_of_each_pair(currency):
    for (today, rng), kind in zip(
        days_and_draws(currency), ("points", "forward", "points"), strict=True
    ):
        keys, outrights = fx_market([currency], rng, kind)
        ((pair, own),) = outrights.items()
        trades = [one for term, strike in own.items() for one in fx_trades(pair, term, strike)]
        assert_worthless(today, trades, **keys)


@pytest.mark.parametrize("pair", ["EURJPY", "GBPCAD", "EURTRY", "AUDNZD"])
def test_a_cross_that_is_quoted_for_its_own_spot_date(pair):
    for today, rng in days_and_draws(pair):
        keys, _ = fx_market([pair[:3], pair[3:]], rng)
        spot = per_dollar(pair[3:]) / per_dollar(pair[:3])
        del keys["fx"][market_pair(pair[3:], "USD")]
        keys["fx"][pair] = {"spot": spot, "volatility": 0.1}
        assert_worthless(today, fx_trades(pair, "spot", spot), **keys)


@pytest.mark.parametrize("pair", ["EURUSD", "USDJPY", "USDMXN"])
def test_points_before_and_just_after_spot(pair):
    """The dates are QuantLib's. With a holiday tomorrow there is no tom-next."""
    currency = pair.replace("USD", "")
    centres = {"EUR": ql.TARGET(), "JPY": ql.Japan(), "MXN": ql.Mexico()}
    both = ql.JointCalendar(centres[currency], ql.UnitedStates(ql.UnitedStates.FederalReserve))
    for today, rng in days_and_draws(pair, 8):
        keys, outrights = fx_market([currency], rng)
        spot, pip = outrights[pair]["spot"], CURRENCIES[pair[3:]].get("pip", 1e-4)
        first = ql.Date.from_date(today)
        counted = both if currency == "MXN" else centres[currency]
        spot_day, tomorrow = (
            both.adjust(counted.advance(first, 2, ql.Days)),
            both.advance(first, 1, ql.Days),
        )
        points = dict(zip(("ON", "TN", "SN"), rng.uniform(0.3, 0.9, 3).tolist(), strict=True))
        strikes = {both.advance(spot_day, 1, ql.Days): spot + pip * points["SN"]}
        if tomorrow < spot_day:
            strikes[tomorrow] = spot - pip * points["TN"]
        else:
            del points["TN"]
        short = pl.DataFrame(
            {"tenor": list(points), "instrument": "points", "quote": points.values()}
        )
        basis = keys["rates"][currency]["basis"]
        basis["file"] = pl.concat([short, basis["file"]])
        trades = [fx_trades(pair, day.to_date(), strike)[0] for day, strike in strikes.items()]
        assert_worthless(today, trades, **keys)


@pytest.mark.parametrize("currency", ["EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "SEK", "SGD"])
def test_cross_currency_basis_swaps(currency):
    pair, index = market_pair(currency, "USD"), SHIPPED.overnight_index(currency).name
    for today, rng in days_and_draws(index):
        spreads = dict(
            zip(("3Y", "5Y", "10Y"), rng.uniform(-0.005, 0.002, 3).tolist(), strict=True)
        )
        keys, outrights = fx_market([currency], rng)
        own = keys["rates"][currency] | {"index": index}
        swaps = pl.DataFrame(
            {"tenor": list(spreads), "instrument": "basis swap", "quote": spreads.values()}
        )
        own["basis"]["file"], keys["rates"][currency] = (
            pl.concat([own["basis"]["file"], swaps]),
            own,
        )
        swap = {"type": "xccy", "direction": "payer", "start": "spot", "index": index}
        swap |= {"other_index": "SOFR", "float_frequency": "3M", "other_frequency": "3M"}
        swap |= {"notional": per_dollar(currency), "other_notional": 1.0}
        trades = [swap | {"end": term, "spread": f"{1e4 * one}bp"} for term, one in spreads.items()]
        assert_worthless(today, trades + fx_trades(pair, "1Y", outrights[pair]["1Y"]), **keys)


@pytest.mark.parametrize("start", ["today", "spot"])
@pytest.mark.parametrize("name", PRICE_INDICES)
def test_zero_coupon_inflation_swaps(name, start):
    currency, lag = PRICE_INDICES[name]["currency"], PRICE_INDICES[name]["lag"]
    for today, rng in days_and_draws(name + start, 8):
        rates = dict(
            zip(("1Y", "2Y", "5Y", "30Y"), rng.uniform(0.01, 0.04, 4).tolist(), strict=True)
        )
        seasons = np.exp(rng.normal(0, 0.003, 12)).tolist()
        months = np.datetime64(today, "M") - np.arange(lag + 2, lag - 2 + (lag == 2), -1)
        levels = 120 * np.exp(np.cumsum(rng.normal(0.002, 0.003, len(months))))
        fixings = pl.DataFrame(
            {"index": name, "date": months.astype("datetime64[D]"), "rate": levels}
        )
        swap = {"type": "zcis", "direction": "payer", "price_index": name, "start": start}
        assert_worthless(
            today,
            [swap | {"end": term, "fixed_rate": rate} for term, rate in rates.items()],
            currency=currency,
            rates={currency: flat(0.03)},
            fx={} if currency == "USD" else {f"{currency}USD": 1.2},
            inflation={name: {"rates": rates, "seasonality": seasons}},
            fixings=fixings,
        )


LIVE = [one for one in shipped_indices() if not one.ceased_by(dt.date(2026, 12, 1))]


@pytest.mark.parametrize("index", LIVE, ids=lambda one: one.name)
def test_swaps_on_each_index(index):
    terms = ["84D", "364D", "1820D"] if index.family == "TIIE" else ["1Y", "2Y", "5Y", "20Y"]
    terms = terms if index.tenor else ["1M", "9M", *terms]
    for today, rng in days_and_draws(index.name, 2):
        rates = 0.03 + np.cumsum(rng.normal(0, 0.001, len(terms)))
        quotes = pl.DataFrame({"tenor": terms, "instrument": "swap", "quote": rates})
        swap = {
            "type": "swap",
            "direction": "payer",
            "index": index.name,
            "start": "spot",
            "stub": "short_front",
        }
        assert_worthless(
            today,
            [
                swap | {"end": term, "fixed_rate": rate}
                for term, rate in zip(terms, rates.tolist(), strict=True)
            ],
            currency=index.currency,
            rates={
                index.currency: {"index": index.name, "curve": {"type": "quotes", "file": quotes}}
            },
            fx={}
            if index.currency == "USD"
            else {f"USD{index.currency}": per_dollar(index.currency)},
        )


@pytest.mark.parametrize("name", ["EUR-EURIBOR-3M", "AUD-BBSW-3M", "SEK-STIBOR-3M", "PLN-WIBOR-3M"])
def test_deposits_and_fras(name):
    currency = name[:3]
    for today, rng in days_and_draws(name, 8):
        rates = (0.03 + rng.normal(0, 0.002, 3)).tolist()
        quotes = pl.DataFrame({"tenor": ["3M", "3x6", "9x12"], "quote": rates})
        fra = {"type": "fra", "direction": "payer", "index": name, "end": "3M"}
        starts = zip(("spot", "3M", "9M"), rates, strict=True)
        assert_worthless(
            today,
            [fra | {"start": start, "fixed_rate": rate} for start, rate in starts],
            currency=currency,
            rates={currency: {"index": name, "curve": {"type": "quotes", "file": quotes}}},
            fx={f"USD{currency}": per_dollar(currency)},
        )


def test_one_of_ores_files_serves_a_mixed_book(tmp_path):
    quotes = {
        "IR_SWAP/RATE/USD/SOFR/2D/1D/5Y": 0.04,
        "IR_SWAP/RATE/EUR/ESTER/2D/1D/5Y": 0.022,
        "FX/RATE/EUR/USD": 1.1,
        "FXFWD/RATE/EUR/USD/6M": 105.0,
        "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D/5Y": -0.0012,
        "ZC_INFLATIONSWAP/RATE/EUHICPXT/5Y": 0.021,
        "ZC_INFLATIONSWAP/RATE/UKRPI/5Y": 0.035,
        "FX_OPTION/RATE_LNVOL/EUR/USD/6M/ATM": 0.08,
    }
    swap = {"direction": "payer", "start": "spot", "end": "5Y"}
    cross = {"index": "ESTR", "other_index": "SOFR", "other_notional": 1.1, "spread": "-12bp"}
    trades = [
        swap | {"type": "swap", "index": "SOFR", "fixed_rate": 0.04},
        swap | {"type": "swap", "index": "ESTR", "fixed_rate": 0.022},
        swap | {"type": "xccy", "float_frequency": "3M", "other_frequency": "3M", **cross},
        swap | {"type": "zcis", "price_index": "EUHICPXT", "fixed_rate": 0.021},
        *fx_trades("EURUSD", "6M", 1.1105),
    ]
    file = str(tmp_path / "market.txt")
    for today, _ in days_and_draws("ORE", 6):
        lines = [f"{today:%Y%m%d} {key} {value}\n" for key, value in quotes.items()]
        (tmp_path / "market.txt").write_text("".join(lines))
        curve = {"type": "quotes", "file": file}
        assert_worthless(
            today,
            trades,
            rates={
                "USD": {"curve": curve},
                "EUR": {"index": "ESTR", "curve": curve, "basis": curve},
            },
            fx={"EURUSD": {"spot": file, "volatility": 0.08, "volatilities": file}},
            inflation={"EUHICPXT": {"rates": file}},
            correlation={"default": 0},
        )
