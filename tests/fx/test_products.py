"""Today's value and risk of FX products, against closed forms and QuantLib."""

import math

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.special import ndtr

import margincast
from margincast import InputError, MargincastWarning
from margincast.models.options import normal_cdf
from margincast.run_file.load import load_job
from tests.fx.cases import (
    EURUSD,
    RATES,
    TODAY,
    USDJPY,
    cross_currency,
    forward,
    market,
    option,
    today,
    with_basis,
)
from tests.support import VERSION, swaption

DOLLARS = {"USD": 1.0, "EUR": EURUSD, "JPY": 1 / USDJPY}


def worth(currency, time, spread=0.0):
    return DOLLARS[currency] * math.exp(-(RATES[currency] + spread) * time)


def black(pair, kind, strike, deviation, time):
    first, second = worth(pair[:3], time), worth(pair[3:], time)
    sign = ql.Option.Call if kind == "call" else ql.Option.Put
    return 1e7 * ql.blackFormula(sign, strike, first / second, deviation, second)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("pair", "strike"), [("EURUSD", 1.2), ("USDEUR", 0.85), ("EURJPY", 160.0), ("JPYEUR", 0.006)]
)
def test_an_option_at_its_own_volatility_is_blacks(pair, strike, kind):
    found = today(market(option(pair=pair, option=kind, strike=strike, volatility="12%")))
    assert found.values[0] == pytest.approx(
        black(pair, kind, strike, 0.12 * 2**0.5, 2.0), rel=1e-10
    )


def test_the_normal_distribution_in_single_precision():
    scores = np.append(np.linspace(-50, 50, 50_001), [-1e30, 1e30]).astype(np.float32)
    assert normal_cdf(scores) == pytest.approx(ndtr(scores.astype(float)), abs=2e-7)


def test_volatilities_by_expiry_are_linear_in_variance(tmp_path):
    (tmp_path / "vols.csv").write_text("Expiry,Vol (%)\n3Y,10\n1Y,8\n")
    deviation = math.sqrt((0.08**2 + 3 * 0.1**2) / 2)
    for quotes in ({"1Y": "8%", "3Y": 0.1}, str(tmp_path / "vols.csv")):
        document = market(
            option(pair="EURJPY", strike=160.0),
            option("own", pair="EURJPY", strike=160.0, volatility=0.2),
        )
        document["fx"]["JPYEUR"] = {"volatilities": quotes}
        expected = [black("EURJPY", "call", 160.0, one, 2.0) for one in (deviation, 0.2 * 2**0.5)]
        assert today(document).values == pytest.approx(expected, rel=1e-10)


def test_a_cross_takes_its_volatility_from_its_two_pairs_where_rates_are_deterministic():
    document = market(option(pair="EURJPY", strike=160.0))
    document["rates"] = {name: {"curve": one["curve"]} for name, one in document["rates"].items()}
    variance = 0.09**2 + 0.11**2 + 2 * -0.4 * 0.09 * 0.11
    expected = black("EURJPY", "call", 160.0, math.sqrt(2 * variance), 2.0)
    assert today(document).values[0] == pytest.approx(expected, rel=1e-10)
    assert "JPY: it has no model, so its rates are deterministic" in load_job(document).notes


def test_the_runs_currency_changes_no_value():
    """In euros the yen is a cross of the quoted pairs, with the correlations that follow."""
    trades = (
        option(pair="USDJPY", strike=140.0),
        option("euro yen", pair="EURJPY", strike=160.0),
        cross_currency(reset_currency="EUR"),
    )
    dollars, euros = (
        today(with_basis(market(*trades, currency=name), EUR="-20bp")) for name in ("USD", "EUR")
    )
    assert euros.values * EURUSD == pytest.approx(dollars.values, rel=1e-10)


def test_a_call_less_a_put_has_the_forwards_crif():
    options = option(), option("put", option="put", position="short")
    both, plain = (
        margincast.crif(market(*trades, simm={"sensitivities": "par"}))
        .group_by("RiskType", "Qualifier", "Label1")
        .agg(pl.sum("Amount"))
        .filter(pl.col("Amount").abs() > 1e-6)
        .sort(pl.exclude("Amount"))
        for trades in (options, [forward()])
    )
    assert both.drop("Amount").equals(plain.drop("Amount"))
    assert both["Amount"].to_list() == pytest.approx(plain["Amount"].to_list(), rel=1e-10)


@pytest.mark.parametrize("side", ["collect", "post"])
def test_simm_of_our_crif_is_todays_margin_past_the_thresholds(side):
    size = {"notional": 3e11}
    trades = [
        option(**size),
        option("yen", pair="USDJPY", strike=150.0, expiry=0.1, position="short", **size),
        option("euro yen", pair="JPYEUR", strike=0.006, expiry=0.5, notional=1e13),
        cross_currency(other_notional=3.3e11, reset_currency="USD", **size),
    ]
    document = market(*trades, simm={"side": side, "basis_risk": True, "sensitivities": "par"})
    crif = margincast.crif(document)
    assert {"Risk_FXVol", "Risk_XCcyBasis"} < set(crif["RiskType"])
    (expected,) = margincast.simm_margin(crif, simm=VERSION, side=side).totals.values()
    assert today(document).margin == pytest.approx(expected, rel=1e-12)


def test_a_physical_forward_counts_in_value_alone_unless_told_otherwise():
    value = 1e7 * (worth("EUR", 2.0, -0.002) - 1.15 * worth("USD", 2.0))
    cash, exempt, counted = (
        today(with_basis(market(forward(**terms)), EUR="-20bp"))
        for terms in (
            {},
            {"settlement": "physical"},
            {"settlement": "physical", "principal_in_simm": True},
        )
    )
    assert [cash.values[0], exempt.values[0], exempt.exempt["forward"]] == pytest.approx(
        [value] * 3
    )
    assert (exempt.margin, counted.exempt) == (0.0, {})
    assert counted.margin == pytest.approx(cash.margin) and cash.margin > 5e5


@pytest.mark.slow
def test_a_book_of_exempt_trades_says_so_in_every_answer(cli, tmp_path):
    document = market(forward(settlement="physical"), steps=2)
    result = margincast.dim(document, paths=64)
    assert (result.mva, result.dim.tolist()) == (0.0, [0.0] * 3)
    assert result.exempt_npv_by_trade == pytest.approx(result.npv_by_trade)
    result.save(tmp_path)
    assert (
        margincast.DimResult.load(tmp_path / "result.json").exempt_npv_by_trade
        == result.exempt_npv_by_trade
    )
    shares = margincast.allocate(document, paths=64)
    assert [share.mva for share in shares.trades] == [0.0]
    for answer in (result, shares):
        assert any(
            "exempt the fixed exchanges of principal of forward" in one
            for one in answer.to_dict()["notes"]
        )


def test_an_fx_swap_is_two_forwards():
    swap = forward("swap", type="fx_swap", start=0.5, near_strike=1.11, near_notional=9e6)
    near = forward("near", position="short", end=0.5, strike=1.11, notional=9e6)
    one, two = today(market(swap)), today(market(forward(), near))
    assert (one.values[0], one.margin) == pytest.approx((two.values.sum(), two.margin))


def test_a_fixed_ndf_is_its_amount_and_needs_its_fixing(tmp_path):
    ndf = forward(
        type="NDF",
        settlement=None,
        pair="USDJPY",
        strike=148.0,
        fixing_date="2025-06-27",
        end="2025-07-01",
    )
    document = market(ndf, valuation_date=TODAY)
    with pytest.raises(InputError, match="trade forward: no JPYUSD fixing for 2025-06-27"):
        today(document)
    (tmp_path / "fixings.csv").write_text("index,date,value\nFX-WMR-USD-JPY,2025-06-27,152\n")
    found = today(document | {"fixings": str(tmp_path / "fixings.csv")})
    assert found.values[0] == pytest.approx(1e7 * (1 - 148 / 152) * worth("USD", 1 / 365))
    assert found.by_type.get("fx", 0.0) == 0


def test_a_running_reset_takes_its_fixing_and_the_first_period_its_agreed_notional():
    legs = {"spread": None, "float_frequency": None, "fixed_rate": 0.02, "fixed_frequency": "1Y"}
    legs |= {"other_fixed_rate": 0.04, "other_frequency": "1Y", "reset_currency": "USD"}
    legs |= {"fixed_day_count": "30/360", "other_day_count": "30/360", "end": "2026-04-15"}
    fixings = pl.DataFrame({"index": ["EURUSD"], "date": ["2025-04-11"], "value": [1.14]})
    for start, dollars in (("2024-04-15", 1.14e7), ("2025-04-15", 1.12e7)):
        document = market(
            cross_currency(start=start, **legs), valuation_date=TODAY, fixings=fixings
        )
        expected = 1.02e7 * worth("EUR", 289 / 365) - 1.04 * dollars * worth("USD", 289 / 365)
        assert today(document).values[0] == pytest.approx(expected)


def test_a_multi_leg_swap_in_rows_is_the_cross_currency_swap(tmp_path):
    (tmp_path / "trades.csv").write_text(
        "id,type,leg,direction,currency,notional,start,end,spread,frequency,initial_exchange,"
        "interim_exchanges,final_exchange,linked_currency,linked_notional\n"
        "cross,multi_leg_swap,1,receive,EUR,10m,0.25,2.25,-20bp,6M,true,true,true,,\n"
        "cross,multi_leg_swap,2,pay,USD,11.2m,0.25,2.25,,6M,true,true,true,EUR,10m\n"
    )
    document = market(cross_currency(reset_currency="USD"), simm={"basis_risk": True})
    rows, whole = today(document | {"trades": str(tmp_path / "trades.csv")}), today(document)
    assert (*rows.values, rows.margin) == pytest.approx((*whole.values, whole.margin), rel=1e-10)
    assert rows.exempt == pytest.approx(whole.exempt)


def test_one_strike_column_serves_rates_and_fx(tmp_path):
    (tmp_path / "trades.csv").write_text(
        "id,type,Buy/Sell,Call/Put,Ccy Pair,notional,Strike,expiry,direction,start,end,index\n"
        "fx,FX Option,Buy,Call,EUR/USD,10m,1.15,1Y,,,,\n"
        "rates,swaption,Sell,,,10m,3.5,1Y,payer,spot,5Y,SOFR\n"
    )
    trades = {"file": str(tmp_path / "trades.csv"), "rate_unit": "percent"}
    fx, rates = load_job(market(valuation_date=TODAY) | {"trades": trades}).trades
    assert (fx.strike, str(fx.expiry), rates.fixed_rate) == (1.15, "2026-06-30", 0.035)


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (forward(currency="USD"), "the notional is in the pair's first currency"),
        (forward(fixing_date=2.5), r"end \(2.0\) must not be before fixing_date"),
        (forward(fixing_date=1.9, settlement="physical"), 'are for settlement = "cash"'),
        (forward(fixing_date=1.9, settlement_currency="JPY"), "we price no quanto"),
        (forward(principal_in_simm=False), "exempt physical settlement alone"),
        (forward(pair="EURGBP", strike=0.85), r"is in GBP, but the run file has no \[rates.GBP\]"),
        (option(volatility=9), "9 would be 900%"),
        (option(premium=1e5, premium_date=0.1), "premium_currency: is missing"),
        (option(type="fx_barrier_option"), "we cannot price the trade type 'fx_barrier_option'"),
        (cross_currency(other_currency="EUR"), "both legs are in EUR"),
        (
            cross_currency(fixed_rate=0.02, fixed_frequency="1Y"),
            "spread, float_frequency: not used",
        ),
        (cross_currency(reset_currency="JPY"), "reset_currency: must be EUR or USD"),
    ],
)
def test_bad_terms_are_refused_by_trade(trade, message):
    with pytest.raises(InputError, match=f"trade {trade['id']}: .*{message}"):
        today(market(trade))


@pytest.mark.parametrize(
    ("trade", "message"),
    [
        (forward(settlement=None), "settlement: is not given, so it is physical"),
        (forward(pair="USDJPY", strike=0.0067), "strike: is far from USDJPY at 150"),
        (cross_currency(other_notional=8.9e6), "other_notional over notional: is far from EURUSD"),
    ],
)
def test_likely_slips_get_a_warning(trade, message):
    with pytest.warns(MargincastWarning, match=message):
        load_job(market(trade))


def test_an_option_on_rates_needs_a_model():
    document = market(swaption(currency="EUR"))
    del document["rates"]["EUR"]["model"]
    with pytest.raises(InputError, match=r"trade swaption: .* needs a `model` under \[rates.EUR\]"):
        today(document)
