"""Random CRIFs and our own against a live ORE. ORE_PYTHON names an interpreter that has it."""

import datetime as dt

import pytest

import margincast
from benchmarks.simm_books import COLUMNS, random_rows, schedule_rows, with_ends, write_crif
from benchmarks.simm_ore import AS_OF, ore_margins, ore_schedule, ore_totals
from margincast import simm_margin
from margincast.run_file.load import load_job
from tests.support import dated_run, three_currencies, today_of

pytestmark = pytest.mark.filterwarnings("ignore:.*count under no regulation")

ADD_ONS = [
    ("Param_ProductClassMultiplier", "Credit", 1.25, "ESA"),
    ("Param_ProductClassMultiplier", "RatesFX", 1.5, "USPR,JFSA"),
    ("Param_AddOnFixedAmount", "", 3e9, "ESA,USPR,JFSA"),
    ("Param_AddOnNotionalFactor", "Basket", 12.5, "ESA,USPR,JFSA"),
    ("Notional", "Basket", 8e9, "ESA,USPR,JFSA"),
    ("Notional", "Basket", 5e9, "ESA,JFSA"),
]


def add_on_rows():
    for kind, qualifier, amount, regulations in ADD_ONS:
        cells = ("A", "P0", "", kind, qualifier, "", "", "", "USD", amount, amount)
        yield dict(zip(COLUMNS, (*cells, regulations, regulations), strict=True))


@pytest.mark.parametrize(
    ("version", "mpor", "currency", "rate"),
    [
        ("2.3", 10, "USD", 1.0),
        ("2.4", 10, "TRY", 0.03),
        ("2.5A", 1, "EUR", 1.08),
        ("2.6", 10, "BRL", 0.2),
        ("2.7", 10, "JPY", 0.0065),
        ("2.8+2506", 1, "USD", 1.0),
        ("2.8+2512", 10, "NGN", 0.0007),
    ],
)
def test_both_sides_match_ore_by_margin_type(
    shared, ore_python, tmp_path, version, mpor, currency, rate
):
    rows = [*random_rows(1500, seed=version, portfolios=3, names=4, regulations=True)]
    crif = write_crif(tmp_path / "crif.csv", [*rows, *add_on_rows()])
    settings = {"mpor": mpor, "currency": currency, "fx_rates": {currency: rate}}
    calibration = shared / "simm" / "calibrations" / f"simmcalibration_{version}.xml"
    theirs = ore_margins(
        crif, version=version, calibration=calibration, python=ore_python, **settings
    )
    for side in ("collect", "post"):
        tree = simm_margin(crif, simm=version, side=side, **settings).breakdown
        ours = {
            (portfolio, side, *(level or "All" for level in levels)): margin
            for portfolio, *levels, margin in tree.iter_rows()
            if levels[0] != "AddOn" and levels[-1] is None
        }
        expected = {key: theirs.get(key, 0) for key in ours}
        # ORE shows a multiplier's add-on inside its product class, and we show it apart.
        for key in expected:
            if key[2] != "All" and key[3] == "All":
                expected[key] -= theirs.get((*key[:4], "AdditionalIM", "All"), 0)
        assert len(ours) > 100
        assert ours == pytest.approx(expected, rel=1e-11, abs=0.01)


@pytest.mark.parametrize("regulations", [False, True])
def test_schedule_and_simm_of_a_mixed_file_match_ore_to_a_cent(ore_python, tmp_path, regulations):
    today = dt.date.fromisoformat(AS_OF)
    scheduled = [*schedule_rows(300, today, seed=1, portfolios=5, regulations=regulations)]
    # ORE finds the worst regulation of each model apart, so regulated ones are compared alone.
    risks = (
        [] if regulations else [*with_ends(random_rows(300, seed=1, portfolios=5), today, seed=1)]
    )
    crif = write_crif(tmp_path / "crif.csv", [*risks, *scheduled], dated=True)
    theirs = ore_schedule(crif, version="2.6", python=ore_python)
    simm = {} if regulations else ore_totals(crif, version="2.6", python=ore_python)
    assert len(theirs) == 10
    for side in ("collect", "post"):
        summary = simm_margin(crif, simm="2.6", side=side, date=today).summary
        for name, total, schedule in summary.select("portfolio", "total", "schedule").rows():
            assert schedule == pytest.approx(theirs[name, side], abs=0.01)
            assert total == pytest.approx(simm.get((name, side), 0), rel=1e-11, abs=0.01)


@pytest.mark.parametrize(
    "document",
    [dated_run("book100"), three_currencies(), three_currencies(scale=3e5, side="collect")],
    ids=["book100", "three currencies", "concentrated"],
)
def test_ore_reads_our_crif_and_finds_todays_margin(ore_python, tmp_path, document):
    margincast.crif(document, out=tmp_path / "crif.csv")
    run = load_job(document)
    settings = {"version": "2.7", "currency": "EUR", "fx_rates": {"EUR": run.rates["EUR"].usd_rate}}
    totals = ore_totals(tmp_path / "crif.csv", python=ore_python, **settings)
    expected = today_of(run).margin
    assert totals["portfolio", run.margin.side] == pytest.approx(expected, rel=1e-11, abs=0.01)
