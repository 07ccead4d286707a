"""Public curves, quotes, volatilities and fixings load as they were saved."""

import csv
import datetime as dt

import numpy as np
import polars as pl
import pytest

from margincast import InputError, calibrate, curve_history
from margincast.formats.market.fixings import FixingsSource, read_fixings
from margincast.formats.sources.files import Inputs
from tests.market.repricing import ORE_TODAY, ore_repricing_errors, par_rate_errors, swap_trade
from tests.market.treasury import treasury_yield_errors

HUNDREDTH_OF_A_POINT = 1e-6
MAY_2022 = "2022-05-16"
ORE_INDICES = {
    "eur": ["EUR-ESTR", "EUR-EURIBOR-1M", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M"],
    "usd": ["USD-SOFR", "USD-FedFunds", "USD-LIBOR-3M"],
}


@pytest.fixture
def market(shared):
    return shared / "market"


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def section(today, currency, terms, **others):
    run = {"valuation_date": today, "rates": {currency: terms}, **others}
    return calibrate(run).rates[currency]


def may_curves(market):
    files = {"EUR-ESTR": "estr_swaps_2022-05.csv", "EUR-EURIBOR-6M": "euribor_6m_swaps_2022-05.csv"}
    return {name: {"type": "quotes", "file": market / file} for name, file in files.items()}


def fixings(path, **settings):
    source = FixingsSource.model_validate({"file": path, **settings})
    return read_fixings([source], Inputs("run", path.parent, None)).rates


@pytest.mark.parametrize("currency", ORE_INDICES)
def test_every_ore_quote_reprices(market, currency):
    path = market / f"ore_{currency}_quotes_{ORE_TODAY}.csv"
    rows = [(key, float(value)) for _, key, value in rows_of(path)]
    past = market / f"ore_fixings_{ORE_TODAY}.csv"
    # Today's fixings would settle the first coupons, which the quotes leave open.
    earlier = [(*key, rate) for key, rate in fixings(past).items() if str(key[1]) < ORE_TODAY]
    table = pl.DataFrame(earlier, ["index", "date", "rate"], orient="row")
    errors = ore_repricing_errors(path, rows, ORE_INDICES[currency], table)
    assert len(errors) == len(rows) > 80
    assert np.abs(errors).max() < HUNDREDTH_OF_A_POINT


def test_the_tenor_tables_reprice(market):
    curves = may_curves(market)
    trades = [
        swap_trade(name, MAY_2022, tenor.upper(), rate, spot_lag=0 if tenor == "1d" else None)
        for name, curve in curves.items()
        for tenor, rate in rows_of(curve["file"])[1:]
    ]
    assert np.abs(par_rate_errors(MAY_2022, curves, trades)).max() < HUNDREDTH_OF_A_POINT


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("ust_par_2021_2025.csv", "%Y-%m-%d"), ("ust_par_2023_download.csv", "%m/%d/%Y")],
)
def test_treasury_yields_reprice(market, name, spelling):
    header, *rows = rows_of(market / name)
    for date, *cells in [*rows[::70], rows[-1]]:
        today = dt.datetime.strptime(date, spelling).date()
        yields = {key: float(cell) for key, cell in zip(header[1:], cells, strict=True) if cell}
        built = section(today, "USD", {"curve": {"type": "us-treasury", "file": market / name}})
        errors = treasury_yield_errors(built["curves"][0], today, yields)
        assert np.abs(errors).max() < HUNDREDTH_OF_A_POINT


def test_every_day_of_the_histories_has_a_fit(market):
    treasury = {"curve": {"type": "us-treasury", "file": market / "ust_par_2021_2025.csv"}}
    ecb = {"type": "ecb-svensson", "file": market / "ecb_svensson_month_end_2017_2024.csv"}
    days = curve_history({"rates": {"USD": treasury, "EUR": {"curve": ecb}}})
    assert dict(days["currency"].value_counts().rows()) == {"USD": 1115, "EUR": 96}
    assert days["rmse_bp"].max() < 50
    with pytest.raises(InputError, match="nearest days are 2024-12-06 and 2025-01-02"):
        section("2024-12-20", "USD", treasury)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "constant", "piecewise"), [("eur", 4, 2), ("usd", 7, 5), ("matrix", 6, 4)]
)
def test_the_volatility_matrices_are_fitted(market, name, constant, piecewise):
    """The limits are in basis points of RMSE, on volatilities of 26 to 105."""
    if name == "matrix":
        today, currency, file, count = MAY_2022, "EUR", "swaption_atm_nvol_matrix.csv", 900
        curves = may_curves(market)
    else:
        today, currency, count = ORE_TODAY, name.upper(), {"eur": 280, "usd": 266}[name]
        file = f"ore_{name}_swaption_atm_nvol_{today}.csv"
        quotes = {"type": "quotes", "file": market / f"ore_{name}_quotes_{today}.csv"}
        curves = dict.fromkeys(ORE_INDICES[name], quotes)
    first, *others = curves
    terms = {"curve": curves[first], "projection": {index: curves[index] for index in others}}
    for sigma, limit in (("constant", constant), ("piecewise", piecewise)):
        model = {"type": "hull-white", "volatilities": market / file, "sigma": sigma}
        past = market / f"ore_fixings_{ORE_TODAY}.csv"
        found = section(today, currency, terms | {"model": model}, fixings=past)["model"]
        assert len(found["swaptions"]) == count
        assert found["rmse_bp"] < limit


@pytest.mark.parametrize(
    ("name", "index", "first", "blanks"),
    [
        ("estr_fixings_2019_2026.csv", "EUR-ESTR", ("2019-10-01", -0.00549), 0),
        ("sofr_fixings_2018_2025.csv", "USD-SOFR", ("2018-04-03", 0.0183), 82),
    ],
)
def test_single_series_and_their_cuts(market, tmp_path, name, index, first, blanks):
    rates = fixings(market / name, index=index, rate_unit="percent")
    assert rates[index, dt.date.fromisoformat(first[0])] == pytest.approx(first[1])
    header, *lines = (market / name).read_text().splitlines()
    assert len(rates) == len(lines) - blanks
    for start in range(0, len(lines) - 20, 20):
        (cut := tmp_path / "cut.csv").write_text("\n".join([header, *lines[start : start + 20]]))
        with pytest.raises(InputError, match="rate_unit"):
            fixings(cut, index=index, date_order="mdy")


def test_ores_fixings(market):
    rates = fixings(market / f"ore_fixings_{ORE_TODAY}.csv")
    assert len(rates) == 406
    assert rates["EUR-EURIBOR-6M", dt.date(2025, 2, 10)] == 0.02468
