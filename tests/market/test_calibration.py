"""Calibration recovers the parameters behind volatilities that QuantLib generated."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

from margincast import InputError, MargincastWarning, calibrate
from margincast.run_file.load import load_job
from tests.support import bermudan, run, swaption, today_of
from tests.trades.quantlib_market import day, evaluated_on, run_of

TODAY = "2025-02-10"
EXPIRIES, TENORS = ("6M", "2Y", "5Y", "10Y"), ("1Y", "5Y", "20Y")
RATE = 0.03
FLAT = {"type": "flat", "rate": RATE}
PIECES = (0.007, 0.011, 0.009, 0.006)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(day(TODAY), rate, ql.Actual365Fixed()))


@cache
def quantlib_volatilities(a, sigma, kind=ql.Normal, projection=RATE):
    """A tuple of sigmas, with a piece for each expiry, takes QuantLib's GSR."""
    with evaluated_on(TODAY):
        curve, index = flat(RATE), ql.Euribor6M(flat(projection))
        days = [ql.TARGET().advance(day(TODAY), ql.Period(one)) for one in EXPIRIES]
        if isinstance(sigma, tuple):
            sigmas = [ql.makeQuoteHandle(one) for one in sigma]
            model = ql.Gsr(curve, days[:-1], sigmas, [ql.makeQuoteHandle(a)], 31.0)
            engine = ql.Gaussian1dSwaptionEngine(model, 512, 8.0, True, False, curve)
        else:
            engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, a, sigma))
        rows = []
        for expiry, exercise in zip(EXPIRIES, days, strict=True):
            for tenor in TENORS:
                terms = {
                    "effectiveDate": index.valueDate(exercise),
                    "discountingTermStructure": curve,
                }
                strike = ql.MakeVanillaSwap(ql.Period(tenor), index, 0.0, **terms).fairRate()
                swap = ql.MakeVanillaSwap(ql.Period(tenor), index, strike, **terms)
                swaption = ql.Swaption(swap, ql.EuropeanExercise(exercise))
                swaption.setPricingEngine(engine)
                limits = (1e-13, 200, 1e-7, 4.0, kind)
                rows.append(
                    (
                        expiry,
                        tenor,
                        swaption.impliedVolatility(swaption.NPV(), curve, 0.01, *limits),
                    )
                )
    return pl.DataFrame(rows, ["expiry", "tenor", "volatility"], orient="row")


def market(table, source=None, section=None, **model):
    volatilities = {"file": table, **(source or {})}
    model = {"type": "hull-white", "volatilities": volatilities, **model}
    return {"curve": FLAT, "model": model, **(section or {})}


def fitted(*arguments, **model):
    run = {"valuation_date": TODAY, "rates": {"EUR": market(*arguments, **model)}}
    return calibrate(run).rates["EUR"]["model"]


@pytest.mark.parametrize(("a", "sigma"), [(0.03, 0.01), (0.001, 0.005), (0.25, 0.02)])
def test_constant_parameters_are_recovered(a, sigma):
    model = fitted(quantlib_volatilities(a, sigma))
    assert model["a"] == pytest.approx(a, abs=1e-6)
    assert model["sigma"] == pytest.approx(sigma, rel=1e-5)
    assert model["max_error_bp"] < 1e-3


@pytest.mark.parametrize("given", [{}, {"a": 0.05}])
def test_piecewise_sigma_is_recovered(given):
    """A European's price is that of the constant sigma that gives the same variance at expiry."""
    times = np.array([0, 182, 730, 1827, 3654]) / 365
    weights = np.diff(np.exp(2 * 0.05 * times))
    constants = np.sqrt(np.cumsum(weights * np.square(PIECES)) / np.cumsum(weights))
    table = pl.concat(
        quantlib_volatilities(0.05, float(sigma)).filter(expiry=expiry)
        for expiry, sigma in zip(EXPIRIES, constants, strict=True)
    )
    model = fitted(table, sigma="piecewise", **given)
    assert model["a"] == pytest.approx(0.05, abs=1e-6)
    assert model["sigma"]["values"] == pytest.approx(PIECES, rel=1e-5)
    assert model["sigma"]["times"] == pytest.approx(times[1:-1])


def test_two_curves_and_piecewise_sigma_against_quantlibs_gsr():
    """That engine integrates numerically, and projects coupons over the index's own tenor."""
    table = quantlib_volatilities(0.05, PIECES, projection=0.04)
    curves = {"projection": {"EURIBOR-6M": {"type": "flat", "rate": 0.04}}}
    model = fitted(table, None, curves, sigma="piecewise", a=0.05)
    assert model["sigma"]["values"] == pytest.approx(PIECES, rel=3e-4)
    assert model["max_error_bp"] < 0.02


def test_lognormal_volatilities_once_they_are_declared():
    table = quantlib_volatilities(0.03, 0.008, ql.ShiftedLognormal)
    with pytest.raises(InputError, match='volatility_type = "lognormal"'):
        fitted(table)
    model = fitted(table, {"volatility_type": "lognormal"})
    assert (model["a"], model["sigma"]) == pytest.approx((0.03, 0.008), rel=1e-4)
    negative = {"curve": {"type": "flat", "rate": -0.01}}
    with pytest.raises(InputError, match="no lognormal volatility"):
        fitted(table, {"volatility_type": "lognormal"}, negative)


def test_without_dates_and_reversion_the_volatility_is_nearly_sigma():
    table = pl.DataFrame({"expiry": ["1Y"], "tenor": ["1Y"], "vol": [0.01]})
    model = calibrate({"rates": {"EUR": market(table, a=0)}}).rates["EUR"]["model"]
    # 1 + the forward rate is lognormal, with a volatility of sigma.
    price = math.exp(RATE) * math.erf(model["sigma"] / math.sqrt(8))
    assert price * math.sqrt(2 * math.pi) == pytest.approx(0.01, rel=1e-9)


def test_a_run_uses_the_calibrated_model_and_says_so():
    trade = {"id": 1, "type": "fra", "direction": "payer", "notional": 1, "fixed_rate": 0}
    section = market(quantlib_volatilities(0.03, 0.01))
    run = load_job(run_of(TODAY, "EUR", section, [trade | {"start": 1, "end": 2}]))
    factor = run.rates["EUR"].rates.model.dynamics
    assert (factor.a, *factor.sigma.values) == pytest.approx((0.03, 0.01), rel=1e-4)
    assert "a = 0.0300 and sigma = 100.00 bp fit 12 swaption volatilities" in run.notes[0]


def layouts(table):
    matrix = table.pivot("tenor", index="expiry")
    keys = pl.format("SWAPTION/RATE_NVOL/EUR/{}/{}/ATM", "expiry", "tenor")
    ore = table.select(date=pl.lit(TODAY), key=keys, value="volatility")
    others = (
        f"{TODAY},SWAPTION/RATE_LNVOL/EUR/2Y/1Y/ATM,0.31\n"
        f"{TODAY},SWAPTION/RATE_NVOL/EUR/2Y/1Y/Smile/0.01,0.0002\n"
        f"{TODAY},SWAPTION/RATE_NVOL/USD/SOFR/2Y/1Y/ATM,0.012\n"
        "2025-02-07,SWAPTION/RATE_NVOL/EUR/2Y/1Y/ATM,0.02\n"
    )
    in_bp = table.with_columns(pl.col("volatility") * 1e4)
    return {
        "matrix": (matrix.write_csv(), {}),
        "blank corner": (matrix.write_csv().removeprefix("expiry"), {}),
        "reordered, with remarks": (
            matrix.select(*TENORS, "expiry", remarks=pl.lit("ok"))
            .write_csv()
            .replace("expiry", ""),
            {},
        ),
        "years": (matrix.write_csv().replace("Y", "").replace("6M", "0.5"), {}),
        "tenors down": (table.pivot("expiry", index="tenor").write_csv(), {"rows": "tenor"}),
        "ore": (ore.write_csv(include_header=False) + others, {}),
        "bp setting": (in_bp.write_csv(), {"rate_unit": "bp"}),
        "bp matrix": (
            in_bp.pivot("tenor", index="expiry").rename(lambda name: f"{name} (bp)").write_csv(),
            {},
        ),
        "bp header": (in_bp.rename({"volatility": "Normal vol (bp)"}).write_csv(), {}),
    }


def test_every_layout_gives_the_same_volatilities(tmp_path):
    table = quantlib_volatilities(0.03, 0.01)
    for name, (text, settings) in layouts(table).items():
        (path := tmp_path / f"{name}.csv").write_text(text)
        found = pl.DataFrame(fitted(path, settings)["swaptions"])
        assert found["expiry", "tenor"].equals(table["expiry", "tenor"]), name
        np.testing.assert_allclose(found["market"], table["volatility"], rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (",1Y,5Y\n1Y,68,70\n", {}, 'rate_unit = "bp".*volatility_type'),
        (",1Y,5Y\n1Y,0.68,0.7\n", {}, 'rate_unit = "bp" or "percent".*volatility_type'),
        (",1Y,5Y\n1Y,0.68,0.7\n", {"volatility_type": "normal"}, "rate_unit"),
        (",1Y,5Y\n1Y,25%,30%\n", {}, "look lognormal.*volatility_type"),
        (",1Y,5Y\n1Y,25,30\n", {"volatility_type": "lognormal"}, "rate_unit"),
        (",1Y,5Y\n1Y,0.007,0.008\n", {"rate_unit": "bp"}, "check rate_unit"),
        (",1Y,5Y\n1Y,-0.007,x\n2Q,0.007,0.007\n", {}, "3 problems"),
        (",1Y,5Y\n1Y,0.007,\n12M,0.007,0.008\n", {}, "1Y × 1Y is in row 2 too"),
        ("Tenor,1Y,5Y\n1Y,0.007,0.008\n", {}, 'rows = "tenor"'),
        (",1Y,5Y\n1Y,0.007,\n", {}, "say nothing of a"),
        (",1Y,60Y\n50Y,0.007,0.007\n", {}, "50Y × 60Y swaption ends too late"),
    ],
)
def test_ambiguous_and_bad_volatilities(tmp_path, text, settings, message):
    (path := tmp_path / "vols.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fitted(path, settings)


def test_a_chosen_basket():
    table = quantlib_volatilities(0.03, 0.01)
    model = fitted(table, expiries=["2Y", "120M"], tenors="5Y", a=0.1, sigma="piecewise")
    assert [one["expiry"] for one in model["swaptions"]] == ["2Y", "10Y"]
    assert model["a"] == 0.1 and model["max_error_bp"] < 1e-6
    with pytest.raises(InputError, match="tenors: there is no volatility to fit at 7Y"):
        fitted(table, tenors=["5Y", "7Y"])


def test_a_fit_that_ends_on_a_bound_warns():
    rising = pl.DataFrame({"expiry": "1Y", "tenor": ["1Y", "20Y"], "vol": [0.005, 0.009]})
    with pytest.warns(MargincastWarning, match="a stopped at its bound"):
        assert fitted(rising)["a"] == pytest.approx(0, abs=1e-7)
    falling = pl.DataFrame({"expiry": ["1Y", "2Y"], "tenor": "5Y", "vol": [0.01, 0.005]})
    with pytest.warns(MargincastWarning, match="sigma is 0 in the pieces that start at 1.00"):
        fitted(falling, a=0.01, sigma="piecewise")


def test_the_stored_document_keeps_its_keys():
    stored = json.loads((Path(__file__).parent / "data/calibration_format1.json").read_text())
    result = calibrate(Path(__file__).parent / "data/calibration.toml")

    def leaves(value, path=""):
        if not isinstance(value, dict | list):
            return {path: value}
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, one in items for k, v in leaves(one, f"{path}/{key}").items()}

    del stored["version"], stored["inputs"]
    now = leaves(result.to_dict())
    assert {key: now[key] for key in leaves(stored)} == pytest.approx(leaves(stored), abs=1e-5)
    assert result.to_frame().to_dicts() == [
        {"currency": "USD", **one} for one in result.rates["USD"]["model"]["swaptions"]
    ]


def test_a_bermudans_coterminal_swaptions_are_repriced():
    quotes = pl.DataFrame({"expiry": ["1Y", "5Y"], "1Y": ["80bp", "96bp"], "5Y": ["76bp", "92bp"]})
    model = {"type": "hull-white", "a": 0.03, "sigma": "piecewise", "volatilities": quotes}
    trades = [
        bermudan("B", index="SOFR"),
        *(swaption(f"E{t}", expiry=t, start=t, fixed_rate="par", index="SOFR") for t in (2, 3, 4)),
    ]
    document = run(*trades, rates={"USD": {"curve": FLAT, "model": model | {"coterminal": "B"}}})
    fitted = calibrate(document).to_frame()
    assert fitted.select("expiry", "tenor").rows() == [("2Y", "3Y"), ("3Y", "2Y"), ("4Y", "1Y")]
    assert 1e4 * fitted["model"].to_numpy() == pytest.approx([82, 87, 92], abs=1e-6)
    by_model = today_of(load_job(document)).values
    document["rates"]["USD"]["volatilities"] = quotes
    by_surface = today_of(load_job(document)).values
    assert by_surface[1:] == pytest.approx(by_model[1:], rel=1e-6)
    # The Bermudan matches its own Europeans, which are away from the money.
    assert by_surface[0] == pytest.approx(by_model[0], rel=5e-4)
    document["rates"]["USD"]["model"]["coterminal"] = "E2"
    with pytest.raises(InputError, match="no Bermudan in USD has the id 'E2'"):
        calibrate(document)
