"""`exposure` and `what-if` as a user runs them."""

import json

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError, exposure
from tests.exposure.books import CASES, CREDIT, with_credit
from tests.supplied.books import crif_of, rows
from tests.support import swap, write_run

WEAK = {"counterparty_intensity": {"times": [1], "values": [0.04, 0.08]}}


def two_sets(**changes):
    trades = swap("a", netting_set="A"), swap("b", netting_set="<b>=B", end=3.0, fixed_rate=0.02)
    return with_credit(*trades, credit=CREDIT | {"netting_sets": {"<b>=B": WEAK}}, **changes)


@pytest.mark.parametrize("grid", [{"steps": 10}, {"every": "6M", "integration": "sum"}])
def test_netting_sets_add_up_and_each_has_its_own_counterparty(grid):
    whole = exposure(two_sets(grid=grid))
    first, second = whole.netting_sets
    alone = exposure(with_credit(swap(end=3.0, fixed_rate=0.02), credit=CREDIT | WEAK, grid=grid))
    for name in CASES:
        total, one, other = (getattr(part, name) for part in (whole, first, second))
        assert other.cva == pytest.approx(getattr(alone, name).cva, rel=1e-9)
        assert total.cva == pytest.approx(one.cva + other.cva) and total.pfe is None
    # At one year both have a date, on either grid, and the second swap is a swaption's underlying.
    yearly = exposure(with_credit(swap(end=3.0, fixed_rate=0.02), steps=6)).uncollateralised.epe[2]
    assert whole.uncollateralised.epe[2] == pytest.approx(
        first.uncollateralised.epe[2] + yearly, rel=1e-3
    )
    assert whole.mva == pytest.approx(first.mva + second.mva)


@pytest.mark.slow
def test_the_command_writes_its_files_and_resumes(cli, tmp_path):
    path, out = write_run(tmp_path, two_sets(steps=10)), tmp_path / "out"
    words = "exposure", path, "--quantile", 0.9, "--checkpoint", tmp_path / "kept"
    first = cli(*words, "--json", "--out", out, "--report", tmp_path / "page.html").json
    assert first == json.loads((out / "exposure.json").read_text()) == cli(*words, "--json").json
    assert first["format_version"] == 1 and list(
        first["netting_sets"][0]["initial_margin"]["pfe"]
    ) == ["0.9"]
    table = pl.read_csv(out / "exposure.csv", infer_schema_length=None)
    own = table.filter(netting_set="A", case="variation_margin")
    assert own["epe"].to_list() == pytest.approx(
        first["netting_sets"][0]["variation_margin"]["epe"]
    )
    assert (out / "exposure.png").stat().st_size > 10_000
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;=B" in page and "<b>=B" not in page
    text = cli(*words).out
    assert "CVA saved" in text and "MVA paid" in text
    assert cli("exposure", path, "--quantile", 99).code == 2


@pytest.mark.slow
@pytest.mark.parametrize("document", [two_sets(), with_credit(swap(), grid={"every": "3M"})])
def test_a_cluster_gives_the_same_figures(document):
    here, there = (exposure(document, cluster=where).to_frame() for where in (None, "local"))
    assert np.allclose(here["epe"], there["epe"], rtol=1e-7)


@pytest.mark.slow
def test_a_book_that_has_matured_has_no_exposure():
    dated = {"start": "2020-01-06", "end": "2021-01-06", "index": "SOFR"}
    with pytest.warns(margincast.MargincastWarning, match="matured"):
        found = exposure(
            with_credit(swap(**dated), valuation_date="2025-06-30", grid={"every": "1M"})
        )
    assert [getattr(found, name).cva for name in CASES] == [0, 0, 0]


def test_supplied_trades_are_refused_by_name():
    frame = rows("EQ-7,2,Equity,Risk_Equity,Y,11,,,400")
    with pytest.raises(InputError, match="gives none for EQ-7"):
        exposure(
            with_credit(
                swap(), supplied={"crif": frame, "covers": "others"}, simm={"sensitivities": "par"}
            )
        )


@pytest.mark.slow
def test_a_crif_of_modelled_trades_alone_is_left_out_with_a_warning():
    document = with_credit(swap(), steps=10, simm={"sensitivities": "par"})
    with pytest.warns(margincast.MargincastWarning, match="the model's own SIMM"):
        found = exposure(document | {"supplied": {"crif": crif_of(swap())}})
    assert found.initial_margin.cva == exposure(document).initial_margin.cva


@pytest.mark.slow
@pytest.mark.parametrize("grid", [{"every": "3M"}, {"every": "3M", "integration": "sum"}])
def test_what_if_adds_the_change_in_cva(cli, tmp_path, grid):
    new = swap("new", start=0.27, end=6.27, direction="receiver", notional=4e5)
    document = with_credit(swap(), grid=grid)
    before, after = (exposure(one) for one in (document, document | {"trades": [swap(), new]}))
    quote = margincast.what_if(document, new)
    for name in CASES:
        old, now = getattr(before, name), getattr(after, name)
        change = quote.incremental_cva_by_case[name]
        assert change == pytest.approx(now.cva - old.cva, abs=4 * (old.cva_error + now.cva_error))
    assert quote.incremental_cva == quote.incremental_cva_by_case["initial_margin"]
    unwound = cli("what-if", write_run(tmp_path, document), "--unwind", "swap", "--json").json
    assert unwound["incremental_cva"] == pytest.approx(-unwound["cva_before"])
    assert margincast.what_if(document | {"credit": None}, new).incremental_cva is None
