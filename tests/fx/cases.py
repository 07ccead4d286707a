"""Small FX and inflation books, on flat curves."""

from margincast.run_file.load import load_job
from tests.support import rates, run, today_of

TODAY = "2025-06-30"
RATES = {"USD": 0.04, "EUR": 0.02, "JPY": 0.005}
MODELS = {"USD": (0.05, 0.012), "EUR": (0.03, 0.009), "JPY": (0.02, 0.004)}  # a and sigma
EURUSD, USDJPY = 1.1, 150.0


def market(*trades, **changes):
    keys = {
        "rates": {name: rates(*MODELS[name], RATES[name]) for name in RATES},
        "fx": {
            "EURUSD": {"spot": EURUSD, "volatility": 0.09},
            "USDJPY": {"spot": USDJPY, "volatility": 0.11},
        },
        "correlation": {
            "pairs": {"USD EUR": 0.5, "EUR EURUSD": 0.2, "EURUSD USDJPY": -0.4},
            "default": 0,
        },
    }
    return run(*trades, **keys | changes)


def with_basis(document, **bases):
    own = {name: document["rates"][name] | {"basis": basis} for name, basis in bases.items()}
    return document | {"rates": document["rates"] | own}


def today(document):
    return today_of(load_job(document))


def _trade(name, terms, changes):
    return {
        key: value for key, value in ({"id": name} | terms | changes).items() if value is not None
    }


def forward(name="forward", **changes):
    terms = {"type": "fx_forward", "pair": "EURUSD", "position": "long", "notional": 1e7}
    return _trade(name, terms | {"strike": 1.15, "end": 2.0, "settlement": "cash"}, changes)


def option(name="option", **changes):
    terms = {"type": "fx_option", "pair": "EURUSD", "position": "long", "option": "call"}
    return _trade(name, terms | {"notional": 1e7, "strike": 1.15, "expiry": 2.0}, changes)


def cross_currency(name="cross", **changes):
    terms = {"type": "cross_currency_swap", "direction": "receiver", "start": 0.25, "end": 2.25}
    terms |= {"currency": "EUR", "notional": 1e7, "spread": -0.002, "float_frequency": "6M"}
    terms |= {"other_currency": "USD", "other_notional": 1.12e7, "other_frequency": "6M"}
    return _trade(name, terms, changes)


def inflation_swap(name="inflation", **changes):
    terms = {"type": "zero_coupon_inflation_swap", "direction": "payer", "price_index": "EUHICPXT"}
    return _trade(
        name, terms | {"notional": 1e7, "start": 0.0, "end": 4.0, "fixed_rate": 0.021}, changes
    )
