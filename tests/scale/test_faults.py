"""A bad netting set costs only its own result. A full disk or Ctrl-C leaves no half of one."""

import errno
import json
import os
import pickle
import signal
from pathlib import Path

import polars as pl
import pytest

import margincast
from margincast import InputError, NettingSetError
from margincast.formats.atomic import write_files
from margincast.stored import checkpoint
from margincast.stored.tensors import read_tensors
from tests.io import ore_xml
from tests.scale.jobs import paths_job, sets_job
from tests.scale.processes import margincast_process, wait_until
from tests.support import DATA, rates, run, swap, write_run

HEADER = (
    "id,type,direction,notional,start,end,fixed_rate,netting_set,fixed_frequency,float_frequency"
)
GOOD = ["a,swap,payer,1000000,0,5,0.03,A,1Y,6M", "b,swap,payer,2000000,0,4,0.03,B,1Y,6M"]
CRIF = DATA.parent / "simm" / "data" / "crif.csv"
DATED = {"start": "2024-03-01", "end": "2029-03-01", "index": "USD-SOFR"}


def whole_files(folder):
    """Opens every file of a checkpoint, which fails on one that is half written."""

    def opened(file):
        if file.suffix == ".json":
            return json.loads(file.read_text())
        return read_tensors(file, checkpoint.FORMAT, checkpoint.FORMAT_VERSION, "")

    return list(map(opened, folder.iterdir()))


def table_job(folder, *rows):
    (folder / "trades.csv").write_text("\n".join([HEADER, *GOOD, *rows]) + "\n")
    return write_run(folder, run(trades="trades.csv"))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (DATED, "no USD-SOFR fixing"),
        ({"notional": -1}, "notional"),
        ({"currency": "CHF"}, "no [rates.CHF]"),
        ({"id": "T0"}, "duplicate id"),
        ({"end": 100.0}, "past what we can integrate"),
    ],
)
def test_a_bad_set_is_named_and_the_others_are_kept(terms, cause):
    market = {"valuation_date": "2025-01-06", "rates": {"USD": rates(a=0.0, sigma=0.02)}}
    job = sets_job(3, **market, csa={"thresholds": {"N1": 5}})
    whole = margincast.dim(job)
    job["trades"].append(swap(**{"id": "bad", "netting_set": "N1"} | terms))
    with pytest.raises(NettingSetError, match="1 of 3 netting sets failed") as caught:
        margincast.dim(job)
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.failures) == ["N1"] and cause in error.failures["N1"]
    assert {name: one.mva for name, one in error.results.items()} == {
        name: whole.netting_sets[name].mva for name in ("N0", "N2")
    }


def test_the_outputs_hold_the_other_sets_and_no_total(tmp_path, cli):
    out = tmp_path / "out"
    whole = cli("dim", table_job(tmp_path), "--json", "--out", out).json
    path = table_job(tmp_path, "c,swap,payer,#N/A,0,5,0.03,B,1Y,6M")
    outcome = cli("dim", path, "--json", "--out", out)
    document = json.loads(outcome.out)
    assert outcome.code == 3 and "netting set B: " in outcome.err and "row 4" in outcome.err
    assert not {"mva", "dim", "spot_im", "npv"} & document.keys()
    assert [one["id"] for one in document["failed_netting_sets"]] == ["B"]
    assert [one["dim"] for one in document["netting_sets"]] == [whole["netting_sets"][0]["dim"]]
    assert sorted(file.name for file in out.iterdir()) == ["dim.csv", "result.json"]
    failed = pl.read_csv(out / "dim.csv").filter(pl.col("failure").is_not_null())
    assert failed["netting_set", "dim"].rows() == [("B", None)]
    with pytest.raises(NettingSetError) as caught:
        margincast.DimResult.load(out)
    assert caught.value.to_dict() == document
    assert "failed" in cli("dim", path).out


def test_the_stored_format_of_an_incomplete_run_still_reads():
    path = DATA / "stored" / "dim-incomplete-1.json"
    with pytest.raises(NettingSetError, match=r"netting set N1: .*notional") as caught:
        margincast.DimResult.load(path)
    assert caught.value.results["N0"].mva == json.loads(path.read_text())["netting_sets"][0]["mva"]


@pytest.mark.parametrize(
    "rows",
    [
        ["c,swap,payer,x,0,5,0.03,,1Y,6M"],
        ["c,swap,payer,1000000,0,5,0.03,#N/A,1Y,6M"],
        ["c,swap,payer,1,000,0,5,0.03,B,1Y,6M"],
        ["c,swap,payer,1000000,0,5,B,1Y,6M"],
        ["c,swap,payer,x,0,5,0.03,A,1Y,6M", "d,swap,payer,x,0,5,0.03,B,1Y,6M"],
    ],
    ids=["blank set", "error for a set", "extra cell", "missing cell", "every set"],
)
def test_there_is_no_result_if_no_set_is_known_to_be_whole(tmp_path, cli, rows):
    outcome = cli("dim", table_job(tmp_path, *rows), "--json", "--out", tmp_path / "out")
    assert (outcome.code, outcome.out) == (2, "") and "row 4" in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_set_of_one_bad_row_is_still_known(tmp_path):
    with pytest.raises(NettingSetError) as caught:
        margincast.dim(table_job(tmp_path, "c,swop,payer,1,0,5,0.03,C,1Y,6M"))
    assert (list(caught.value.results), list(caught.value.failures)) == (["A", "B"], ["C"])


def test_a_bad_trade_in_xml_fails_its_own_set(tmp_path):
    trades = {"A": ore_xml.swap("USD-SOFR", currency="USD"), "B": ore_xml.trade("FxOption")}
    envelope = "<Envelope><NettingSetId>{}</NettingSetId></Envelope>"
    body = "".join(
        f'<Trade id="{k}">{envelope.format(k)}{xml}</Trade>' for k, xml in trades.items()
    )
    (tmp_path / "book.xml").write_text(f"<Portfolio>{body}</Portfolio>")
    with pytest.raises(NettingSetError, match=r"set B: .*FxOption") as caught:
        margincast.dim(run(trades=str(tmp_path / "book.xml"), valuation_date="2025-01-06"))
    assert list(caught.value.results) == ["A"]


@pytest.mark.parametrize("option", ["--out", "--checkpoint"])
def test_a_full_disk_leaves_whole_files_only(tmp_path, cli, monkeypatch, option):
    path, folder, synced = write_run(tmp_path, sets_job(3)), tmp_path / "folder", []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill_up)
    outcome = cli("dim", path, option, folder, "--json")
    assert (outcome.code, outcome.out) == (2, "") and "No space left" in outcome.err
    assert len(whole_files(folder)) == (0 if option == "--out" else 2)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_standard_output_is_one_line():
    with Path("/dev/full").open("w") as full:
        child = margincast_process("simm", CRIF, "--simm", "2.7", "--json", stdout=full)
        error = child.communicate()[1]
    assert child.returncode == 2
    assert error == "error: cannot write the output: No space left on device\n"


def test_ctrl_c_between_two_renames_still_replaces_both(tmp_path, monkeypatch):
    rename = Path.replace

    def interrupted(draft, target):
        monkeypatch.undo()
        rename(draft, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files({tmp_path / "a": b"1", tmp_path / "b": b"2"})
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"a": b"1", "b": b"2"}


def test_ctrl_c_leaves_no_result_and_no_traceback(tmp_path):
    kept, out = tmp_path / "kept", tmp_path / "out"
    options = "--method", "mc", "--paths", 1 << 18, "--checkpoint", kept, "--out", out, "--json"
    # A child inherits an ignored signal, as it is in a shell's background job.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    child = margincast_process("dim", write_run(tmp_path, paths_job()), *options)
    signal.signal(signal.SIGINT, usual)
    with child:
        wait_until(lambda: list(kept.glob("*stretch*")))
        child.send_signal(signal.SIGINT)
        assert child.communicate() == ("", "interrupted\n")
    assert child.returncode == 130 and not out.exists()
    assert len(whole_files(kept)) >= 2


def test_one_unnamed_set_raises_a_plain_error():
    with pytest.raises(InputError) as caught:
        margincast.dim(run(swap(), swap("bad", notional=-1)))
    assert type(caught.value) is InputError


def test_a_crif_row_that_is_ragged_or_holds_an_error_is_skipped(tmp_path):
    rows = [
        "Amount,AmountCurrency,PortfolioID,ProductClass,RiskType,Qualifier,PostRegulations",
        "1000,USD,P,RatesFX,Risk_FX,EUR,",
        "1,000,USD,P,RatesFX,Risk_FX,EUR,x",
        "#N/A,USD,P,RatesFX,Risk_FX,EUR,",
        "7,USD,#N/A,RatesFX,Risk_FX,EUR,",
        "7,USD,P,RatesFX,Risk_FX,EUR,#REF!",
    ]
    (tmp_path / "bad.csv").write_text("\n".join(rows))
    (tmp_path / "good.csv").write_text("\n".join(rows[:2]))
    with pytest.warns(margincast.MargincastWarning, match="skipped 4 row"):
        found = margincast.simm_margin(tmp_path / "bad.csv", simm="2.7", skip_bad_rows=True)
    expected = margincast.simm_margin(tmp_path / "good.csv", simm="2.7")
    assert found.to_dict()["portfolios"] == expected.to_dict()["portfolios"]
