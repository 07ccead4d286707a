"""The Treasury's and the ECB's layouts, and Nelson-Siegel fits."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from margincast import InputError, calibrate, curve_history
from margincast.market.curves import Svensson, TableCurve
from margincast.market.nelson_siegel import fit_nelson_siegel
from margincast.run_file.load import load_job
from tests.market.treasury import treasury_yield_errors
from tests.trades.quantlib_market import run_of

TREASURY = """Date,1 Mo,1.5 Month,6 Mo,1 Yr,2 Yr,10 Yr,30 Yr
08/30/2024,5.1,,4.9,4.4,3.9,3.95,4.2
02/29/2024,5.5,5.45,5.3,5.0,4.6,4.25,4.4
01/13/2021,0.05,N/A,0.08,0.11,0.15,1.1,1.8
"""
SVENSSON = {"BETA0": 2.5, "BETA1": -3.0, "BETA2": 30.0, "BETA3": -35.0, "TAU1": 1.4, "TAU2": 1.6}


def curve_of(spec, today):
    run = {"valuation_date": today, "rates": {"USD": {"curve": spec}}}
    return calibrate(run).rates["USD"]["curves"][0]


def saved(tmp_path, kind, text):
    (path := tmp_path / "curve.csv").write_text(text)
    return {"type": kind, "file": path}


def long_form(parameters):
    rows = [f"{name},2024-06-28,{value}\n" for name, value in parameters]
    return "DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE\n" + "".join(rows)


@pytest.mark.parametrize("row", [1, 2, 3])
def test_treasury_bills_and_bonds_are_at_par(tmp_path, row):
    header, (date, *cells) = (TREASURY.splitlines()[at].split(",") for at in (0, row))
    today = dt.datetime.strptime(date, "%m/%d/%Y").date()
    yields = {n: float(c) for n, c in zip(header[1:], cells, strict=True) if c not in ("", "N/A")}
    curve = curve_of(saved(tmp_path, "us-treasury", TREASURY), today)
    assert len(curve["quotes"]) == len(yields)
    assert np.abs(treasury_yield_errors(curve, today, yields)).max() < 1e-10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREASURY, "nearest days are 2024-02-29 and 2024-08-30"),
        (TREASURY.replace("02/29", "08/30"), "row 3.*the same day as row 2"),
        (TREASURY.replace("30 Yr", "Long"), "'Long' is not a tenor"),
        (TREASURY.replace("2 Yr", "12 Mo"), "'1 Yr' and '12 Mo' share a pillar"),
        ("Date,1 Yr,30 Yr\n2024-06-28,0.05,0.045\n", 'rate_unit = "decimal"'),
    ],
)
def test_bad_treasury_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        curve_of(saved(tmp_path, "us-treasury", text), "2024-06-28")


@pytest.mark.parametrize(
    "text",
    [
        long_form([*SVENSSON.items(), ("SR_1Y", 3.1)]),
        f"date,{','.join(SVENSSON)}\n2024-06-28,{','.join(map(str, SVENSSON.values()))}\n",
        "DATE;TIME PERIOD;"
        + ";".join(f"Yield curve parameters (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{n})" for n in SVENSSON)
        + "\n2024-06-28;28 Jun 2024;2,5;-3;30;-35;1,4;1,6\n",
    ],
)
def test_svensson_parameters_give_the_ecbs_formula(tmp_path, text):
    curve = curve_of(saved(tmp_path, "ecb-svensson", text), "2024-06-28")
    for time, rate in zip(curve["times"], curve["zero_rates"], strict=True):
        first, second = ((1 - math.exp(-time / tau)) * tau / time for tau in (1.4, 1.6))
        humps = 30 * (first - math.exp(-time / 1.4)) - 35 * (second - math.exp(-time / 1.6))
        assert 100 * rate == pytest.approx(2.5 - 3 * first + humps, abs=1e-12)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (list(SVENSSON.items())[:-1], "2024-06-28 has no TAU2"),
        ([*SVENSSON.items(), ("BETA1", 1.0)], "row 8: BETA1 of 2024-06-28 is in row 3 too"),
        ((SVENSSON | {"TAU1": 0}).items(), "a tau must be positive"),
    ],
)
def test_bad_svensson_files(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        curve_of(saved(tmp_path, "ecb-svensson", long_form(parameters)), "2024-06-28")


@given(st.floats(0, 0.08), st.floats(0.005, 0.03), st.floats(0.01, 0.05), st.floats(0.5, 5))
def test_a_fit_recovers_a_nelson_siegel_curve(level, slope, hump, scale):
    times = np.array([0.1, 0.5, 1, 2, 3, 5, 10, 20, 30])
    true = Svensson(level, slope, -hump, scale=scale)
    table = TableCurve(times, true.log_discount(times))
    assert fit_nelson_siegel(table, scale).curve == pytest.approx(true, abs=1e-12)
    assert fit_nelson_siegel(table, None).max_error < 1e-8


def test_the_reported_error_is_that_of_the_curve_in_use(tmp_path):
    spec = saved(tmp_path, "us-treasury", TREASURY)
    exact, fitted = (curve_of(one, "2024-02-29") for one in (spec, spec | {"fit": "nelson-siegel"}))
    errors = 1e4 * np.subtract(fitted["zero_rates"], exact["zero_rates"])
    fit = fitted["nelson_siegel"]
    assert fit["lambda"] == 1.37
    assert fit["rmse_bp"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert fit["max_error_bp"] == pytest.approx(np.abs(errors).max())
    assert errors.sum() == pytest.approx(0, abs=1e-8)  # least squares with a constant
    trade = {"id": 1, "type": "fra", "direction": "payer", "notional": 1, "fixed_rate": 0}
    section = {"curve": spec | {"fit": "nelson-siegel"}}
    run = load_job(run_of("2024-02-29", "USD", section, [trade | {"start": 1, "end": 2}]))
    assert run.rates["USD"].rates.model.curve.beta2 == fit["beta2"]
    assert f"RMSE {fit['rmse_bp']:.2f} bp" in run.notes[0]


def test_the_history_has_each_days_fit(tmp_path, cli):
    spec = saved(tmp_path, "us-treasury", TREASURY) | {"fit": {"lambda": 2}}
    history = curve_history({"rates": {"USD": {"curve": spec}}})
    assert history["date"].cast(str).to_list() == ["2021-01-13", "2024-02-29", "2024-08-30"]
    for row in history.drop("currency").to_dicts():
        assert curve_of(spec, row.pop("date"))["nelson_siegel"] == row
    run, out = tmp_path / "run.toml", tmp_path / "betas.csv"
    run.write_text('rates.USD.curve = { type = "us-treasury", file = "curve.csv", fit.lambda = 2 }')
    assert "2021-01-13" in cli("calibrate", run, "--history", out).out
    assert pl.read_csv(out, try_parse_dates=True).equals(history)
    assert len(cli("calibrate", run, "--history", out, "--json").json["history"]) == 3
    assert cli("calibrate", run, "--history", spec["file"]).code == 2
    assert spec["file"].read_text() == TREASURY


def test_no_history_and_too_few_pillars():
    with pytest.raises(InputError, match="no curve has a history"):
        curve_history({"rates": {"USD": {"curve": {"type": "flat", "rate": 0.02}}}})
    table = pl.DataFrame({"time": [1, 2], "zero_rate": [0.02, 0.03]})
    with pytest.raises(InputError, match="needs 3 pillars"):
        curve_of({"type": "table", "file": table, "fit": "nelson-siegel"}, None)
