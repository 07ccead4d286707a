"""Each Greek by a quote against whole runs with that quote moved in the user's own table."""

import copy
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import margincast
from margincast.methods.estimate import estimate
from margincast.methods.numerics import Numerics
from tests.analytics.test_greeks import assert_greeks, mva_again, netting_set
from tests.fx import cases
from tests.support import bermudan, cap, swap, swaption

MARKET = Path(__file__).parents[2] / "examples" / "market"
DATED = {"start": "2026-04-27", "end": "2033-04-27", "fixed_rate": 0.024}


@pytest.fixture(autouse=True)
def in_double_precision(monkeypatch):
    monkeypatch.setattr("margincast.methods.precision._MANY_QUANTITIES", np.inf)


def assert_quote_greeks(document, moves, size, **numerics):
    """`moves` has, by each Greek's group and name, what raises that quote in a copy of the run."""
    found = {(g.group, g.name): g.value for g in margincast.greeks(document, **numerics).greeks}
    whole = estimate(netting_set(document), Numerics(**numerics))

    def mva_with(move, rise):
        move(changed := copy.deepcopy(document), rise)
        return mva_again(changed, whole)

    expected = {
        name: (mva_with(move, size / 20) - mva_with(move, -size / 20)) * 10
        for name, move in moves.items()
    }
    largest = max(map(abs, expected.values()))
    assert {name: found[name] for name in moves} == pytest.approx(expected, abs=3e-3 * largest)
    assert min(map(abs, expected.values())) > 1e-2 * largest


def quoted_market(*trades):
    """The example's, with each table in the document itself."""
    document = tomllib.loads((MARKET / "run.toml").read_text())
    section = document["rates"]["EUR"]
    for source in (section["curve"], section["projection"]["EUR-EURIBOR-6M"]):
        source["file"] = pl.read_csv(MARKET / source["file"])
    section["model"]["volatilities"] = {"file": pl.read_csv(MARKET / "volatilities.csv")}
    return document | {"trades": list(trades), "fixings": [], "grid": {"every": "2Y"}}


def cell(row, column, unit, *places):
    """Raises one cell of the table at each of these places under [rates.EUR]."""

    def move(document, rise):
        for keys in places:
            source = document["rates"]["EUR"]
            for key in keys:
                source = source[key]
            is_own = pl.first() == row
            source["file"] = source["file"].with_columns(pl.col(column) + is_own * rise / unit)

    return move


@pytest.mark.slow
def test_par_quotes_of_two_curves_and_the_volatilities_behind_a_calibration():
    trade = swap(index="EUR-EURIBOR-6M", notional=1e8, **DATED)
    projection, model = ("projection", "EUR-EURIBOR-6M"), ("model", "volatilities")
    moves = {
        ("EUR-ESTR quotes", "5Y"): cell("5Y", "Quote (%)", 0.01, ["curve"]),
        ("EUR-EURIBOR-6M quotes", "7Y"): cell("7Y", "Quote (%)", 0.01, projection),
    }
    assert_quote_greeks(quoted_market(trade), moves, 1e-4)
    moves = {
        ("EUR volatilities", "2Y × 5Y"): cell("2Y", "5Y (bp)", 1e-4, model),
        ("EUR volatilities", "5Y × 2Y"): cell("5Y", "2Y (bp)", 1e-4, model),
    }
    assert_quote_greeks(quoted_market(trade), moves, 1e-4)


@pytest.mark.slow
def test_a_volatility_that_both_prices_options_and_calibrates_the_model():
    terms = DATED | {"index": "EUR-EURIBOR-6M", "notional": 1e8, "settlement": "cash"}
    document = quoted_market(swaption(expiry="2026-04-23", **terms))
    section = document["rates"]["EUR"]
    section["volatilities"] = section["model"]["volatilities"].copy()
    both = ["volatilities"], ["model", "volatilities"]
    moves = {
        ("EUR volatilities", f"1Y × {tenor}"): cell("1Y", f"{tenor} (bp)", 1e-4, *both)
        for tenor in ("5Y", "10Y")
    }
    moves["EUR-EURIBOR-6M quotes", "7Y"] = cell(
        "7Y", "Quote (%)", 0.01, ["projection", "EUR-EURIBOR-6M"]
    )
    assert_quote_greeks(document, moves, 1e-4, paths=256)


@pytest.mark.slow
def test_the_quotes_of_an_fx_smile():
    document = cases.market(
        cases.option(expiry="2Y", end="2Y", strike=1.25), valuation_date=cases.TODAY
    )
    quotes = {"2Y": {"atm": 0.09, "rr25": -0.014, "bf25": 0.003}}
    document["fx"]["EURUSD"] |= {"volatilities": quotes}

    def raised(key):
        def move(changed, rise):
            changed["fx"]["EURUSD"]["volatilities"]["2Y"][key] += rise

        return move

    names = {"2Y ATM": "atm", "2Y 25RR": "rr25", "2Y 25BF": "bf25"}
    moves = {("EURUSD volatilities", name): raised(key) for name, key in names.items()}
    assert_quote_greeks(document, moves, 0.01, paths=256)


@pytest.mark.slow
def test_an_inflation_curves_quotes_and_volatility():
    curve = {"rates": {"1Y": 0.03, "5Y": 0.02}, "volatility": 0.01}
    yearly = cases.inflation_swap("yearly", type="year_on_year_inflation_swap", notional=4e6)
    document = cases.market(cases.inflation_swap(), yearly, inflation={"EUHICPXT": curve})
    keys = ("inflation", "EUHICPXT")
    quotes = {("EUHICPXT quotes", tenor): (*keys, "rates", tenor) for tenor in ("1Y", "5Y")}
    inputs = [quotes, {("EUHICPXT", "volatility"): (*keys, "volatility")}]
    # These Greeks are small nets, beside which a forward difference's second-order term is 0.2%.
    assert_greeks(document, inputs, 5e-3, paths=256)


RATES_PRODUCTS = {
    "bermudan": bermudan(settlement="cash"),
    "cap": cap(start=0.5, end=3.5),
    "overnight cap": cap(index="SOFR", start=0.25, end=2.25),
    "swap in arrears": swap(in_arrears=True, index="USD-TermSOFR-6M", **DATED),
}
FX_PRODUCTS = {
    "resetting cross-currency swap": cases.cross_currency(reset_currency="USD"),
    "non-deliverable forward": cases.forward(fixing_date=1.4, end=1.5),
    "fx option": cases.option(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*RATES_PRODUCTS, *FX_PRODUCTS])
def test_each_kind_of_pricer_gives_the_greeks_of_whole_runs(name):
    currency = "USD" if name in RATES_PRODUCTS else "EUR"
    document = cases.market((RATES_PRODUCTS | FX_PRODUCTS)[name], steps=6)
    document |= {"valuation_date": cases.TODAY} if "arrears" in name else {}
    inputs = [
        {(f"{currency} curve", "beta0"): ("rates", currency, "curve", "rate")}
        | {(f"{currency} model", "sigma"): ("rates", currency, "model", "sigma")}
    ]
    if name in FX_PRODUCTS:
        keys = {"EURUSD": "spot", "EURUSD volatility": "volatility"}
        inputs.append({("fx", label): ("fx", "EURUSD", key) for label, key in keys.items()})
    assert_greeks(document, inputs, 5e-3, method="mc", paths=1024)
