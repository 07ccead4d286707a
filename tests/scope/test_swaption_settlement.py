"""What a swaption leaves in its netting set, as it states or as its market's standard has it."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import EuropeanSwaption, InputError, MargincastWarning
from margincast.run_file.load import load_job
from tests.io import ore_xml
from tests.support import bermudan, rates, run, swaption, today_of

DATES = {"expiry": "2026-02-10", "start": "2026-02-12", "end": "2031-02-12"}


def dated(index="USD-SOFR", **changes):
    usual = {"index": index, "fixed_frequency": None, "float_frequency": None}
    return swaption(**DATES | usual | changes)


def dated_run(trades, currency="USD"):
    market = {"currency": currency, "rates": {currency: rates()}, "trades": trades}
    fx = {} if currency == "USD" else {"fx": {f"{currency}USD": 1.1}}
    return run(valuation_date=dt.date(2025, 2, 10)) | market | fx


@pytest.mark.parametrize(
    ("index", "standard"),
    [
        *(("USD-SOFR", "cleared"), ("CAD-CDOR-3M", "cleared"), ("CAD-CORRA", "physical")),
        *(("EUR-EURIBOR-6M", "cash"), ("EUR-ESTR", "cash"), ("GBP-SONIA", "physical")),
    ],
)
def test_a_dated_european_takes_its_markets_standard(index, standard):
    option = EuropeanSwaption(**dated(index))
    assert option.settlement == standard
    assert "settlement" not in option.given()
    assert option.replace(index="JPY-TONA").settlement == "physical"
    assert option.replace(settlement="physical").settlement == "physical"


def test_years_and_bermudans_stay_physical():
    callable_ = dated(id="b", type="bermudan_swaption", expiry=["2026-02-10", "2027-02-10"])
    job = load_job(dated_run([swaption(index="USD-SOFR"), callable_]))
    assert [trade.settlement for trade in job.trades] == ["physical", "physical"]
    assert not job.notes


@pytest.mark.parametrize(
    ("columns", "settlement"),
    [
        ({"Settlement": "Cleared Physical Settlement"}, "cleared"),
        ({"Settlement": "PhysicalCleared"}, "cleared"),
        ({"Settlement Method": "PhysicalOTC"}, "physical"),
        ({"Settlement Type": "Physical", "Settlement Method": "PhysicalCleared"}, "cleared"),
        ({"Settlement Type": "Cash", "Settlement Method": "ParYieldCurve"}, "par_yield"),
        ({"Settlement Type": "Physical", "clearedPhysicalSettlement": "true"}, "cleared"),
        ({"Settlement Type": "Cash", "clearedPhysicalSettlement": "false"}, "cash"),
        ({"clearedPhysicalSettlement": "false"}, "physical"),
        ({"CCP": "LCH"}, "cleared"),
    ],
)
def test_the_names_that_extracts_use(columns, settlement):
    (option,) = load_job(dated_run(pl.DataFrame([dated("EUR-ESTR") | columns]), "EUR")).trades
    assert option.settlement == settlement
    assert not option.takes_standard_settlement


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Settlement": "Cash", "Settlement Method": "PhysicalCleared"}, "is no method of 'Cash'"),
        ({"Settlement": "Cash", "CCP": "LCH"}, "has no use with cash settlement"),
    ],
)
def test_columns_that_disagree_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        load_job(dated_run(pl.DataFrame([dated() | columns])))


@pytest.mark.parametrize(
    ("method", "settlement"),
    [("PhysicalCleared", "cleared"), ("PhysicalOTC", "physical"), ("", "physical")],
)
def test_ores_settlement_method(tmp_path, method, settlement):
    option = ore_xml.swaption(f"<SettlementMethod>{method}</SettlementMethod>")
    (tmp_path / "p.xml").write_text(ore_xml.portfolio({"O": option}))
    (trade,) = load_job(dated_run(str(tmp_path / "p.xml"), "EUR")).trades
    assert trade.settlement == settlement


@pytest.mark.parametrize("make", [swaption, pytest.param(bermudan, marks=pytest.mark.slow)])
def test_it_has_the_margin_of_a_cash_one_and_the_value_of_a_physical_one(make):
    cleared, cash, physical = (
        margincast.dim(run(make(settlement=one), grid={"every": "6M"}), paths=256)
        for one in ("cleared", "cash", "physical")
    )
    assert cleared.npv == pytest.approx(physical.npv, rel=1e-12)
    np.testing.assert_allclose(cleared.dim, cash.dim, rtol=1e-12)
    assert cleared.mva < 0.9 * physical.mva


def test_an_exercised_one_has_left_the_netting_set():
    past = dated(expiry="2025-02-07", start="2025-02-11")
    with pytest.warns(MargincastWarning, match="every trade has matured"):
        assert today_of(load_job(dated_run([past]))).values == [0]
    book = [past | {"exercised": True}, dated(id="open")]
    with pytest.warns(MargincastWarning, match='if it is, set settlement = "physical"'):
        assert today_of(load_job(dated_run(book))).values[0] == 0
    kept = past | {"exercised": True, "settlement": "physical"}
    assert today_of(load_job(dated_run([kept]))).margin > 10_000


def test_a_quote_names_the_added_swaptions_that_take_a_default():
    book = dated_run([dated(id="old", settlement="cash")])
    quote = margincast.what_if(book, dated(id="fresh", fixed_rate=0.035))
    assert quote.default_settlements == {"fresh": "cleared"}
    assert any(note.endswith(": fresh") for note in quote.notes)
