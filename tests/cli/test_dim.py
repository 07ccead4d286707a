"""`margincast dim` and `init`, as a user meets them."""

import json

import polars as pl
import pytest

import margincast
from tests.support import DATA, dated_run, rates, run, swap, swaption, write_run

DATED = {"start": "2025-02-12", "end": "2030-02-12", "index": "EUR-EURIBOR-6M"}


def with_model(**changes):
    section = rates()
    return run(swap(), rates={"USD": section | {"model": section["model"] | changes}})


BAD_RUNS = {
    "unknown key": (run(swap(), fundng={}), ["unknown key 'fundng'", "'funding'"]),
    "nested key": (with_model(sigm=0.01), ["rates.USD.model", "'sigm'", "'sigma'"]),
    "trade key": (run(swap(notinal=1)), ["trades[1]", "'notinal'", "'notional'"]),
    "trade type": (run(swap(type="swop")), ["trades[1]", "unknown trade type 'swop'"]),
    "barrier": (
        run(swap("F1", type="fx_barrier_option")),
        ["F1", "cannot price", "fx_barrier_option"],
    ),
    "model type": (with_model(type="hul-white"), ["rates.USD.model", "'hull-white'"]),
    "duplicate id": (run(swap("x"), swap("x")), ["trades[2]", "duplicate id 'x'", "trades[1]"]),
    "end first": (run(swap(start=5.0, end=1.0)), ["trades[1]", "must be after start"]),
    "nan notional": (run(swap(notional=float("nan"))), ["notional", "finite"]),
    "nan rate": (run(swap(fixed_rate=float("nan"))), ["fixed_rate", "finite"]),
    "nan end": (run(swap(end=float("nan"))), ["end", "nan"]),
    "nan sigma": (with_model(sigma=float("nan")), ["model.sigma"]),
    "infinite curve": (run(swap(), rate=float("inf")), ["curve.rate", "finite"]),
    "empty book": (run(), ["trades", "empty"]),
    "percent rate": (run(swap(fixed_rate=3.5)), ["fixed_rate", "350%", '"3.5%"']),
    "percent curve": (run(swap(), rate=3.5), ["curve.rate", '"3.5%"']),
    "percent sigma": (with_model(sigma=0.8), ["model.sigma", '"0.8%"']),
    "negative sigma": (with_model(sigma=-0.01), ["model.sigma", "greater than or equal to 0"]),
    "negative notional": (run(swap(notional=-1)), ["notional", "greater than 0"]),
    "two grids": (run(swap(), grid={"steps": 4, "every": "1M"}), ["grid", "either"]),
    "too many dates": (run(swap(end=90.0), grid={"every": "1D"}), ["grid", "limit"]),
    "two fundings": (
        run(swap(), funding={"spread": 0.01, "recovery": 0.4}),
        ["funding", "one form"],
    ),
    "version": (run(swap(), simm={"version": "3.1"}), ["simm.version", "2.8+2512"]),
    "no valuation date": (run(swap(**DATED | {"index": "SOFR"})), ["trades[1]", "valuation_date"]),
    "no fx rate": (dated_run("swap10y", fx={}), ["fx.EURUSD", "thresholds"]),
    "no such currency": (run(swap(currency="GBP")), ["trades[1]", "[rates.GBP]"]),
    "no such table": (run(trades="absent.csv"), ["absent.csv", "no such file"]),
    "idle day count": (run(swap(fixed_day_count="30/360")), ["fixed_day_count", "not used"]),
    "missing fixing": (
        dated_run("swap10y", trades=[swap("old", **DATED | {"start": "2024-05-15"})]),
        ["old", "EUR-EURIBOR-6M", "2024-11-13"],
    ),
    "expired": (run(swaption(expiry=-1.0, start=0.0)), ["swaption", "exercised"]),
}


@pytest.mark.parametrize("case", BAD_RUNS)
def test_bad_input_exits_2_with_the_place_and_the_cause(cli, tmp_path, case):
    document, fragments = BAD_RUNS[case]
    (tmp_path / "out").mkdir()
    (earlier := tmp_path / "out" / "result.json").write_text("earlier")
    outcome = cli("dim", write_run(tmp_path, document), "--json", "--out", tmp_path / "out")
    assert (outcome.code, outcome.out, earlier.read_text()) == (2, "", "earlier")
    assert str(tmp_path) in outcome.err
    for fragment in fragments:
        assert fragment in outcome.err


def test_all_bad_rows_of_a_table_are_reported_at_once(cli, tmp_path):
    rows = [
        "id,type,direction,notional,start,end,fixed_rate,index",
        "A,swap,payer,1e6,2025-02-12,2030-02-12,3.5,EURIBOR6M",
        "B,swap,payer,NaN,2025-02-12,2030-02-12,0.03,EURIBOR6M",
        "C,swap,payer,1e6,2031-02-12,2030-02-12,0.03,EURIBOR6M",
        "D,swap,payer,1e6,2025-02-12,2030-02-12,0.03,EURIBOR6M",
        "D,swap,payer,1e6,2025-02-12,2030-02-12,0.03,EURIBOR6M",
    ]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    outcome = cli("dim", write_run(tmp_path, dated_run("swap10y", trades="t.csv")))
    assert outcome.code == 2 and "4 problems" in outcome.err
    assert all(f"t.csv, row {row}" in outcome.err for row in (2, 3, 4, 6))


@pytest.mark.parametrize(
    "flags", [("--paths", 0), ("--tolerance", 0), ("--seed", -1), ("--method", "x")]
)
def test_bad_flags_exit_2(cli, tmp_path, flags):
    outcome = cli("dim", write_run(tmp_path, run(swap())), *flags)
    assert outcome.code == 2 and flags[0].lstrip("-") in outcome.err


def test_a_setting_that_the_method_does_not_use_is_pointed_out(cli, tmp_path):
    outcome = cli("dim", write_run(tmp_path, run(swap())), "--paths", 100, "--json")
    assert outcome.json["method"] == "quadrature" and "does not use paths" in outcome.err


def test_units_on_rates(cli, tmp_path):
    plain = margincast.dim(run(swap(fixed_rate=0.025), sigma=0.008))
    written = run(swap(fixed_rate="2.5%"), sigma="80bp", rate="3 %")
    assert cli("dim", write_run(tmp_path, written), "--json").json["dim"] == plain.dim.tolist()


def test_init_then_dim_with_out(cli, tmp_path):
    assert cli("init", tmp_path).code == 0
    outcome = cli(
        "dim", tmp_path / "run.toml", "--out", tmp_path / "out", "--method", "mc", "--paths", 640
    )
    assert outcome.code == 0 and "MVA" in outcome.out and "EUR" in outcome.out and not outcome.err
    stored = json.loads((tmp_path / "out" / "result.json").read_text())
    assert set(stored["input_hashes"]) == {"run.toml", "trades.csv", "curve.csv", "fixings.csv"}
    assert (stored["version"], stored["seed"], stored["paths"]) == (margincast.__version__, 0, 640)
    assert pl.read_csv(tmp_path / "out" / "dim.csv")["dim"].to_list() == stored["dim"]
    assert (tmp_path / "out" / "dim.png").read_bytes().startswith(b"\x89PNG")
    assert margincast.DimResult.load(tmp_path / "out").to_dict() == stored
    again = cli("init", tmp_path)
    assert again.code == 2 and "nothing was written" in again.err


def test_a_result_of_format_1_still_opens(tmp_path):
    path = DATA / "stored" / "dim-1.json"
    stored = json.loads(path.read_text())
    result = margincast.DimResult.load(path)
    assert result.mva == stored["mva"] and result.dim.tolist() == stored["dim"]
    assert (
        result.netting_sets["B"].quantiles[0.5].tolist()
        == stored["netting_sets"][1]["quantiles"]["0.5"]
    )
    for text, cause in (
        (path.read_text()[:99], "damaged"),
        (json.dumps(stored | {"format_version": 99}), "upgrade"),
    ):
        (tmp_path / "result.json").write_text(text)
        with pytest.raises(margincast.InputError, match=cause):
            margincast.DimResult.load(tmp_path)


def test_progress_runs_from_nothing_to_everything():
    seen = []
    margincast.dim(run(swap(), grid={"every": "1M"}), method="mc", progress=seen.append)
    assert seen == sorted(seen) and len(seen) > 5 and seen[-1] == pytest.approx(1)
