"""Bermudans against a separate calculation, QuantLib, and a literal induction on a fine grid."""

import json

import numpy as np
import pytest
import QuantLib as ql

import margincast
from benchmarks import baseline
from margincast import InputError
from tests.options.quantlib_options import NOTIONAL, flat, in_euros, today, underlying
from tests.support import DATA, bermudan, engine_on, flat_market, run, swap, swaption


@pytest.mark.parametrize(
    "name",
    ["book", *(pytest.param(one, marks=pytest.mark.slow) for one in ("long", "short-netted"))],
)
def test_the_references(name):
    path = DATA / "uncleared" / f"bermudan-{name}.toml"
    expected, result = json.loads(path.with_suffix(".json").read_text()), margincast.dim(path)
    allowed = 3e-3 * max(expected["dim"])
    assert result.dim == pytest.approx(expected["dim"], abs=allowed)
    for kind in ("delta", "vega", "curvature"):
        assert result.dim_by_type[kind] == pytest.approx(expected["dim_by_type"][kind], abs=allowed)
    assert result.mva == pytest.approx(expected["mva"], rel=1e-3)
    assert abs(result.mva - expected["mva"]) < 4 * result.mva_error
    assert result.npv == pytest.approx(expected["npv"], abs=20)  # 2e-7 of notional
    assert result.spot_im == pytest.approx(expected["spot_im"], rel=2e-4)
    assert list(result.vegas["USD"].values()) == pytest.approx(expected["vegas"], abs=500)


def dated_bermudan(curve, wait, tenor, direction, strike):
    theirs, _, trade = underlying(curve, wait, tenor, direction, strike)
    starts = list(theirs.fixedSchedule())[:-1]
    days = [ql.TARGET().advance(start, -2, ql.Days) for start in starts]
    terms = {"type": "bermudan_swaption", "expiry": [day.ISO() for day in days]}
    return theirs, ql.BermudanExercise(days), trade | terms


@pytest.mark.usefixtures("quantlib_today")
@pytest.mark.parametrize("direction", ["payer", "receiver"])
@pytest.mark.parametrize(
    ("wait", "tenor", "rate", "strike", "a", "sigma"),
    [
        ("5Y", "5Y", 0.025, 0.025, 0.03, 0.01),
        ("1W", "10Y", 0.03, 0.035, 0.001, 0.008),
        ("2Y", "20Y", -0.005, 0.001, 0.1, 0.015),
    ],
)
def test_prices_are_those_of_quantlibs_finite_differences(
    direction, wait, tenor, rate, strike, a, sigma
):
    curve = flat(rate)
    theirs, exercise, trade = dated_bermudan(curve, wait, tenor, direction, strike)
    option = ql.Swaption(theirs, exercise)
    option.setPricingEngine(
        ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, a, sigma), 2000, 1000, 2, 1e-7)
    )
    found = today(in_euros(trade, rate=rate, a=a, sigma=sigma)).values[0]
    assert found == pytest.approx(option.NPV(), abs=1e-5 * NOTIONAL)


@pytest.mark.usefixtures("quantlib_today")
def test_notice_is_the_same_as_earlier_expiries():
    theirs, _, trade = dated_bermudan(flat(0.025), "2Y", "5Y", "payer", 0.025)
    starts = list(theirs.fixedSchedule())[:-1]
    told = [ql.TARGET().advance(start, -20, ql.Days).ISO() for start in starts]
    noticed = trade | {"id": "noticed", "expiry": [day.ISO() for day in starts], "notice_days": 20}
    late, early, with_notice = today(
        in_euros(trade, trade | {"id": "early", "expiry": told}, noticed)
    ).values
    assert with_notice == pytest.approx(early, rel=1e-12)
    assert 0.97 * late < with_notice < late


class LiteralBermudan:
    """A receiver's right, decided 0.3 years before each year of an amortising swap."""

    expiries, starts, end, strike = (1.7, 2.7, 3.7), (2.0, 3.0, 4.0), 5.0, 0.03
    grid = np.linspace(-0.15, 0.15, 3001)

    def __init__(self, market):
        self.market, self.gains, self.payoffs = market, {}, {}
        for chance, expiry in reversed(list(enumerate(self.expiries))):
            holding = self.holding(expiry, self.grid)
            bonds = {
                t: np.exp(market.log_bond(expiry, t, self.grid)) for t in (*self.starts, self.end)
            }
            entered = sum(
                self.notional(t) * ((1 + self.strike) * bonds[t + 1] - bonds[t])
                for t in self.starts[chance:]
            )
            self.gains[expiry], self.payoffs[expiry] = (
                entered - holding,
                np.maximum(entered, holding),
            )

    @staticmethod
    def notional(start):
        return 1e6 if start < 3 else 6e5

    def holding(self, time, x):
        if not (ahead := [expiry for expiry in self.expiries if expiry > time]):
            return 0 * x
        market, length = self.market, ahead[0] - time
        mean = x * np.exp(-market.a * length) - (market.sigma * market.b(length)) ** 2 / 2
        variance = market.sigma**2 * market.b(2 * length) / 2
        weights = np.exp(-((self.grid - mean[:, None]) ** 2) / (2 * variance))
        expected = weights @ self.payoffs[ahead[0]] / weights.sum(axis=1).clip(1e-300)
        return np.exp(market.log_bond(time, ahead[0], x)) * expected

    def years(self):
        return [baseline.Swap(self.notional(t), t, t + 1, 1, 0.5, self.strike) for t in self.starts]

    def value(self, curves):
        value, is_open = 0.0, np.ones(len(curves.x), dtype=bool)
        for expiry, year in zip(self.expiries, self.years(), strict=True):
            if expiry <= curves.time:
                is_open &= np.interp(curves.paths.state(expiry), self.grid, self.gains[expiry]) < 0
            value = value - ~is_open * year.value(curves)
        return value + is_open * self.holding(curves.time, curves.x)


@pytest.mark.slow
def test_each_path_holds_the_option_or_the_periods_that_it_entered():
    literal, times = LiteralBermudan(flat_market()), np.linspace(0, 5, 24)
    terms = {
        "direction": "receiver",
        "expiry": list(literal.expiries),
        "notional_steps": [[3, 6e5]],
    }
    paths = baseline.simulate(
        flat_market(), literal.years(), np.union1d(times, literal.expiries), 64, seed=2
    )
    for time, risk, _ in engine_on(paths, run(bermudan(**terms), steps=23)):
        assert risk.value == pytest.approx(literal.value(baseline.Curves(paths, time)), abs=1.0)


@pytest.mark.parametrize("curve", ["model", "pillars"])
@pytest.mark.parametrize("index", [None, "SOFR"])
@pytest.mark.parametrize("strike", [-0.2, 0.0, 0.03, 0.08, 0.4])
@pytest.mark.filterwarnings("ignore:.*is read as")
def test_with_one_expiry_it_is_worth_the_european(strike, index, curve):
    terms = {"fixed_rate": strike, "index": index, "end": 12.0}
    document = run(
        swaption(**terms), bermudan(expiry=2.0, **terms), simm={"valuation_curve": curve}
    )
    european, found = today(document).values
    # The two kinds of option move the pillars' curve to expiry in slightly different ways.
    assert found == pytest.approx(european, abs=0.05 if curve == "model" else 100)


@pytest.mark.parametrize(
    ("sigma", "allowed"), [(0.01, 1e-3), ({"times": [2.5], "values": [0.012, 0.0]}, 5e-3)]
)
def test_deltas_are_those_of_a_shifted_curve(sigma, allowed):
    """With no σ between two expiries, the later boundary is a step that lies between two knots."""
    found = today(run(bermudan(), sigma=sigma))
    up, down = (
        today(run(bermudan(), sigma=sigma, rate=0.03 + bump)).values[0] for bump in (1e-4, -1e-4)
    )
    assert found.deltas.sum() == pytest.approx((up - down) / 2, rel=allowed)


def test_vega_is_the_derivative_by_the_log_of_sigma():
    vegas = margincast.crif(run(bermudan(), simm={"sensitivities": "par"})).filter(
        RiskType="Risk_IRVol"
    )
    up, down = (today(run(bermudan(), sigma=0.01 * f)).values[0] for f in (1.01, 0.99))
    assert vegas["Amount"].sum() == pytest.approx((up - down) / 0.02, rel=1e-3)


def test_with_no_volatility_it_is_its_best_swap_or_nothing():
    trades = (
        bermudan("in", fixed_rate=0.01),
        bermudan("out", fixed_rate=0.05),
        swap(start=2.0, fixed_rate=0.01),
    )
    found = today(run(*trades, sigma=0.0))
    assert found.values[:2] == pytest.approx([found.values[2], 0], abs=1e-3)
    assert found.deltas_by_trade[:, 0] == pytest.approx(found.deltas_by_trade[:, 2], abs=1e-3)


@pytest.mark.parametrize(("position", "right"), [("long", "receiver"), ("short", "payer")])
def test_a_cancellable_swap_is_a_swap_and_the_right_to_offset_it(position, right):
    whole = bermudan("whole", type="cancellable_swap", start=0.0, position=position)
    found = today(run(whole, swap(), bermudan(direction=right, position=position)))
    assert found.values[0] == pytest.approx(found.values[1:].sum(), abs=1e-6)
    assert (found.values[0] > found.values[1]) == (position == "long")


SEASONED = {
    "start": "2023-03-15",
    "end": "2028-03-15",
    "index": "EUR-ESTR",
    "float_frequency": "1Y",
}
CHANCES = ["2023-03-13", "2024-03-13", "2025-03-13", "2026-03-12"]


def test_past_expiries_need_to_be_accounted_for():
    with pytest.raises(InputError, match="has passed, and we cannot know if it was exercised"):
        today(in_euros(bermudan(expiry=CHANCES, **SEASONED)))
    kept = bermudan("kept", expiry=CHANCES, exercised=False, **SEASONED)
    fresh = bermudan("fresh", expiry=CHANCES[2:], **SEASONED | {"start": "2025-03-15"})
    found = today(in_euros(kept, fresh))
    assert found.values[0] == pytest.approx(found.values[1], rel=1e-12) and found.values[0] > 0


def test_an_exercised_one_is_the_swap_from_that_expiry():
    terms = {"start": "2025-03-15", "end": "2028-03-15", "direction": "receiver"}
    options = {"expiry": ["2025-02-05", "2026-02-05"], "position": "short", "exercised": True}
    found = today(in_euros(bermudan(**terms, **options), swap(**terms)))
    assert found.values[0] == pytest.approx(-found.values[1])
    twice = {"start": "2024-11-15", "end": "2027-11-15", "expiry": ["2024-11-13", "2025-02-05"]}
    with pytest.raises(InputError, match="exercised_at: is missing"):
        today(in_euros(bermudan(**options | twice)))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"expiry": [3.0, 2.0]}, "must be in order"),
        ({"expiry": [2.0, 5.0]}, "must be before end"),
        ({"expiry": [4.8]}, "no period starts on or after"),
        ({"expiry": []}, "expiry"),
        ({"expiry": ["2027-01-04"]}, "both be dates"),
        ({"settlement": "par_yield"}, "physical, cleared or cash"),
        ({"notice_days": 5}, "not used when start and end are in years"),
        ({"exercised": True}, "still ahead"),
        ({"exercised_at": 2.5}, "must be one of"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(InputError, match=message):
        today(run(bermudan(**terms)))


@pytest.mark.parametrize(
    "cells",
    ["2027-02-10;2028-02-10", "10/02/2027; 10/02/2028", "10-Feb-2027;10-Feb-2028;", "2Y;3Y"],
)
def test_a_table_lists_expiries_in_any_spelling(cells, tmp_path):
    (path := tmp_path / "trades.csv").write_text(
        "id,type,position,direction,notional,expiry,start,end,fixed_rate,index\n"
        f"B,Bermudan,long,payer,1m,{cells},15/02/2027,15/02/2030,3%,EURIBOR6M\n"
        "E,swaption,long,payer,1m,10/02/2027,15/02/2027,15/02/2030,3%,EURIBOR6M\n"
    )
    typed = bermudan(expiry=["2027-02-10", "2028-02-10"], start="2027-02-15", end="2030-02-15")
    assert today(in_euros(trades=path)).values[0] == pytest.approx(today(in_euros(typed)).values[0])


def test_an_expiry_within_a_fixed_period_is_warned_of():
    with pytest.warns(margincast.MargincastWarning, match="expiry of 2.5 enters one leg sooner"):
        today(run(bermudan(expiry=[2.0, 2.5, 3.0])))


def test_an_expiry_on_a_months_last_saturday_moves_back_with_its_period():
    terms = {"start": "2026-10-31", "end": "2029-10-31"}
    typed, moved = (
        bermudan("typed", expiry="2026-10-31", **terms),
        swaption(expiry="2026-10-30", **terms),
    )
    found = today(in_euros(typed, moved)).values
    assert found[0] == pytest.approx(found[1], abs=0.05)
