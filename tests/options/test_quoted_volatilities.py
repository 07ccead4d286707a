"""European options at the market's volatility, against QuantLib's Bachelier and Black engines."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import margincast
from benchmarks import baseline
from margincast import InputError, MargincastWarning
from margincast.run_file.load import load_job
from tests.options.quantlib_options import (
    NOTIONAL,
    TODAY,
    flat,
    in_euros,
    schedule,
    today,
    underlying,
)
from tests.support import cap, engine_on, flat_market, run, swaption

pytestmark = pytest.mark.usefixtures("quantlib_today")

QUOTES = [
    {"volatility": 0.0085},
    {"volatility": 0.3, "volatility_type": "lognormal"},
    {"volatility": 0.9, "volatility_type": "lognormal"},
    {"volatility": 0.15, "volatility_type": "shifted lognormal", "volatility_shift": 0.03},
]


def quantlib_value(rate, terms, quote, settlement="physical", scale=1.0):
    curve, days = flat(rate), ql.Actual365Fixed()
    swap, exercise, _ = underlying(curve, *terms)
    kinds = (ql.Settlement.Cash, ql.Settlement.ParYieldCurve) if settlement == "par_yield" else ()
    option = ql.Swaption(swap, ql.EuropeanExercise(exercise), *kinds)
    volatility = ql.makeQuoteHandle(scale * quote["volatility"])
    if "volatility_type" in quote:
        shift = quote.get("volatility_shift", 0.0)
        option.setPricingEngine(ql.BlackSwaptionEngine(curve, volatility, days, shift))
    else:
        option.setPricingEngine(ql.BachelierSwaptionEngine(curve, volatility, days))
    return option.NPV()


@pytest.mark.parametrize("quote", QUOTES)
@pytest.mark.parametrize(
    ("terms", "settlement"),
    [
        (("5Y", "5Y", "payer", 0.025), "physical"),
        (("1W", "2Y", "receiver", 0.06), "cash"),
        (("15Y", "30Y", "receiver", 0.005), "physical"),
        (("2Y", "10Y", "payer", 0.035, 0.004), "physical"),
        (("3Y", "20Y", "receiver", 0.03), "par_yield"),
    ],
)
def test_value_delta_and_vega_are_quantlibs(terms, settlement, quote):
    trade = underlying(flat(0.025), *terms)[2] | quote | {"settlement": settlement}

    def theirs(bump=0.0, scale=1.0):
        return quantlib_value(0.025 + bump, terms, quote, settlement, scale)

    found = today(in_euros(trade))
    assert found.values[0] == pytest.approx(theirs(), abs=1e-8 * NOTIONAL)
    # Our zero deltas are one-sided in the underlying, which 1 bp moves by up to 0.2%.
    assert found.deltas.sum() == pytest.approx((theirs(1e-6) - theirs(-1e-6)) * 50, rel=5e-3)
    crif = margincast.crif(in_euros(trade, simm={"sensitivities": "par"}))
    vega = (theirs(scale=1.0001) - theirs(scale=0.9999)) / 2e-4
    assert crif.filter(RiskType="Risk_IRVol")["Amount"].sum() == pytest.approx(
        vega, rel=1e-6, abs=1e-4
    )


@pytest.mark.parametrize("quote", QUOTES[:2])
def test_a_collar_is_quantlibs(quote):
    curve, (start, end) = flat(0.025), (ql.Date(12, 8, year) for year in (2025, 2032))
    leg = ql.IborLeg([NOTIONAL], schedule(start, end, "6M"), ql.Euribor6M(curve))
    option, volatility = ql.Collar(leg, [0.035], [0.02]), ql.makeQuoteHandle(quote["volatility"])
    engine = ql.BlackCapFloorEngine if "volatility_type" in quote else ql.BachelierCapFloorEngine
    option.setPricingEngine(engine(curve, volatility))
    terms = {"type": "collar", "fixed_rate": None, "cap_rate": 0.035, "floor_rate": 0.02}
    found = today(in_euros(cap(start=start.ISO(), end=end.ISO(), **terms, **quote)))
    assert found.values[0] == pytest.approx(option.NPV(), abs=1e-8 * NOTIONAL)


def test_with_no_model_volatility_a_quote_still_holds():
    terms = "5Y", "5Y", "payer", 0.025
    found = today(in_euros(underlying(flat(0.025), *terms)[2] | QUOTES[0], sigma=0.0))
    assert found.values[0] == pytest.approx(quantlib_value(0.025, terms, QUOTES[0]), abs=0.01)


def test_on_paths_the_models_volatility_is_scaled_by_todays_ratio():
    """So a quote 20% above the model's is, but for convexity, a model with 20% more σ."""
    value = today(run(swaption(fixed_rate="par"), sigma=0.012)).values[0]
    annuity = 1e6 * np.exp(-0.03 * np.arange(3, 6)).sum()
    quoted = swaption(fixed_rate="par", volatility=value / annuity * np.sqrt(np.pi))
    paths = baseline.simulate(
        flat_market(), [baseline.Swap(1e6, 2, 5, 1, 0.5, 0.03)], np.linspace(0, 5, 14), 16, seed=1
    )
    pairs = zip(
        engine_on(paths, run(quoted)),
        engine_on(paths, run(swaption(fixed_rate="par"), sigma=0.012)),
        strict=True,
    )
    for (time, found, _), (_, expected, _) in pairs:
        if time < 2:
            assert found.value == pytest.approx(expected.value, abs=0.03 * value)


CUBE = pl.DataFrame(
    [
        (expiry, tenor, offset, f"{level + slope * years + abs(offset) / 10}bp")
        for expiry, level in (("1Y", 60), ("5Y", 100))
        for tenor, years, slope in (("6M", 0.5, 2), ("10Y", 10, 2))
        for offset in (-200, 0, 200)
    ],
    schema=["Expiry", "Tenor", "Strike offset (bp)", "Normal vol"],
    orient="row",
)


def value_at(trade, volatilities=None, **changes):
    document = run(trade | changes)
    if volatilities is not None:
        document["rates"]["USD"]["volatilities"] = volatilities
    return today(document).values[0]


def test_a_cube_is_linear_in_expiry_tenor_and_strike():
    trade = swaption(fixed_rate="par", strike_offset=0.005)
    expected = value_at(trade, volatility=f"{70 + 2 * 3 + 5}bp")
    assert value_at(trade, CUBE) == pytest.approx(expected, rel=1e-12)
    assert value_at(trade, CUBE, volatility="model") == value_at(trade) != expected
    assert value_at(trade, CUBE, volatility="90bp") == value_at(trade, volatility="90bp")


def test_each_caplet_reads_its_own_expiry_and_a_fixed_strike():
    strikes = CUBE.rename({"Strike offset (bp)": "strike"}).with_columns(
        strike=0.03 + pl.col("strike") / 1e4
    )
    caplets = [
        value_at(
            cap(start=t, end=t + 0.5, fixed_rate=0.04), volatility=f"{60 + 10 * (t - 1) + 1 + 10}bp"
        )
        for t in (1.0, 1.5, 2.0, 2.5)
    ]
    assert value_at(cap(start=1.0, end=3.0, fixed_rate=0.04), strikes) == pytest.approx(
        sum(caplets)
    )


def test_a_shifted_lognormal_matrix():
    matrix = pl.DataFrame({"expiry": ["1Y", "3Y"], "2Y": ["20%", "30%"], "4Y": ["24%", "34%"]})
    source = {"file": matrix, "volatility_type": "lognormal", "shift": "2%"}
    own = {"volatility": "27%", "volatility_type": "black", "volatility_shift": "2%"}
    assert value_at(swaption(), source) == pytest.approx(value_at(swaption(), **own), rel=1e-12)
    with pytest.warns(MargincastWarning, match="far outside its quotes"):
        value_at(swaption(end=30.0), source)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"volatility": 0.3}, "looks lognormal"),
        ({"volatility": 85}, "85bp"),
        ({"volatility": 0.0}, "from 0.01% to 20%"),
        ({"volatility_type": "lognormal"}, "none is given"),
        ({"volatility": "80bp", "volatility_shift": 0.01}, "volatility_shift: needs"),
        (QUOTES[1] | {"fixed_rate": -0.001}, "has no lognormal volatility"),
    ],
)
def test_bad_quotes(terms, message):
    with pytest.raises(InputError, match=message):
        value_at(swaption(**terms))


@pytest.mark.parametrize(
    ("heading", "cell", "kind", "expected"),
    [
        ("Vol (bp)", "85", "", 0.0085),
        ("volatility", "0.0085", "", 0.0085),
        ("volatility", "0.85%", "normal", 0.0085),
        ("Implied Vol", "0.62", "Black", 0.62),
        ("Vol (%)", "62", "lognormal", 0.62),
    ],
)
def test_a_tables_volatilities_have_their_unit(heading, cell, kind, expected, tmp_path):
    (path := tmp_path / "trades.csv").write_text(
        f"id,type,position,direction,notional,expiry,start,end,strike,index,{heading},vol type\n"
        f"E,swaption,long,payer,1m,{(TODAY + 700).ISO()},spot,5Y,3%,EURIBOR6M,{cell},{kind}\n"
    )
    assert load_job(in_euros(trades=path)).trades[0].volatility == pytest.approx(expected)
