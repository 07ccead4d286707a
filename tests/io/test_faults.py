"""Ordinary inputs that once gave a wrong number silently, each with its right answer.

The values are QuantLib's and ORE's. A flag is an error, or a warning that the result keeps.
"""

import datetime as dt
import math
import re
from dataclasses import replace
from itertools import pairwise

import pytest

import margincast
from margincast import MargincastWarning
from margincast.market.fixings import Fixings
from margincast.run_file.load import load_job
from margincast.run_file.source import read_spec
from tests.support import DATA, today_of

FAULTS = DATA / "faults"


def job_of(name):
    return load_job(FAULTS / f"{name}.toml")


def values(name):
    return today_of(job_of(name)).values.tolist()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("forward-quote/run", 14_562),
        ("header-unit/run", 117_949),
        ("ore-notional-step/run", -2_315_300),
        ("ore-defaults/listed", -1_990_315),
        ("ore-defaults/one_period", -689_056),
        ("ore-defaults/fra_weekend", -1_000_747),
        ("ore-defaults/sofr_pay", -3_854_203),
        ("ore-plain-trades/unadjusted", -8_929_635),
        ("ore-plain-trades/gov", -9_260_248),
        ("ore-plain-trades/shift", -9_260_248),
        ("aud-fra/run", -943_332),
        ("tenor-as-end/run", 28_770),
        ("bbsw-3m/run", 0),
    ],
)
def test_value(name, value):
    assert values(name)[0] == pytest.approx(value, abs=0.5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ore-discount-curve/run", "run.xml: the envelope field 'discount_curve' is not read"),
        ("bare-spread/run", "trades.csv, row 2: trade A: spread: 0.1 is read as 10%"),
        ("bare-spread/funding", "funding.toml: funding.spread: 0.15 is read as 15%"),
        ("inverted-fx/run", "fx.JPYUSD: 1 JPY is read as 145 USD, which looks inverted"),
        ("default-stub/run", "row 2: trade default: stub: "),
    ],
)
def test_warning(name, words):
    with pytest.warns(MargincastWarning, match=re.escape(words)) as said:
        job = job_of(name)
    assert list(job.notes) == [str(said[0].message)]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("stale-curve/run", "curve.csv: there is nothing for .* the nearest day is 2024-12-31"),
        ("bare-spread/fifty", 'funding.spread: 50 would be 5000%.* "50bp"'),
    ],
)
def test_error(cli, name, words):
    outcome = cli("dim", FAULTS / f"{name}.toml")
    assert outcome.code == 2 and re.search(words, outcome.err)


@pytest.mark.parametrize(
    ("name", "version", "totals"),
    [
        ("crif-counterparties/crif", "2.6", {"North": 60_000, "South": 60_000}),
        ("crif-counterparties/blank", "2.6", {"North": 60_000, "South": 60_000}),
        ("regulations/crif", "2.6", {"P": 120_000}),
        ("suggestions/crif", "2.6", {"": 66_000}),  # 12m is 1y, whose weight is 66
    ],
)
def test_margin(name, version, totals):
    found = margincast.simm_margin(FAULTS / f"{name}.csv", simm=version)
    assert found.totals == pytest.approx(totals)


def test_an_unknown_regulation_is_flagged(cli, tmp_path):
    text = (FAULTS / "regulations/crif.csv").read_text().replace("CFTC ESA", "CTFC")
    (tmp_path / "crif.csv").write_text(text)
    (note,) = cli("simm", tmp_path / "crif.csv", "--simm", "2.6", "--json").json["notes"]
    assert "row 2, collect_regulations 'CTFC': we know no regulation CTFC" in note


def test_values_and_notionals_marked_simm_add_nothing():
    with pytest.warns(MargincastWarning, match="row 3.*add nothing"):
        found = margincast.simm_margin(FAULTS / "crif-schedule/pv.csv", simm="2.7")
    assert found.totals == pytest.approx({"P": 590_000})


def test_schedule_rows_have_their_own_margin_beside_simm():
    path = FAULTS / "crif-schedule/schedule.csv"
    found = margincast.simm_margin(path, simm="2.7", date="2025-02-10")
    assert found.totals == pytest.approx({"P": 590_000})
    assert found.summary["schedule"].item() == pytest.approx(100_000, abs=0.005)  # ORE's
    assert found.joint_totals == pytest.approx({"P": 690_000})


def test_two_legal_entities_are_two_netting_sets():
    sets = job_of("ore-netting-details/run").by_group()
    margins = {name: today_of(job).margin for name, job in sets.items()}
    expected = {"N / BankLondon": 2_952_377, "N / BankNewYork": 2_952_377}
    assert margins == pytest.approx(expected, abs=0.5)


def test_another_indexs_quote_is_left_out():
    with pytest.warns(MargincastWarning, match="row 3, Index 'ESTR'"):
        assert values("other-index-quote/run") == pytest.approx([-6_714], abs=0.5)


@pytest.mark.slow
def test_a_candidate_is_read_with_the_books_settings():
    folder = FAULTS / "what-if-settings"
    book = margincast.prepare(folder / "run.toml")
    right, *others = (book.what_if(folder / f"{name}.csv") for name in ("right", "new", "dates"))
    assert [one.incremental_mva for one in others] == [right.incremental_mva] * 2


def test_a_yen_strip_over_the_new_year():
    (curve,) = margincast.calibrate(FAULTS / "tona-strip/run.toml").rates["JPY"]["curves"]
    time = (dt.date(2026, 1, 6) - dt.date(2025, 12, 12)).days / 365
    zero_rate = curve["zero_rates"][curve["times"].index(time)]
    assert math.exp(-zero_rate * time) == pytest.approx(0.99950925, abs=5e-9)


def test_libor_falls_back_on_sofr():
    """ORE has -7,805,911, as its projection compounds ISDA's spread with the rate.

    ISDA adds it, as ORE itself does once a coupon has started. So each of ORE's coupons is larger
    by the spread's amount times the period's growth less 1, which on a flat 3% is known.
    """
    with pytest.warns(MargincastWarning, match="compounded USD-SOFR plus 26.161 bp"):
        job = job_of("libor-fallback/run")
    days = [(day - job.valuation_date).days for day in job.trades[0].float_leg.dates]
    compounding = sum(
        1e8
        * 26.161e-4
        * (end - start)
        / 360
        * math.expm1(0.03 * (end - start) / 365)
        * math.exp(-0.03 * end / 365)
        for start, end in pairwise(days)
    )
    assert today_of(job).values[0] + compounding == pytest.approx(-7_805_911, abs=100)
    with pytest.warns(MargincastWarning, match="ceased"):
        risks = margincast.crif(FAULTS / "libor-fallback/run.toml")
    assert set(risks["Label2"].drop_nulls()) == {"OIS"}


def test_warsaw_is_closed_on_christmas_eve():
    """So the coupon from 2025-12-30 fixes on the 23rd, at 3.89%, and not on the 24th."""
    job = job_of("warsaw/run")
    fixings = {**job.fixings.rates, ("PLN-WIBOR-6M", dt.date(2025, 12, 23)): 0.0489}
    moved = today_of(replace(job, fixings=Fixings(fixings)))
    coupon = 1e8 * 0.01 * 182 / 365 * math.exp(-0.03 * 140 / 365)
    assert moved.values[0] - today_of(job).values[0] == pytest.approx(coupon)


def test_the_default_stub_stays_at_the_back():
    with pytest.warns(MargincastWarning, match="stub"):
        loaded = margincast.load(FAULTS / "default-stub/run.toml")
    default, front = loaded.trades
    trades = [default.replace(stub="short_back"), front]
    chosen = today_of(load_job(loaded.replace(trades=trades))).values
    assert today_of(load_job(loaded)).values.tolist() == chosen.tolist()
    assert chosen[0] - chosen[1] > 100


def test_a_version_applies_from_the_friday_before_its_date():
    assert job_of("version-friday/run").margin.parameters.version == "2.8+2512"


def test_isdas_and_fpmls_spellings_are_read():
    with pytest.warns(MargincastWarning, match="EUR-EONIA ceased"):
        first, second = job_of("suggestions/run").trades
    assert (first.index.name, second.index.name) == ("EUR-ESTR", "EUR-EONIA")
    assert first.business_day_convention == "modified_following"


@pytest.mark.parametrize("name", ["run", "bank", "typed"])
def test_layouts_of_fixings(name):
    _, inputs = read_spec(FAULTS / "fixings-layouts" / f"{name}.toml")
    days = [("USD-SOFR", dt.date(2025, 6, day)) for day in (26, 27)]
    assert inputs.fixings.rates == dict(zip(days, [0.0431, 0.0432], strict=True))


def test_a_repeated_date_is_the_curves_own():
    (curve,) = margincast.calibrate(FAULTS / "as-of-date/run.toml").rates["USD"]["curves"]
    rates = dict(zip(curve["times"], curve["zero_rates"], strict=True))
    assert [rates[1.0], rates[5.0]] == pytest.approx([0.038, 0.034], abs=1e-6)


def test_a_grid_step_far_past_the_last_payment_is_one_message(cli):
    outcome = cli("dim", FAULTS / "long-grid/run.toml")
    assert outcome.code == 2
    assert re.fullmatch(r"error: .*run.toml: grid.every: .*100Y.*\n", outcome.err)
