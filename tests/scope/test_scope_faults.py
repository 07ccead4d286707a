"""Inputs in which it is easy to margin the wrong trades, or in the wrong netting set."""

import json
import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.products import FixedRateTrade, payments
from margincast.trades.products import registry as products
from tests.support import DATA, run, swap

LEGACY_MVA = 210_993  # of the one trade in scope, alone


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Makes a copy of a case the working folder, and returns its run."""

    def enter(name):
        shutil.copytree(DATA / "faults" / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        return tomllib.loads(Path("run.toml").read_text())

    return enter


@pytest.mark.parametrize("written", ["Cleared Physical", ""])
def test_a_dollar_swaption_costs_what_a_cash_one_does(folder, written):
    document = folder("cleared-swaption")
    table = pl.read_csv("trades.csv")
    cleared, cash = (
        margincast.dim(document | {"trades": table.with_columns(settlement=pl.lit(one))})
        for one in (written, "cash")
    )
    assert cleared.mva == pytest.approx(cash.mva, rel=1e-12)
    assert cleared.book[0]["default_settlements"] == ({} if written else {"O1": "cleared"})
    assert any("O1" in note for note in cleared.notes) == (not written)


def test_a_trading_book_splits_no_netting_set(folder):
    folder("portfolio-column")
    result = margincast.dim("run.toml")
    assert result.mva == pytest.approx(534_266, abs=1)
    assert result.mva == margincast.dim("right.toml").mva
    assert list(result.netting_sets) == ["BIRCH"]


def test_the_run_must_say_what_a_trade_is_that_the_crif_lacks(folder):
    document = folder("legacy-in-extract")
    with pytest.raises(InputError, match=r"supplied\.covers: is missing, and the CRIF lacks OLD"):
        margincast.dim(document)
    legacy, new = (
        margincast.dim(document | {"supplied": {"crif": "crif.csv", "covers": covers}})
        for covers in ("all", "others")
    )
    assert legacy.mva == pytest.approx(LEGACY_MVA, abs=1)
    assert new.mva == pytest.approx(42_199, abs=1)
    assert legacy.npv == new.npv


@pytest.mark.parametrize("covers", [None, "all", "others"])
def test_an_id_with_a_prefix_is_refused_whatever_the_crif_covers(folder, covers):
    document = folder("crif-id-mismatch")
    document["supplied"]["covers"] = covers
    with pytest.raises(InputError, match="'A1' and 'MX-A1' differ only by a prefix"):
        margincast.dim(document)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::margincast.MargincastWarning")
def test_exposure_margins_no_trade_that_the_crif_excludes(folder):
    document = folder("exposure-counts-excluded")
    result = margincast.exposure(document, paths=256)
    assert result.mva == pytest.approx(LEGACY_MVA, abs=1)
    del document["supplied"]
    stated = pl.read_csv("trades.csv").with_columns(im_scope=pl.Series(["simm", "none"]))
    same = margincast.exposure(document | {"trades": stated}, paths=256)
    both = margincast.exposure(document, paths=256)
    assert result.initial_margin.cva == pytest.approx(same.initial_margin.cva, rel=1e-9)
    # The legacy trade still offsets the other's value, and five times the margin covers the rest.
    assert result.variation_margin.cva == pytest.approx(both.variation_margin.cva, rel=0.02)
    assert result.initial_margin.cva < 0.8 * both.initial_margin.cva


def test_a_slip_opens_no_netting_set(folder):
    folder("new-set-typo")
    with pytest.raises(InputError, match="'Birch' and 'BIRCH' differ only by case"):
        margincast.what_if("run.toml", "new.csv")
    assert margincast.what_if("run.toml", "right.csv").incremental_mva > 100_000


def test_a_new_netting_set_is_named(folder, cli):
    folder("new-set-typo")
    Path("oak.csv").write_text(Path("new.csv").read_text().replace("Birch", "OAK"))
    assert "New netting sets: OAK" in cli("what-if", "run.toml", "--add", "oak.csv").out
    quote = cli("what-if", "run.toml", "--add", "oak.csv", "--json").json
    assert quote["new_netting_sets"] == ["OAK"]
    assert quote["netting_sets"][0]["is_new"]


@pytest.mark.slow
def test_a_quote_in_a_new_set_has_its_own_cva():
    credit = {"counterparty_intensity": 0.02, "counterparty_recovery": 0.4}
    book, new = run(swap(netting_set="A"), credit=credit), swap("new", netting_set="B")
    quote = margincast.what_if(book, new)
    alone = margincast.exposure(run(new, credit=credit))
    assert quote.cva_before == 0
    assert quote.incremental_mva == pytest.approx(alone.mva)
    assert quote.incremental_cva_by_case["uncollateralised"] == pytest.approx(
        alone.uncollateralised.cva, rel=0.02
    )


def test_a_crif_that_lacks_a_set_does_not_take_the_name(folder, cli):
    folder("incomplete-crif")
    outcome = cli("crif", "run.toml", "--out", "crif.csv")
    assert outcome.code == 3
    assert not Path("crif.csv").exists()
    assert set(pl.read_csv("crif.incomplete.csv")["PortfolioID"]) == {"A"}
    Path("crif.csv").write_text("yesterday's")
    assert "is an earlier file" in cli("crif", "run.toml", "--out", "crif.csv").err
    assert Path("crif.csv").read_text() == "yesterday's"


def test_a_crif_states_its_date_and_simm_takes_the_runs_version(folder):
    document = folder("crif-no-date")
    written = margincast.crif(document, out="crif.csv")
    assert set(written["ValuationDate"]) == {"2026-03-16"}
    result = margincast.simm_margin("crif.csv")
    assert result.simm_version == "2.8+2512"
    assert result.totals["A"] == pytest.approx(margincast.dim(document).spot_im, rel=1e-12)
    del document["simm"]
    assert margincast.crif(document).columns[-2:] == ["EndDate", "ValuationDate"]


def test_simm_shows_both_sides_where_they_differ(folder, cli):
    document = folder("cleared-swaption")
    margincast.crif(document, out="crif.csv")
    posted, collected = (
        margincast.dim(document | {"simm": {"side": side}}).spot_im for side in ("post", "collect")
    )
    assert collected > 1.05 * posted
    (both,) = cli("simm", "crif.csv", "--json").json["by_side"]
    assert [both["post"], both["collect"]] == pytest.approx([posted, collected], rel=1e-12)
    assert f"{posted:,.2f}" in cli("simm", "crif.csv").out


def test_the_terminal_and_the_page_show_what_is_exchanged(folder, cli):
    folder("new-set-typo")
    outcome = cli("dim", "run.toml", "--report", "page.html", "--out", "out")
    result = json.loads(Path("out/result.json").read_text())
    (own,) = result["book"]
    assert own["exchanged"] == own["simm"] - 50e6 == pytest.approx(result["dim"][0])
    page = Path("page.html").read_text()
    for shown in (outcome.out, page):
        assert all(f"{own[key]:,.0f}" in shown for key in ("simm", "threshold", "exchanged"))
    assert "before the threshold" in page
    assert "2.7, to post" not in page


@pytest.mark.parametrize("change", ["method", "constant", "helper", "default"])
def test_a_checkpoint_is_refused_once_a_products_code_changes(tmp_path, change):
    source = (
        "SIZE = 1.0\n"
        "def paid(trade, context): return context.years_to(trade.end) + 0.0\n"
        "class Bullet(FixedRateTrade):\n"
        "    type: str = 'bullet'\n"
        "    share: float = 0.5\n"
        "    def cash_flows(self, context):\n"
        "        return payments(paid(self, context), SIZE * self.share * self.notional * 2)\n"
    )
    edits = {
        "method": ("notional * 2", "notional * 3"),
        "constant": ("SIZE = 1.0", "SIZE = 2.0"),
        "helper": ("+ 0.0", "+ 1.0"),
        "default": ("0.5", "0.6"),
    }

    def priced(text):
        names = {"__name__": "desk", "FixedRateTrade": FixedRateTrade, "payments": payments}
        exec(text, names)
        margincast.register_product(names["Bullet"])
        terms = swap(type="bullet", fixed_frequency=None, float_frequency=None, netting_set="A")
        return margincast.dim(run(terms), checkpoint=tmp_path / "kept").mva

    try:
        assert priced(source) == priced(f"# A comment changes no figure.\n{source}")
        with pytest.raises(InputError, match="these have changed: input code of Bullet"):
            priced(source.replace(*edits[change]))
    finally:
        del products.PRODUCTS["bullet"]


def test_a_one_sided_scope_has_no_exposure(folder):
    document = folder("exposure-counts-excluded")
    text = Path("crif.csv").read_text()
    Path("crif.csv").write_text(text.replace("Excluded,Excluded", "Excluded,CFTC"))
    with pytest.warns(MargincastWarning), pytest.raises(InputError, match="OLD for one side alone"):
        margincast.exposure(document)
