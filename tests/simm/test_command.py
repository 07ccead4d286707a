import hashlib
import json
import subprocess
import sys

import polars as pl
import pytest

import margincast

GOOD = "RatesFX,Risk_FX,EUR,,,,1000"


def test_the_json_document_keeps_its_format(cli, data):
    document = cli("simm", data / "crif.csv", "--simm", "2.6", "--json").json
    assert document.pop("version") == margincast.__version__
    assert document.pop("notes") == []
    hashes = document.pop("input_hashes")
    assert hashes["crif"] == hashlib.sha256((data / "crif.csv").read_bytes()).hexdigest()

    def to_cents(text):
        return json.loads(text, parse_float=lambda number: round(float(number), 2))

    stored = to_cents((data / "result_format1.json").read_text(encoding="utf-8"))
    del stored["version"], stored["input_hashes"]
    now = to_cents(json.dumps(document))
    added = {
        "schedule",
        "schedule_gross",
        "net_to_gross",
        "joint_total",
        "segregated",
        "unsegregated",
    }
    assert now.pop("schedule_date") is None
    assert [one["collect"] for one in now.pop("by_side")] == [
        one["total"] for one in stored["portfolios"]
    ]
    now["portfolios"] = [
        {k: v for k, v in one.items() if k not in added} for one in now["portfolios"]
    ]
    assert now == stored


def test_the_table_shows_the_tree(cli, crif):
    lines = ["Equity,Risk_Equity,A,10,,,1000,Desk", "Equity,Risk_Equity,B,Residual,,,-100,Desk"]
    outcome = cli("simm", crif(*lines, more=",PortfolioID"))
    assert "no SIMM version given" in outcome.err
    outcome = cli("simm", crif(*lines, more=",PortfolioID"), "--simm", "2.6", "--side", "post")
    assert outcome.out.splitlines() == [
        "SIMM 2.6, 10-day, margin to post, in USD",
        "",
        "Total for Desk     55,000.00",
        "  Equity           55,000.00",
        "    Equity         55,000.00",
        "      Delta        55,000.00",
        "        Bucket 10  50,000.00",
        "        Residual    5,000.00",
    ]


def test_many_portfolios_get_a_line_each(cli, crif):
    path = crif(*(f"{GOOD},P\u202e{n}" for n in range(8)), more=",PortfolioID")
    out = cli("simm", path, "--simm", "2.6").out
    assert sum("7,400.00" in line for line in out.splitlines()) == 8
    assert "\u202e" not in out


def test_out_writes_csv_and_json_in_which_text_stays_text(cli, crif, tmp_path):
    path = crif(f"{GOOD},=1+1", more=",PortfolioID")
    printed = cli("simm", path, "--simm", "2.6", "--json", "--out", tmp_path / "out").json
    assert json.loads((tmp_path / "out" / "simm.json").read_text()) == printed
    table = pl.read_csv(tmp_path / "out" / "simm.csv")
    assert table.select("portfolio", "margin_type", "margin", "currency").row(-1) == (
        "'=1+1",
        "Delta",
        7400,
        "USD",
    )
    assert cli("simm", path, "--simm", "2.6", "--out", tmp_path / "tree.csv").code == 0
    assert pl.read_csv(tmp_path / "tree.csv").equals(table)


def test_options_reach_the_calculation(cli, crif):
    path = crif(GOOD, "Rates,PV,,,,,1")
    options = ["--mpor", 1, "--currency", "GBP", "--fx", "GBP=1.25", "--skip-bad-rows", "--json"]
    outcome = cli("simm", path, "--simm", "2.6", *options)
    assert outcome.json["portfolios"][0]["total"] == pytest.approx(1.8 * 800)
    assert (outcome.json["skipped_rows"], outcome.json["fx_rates"]) == ([3], {"GBP": 1.25})
    assert "skipped 1 row" in outcome.err


@pytest.mark.parametrize(
    "options",
    [
        ["--mpor", "5"],
        ["--currency", "euro"],
        ["--fx", "EUR"],
        ["--fx", "EUR=0"],
        ["--fx", "EUR=nan"],
        ["--fx", "EURGBP=0.8"],
        ["--fx", "USD=2"],
        ["--fx", "EUR=1", "--fx", "EUR=2"],
        ["--encoding", "klingon"],
        ["--out", "crif.csv"],
    ],
)
def test_bad_options_exit_with_one_message_and_lose_nothing(cli, crif, monkeypatch, options):
    path = crif(GOOD)
    monkeypatch.chdir(path.parent)
    outcome = cli("simm", path, "--simm", "2.6", "--json", *options)
    assert (outcome.code, outcome.out, outcome.err[:7]) == (2, "", "error: ")
    assert GOOD in path.read_text()


def test_a_fresh_process_imports_no_heavy_library_and_survives_an_ascii_console(data, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-X", "importtime", "-m", "margincast", "simm", data / "crif.csv"]
    log = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "polars" in imported
    assert not imported & {"jax", "scipy", "QuantLib", "matplotlib"}
