"""ORE's FX, cross-currency, overnight and inflation trades, at its README's fair tolerances."""

import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import margincast
from margincast.run_file.load import load_job
from tests.support import rates, today_of

TODAY = dt.date(2025, 2, 10)


def market(**euro):
    """That of all three cases. ORE's fixings are passed over where no trade needs them."""
    return {
        "valuation_date": TODAY,
        "currency": "USD",
        "rates": {
            "USD": rates(0.03, 0.01, 0.04) | {"index": "USD-SOFR"},
            "EUR": rates(0.03, 0.01, 0.0225) | {"index": "EUR-ESTR"} | euro,
        },
        "fx": {"EURUSD": {"spot": 1.04, "volatility": 0.08, "spot_days": 0}},
        "correlation": {"pairs": {"USD EUR": 0.6, "USD EURUSD": -0.2, "EUR EURUSD": 0.2}},
        "simm": {"version": "2.7", "side": "collect"},
        "funding": {"spread": 0.005},
    }


def spot_job(shared, case, dollar_sigma=0.01):
    folder = shared / "ore" / case
    basis = {
        "type": "discount",
        "file": pl.read_csv(folder / "curves.csv")
        .filter(curve="EUR_IN_USD")
        .select("date", "discount_factor"),
    }
    run = market(basis=basis) | {"trades": folder / "ore/portfolio.xml"}
    run |= {"fixings": shared / "ore/eurusd/fixings.csv", "inflation": {"HICPxT": {"rates": 0.02}}}
    run["rates"]["USD"]["projection"] = {"USD-FedFunds": {"type": "flat", "rate": 0.0405}}
    run["fx"]["EURUSD"]["volatilities"] = 0.08
    run["rates"]["USD"]["model"]["sigma"] = dollar_sigma
    return load_job(run)


def changed(trade, is_exempt):
    if trade.type == "cap":
        return trade.model_copy(update={"volatility": 0.01})
    is_counted = not is_exempt and hasattr(trade, "principal_in_simm")
    return trade.model_copy(update={"principal_in_simm": True}) if is_counted else trade


@pytest.mark.parametrize("exemptions", ["yes", "no"])
@pytest.mark.parametrize("case", ["eurusd", "eurusd_basis"])
def test_each_trade_and_the_book_today(shared, case, exemptions):
    job, folder = spot_job(shared, case), shared / "ore" / case
    values = pl.read_csv(folder / "npv.csv").rows_by_key("id", unique=True)
    margins = pl.read_csv(folder / "simm.csv").filter(exemptions=exemptions)
    trades = {trade.id: changed(trade, exemptions == "yes") for trade in job.trades}
    assert set(margins["id"]) == {*trades, "BOOK"}
    for row in margins.to_dicts():
        name = row["id"]
        own = tuple(trades.values()) if name == "BOOK" else (trades[name],)
        for side, column in (("collect", "simm_call"), ("post", "simm_post")):
            found = today_of(replace(job, trades=own, margin=replace(job.margin, side=side)))
            if name != "SOFR_CAP":  # whose deltas in ORE have a bump's convexity: see its own test
                assert found.margin == pytest.approx(row[column], rel=2e-3), name
        if name != "BOOK":
            whole, counted = values[name]
            if name == "FF_AVERAGE":  # to which ORE gives no convexity
                found = today_of(replace(spot_job(shared, case, dollar_sigma=0.0), trades=own))
            assert found.values[0] == pytest.approx(
                whole, abs=250 if name == "FF_AVERAGE" else 0.01
            )
            exempt = whole - counted if exemptions == "yes" else 0.0
            assert found.exempt.get(name, 0.0) == pytest.approx(exempt, abs=0.02), name


def test_the_crif_has_ores_rows_for_basis_inflation_and_fx(shared):
    run = market() | {"trades": shared / "ore/eurusd/ore/portfolio.xml"}
    run |= {
        "fixings": shared / "ore/eurusd/fixings.csv",
        "inflation": {"EUHICPXT": {"rates": 0.02}},
    }
    run["fx"]["EURUSD"]["volatilities"] = 0.08
    kinds = pl.col("RiskType").is_in(["Risk_XCcyBasis", "Risk_Inflation", "Risk_FXVol", "Risk_FX"])

    def amounts(crif):
        rows = crif.filter(kinds, pl.col("Qualifier") != "USD", pl.col("Amount") != 0)
        return {
            (*key[:3], key[3] or ""): amount
            for *key, amount in rows.select(
                "TradeID", "RiskType", "Qualifier", "Label1", "Amount"
            ).rows()
        }

    theirs = amounts(pl.read_csv(shared / "ore/eurusd/crif.csv"))
    assert amounts(margincast.crif(run)) == pytest.approx(theirs, rel=1e-3)


def dynamic_run(folder, name):
    """ORE applies no exemptions here, and has no basis risk."""
    run = market() | {"trades": folder / f"ore/portfolio_{name.lower()}.xml"}
    run["simm"] |= {"basis_risk": False}
    run["grid"] = {"every": "1M", "integration": "sum"}
    loaded = margincast.load(run)
    return loaded.replace(trades=[changed(trade, is_exempt=False) for trade in loaded.trades])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["FX_NDF", "FX_OPTION", "XCCY_CONST", "XCCY_CONST_COUPONS", "XCCY_FIXED_COUPONS"]
)
def test_the_usable_profiles(shared, name):
    folder = shared / "ore/eurusd_dim"
    result = margincast.dim(dynamic_run(folder, name))
    rows = pl.read_csv(folder / "dim.csv", infer_schema_length=None).filter(id=name)
    theirs = rows["check" if name == "FX_OPTION" else "discounted_im"].to_numpy()
    theirs, ours = theirs[: len(result.dim)], result.dim[: len(theirs)]
    counts = theirs > 0.05 * np.nanmax(theirs)
    assert counts.sum() > 10
    assert ours[counts] == pytest.approx(theirs[counts], rel=0.03)
    if name != "FX_OPTION":
        (mva,) = pl.read_csv(folder / "summary.csv").filter(id=name)["mva"]
        assert result.mva == pytest.approx(mva, rel=0.02)
