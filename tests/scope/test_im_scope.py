"""Which trades count in margin, as trades, extracts, ORE's envelopes and a CRIF say."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError
from margincast.run_file.load import load_job
from tests.io import ore_xml
from tests.supplied.books import crif_of, modelled, rows, supplied
from tests.support import rates, run, swap, write_run

NEW, OLD = swap("new"), swap("old", direction="receiver", notional=8e5, fixed_rate=0.05)


def scopes(**columns):
    table = pl.DataFrame([NEW, OLD]).with_columns(**{k: pl.Series(v) for k, v in columns.items()})
    return [trade.im_scope for trade in load_job(run() | {"trades": table}).trades]


def test_a_legacy_trade_counts_in_value_and_not_in_margin():
    both, alone, legacy = (
        margincast.dim(modelled(*book))
        for book in ([NEW, OLD], [NEW], [NEW, OLD | {"im_scope": "none"}])
    )
    assert legacy.npv_by_trade == both.npv_by_trade
    np.testing.assert_allclose(legacy.dim, alone.dim, rtol=1e-9)
    assert legacy.mva == pytest.approx(alone.mva, rel=1e-9)
    assert legacy.book[0]["out_of_scope_ids"] == ["old"]


@pytest.mark.parametrize(
    "columns",
    [
        {"im_scope": [None, "None"]},
        {"In Scope": ["Y", "N"]},
        {"UMR Scope": ["In Scope", "Legacy"]},
        {"In scope for IM": [True, False]},
        {"Legacy": [None, "Yes"]},
        {"IM Model": ["SIMM", "Exempt"]},
        {"IM Model": ["SIMM", "SIMM"], "Legacy?": [0, 1]},
        {"IM Model": ["SIMM", "Schedule"], "IM Exempt": ["N", "Y"]},
    ],
)
def test_the_columns_of_an_extract(columns):
    assert scopes(**columns) == ["simm", "none"]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"In Scope": ["Y", None]}, "is blank, where others say yes"),
        ({"In Scope": ["Y", "Y"], "Legacy": ["N", "Y"]}, "but 'Legacy' takes it out"),
        ({"Legacy": ["N", "2016"]}, "write yes or no"),
        ({"im_scope": ["simm", "cleared"]}, "unknown im_scope 'cleared'"),
        ({"IM Model": ["SIMM", "Schedule"]}, "needs its Schedule rows in a CRIF"),
    ],
)
def test_a_scope_that_is_not_clear_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        scopes(**columns)


@pytest.mark.parametrize(
    ("fields", "scope"),
    [
        ({"im_model": "SIMM"}, "simm"),
        ({"im_model": "Exempt"}, "none"),
        (
            {"im_model": "SIMM", "post_regulations": "Excluded", "collect_regulations": "Excluded"},
            "none",
        ),
    ],
)
def test_ores_envelope(tmp_path, fields, scope):
    stated = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    envelope = f"<Envelope><AdditionalFields>{stated}</AdditionalFields></Envelope>"
    (tmp_path / "p.xml").write_text(
        f'<Portfolio><Trade id="S">{envelope}{ore_xml.swap()}</Trade></Portfolio>'
    )
    market = {"currency": "EUR", "rates": {"EUR": rates()}, "fx": {"EURUSD": 1.1}}
    document = (
        run(valuation_date=dt.date(2026, 3, 2)) | market | {"trades": str(tmp_path / "p.xml")}
    )
    assert load_job(document).trades[0].im_scope == scope


def test_a_trade_that_says_it_is_legacy_needs_no_word_on_what_the_crif_covers():
    result = margincast.dim(supplied(crif_of(NEW), NEW, OLD | {"im_scope": "none"}))
    assert result.mva == pytest.approx(margincast.dim(modelled(NEW)).mva, rel=1e-6)


@pytest.mark.parametrize(
    ("in_crif", "scope", "cause"),
    [
        ([NEW, OLD], "none", "its rows count in the supplied CRIF"),
        ([NEW], "simm", "no row of it counts"),
    ],
)
def test_a_trade_and_a_crif_that_disagree_are_refused(in_crif, scope, cause):
    document = supplied(crif_of(*in_crif), NEW, OLD | {"im_scope": scope}, covers="all")
    with pytest.raises(InputError, match=f"trade old: im_scope: .*{cause}"):
        load_job(document)


def test_a_schedule_trade_takes_its_margin_from_its_rows():
    lines = ["old,5,Rates,Notional,,,,,800000,Schedule", "old,5,Rates,PV,,,,,1000,Schedule"]
    document = supplied(rows(*lines, more=["IMModel"]), OLD | {"im_scope": "schedule"})
    result = margincast.dim(document)
    assert result.spot_im == pytest.approx(0.04 * 8e5)
    assert (result.book[0]["modelled"], result.book[0]["run_off"]) == (0, 1)
    with pytest.raises(InputError, match="cannot be moved or replaced"):
        margincast.what_if(document, OLD, unwind="old")


def test_an_added_trade_is_new_whatever_the_crif_covers():
    fresh = swap("fresh", end=3.0)
    quote = margincast.what_if(supplied(crif_of(NEW), NEW, OLD, covers="all"), fresh)
    plain = margincast.what_if(modelled(NEW), fresh)
    assert quote.incremental_mva == pytest.approx(
        plain.incremental_mva, abs=quote.error + plain.error
    )
    assert margincast.what_if(modelled(NEW), fresh | {"im_scope": "none"}).incremental_mva == 0


@pytest.mark.parametrize("by_terms", [False, True])
def test_a_trade_moves_between_sets_under_its_own_id(by_terms):
    stays, moves, other = NEW | {"netting_set": "A"}, swap("m", end=4.0), OLD | {"netting_set": "B"}
    before, after = (modelled(stays, moves | {"netting_set": name}, other) for name in "AB")
    question = (
        {"add": moves | {"netting_set": "B"}, "unwind": "m"} if by_terms else {"move": {"m": "B"}}
    )
    quote, whole = margincast.what_if(before, **question), margincast.dim(after)
    assert quote.incremental_mva < 0
    assert quote.mva_after == pytest.approx(whole.mva, abs=quote.error + whole.mva_error)


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        ("new=A", "other than its own"),
        ("nwe=B", "no modelled trade"),
        ("new=a", "'A' and 'a'"),
        ("new", "T1=BIRCH"),
    ],
)
def test_a_move_that_cannot_be_made(cli, tmp_path, move, cause):
    path = write_run(tmp_path, run(NEW | {"netting_set": "A"}))
    outcome = cli("what-if", path, "--move", move)
    assert outcome.code == 2
    assert cause in outcome.err
