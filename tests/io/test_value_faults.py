"""FX, inflation and option inputs that are easy to value wrongly, each with its right answer.

A trade at its own quote is worth 0. The other values are ORE's, QuantLib's or a closed form's.
"""

import datetime as dt
import math
import shutil
import tomllib

import polars as pl
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.run_file.load import load_job
from margincast.simm.risk import BASIS
from tests.support import DATA, today_of

FAULTS = DATA / "faults"


def values(run):
    return today_of(load_job(FAULTS / f"{run}.toml" if isinstance(run, str) else run)).values


@pytest.fixture
def edited(tmp_path):
    """Returns a copy of a folder's run, with some text replaced in one of its files."""

    def edit(folder, file, *changes):
        shutil.copytree(FAULTS / folder, tmp_path, dirs_exist_ok=True)
        text = (tmp_path / file).read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / file).write_text(text)
        return tmp_path / "run.toml"

    return edit


@pytest.mark.parametrize(
    "folder",
    [
        *("zc-one-one", "ndf-fixing-lag", "points-spot", "forward-pips", "several-curves"),
        *("cpi-payment-lag", "cpi-weekend-start", "new-cpi-swap", "fx-short-tenors"),
    ],
)
def test_worth_nothing(folder):
    assert abs(values(f"{folder}/run")).max() < 0.01


@pytest.mark.parametrize(
    ("run", "value", "tolerance"),
    [
        ("strike-matrix/right", 61_102, 0.5),
        ("fx-reset-fixing-day/run", 110_000, 5),
        ("cpi-initial-exchange/run", 109_762_394, 1),
        ("exercised-cash-swaption/run", 4_999_452, 0.5),
        ("ndf-default-payment-lag/run", 4_999_589, 0.5),
        ("in-arrears/run", 1_492_755, 1_000),
        ("level-series/run", 61_774, 0.5),
        ("fx-extract/run", 14_673, 0.5),
    ],
)
def test_value(run, value, tolerance):
    assert values(run)[0] == pytest.approx(value, abs=tolerance)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("strike-matrix", "vols.csv: the heading '1%' looks like a strike"),
        ("inverted-fixing", "fixings.csv, row 2: INRUSD is 86.6 .* one is inverted"),
        ("cpi-level-unchecked", "cpi.csv, row 5: USCPI is 30.2256 .* decimal points"),
        ("exchanges-omitted-flag", "line 3: trade CPI: Exchanges has no NotionalFinalExchange"),
    ],
)
def test_refusal(cli, folder, words):
    outcome = cli("dim", FAULTS / folder / "run.toml")
    assert outcome.code == 2
    with pytest.raises(InputError, match=words):
        raise InputError(outcome.err)


def test_one_over_one_counts_each_year_in_ores_xml(edited):
    run = edited("cpi-weekend-start", "portfolio.xml", "30/360", "1/1")
    assert abs(values(run)[0]) < 0.01


def test_points_far_from_the_carry_are_flagged(edited):
    run = edited("forward-pips", "run.toml", '"forwards.csv"', '"forwards.csv", pip = 0.0001')
    with pytest.warns(MargincastWarning, match="where the curves' carry is .*: check `pip`"):
        assert "check `pip`" in " ".join(load_job(run).notes)


def test_a_us_holiday_before_the_spot_date_does_not_move_it():
    (trade,) = load_job(FAULTS / "fx-tenor-dates/run.toml").trades
    assert trade.end == dt.date(2025, 11, 19)


def test_a_pair_column_picks_its_rows(edited, tmp_path):
    run = edited("forward-pips", "run.toml", "forwards.csv", "both.csv")
    own = pl.read_csv(tmp_path / "forwards.csv").with_columns(pair=pl.lit("USD/INR"))
    other = own.with_columns(quote=2 * pl.col("quote"), pair=pl.lit("USDKRW"))
    pl.concat([other, own]).write_csv(tmp_path / "both.csv")
    assert abs(values(run)[0]) < 0.01


@pytest.mark.parametrize("place", ['rates = "2.5%"', "interpolated = false"])
def test_a_base_level_of_another_base_year_is_refused(edited, tmp_path, place):
    """That of the index's curve, and then that of the trade."""
    run = edited("cpi-level-unchecked", "run.toml", place, f"{place}\nbase_level = 100")
    levels = tmp_path / "cpi.csv"
    levels.write_text(levels.read_text().replace("30.2256", "302.256"))
    with pytest.raises(InputError, match="base year"):
        values(run)


def test_an_indexed_leg_is_discounted_with_the_basis(edited):
    without = edited("cpi-xccy-no-basis", "run.toml", 'basis = "-20bp"', "")
    assert values("cpi-xccy-no-basis/run")[0] - values(without)[0] == pytest.approx(2.1e6, rel=0.03)


def test_a_bermudan_is_worth_its_first_european_at_least():
    european, bermudan = values("bermudan-ignores-surface/run")
    assert bermudan > european == pytest.approx(3_664_970, abs=0.5)


def test_exposure_to_inflation_fails_by_name(cli):
    outcome = cli("exposure", FAULTS / "inflation-exposure/run.toml")
    assert outcome.code == 2 and "trade Z: follows a price index" in outcome.err


def test_a_quarterly_bermudan_calibrates_to_a_matrix_that_starts_at_a_year():
    fitted = margincast.calibrate(FAULTS / "coterminal-short/run.toml").to_frame()
    assert fitted["tenor"][-1] == "3M" and fitted["error_bp"].abs().max() < 1e-6


@pytest.mark.parametrize("name", ["na", "remarks"])
def test_a_correlation_table_with_words(name):
    run = FAULTS / f"correlation-table-messages/{name}.toml"
    pairs = {"USD EUR": 0.6, "USD EURUSD": -0.25, "EUR EURUSD": 0.15}
    typed = tomllib.loads(run.read_text()) | {"correlation": {"pairs": pairs}}
    assert load_job(run).fx.fx.correlation == pytest.approx(load_job(typed).fx.fx.correlation)


def test_an_end_date_with_a_time_is_its_day():
    (supplied,) = load_job(FAULTS / "enddate-message/run.toml").supplied.values()
    assert supplied.crif.rows.end.tolist() == [1826 / 365]


@pytest.mark.parametrize(
    "heading",
    [("Value Date", "Settlement Date"), ("Value Date", "Delivery Date"), ("Buy/Sell", "Side")],
)
def test_an_fx_desks_other_headings(edited, heading):
    assert values(edited("fx-extract", "trades.csv", *heading))[0] == pytest.approx(14_673, abs=0.5)


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        (("Value Date", "Vlue Dt"), r"unknown column 'Vlue Dt': the nearest are (\w+, ){4}\w+\. "),
        (("Buy/Sell", "Pay/Rec"), r"unknown key 'direction' \(your 'Pay/Rec'\)"),
        (("1.08", "-1.08"), r"strike \(your 'Forward Rate'\): "),
    ],
)
def test_a_message_has_the_files_own_word(edited, heading, words):
    with pytest.raises(InputError, match=words):
        load_job(edited("fx-extract", "trades.csv", *heading))


@pytest.mark.parametrize(
    ("folder", "margin"), [("one-sided-principal", 9_763_985), ("cash-xccy-basis", 7_591_842)]
)
def test_principal_that_is_not_delivered_both_ways_has_ores_margin(folder, margin):
    assert today_of(load_job(FAULTS / folder / "run.toml")).margin == pytest.approx(
        margin, rel=1e-4
    )


def test_no_principal_of_an_indexed_swap_is_exempt():
    rows = margincast.crif(FAULTS / "half-exempt-cpi-xccy/run.toml")
    dollar = rows.filter(RiskType="Risk_FX", Qualifier="USD")
    assert dollar["AmountUSD"].sum() == pytest.approx(-1_024_067, abs=1)
    assert BASIS not in rows["RiskType"]


def test_a_cash_swaption_that_has_just_expired_needs_its_amount():
    run = tomllib.loads((FAULTS / "exercised-cash-swaption/run.toml").read_text())
    trade = {"id": "X", "type": "swaption", "position": "short", "direction": "payer"}
    trade |= {"index": "EURIBOR-6M", "notional": 1e8, "fixed_rate": 0.015, "settlement": "cash"}
    trade |= {"expiry": "2026-03-13", "start": "2026-03-17", "end": "2036-03-17"}
    with pytest.raises(InputError, match="any cash for that is still to be paid"):
        values(run | {"trades": [trade]})
    trade |= {"exercised": True, "exercise_amount": "5m", "exercise_payment_date": "2026-03-17"}
    assert values(run | {"trades": [trade]})[0] == pytest.approx(-5e6 * math.exp(-0.02 / 365))


@pytest.mark.slow
def test_a_quote_beside_inflation_has_its_mva_and_no_cva():
    swap = {"id": "S", "type": "swap", "direction": "payer", "notional": 1e7, "fixed_rate": 0.02}
    swap |= {"index": "ESTR", "start": "spot", "end": "2Y"}
    with pytest.warns(
        MargincastWarning, match=r"there is no CVA: .*trade Z: follows a price index"
    ):
        quote = margincast.what_if(FAULTS / "inflation-exposure/run.toml", add=[swap])
    assert quote.incremental_mva > 0 and quote.incremental_cva is None


@pytest.mark.parametrize("name", ["USDINR.", "USDINR Curncy"])
def test_a_row_whose_pair_is_misspelt_is_not_passed_over(edited, tmp_path, name):
    run = edited("forward-pips", "run.toml", "forwards.csv", "named.csv")
    pairs = pl.Series(["USDINR", name, "USDINR"])
    pl.read_csv(tmp_path / "forwards.csv").with_columns(pair=pairs).write_csv(
        tmp_path / "named.csv"
    )
    with pytest.raises(InputError, match=r"row 3, pair .*: did you mean USDINR"):
        load_job(run)
