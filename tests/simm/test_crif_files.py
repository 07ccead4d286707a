"""CRIFs as they are exchanged, good and bad."""

import polars as pl
import pytest

from margincast import InputError, MargincastWarning, simm_margin

GOOD = "RatesFX,Risk_FX,EUR,,,,1000"  # 7,400 of margin
NATIVE = "ProductClass,RiskType,Qualifier,AmountCurrency,Amount,AmountUSD"


def decimal_commas(frame):
    return frame.with_columns(pl.col("Amount", "AmountUSD").str.replace(".", ",", literal=True))


def typed(frame):
    return frame.cast({"Amount": pl.Float64, "AmountUSD": pl.Float64})


def lower_case(frame):
    frame = frame.with_columns(pl.exclude("PortfolioID").str.to_lowercase())
    return frame.rename(lambda name: name.upper().replace("AMOUNT", "amount_"))


SAVERS = {
    "tab": lambda frame, path: frame.write_csv(path, separator="\t"),
    "semicolon": lambda frame, path: decimal_commas(frame).write_csv(path, separator=";"),
    "parquet": lambda frame, path: typed(frame).write_parquet(path),
    "xlsx": lambda frame, path: typed(frame).write_excel(path),
    "case": lambda frame, path: lower_case(frame).write_csv(path),
    "columns": lambda frame, path: frame[:, ::-1].with_columns(Comment=1).write_csv(path),
}


@pytest.mark.parametrize("form", SAVERS)
def test_every_form_gives_the_same_margin(data, tmp_path, form):
    path = tmp_path / f"crif.{form}"
    SAVERS[form](pl.read_csv(data / "crif.csv", infer_schema=False), path)
    expected = simm_margin(data / "crif.csv", simm="2.6")
    assert simm_margin(path, simm="2.6").breakdown.equals(expected.breakdown)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Risk_FX,EUR,,,", "Risk_FX,eur,1,5y,OIS"),
        ("Risk_FX,CNY,,,", "Risk_FX,CNH,,,"),
        ("Risk_FXVol,USDGBP,,1y,", "Risk_FXVol,GBP/USD,2,1Y,ATM"),
        ("Risk_IRCurve,EUR,1,5y,Libor3m", "Risk_IRCurve,EUR,,5Y,LIBOR3M"),
        ("Risk_Inflation,EUR,,,", "Risk_Inflation,EUR,1,7y,HICP"),
        ("Risk_XCcyBasis,EUR,,,", "Risk_XCcyBasis,EUR,1,5y,USD"),
        ("Risk_IRVol,EUR,,5y,", "Risk_IRVol,EUR,1,5y,Libor6m"),
        ("Risk_InflationVol,EUR,,5y,", "Risk_InflationVol,EUR,1,5y,HICP"),
        ("Risk_BaseCorr,CDX IG,,,", "Risk_BaseCorr,CDX IG,3,5y,USD"),
        ("Risk_CreditQ,A,Residual,5y,USD", "Risk_CreditQ,a,RESIDUAL,5y,usd"),
        ("Risk_Equity,Nestl\u00e9,5,,", "Risk_Equity,Nestle\u0301,5,,"),
        ("Risk_Equity,A,1,,", "Risk_Equity,A,1.0,1y,repo"),
        ("Risk_EquityVol,A,1,1y,", "Risk_EquityVol,A,01,1y,spot"),
        ("Risk_Commodity,Gold,12,,", "Risk_Commodity,Gold,12,3m,London"),
        ("Risk_CommodityVol,Gold,12,3m,", "Risk_CommodityVol,Gold,12,3m,London"),
    ],
)
def test_rows_of_one_risk_factor_net(total, one, other):
    assert total(f"Credit,{one},1000") > 0
    assert total(f"Credit,{one},1000", f"Credit,{other},-1000") == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("RatesFX,Risk_IRCurv,EUR,1,5y,OIS,1", "RiskType.*did you mean 'Risk_IRCurve'"),
        ("RatesFX,,EUR,1,5y,OIS,1", "RiskType: a risk type is required"),
        ("Rates,Risk_FX,EUR,,,,1", "ProductClass.*not a SIMM product class"),
        ("RatesFX,Risk_IRCurve,EUR,1,7y,OIS,1", "Label1 '7y': not a SIMM tenor"),
        ("RatesFX,Risk_IRCurve,EUR,1,1.5y,OIS,1", "not a SIMM tenor"),
        ("RatesFX,Risk_IRCurve,EUR,1,5y,ESTR,1", "Label2 'ESTR': not a SIMM sub-curve"),
        ("Credit,Risk_CreditQ,A,1,30y,,1", "not a SIMM credit tenor"),
        ("Equity,Risk_Equity,A,13,,,1", "Bucket '13': not a bucket of Equity"),
        ("Equity,Risk_Equity,A,1.1,,,1", "not a bucket"),
        ("Equity,Risk_Equity,,1,,,1", "Qualifier: a value is required"),
        ("Commodity,Risk_Commodity,A,Residual,,,1", "not a bucket of Commodity"),
        ("RatesFX,Risk_FX,EURO,,,,1", "needs a currency code"),
        ("RatesFX,Risk_FXVol,USDUSD,,1y,,1", "pair of different currencies"),
        ("RatesFX,Risk_FX,EUR,,,,", "an amount is required"),
        ("RatesFX,Risk_FX,EUR,,,,abc", "not a number"),
        ("RatesFX,Risk_FX,EUR,,,,NaN", "not a number"),
        ("RatesFX,Risk_FX,EUR,,,,inf", "not a number"),
        ("RatesFX,Risk_FX,EUR,,,,#N/A", "spreadsheet error"),
        ("RatesFX,Risk_FX,EUR,,,,1e200", "too large"),
        ("Rates,PV,,,,,1", "TradeID: a Schedule row needs one"),
        ("Rates,Notional,,,,,1", "TradeID: a Schedule row needs one"),
        ("Credit,PV,,,,,1", "write Schedule or SIMM in a column IMModel"),
        (",Param_ProductClassMultiplier,Credit,,,,0.05", "at least 1"),
        (",Param_ProductClassMultiplier,Bonds,,,,1.05", "not a SIMM product class"),
        (",Param_AddOnNotionalFactor,A,,,,12.5%", "is written 12.5"),
    ],
)
def test_a_bad_row_is_cited_or_else_skipped_and_reported(crif, line, message):
    path = crif(GOOD, line, GOOD)
    with pytest.raises(InputError, match=rf"(?s)crif\.csv, row 3.*{message}.*--skip-bad-rows"):
        simm_margin(path, simm="2.6")
    with pytest.warns(MargincastWarning, match=rf"skipped 1 row.*row 3.*{message}"):
        result = simm_margin(path, simm="2.6", skip_bad_rows=True)
    assert (result.totals, result.skipped_rows) == ({"": pytest.approx(14_800)}, [3])


def test_a_portfolio_of_skipped_rows_stays_in_the_result(crif):
    lines = ["Credit,Notional,A,,,,5,VaR,A", f"{GOOD},SIMM,B"]
    with pytest.warns(MargincastWarning, match="row 2, IMModel 'VaR'"):
        result = simm_margin(
            crif(*lines, more=",IMModel,PortfolioID"), simm="2.6", skip_bad_rows=True
        )
    assert result.totals == {"A": 0, "B": pytest.approx(7400)}


def test_every_bad_row_is_counted(total):
    with pytest.raises(InputError, match=r"(?s)^300 problems.*and 250 more"):
        total(*(f"RatesFX,Type{number},EUR,,,,1" for number in range(300)), skip_bad_rows=True)


def test_rates_come_from_the_file_or_the_user(total):
    both, native = "RatesFX,Risk_FX,GBP,EUR,800,1000", "RatesFX,Risk_FX,GBP,EUR,800,"
    assert total(both, native, header=NATIVE) == pytest.approx(7.4 * 2000)
    assert total(both, native, header=NATIVE, currency="eur") == pytest.approx(7.4 * 1600)
    assert total(both, header=NATIVE, currency="GBP", fx_rates={"GBP": 2}) == 0
    assert total(native, header=NATIVE, fx_rates={"EURUSD": 1.5}) == pytest.approx(7.4 * 1200)
    with pytest.raises(InputError, match=r"row 2: an amount in EUR has no AmountUSD.*--fx EUR="):
        total(native, header=NATIVE)
    with pytest.raises(InputError, match=r"thresholds.*--fx CHF="):
        total(both, header=NATIVE, currency="CHF")


def test_rates_that_disagree_are_reported_and_not_used(total):
    lines = ["RatesFX,Risk_FX,GBP,EUR,800,1000", "RatesFX,Risk_FX,GBP,EUR,800,1200"]
    with pytest.warns(MargincastWarning, match="do not fit"):
        assert total(*lines, header=NATIVE) == pytest.approx(7.4 * 2200)
    with pytest.warns(MargincastWarning), pytest.raises(InputError, match="no single rate"):
        total(*lines, header=NATIVE, currency="EUR")


@pytest.mark.parametrize(
    ("lines", "more", "message"),
    [
        ([f"{GOOD},A", f"{GOOD},"], ",PortfolioID", "row 3: rows with no portfolio id"),
        ([f"{GOOD},A"], ",PortfoloID", "'PortfoloID' is not read"),
        ([f"{GOOD},2025-01-02", f"{GOOD},2025-01-03"], ",ValuationDate", "has both"),
        (["Equity,Risk_Equity,A,1,,,1", "Equity,Risk_Equity,A,2,,,1"], "", "another bucket"),
    ],
)
def test_doubtful_files_get_a_warning(crif, lines, more, message):
    with pytest.warns(MargincastWarning, match=message):
        simm_margin(crif(*lines, more=more), simm="2.6")


def test_amounts_with_no_currency_are_in_the_calculation_currency(total):
    with pytest.warns(MargincastWarning, match="taken as USD"):
        found = total("RatesFX,Risk_FX,EUR,1000", header="ProductClass,RiskType,Qualifier,Amount")
    assert found == pytest.approx(7400)


def test_files_without_substance_or_over_a_limit_are_refused(total, monkeypatch):
    with pytest.raises(InputError, match="no rows"):
        total()
    with pytest.raises(InputError, match="no column 'Amount' or 'AmountUSD'"):
        total("RatesFX,Risk_FX,EUR", header="ProductClass,RiskType,Qualifier")
    monkeypatch.setattr("margincast.formats.crif.portfolios.MAX_PORTFOLIOS", 1)
    with pytest.raises(InputError, match="2 portfolios are past the limit"):
        total(f"{GOOD},A", f"{GOOD},B", more=",PortfolioID")
