"""A clearing house's margin, against literal revaluation under each scenario."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import margincast
from benchmarks import baseline
from margincast import InputError, NettingSetError
from margincast.formats.market.quotes import Role
from margincast.market.tenors import TENOR_LABELS, TENORS
from margincast.measures.house import _mean_of_worst
from margincast.run_file.source import read_spec
from tests.exposure.books import CREDIT
from tests.support import engine_on, flat_market, run, swap, swaption

TREASURY = Path(__file__).parents[3] / "shared" / "market" / "ust_par_2021_2025.csv"
CHANCE = np.random.default_rng(0)
MOVES = 8 * CHANCE.standard_t(4, (300, 1)) + 2 * CHANCE.standard_normal((300, 12)).cumsum(axis=1)
SCENARIOS = pl.DataFrame(MOVES, [f"USD {tenor} (bp)" for tenor in TENOR_LABELS])
ACCOUNT = [
    swap("long", netting_set="LCH", notional=1e8, end=10.0),
    swap("short", netting_set="LCH", notional=1e8, direction="receiver", end=4.0),
]
CLEARED = swaption("option", netting_set="ASH", notional=2e8, end=9.0, settlement="cleared")


def cleared(*trades, **house):
    return run(*(trades or ACCOUNT), steps=10, clearing={"LCH": {"scenarios": SCENARIOS} | house})


@pytest.mark.parametrize(("count", "worst", "states"), [(2500, 6, 300), (7, 7, 3), (50, 1, 129)])
def test_the_worst_losses_are_those_of_a_full_sort(count, worst, states):
    falls, deltas = CHANCE.standard_normal((count, 12)), CHANCE.standard_normal((12, states))
    expected = np.sort(falls @ deltas, axis=0)[-worst:].mean(axis=0)
    assert np.sum(_mean_of_worst(falls, deltas, worst) * deltas, axis=0) == pytest.approx(expected)


def test_margin_on_paths_is_near_a_full_revaluation():
    literal = [baseline.Swap(1e8, 0, 10, 1, 0.5, 0.03), baseline.Swap(-1e8, 0, 4, 1, 0.5, 0.03)]
    paths = baseline.simulate(flat_market(), literal, np.linspace(0, 10, 8), 8, seed=4)

    def value(time, move):
        return sum(one.value(baseline.Curves(paths, time, move[None] * 1e-4)) for one in literal)

    for time, _, margin in engine_on(paths, cleared() | {"grid": {"steps": 7}}):
        losses = [value(time, 0 * move) - value(time, move) for move in MOVES]
        assert margin == pytest.approx(np.sort(losses, axis=0)[-6:].mean(axis=0), rel=0.03)


@pytest.mark.skipif(not TREASURY.exists(), reason="needs ../shared")
def test_todays_margin_from_a_history_is_a_plain_calculation():
    source, today = {"type": "us-treasury", "file": TREASURY}, dt.date(2021, 6, 30)
    house = {"history": source, "lookback": 100, "worst": 3}
    trade = swap(netting_set="LCH", notional=1e8, end=7.0, float_frequency="1Y")
    document = run(trade, valuation_date=today, clearing={"LCH": house})
    found = margincast.dim(document).spot_im

    spec, inputs = read_spec(document | {"rates": {"USD": {"curve": source}}})
    rates = spec.rates["USD"]
    curves = rates.curve.by_day(inputs, Role("USD", rates.indices("USD", inputs)[0]))
    days = sorted(day for day in curves if day <= today)[-105:]
    zeros = np.array([-curves[day]().log_discount(TENORS) / TENORS for day in days])
    moves = zeros[5:] - zeros[:-5]
    variances = [np.mean(moves**2, axis=0)]
    for move in moves:
        variances.append(0.992 * variances[-1] + 0.008 * move**2)
    scaled = moves * (1 + np.sqrt(variances[-1] / np.array(variances[1:]))) / 2
    # The first coupon is fixed, and the rest of the floating leg is a bond to the end.
    times = np.arange(1.0, 8.0)
    amounts = -3e6 + 1e8 * (np.exp(0.03) * (times == 1) - (times == 7))
    shifts = np.array([np.interp(times, TENORS, move) for move in scaled])
    losses = shifts @ (times * amounts * np.exp(-0.03 * times))
    assert found == pytest.approx(np.sort(losses)[-3:].mean(), rel=1e-9)


def test_a_house_has_no_threshold_and_scales_to_todays_call():
    plain = margincast.dim(cleared())
    found = margincast.dim(cleared(margin_today=1.5 * plain.spot_im) | {"csa": {"threshold": 5e7}})
    assert found.dim == pytest.approx(1.5 * plain.dim) and found.book[0]["is_house"]
    assert "proxy for the house's own model" in " ".join(found.notes)


def test_an_exercised_swaption_is_its_swap_in_the_account():
    """So deep in the money that every path exercises."""
    option = CLEARED | {"fixed_rate": -0.08}
    found = margincast.dim(cleared(*ACCOUNT, option), paths=4096).netting_sets["LCH"]
    entered = swap("entered", netting_set="LCH", notional=2e8, start=2.0, end=9.0, fixed_rate=-0.08)
    assert found.dim[:2] == pytest.approx(margincast.dim(cleared()).dim[:2], rel=2e-3)
    assert found.dim[3:] == pytest.approx(
        margincast.dim(cleared(*ACCOUNT, entered)).dim[3:], rel=2e-3
    )


def test_what_if_ranks_both_routes_and_charges_a_swaption_for_its_swap():
    document = cleared(*ACCOUNT, CLEARED)
    hedge = swap("new", notional=5e7, end=10.0, direction="receiver")
    assert {one.id for one in margincast.what_if(document, hedge).netting_sets} == {"ASH", "LCH"}
    whole, rest = margincast.dim(document), margincast.dim(cleared())
    quote = margincast.what_if(document, unwind="option")
    assert quote.incremental_mva == pytest.approx(rest.mva - whole.mva, rel=0.01)
    again = margincast.what_if(
        document, swaption("new", notional=2e8, end=9.0, settlement="cleared")
    )
    doubled = margincast.dim(cleared(*ACCOUNT, CLEARED | {"notional": 4e8}))
    assert [one.id for one in again.netting_sets] == ["ASH"]
    assert again.incremental_mva == pytest.approx(doubled.mva - whole.mva, rel=0.01)


def test_shares_greeks_exposure_and_the_crif():
    document = cleared(*ACCOUNT, CLEARED)
    whole, parts = (call(document, paths=256) for call in (margincast.dim, margincast.allocate))
    own = {share.id: share.mva for share in parts.trades if share.netting_set == "LCH"}
    assert list(own) == ["long", "short", "option (cleared)"]
    assert sum(own.values()) == pytest.approx(whole.netting_sets["LCH"].mva)
    up, down = (
        margincast.dim(cleared(ACCOUNT[0] | {"notional": one}, ACCOUNT[1])).mva
        for one in (1.01e8, 0.99e8)
    )
    assert margincast.allocate(cleared()).trades[0].mva == pytest.approx((up - down) * 50, rel=2e-3)
    up, down = (
        margincast.dim(cleared() | {"rates": run(rate=one)["rates"]}).mva for one in (0.031, 0.029)
    )
    found = {one.name: one.value for one in margincast.greeks(cleared()).greeks}
    assert found["beta0"] == pytest.approx((up - down) / 20, rel=5e-3)
    exposure = margincast.exposure(document | {"credit": CREDIT}, paths=256)
    assert exposure.mva == pytest.approx(whole.mva)
    assert set(margincast.crif(document | {"simm": {"version": "2.7"}})["TradeID"]) == {"option"}


def test_scenarios_at_fewer_tenors_are_linear_between_and_flat_outside():
    few = pl.DataFrame(
        {"Scenario": ["up", "down"], "usd_10Y": ["20bp", "-10bp"], "USD 2y": ["0.04%", "-0.3%"]}
    )
    every = [np.interp(TENORS, [2, 10], row) for row in ([4, 20], [-30, -10])]
    whole = pl.DataFrame(np.array(every), SCENARIOS.columns)
    found, expected = (margincast.dim(cleared(scenarios=one, worst=1)).mva for one in (few, whole))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (cleared(worst=301), "only 300 scenarios"),
        (cleared(scenarios=pl.DataFrame({"USD 5y": [-4.1, 3.0]})), "rate_unit"),
        (cleared(scenarios=pl.DataFrame({"five": ["1bp"]})), "not a currency and a tenor"),
        (cleared(scenarios=pl.DataFrame({"EUR 5y": ["1bp"] * 6})), "cleared in USD"),
        (cleared(*ACCOUNT, CLEARED | {"clearing_house": "CME"}), r"no \[clearing.CME\]"),
        (cleared(ACCOUNT[0] | {"netting_set": "lch"}), "nearly the name of a netting set"),
        (cleared(swaption(netting_set="LCH")), "can hold swaps and FRAs"),
        (cleared(margin_today=1e10), "check that they are all there"),
    ],
)
def test_bad_input_is_named(document, message):
    with pytest.raises((InputError, NettingSetError), match=message):
        margincast.dim(document)
