"""Each step of an explanation against two runs of `dim`, and against closed forms."""

import copy
import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError, NettingSetError
from tests.bill.test_houses import ACCOUNT, CLEARED, SCENARIOS, cleared
from tests.explain.days import DAYS, dated_swap, fixings_before, option, run_on
from tests.supplied.books import rows, supplied
from tests.support import rates, run, swap, swaption, three_currencies

NAMES = ["time", "trades", "curves", "fx", "volatility", "funding", "terms"]
EXAMPLES = Path(__file__).parents[2] / "examples"
EXACT = {"grid": {"every": "1Y"}}


def changed(document, path, value):
    *outer, last = path.split("/")
    document = own = copy.deepcopy(document)
    for key in outer:
        own = own.setdefault(key, {})
    own[last] = value
    return document


def steps_of(found):
    return {step.name: step for step in found.steps}


def parts_of(found, step):
    return {part.name: part for part in steps_of(found)[step].parts}


def assert_ties(found, old, new, **options):
    """The steps add up: to each other exactly, and to two runs of `dim` within their errors."""
    before, after = (margincast.dim(one, **options) for one in (old, new))
    assert [step.name for step in found.steps] == NAMES
    assert found.mva_before == pytest.approx(before.mva, rel=1e-12)
    for one in (found, *found.netting_sets):
        assert one.mva_before + sum(step.mva for step in one.steps) == pytest.approx(one.mva_after)
    allowed = 2 * (found.error + before.mva_error + after.mva_error)
    assert abs(found.mva_after - after.mva) <= allowed < 0.05 * max(before.mva, after.mva)
    assert found.spot_im_after == pytest.approx(after.spot_im)
    for one in found.netting_sets:
        later = after.netting_sets[one.id].mva if one.id in after.netting_sets else 0.0
        assert abs(one.mva_after - later) <= allowed
    assert found.to_frame()["mva"].sum() == pytest.approx(found.mva_after - found.mva_before)


def assert_only(name, old, new, **options):
    found = margincast.explain(old, new, **options)
    assert_ties(found, old, new, **options)
    assert abs(steps_of(found)[name].mva) > 2 * steps_of(found)[name].error
    assert all(abs(step.mva) <= step.error for step in found.steps if step.name != name)
    assert all(step.error < 1e-3 * found.mva_before for step in found.steps if step.name != name)
    return found


MIXED = three_currencies(100, **EXACT)


@pytest.mark.parametrize(
    ("step", "part", "path", "value"),
    [
        ("curves", "USD", "rates/USD/curve/rate", 0.05),
        ("curves", "EUR", "rates/EUR/curve/rate", 0.015),
        ("fx", "JPY", "fx/EURJPY/spot", 130),
        ("volatility", "USD", "rates/USD/model/sigma", 0.02),
        ("volatility", "EUR", "rates/EUR/model/a", 0.2),
        ("funding", "the run's funding", "funding/spread", 0.006),
        ("terms", "SIMM", "simm/version", "2.3"),
        ("terms", "SIMM", "simm/side", "collect"),
        ("terms", "agreements", "csa/threshold", 1e6),
        ("terms", "grid", "grid", {"steps": 12}),
        ("trades", "ended", "trades", MIXED["trades"][:-1]),
        ("trades", "new", "trades", [*MIXED["trades"], swap("more", notional=5e7, end=9.0)]),
    ],
)
def test_one_input_moves_its_own_step_alone(step, part, path, value):
    found = assert_only(step, MIXED, changed(MIXED, path, value), paths=1024)
    assert list(parts_of(found, step)) == [part]
    assert [one.mva for one in found.steps if one.name != step] == [0.0] * 6


@pytest.mark.parametrize("document", [MIXED, run(swap()), cleared(*ACCOUNT, CLEARED), run_on(3)])
def test_two_identical_runs_give_exactly_nothing(document):
    found = margincast.explain(document, copy.deepcopy(document))
    assert [(step.mva, step.error, step.parts) for step in found.steps] == [(0, 0, [])] * 7
    assert found.mva_after == found.mva_before == pytest.approx(margincast.dim(document).mva)


def test_the_order_of_trades_and_of_currencies_is_no_change():
    turned = MIXED | {
        "trades": MIXED["trades"][::-1],
        "rates": dict(reversed(MIXED["rates"].items())),
    }
    assert not any(step.mva for step in margincast.explain(MIXED, turned, paths=64).steps)


def test_twice_the_spread_is_twice_the_cost():
    found = margincast.explain(MIXED, changed(MIXED, "funding/spread", 0.01), paths=256)
    assert steps_of(found)["funding"].mva == pytest.approx(found.mva_before, rel=1e-9)


def on_day(day, *trades, model=None, **changes):
    """With one curve of discount factors by date, so that its forwards come true."""
    years = np.append(np.arange(1, 30) / 365, np.arange(1, 41) / 2)
    passed = (day - DAYS[0]).days / 365

    def log_discount(time):
        return -0.03 * time - 0.001 * time**2

    later = years[years > passed + 1e-9]
    factors = np.exp(log_discount(later) - log_discount(passed))
    curve = {"type": "table", "file": pl.DataFrame({"time": later - passed, "discount": factors})}
    market = {"curve": curve, "model": model or rates()["model"]}
    dated = {"valuation_date": day, "fixings": fixings_before(day), "rates": {"USD": market}}
    return run(*trades, simm={"sensitivities": "par"}, **EXACT | dated | changes)


def ten_years_from(start, id="par"):
    return dated_swap(id, None, "USD-SOFR", start, 10, 0.0395)


PAR, FORWARD = (ten_years_from(dt.date(2025, month, 9)) for month in (7, 9))
CIR = {"type": "cir++", "a": 0.2, "theta": 0.03, "sigma": 0.05, "x0": 0.03}


@pytest.mark.parametrize("day", [DAYS[1], DAYS[5]])
@pytest.mark.parametrize("options", [{}, {"method": "mc"}])
def test_a_roll_along_the_forwards_is_all_time(day, options):
    old, new = on_day(DAYS[0], PAR), on_day(day, PAR)
    found, years = margincast.explain(old, new, **options), (day - DAYS[0]).days / 365
    assert_ties(found, old, new, **options)
    paid = 0.005 * found.spot_im_before * years
    assert found.funding_paid == pytest.approx(paid, rel=5e-3)
    assert parts_of(found, "time")["funding paid"].mva == -found.funding_paid
    # What is left of the cost is discounted for so much less time.
    time, interest = found.steps[0], 0.03 * years * found.mva_before
    assert time.mva == pytest.approx(interest - paid, rel=0.02)
    assert time.error < 0.02 * paid
    assert all(
        abs(step.mva) <= step.error < 1e-3 * paid or not step.mva for step in found.steps[1:]
    )


def test_a_model_that_is_not_gaussian_has_common_paths_on_two_dates():
    trade = FORWARD | {"index": "USD-TERMSOFR-3M"}
    old, new = (on_day(day, trade, model=CIR) for day in DAYS[:2])
    found = margincast.explain(old, new, paths=1024)
    interest = 0.03 / 365 * found.mva_before
    assert found.steps[0].mva == pytest.approx(interest - found.funding_paid, rel=0.1)
    assert found.steps[0].error < 0.05 * found.funding_paid


def test_a_date_alone_is_all_time_as_a_market_that_stands_still_has_not_moved():
    old = run_on(4)
    new = old | {"valuation_date": DAYS[5], "fixings": fixings_before(DAYS[5])}
    assert_only("time", old, new)


@pytest.mark.filterwarnings("ignore:.*every trade has matured")
@pytest.mark.parametrize("is_exercised", [True, False])
@pytest.mark.parametrize("kind", ["physical", "cleared", "bermudan"])
def test_an_exercise_adds_what_was_not_expected(kind, is_exercised):
    """At the money, half of the swap's cost was in MVA already."""
    trade, further = option("option", "ASH", DAYS[2], 0.0341), {}
    if kind == "cleared":
        trade, further = (
            trade | {"settlement": kind},
            {"clearing": {"LCH": {"scenarios": SCENARIOS}}},
        )
    if kind == "bermudan":
        trade |= {"type": "bermudan_swaption", "expiry": [DAYS[2]]}
    later = [trade | {"exercised": is_exercised}]
    if kind == "cleared":
        entered = dated_swap("option", "LCH", "USD-SOFR", trade["start"], 4, trade["fixed_rate"])
        later = [entered] if is_exercised else [trade | {"exercised": False}]
    old, new = on_day(DAYS[0], trade, **further), on_day(DAYS[3], *later, **further)
    found = margincast.explain(old, new)
    assert_ties(found, old, new)
    (part,) = found.steps[1].parts
    assert (part.name, part.trades) == ("exercised", ["option"])
    assert abs(found.steps[0].mva) < 0.1 * found.mva_before
    assert part.mva / found.mva_before == pytest.approx(1 if is_exercised else -1, abs=0.6)


@pytest.mark.parametrize(
    "number", [pytest.param(n, marks=[pytest.mark.slow] * (n != 3)) for n in range(5)]
)
def test_five_days_of_a_mixed_book(number):
    old, new = run_on(number), run_on(number + 1)
    found = margincast.explain(old, new)
    before, after = (margincast.dim(one, tolerance=3e-4) for one in (old, new))
    move = sum(step.mva for step in found.steps)
    assert abs(move - (after.mva - before.mva)) < found.error + np.hypot(
        after.mva_error, before.mva_error
    )
    assert found.error < 2e-3 * found.mva_before
    assert found.funding_paid > 0
    assert list(parts_of(found, "curves")) == ["USD", "EUR"]
    assert list(parts_of(found, "volatility")) == ["USD", "EUR", "EURUSD"]
    expected = [{}, {"ended": ["unwound"]}, {"exercised": ["taken"]}]
    expected += [{"exercised": ["lapses"], "changed": ["amended"]}, {"new": ["added"]}]
    assert {name: one.trades for name, one in parts_of(found, "trades").items()} == expected[number]


def test_a_trade_that_has_left_needs_no_fixings_in_the_new_run():
    running, later = ten_years_from(DAYS[0], "running"), FORWARD
    old, new = on_day(DAYS[0], running, later), on_day(DAYS[4], later, fixings=[])
    found = margincast.explain(old, new)
    assert_ties(found, old, new)
    assert found.steps[1].mva == pytest.approx(-found.mva_before / 2, rel=0.05)


def test_a_new_currency_and_a_new_price_index_come_with_their_trades():
    old = changed(run(swap(notional=1e8), **EXACT), "simm/sensitivities", "par")
    inflation = {"type": "zero_coupon_inflation_swap", "index": "USCPI", "notional": 1e8}
    linked = swap("linked", fixed_frequency=None, float_frequency=None, **inflation)
    new = old | {
        "trades": [*old["trades"], swap("euro", currency="EUR", notional=1e8), linked],
        "rates": old["rates"] | {"EUR": rates(rate=0.02)},
        "fx": {"EURUSD": {"spot": 1.1, "volatility": 0.08}},
        "inflation": {"USCPI": {"rates": 0.025, "volatility": 0.005}},
        "correlation": {"default": 0},
    }
    assert_only("trades", old, new, paths=2048, method="mc")
    assert_only("trades", new, old, paths=2048, method="mc")


def by_party(*trades, **csa):
    table = pl.DataFrame(trades).with_columns(counterparty=pl.lit("Alder"))
    return run(**EXACT, csa={"threshold": 2e6} | csa) | {"trades": table}


ASH, BAY = swap("a", netting_set="ASH", notional=1e8), swap("b", netting_set="BAY", notional=5e7)


def test_a_new_netting_set_shares_its_counterpartys_threshold_from_the_start():
    found = assert_only("trades", by_party(ASH), by_party(ASH, BAY))
    assert {one.id: bool(one.mva_before) for one in found.netting_sets} == {"ASH": 1, "BAY": 0}
    back = assert_only("trades", by_party(ASH, BAY), by_party(ASH))
    assert {one.id: one.mva_after for one in back.netting_sets}["BAY"] == 0


def test_a_change_of_groups_is_one_of_terms_and_a_sets_spread_one_of_funding():
    shared = by_party(ASH, BAY)
    assert_only("terms", shared, by_party(ASH, BAY, thresholds={"ASH": 2e6, "BAY": 2e6}))
    own = {"BAY": {"funding_spread": 0.01}}
    found = assert_only("funding", shared, by_party(ASH, BAY, netting_sets=own))
    assert found.netting_sets[0].mva_after == pytest.approx(
        2 * found.netting_sets[0].mva_before, 1e-3
    )


def test_a_threshold_in_another_currency_moves_with_fx():
    old = changed(MIXED, "csa", {"threshold": 2e8, "threshold_currency": "JPY"})
    assert_only("fx", old, changed(old, "fx/EURJPY/spot", 120), paths=1024)


def test_a_house():
    old = cleared(*ACCOUNT, CLEARED) | EXACT
    assert_only("terms", old, changed(old, "clearing/LCH/worst", 30), paths=512, method="mc")
    moved = old | {"trades": [ACCOUNT[0], ACCOUNT[1] | {"netting_set": "ASH"}, CLEARED]}
    found = assert_only("trades", old, moved, paths=512, method="mc")
    assert parts_of(found, "trades")["changed"].netting_sets.keys() == {"LCH", "ASH"}


def test_vasiceks_sigma_is_volatility_though_it_moves_the_curve():
    model = {"type": "vasicek", "a": 0.05, "sigma": 0.01, "theta": 0.03, "r0": 0.02}
    old = run(swap(end=10.0), swaption(settlement="cash"), rates={"USD": {"model": model}})
    assert_only("volatility", old, changed(old, "rates/USD/model/sigma", 0.02))
    assert_only("curves", old, changed(old, "rates/USD/model/theta", 0.06))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "step"), [("euribor_6m_quotes.csv", "curves"), ("volatilities.csv", "volatility")]
)
def test_a_model_that_is_calibrated_again_goes_with_the_quotes_that_moved(tmp_path, file, step):
    old = EXAMPLES / "market" / "run.toml"
    table = shutil.copytree(old.parent, tmp_path / "new") / file
    frame = pl.read_csv(table)
    frame.with_columns(pl.selectors.numeric() * 1.1).write_csv(table)
    assert_only(step, old, table.with_name("run.toml"))


SUPPLIED = [
    "A,2035-07-09,RatesFX,Risk_IRCurve,USD,,10y,OIS,80000",
    "B,2028-07-09,RatesFX,Risk_IRCurve,USD,,3y,OIS,30000",
    "C,2027-07-09,Equity,Risk_Equity,ISIN:US0378331005,5,,,50000",
]


def with_crif(day, *lines, **changes):
    return supplied(rows(*lines), valuation_date=day, **changes)


def test_a_crif_opens_into_trades_that_are_new_ended_and_changed():
    lines = SUPPLIED[0].replace("80000", "70000"), SUPPLIED[2], SUPPLIED[1].replace("B,", "D,")
    old, new = with_crif(DAYS[0], *SUPPLIED), with_crif(DAYS[0], *lines)
    parts = parts_of(assert_only("trades", old, new), "trades")
    assert {name: one.trades for name, one in parts.items()} == {
        "ended": ["B"],
        "changed": ["A"],
        "new": ["D"],
    }
    without = margincast.dim(with_crif(DAYS[0], *SUPPLIED[::2])).mva - margincast.dim(old).mva
    assert parts["ended"].mva == pytest.approx(without, rel=0.01)


def test_the_same_crif_has_no_step_of_trades():
    old = with_crif(DAYS[0], *SUPPLIED)
    assert_only("time", old, with_crif(DAYS[5], *SUPPLIED))
    assert_only("curves", old, with_crif(DAYS[0], *SUPPLIED, rate=0.05))
    assert_only("terms", old, with_crif(DAYS[0], *SUPPLIED, simm={"version": "2.3"}))


@pytest.mark.parametrize("is_modelled", [False, True])
def test_a_crif_that_has_only_aged_is_time(is_modelled):
    def from_crif(day):
        document = on_day(day, FORWARD)
        section = {"supplied": {"crif": margincast.crif(document)}}
        return (
            document if is_modelled else {k: v for k, v in document.items() if k != "trades"}
        ) | section

    old, new = from_crif(DAYS[0]), from_crif(DAYS[5])
    found = margincast.explain(old, new)
    assert_ties(found, old, new)
    assert abs(found.steps[1].mva) < (0.1 if is_modelled else 0.5) * found.funding_paid


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valuation_date": DAYS[0]}, "2025-07-07 is before the 2025-07-08 of old run: give the"),
        ({"currency": "EUR"}, "new run: currency: is EUR, and that of old run is USD"),
        ({"valuation_date": None, "fixings": []}, "new run: valuation_date: is missing, and old"),
    ],
)
def test_runs_that_cannot_be_compared(changes, message):
    with pytest.raises(InputError, match=message):
        margincast.explain(run_on(1), run_on(1) | changes)


def test_a_bad_netting_set_leaves_the_others_explained():
    old, good = run(ASH, BAY), ASH | {"notional": 2e8}
    with pytest.raises(NettingSetError, match="1 of 2 netting sets failed") as caught:
        margincast.explain(old, run(good, BAY | {"end": -1.0}))
    assert list(caught.value.failures) == ["BAY"]
    own = caught.value.results["ASH"]
    assert own.steps[1].mva == pytest.approx(own.mva_before, rel=1e-3)
