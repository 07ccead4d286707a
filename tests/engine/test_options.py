"""Options against QuantLib's Hull-White prices, parity, and a literal bump-and-revalue."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr

import margincast
from benchmarks import baseline
from margincast.run_file.load import load_job
from margincast.simm.parameters import shipped_parameters
from tests.support import (
    VERSION,
    cap,
    delta_margin,
    engine_on,
    flat_market,
    par_deltas,
    rates,
    run,
    swap,
    swaption,
    today_of,
)

TODAY = ql.Date(10, 2, 2025)


def today(document):
    return today_of(load_job(document))


@pytest.fixture
def quantlib_today():
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, TODAY
    yield
    settings.evaluationDate = before


def dated(trade, rate, a, sigma, index="EUR-EURIBOR-6M"):
    market = {"rates": {index[:3]: rates(a, sigma, rate)}, "fx": {f"{index[:3]}USD": 1.1}}
    return run(trade | {"index": index}, currency=index[:3], valuation_date=TODAY.ISO(), **market)


def quantlib_market(rate, a, sigma):
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
    return curve, ql.Euribor6M(curve), ql.HullWhite(curve, a, sigma)


def schedule(start, end, tenor, calendar=None):
    roll, forward = ql.ModifiedFollowing, ql.DateGeneration.Forward
    return ql.Schedule(
        start, end, ql.Period(tenor), calendar or ql.TARGET(), roll, roll, forward, False
    )


@pytest.mark.usefixtures("quantlib_today")
@pytest.mark.parametrize("direction", ["payer", "receiver"])
@pytest.mark.parametrize(("expiry", "tenor"), [("1W", "2Y"), ("5Y", "5Y"), ("15Y", "30Y")])
@pytest.mark.parametrize(
    ("rate", "strike", "a", "sigma"),
    [(0.025, 0.025, 0.03, 0.01), (0.03, 0.06, 0.001, 0.008), (-0.005, 0.001, 0.2, 0.015)],
)
def test_swaption_prices_are_quantlibs(direction, expiry, tenor, rate, strike, a, sigma):
    curve, index, model = quantlib_market(rate, a, sigma)
    exercise = ql.TARGET().advance(TODAY, ql.Period(expiry))
    start = ql.TARGET().advance(exercise, 2, ql.Days)
    end = start + ql.Period(tenor)
    kind = ql.Swap.Payer if direction == "payer" else ql.Swap.Receiver
    fixed = (schedule(start, end, "1Y"), strike, ql.Thirty360(ql.Thirty360.BondBasis))
    underlying = ql.VanillaSwap(
        kind, 1e6, *fixed, schedule(start, end, "6M"), index, 0, ql.Actual360()
    )
    option = ql.Swaption(underlying, ql.EuropeanExercise(exercise))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
    dates = {"expiry": exercise.ISO(), "start": start.ISO(), "end": end.ISO()}
    trade = swaption(direction=direction, fixed_rate=strike, position="short", **dates)
    assert -today(dated(trade, rate, a, sigma)).values[0] == pytest.approx(option.NPV(), abs=1.0)


@pytest.mark.usefixtures("quantlib_today")
@pytest.mark.parametrize("kind", ["cap", "floor"])
@pytest.mark.parametrize("strike", [-0.002, 0.025, 0.05])
def test_cap_and_floor_prices_are_quantlibs(kind, strike):
    curve, euribor, model = quantlib_market(0.025, 0.03, 0.01)
    start, end = ql.Date(12, 8, 2025), ql.Date(12, 8, 2035)
    trade = cap(type=kind, start=start.ISO(), end=end.ISO(), fixed_rate=strike)
    # QuantLib's cap engine decides each caplet at its accrual start: right with no fixing lag.
    libor = ql.GBPLibor(ql.Period("6M"), curve)
    leg = ql.IborLeg([1e6], schedule(start, end, "6M", libor.fixingCalendar()), libor)
    option = (ql.Cap if kind == "cap" else ql.Floor)(leg, [strike])
    option.setPricingEngine(ql.AnalyticCapFloorEngine(model, curve))
    document = dated(trade, 0.025, 0.03, 0.01, "GBP-LIBOR-6M")
    document["indices"] = {"GBP-LIBOR-6M": {"ceased": False}}
    assert today(document).values[0] == pytest.approx(option.NPV(), abs=1.0)
    # With a lag, a caplet is a one-period swaption that expires on its fixing date.
    expected = 0.0
    for first, last in pairwise(schedule(start, end, "6M")):
        period, days = schedule(first, last, "1Y"), ql.Actual360()
        side = ql.Swap.Payer if kind == "cap" else ql.Swap.Receiver
        one = ql.VanillaSwap(side, 1e6, period, strike, days, period, euribor, 0, days)
        caplet = ql.Swaption(one, ql.EuropeanExercise(euribor.fixingDate(first)))
        caplet.setPricingEngine(ql.JamshidianSwaptionEngine(model, curve))
        expected += caplet.NPV()
    assert today(dated(trade, 0.025, 0.03, 0.01)).values[0] == pytest.approx(expected, abs=1.0)


def test_vasicek_caplets_are_quantlibs_bond_puts():
    section = {"model": {"type": "vasicek", "a": 0.1, "sigma": 0.02, "theta": 0.04, "r0": 0.01}}
    model = ql.Vasicek(0.01, 0.1, 0.04, 0.02)
    puts = [
        model.discountBondOption(ql.Option.Put, 1 / 1.015, t, t + 0.5) for t in (1, 1.5, 2, 2.5)
    ]
    document = run(cap(start=1.0, end=3.0), rates={"USD": section})
    assert today(document).values[0] == pytest.approx(1e6 * 1.015 * sum(puts), abs=1e-3)


def test_a_caplet_that_has_fixed_is_its_payoff(tmp_path):
    (tmp_path / "f.csv").write_text("index,date,rate\nEURIBOR6M,2024-11-13,0.04\n")
    for kind, payoff in (("cap", 0.01), ("floor", 0.0)):
        trade = cap(type=kind, start="2024-11-15", end="2025-05-15")
        found = today(dated(trade, 0.02, 0.03, 0.01) | {"fixings": str(tmp_path / "f.csv")})
        assert found.values[0] == pytest.approx(1e6 * payoff * 181 / 360 * np.exp(-0.02 * 94 / 365))
        assert found.by_type["vega"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("sensitivities", ["zero", "par"])
@pytest.mark.parametrize(
    "options",
    [
        [swaption("p"), swaption("r", direction="receiver", position="short")],
        [cap("c", start=2.0), cap("f", type="floor", position="short", start=2.0)],
    ],
)
def test_payer_less_receiver_has_the_swaps_margin(options, sensitivities):
    same = swap(start=2.0, fixed_frequency="1Y" if options[0]["id"] == "p" else "6M")
    found, expected = (
        margincast.dim(run(*book, simm={"sensitivities": sensitivities}), method="mc", paths=1024)
        for book in (options, [same])
    )
    assert found.npv == pytest.approx(expected.npv, abs=1e-6)
    assert found.spot_im == pytest.approx(expected.spot_im, rel=1e-9)
    assert np.all(np.abs(found.dim - expected.dim) <= 4 * (found.error + expected.error) + 1e-4)
    assert found.dim_by_type["vega"].max() < 1e-9 * found.dim.max()


@dataclass
class LiteralSwaption:
    """Integrates the payoff over the state at expiry, then bisects for the normal volatility."""

    swap: baseline.Swap  # a payer that starts at expiry
    sign: int
    physical: bool = True
    deviation: np.ndarray | None = None

    def event_times(self):
        return self.swap.event_times()

    def payoff(self, market, x):
        start, end, strike = self.swap.start, self.swap.end, self.swap.strike
        bonds = [np.exp(market.log_bond(start, t, x)) for t in np.arange(start + 1, end + 0.5)]
        return self.sign * self.swap.notional * (1 - bonds[-1] - strike * sum(bonds))

    def model_price(self, curves):
        market, length = curves.market, self.swap.start - curves.time
        scale = market.sigma * np.sqrt(market.b(2 * length) / 2)
        mean = curves.x * np.exp(-market.a * length) - (market.sigma * market.b(length)) ** 2 / 2
        edge = (brentq(lambda x: self.payoff(market, x), -1, 1, xtol=1e-15) - mean) / scale
        low = np.clip(self.sign * edge, -9, 9)
        nodes, weights = np.polynomial.legendre.leggauss(80)
        z = self.sign * (low + (12 - low) * (nodes[:, None] + 1) / 2)
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * (12 - low) / 2
        return curves.bond(self.swap.start) * (
            weights @ (self.payoff(market, mean + scale * z) * density)
        )

    def bachelier(self, curves, deviation):
        floating, annuity = self.swap.legs(curves)
        d = self.sign * (floating / annuity - self.swap.strike) / deviation
        density = np.exp(-d * d / 2) / np.sqrt(2 * np.pi)
        return self.swap.notional * annuity * deviation * (d * ndtr(d) + density)

    def imply(self, curves):
        """Fixes the volatility for the bumps that follow, and returns vega times volatility."""
        if curves.time >= self.swap.start:
            return 0 * curves.x
        price, low, high = self.model_price(curves), 0 * curves.x + 1e-5, 0 * curves.x + 0.1
        for _ in range(45):
            self.deviation = (low + high) / 2
            cheap = self.bachelier(curves, self.deviation) < price
            low, high = np.where(cheap, self.deviation, low), np.where(cheap, high, self.deviation)
        up, down = (self.bachelier(curves, self.deviation * (1 + h)) for h in (1e-5, -1e-5))
        return (up - down) / 2e-5

    def value(self, curves):
        if curves.time < self.swap.start:
            return self.bachelier(curves, self.deviation)
        exercised = self.payoff(curves.market, curves.paths.state(self.swap.start)) > 0
        return self.sign * self.physical * exercised * self.swap.value(curves)


def literal_margin(deltas, vega, expiry, side):
    rules = shipped_parameters(VERSION).rates
    tents = np.array([np.interp(expiry, baseline.TENORS, row) for row in np.eye(12)])
    vegas, rho = side * tents[:, None] * vega, rules.tenor_correlations
    curvatures = 0.5 * np.minimum(1, 14 / (365 * baseline.TENORS))[:, None] * vegas
    net, gross = curvatures.sum(axis=0), np.abs(curvatures).sum(axis=0)
    theta = np.minimum(net / np.maximum(gross, 1e-300), 0)
    factor = (2.5758293035489004**2 - 1) * (1 + theta) - theta
    spread = np.sqrt(np.sum(curvatures * (rho**2 @ curvatures), axis=0))
    curvature = np.maximum(net + factor * spread, 0) / rules.historical_volatility_ratio**2
    vega_margin = rules.vega_weight * np.sqrt(np.sum(vegas * (rho @ vegas), axis=0))
    return np.stack([delta_margin()(deltas), vega_margin, curvature])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("direction", "settlement", "side"),
    [
        ("payer", "physical", "collect"),
        ("receiver", "physical", "post"),
        ("payer", "cash", "collect"),
    ],
)
@pytest.mark.usefixtures("long_series")
def test_margin_on_each_path_is_the_literal_one(direction, settlement, side):
    terms = {"direction": direction, "settlement": settlement}
    document = run(
        swaption(**terms), swap(notional=2e5), steps=33, simm={"sensitivities": "par", "side": side}
    )
    sign = 1 if direction == "payer" else -1
    option = LiteralSwaption(baseline.Swap(1e6, 2, 5, 1, 0.5, 0.03), sign, settlement == "physical")
    literal = [option, baseline.Swap(2e5, 0, 5, 1, 0.5, 0.03)]
    paths = baseline.simulate(flat_market(), literal, np.linspace(0, 5, 34), 12, seed=4)
    for time, risk, margin in engine_on(paths, document):
        curves = baseline.Curves(paths, time)
        vega = option.imply(curves)
        assert risk.value == pytest.approx(sum(trade.value(curves) for trade in literal), abs=0.01)
        deltas = par_deltas(literal, paths, time)
        expected = literal_margin(deltas, vega, 2 - time, 1 if side == "collect" else -1)
        assert margin == pytest.approx(expected.sum(axis=0), rel=1e-5, abs=1e-3)


@pytest.mark.slow
def test_dim_is_the_literal_one_just_before_and_after_expiry():
    document = run(
        swaption(expiry=2.01, start=2.01, end=5.01),
        grid={"every": "1W", "integration": "sum"},
        simm={"sensitivities": "par", "side": "collect"},
    )
    result = margincast.dim(document)
    assert result.method == "mc" and "options" in result.notes[0]
    dates = [0, 50, 104, 105, 200]
    times = result.times[dates]
    assert times[2] < 2.01 < times[3]
    option = LiteralSwaption(baseline.Swap(1e6, 2.01, 5.01, 1, 0.5, 0.03), 1)
    paths = baseline.simulate(flat_market(), [option], times, 8000, seed=6)

    @cache
    def margins_at(time):
        vega = option.imply(baseline.Curves(paths, time))
        return literal_margin(par_deltas([option], paths, time), vega, 2.01 - time, 1)

    expected, error = baseline.dim(paths, times, lambda time: margins_at(time).sum(axis=0))
    allowed = 4 * np.hypot(error, result.error[dates]) + 0.01
    assert np.all(np.abs(result.dim[dates] - expected) <= allowed)
    for row, name in enumerate(("delta", "vega", "curvature")):
        expected, error = baseline.dim(paths, times, lambda time, row=row: margins_at(time)[row])
        # Our own error in each part is below that of these few plain paths.
        assert np.all(np.abs(result.dim_by_type[name][dates] - expected) <= 6 * error + 0.01)


@pytest.mark.slow
def test_discounted_option_values_are_martingales():
    document = run(swaption(), cap(start=2.0, fixed_rate=0.035), steps=10)
    paths = baseline.Paths(flat_market(), np.linspace(0, 5, 11), 50_000, seed=8)
    # Nothing is paid before 2.5 years.
    values = [
        paths.discount(t) * risk.value for t, risk, _ in engine_on(paths, document) if t < 2.4
    ]
    for later in values[1:]:
        assert abs(later.mean() - values[0][0]) < 4 * later.std() / np.sqrt(paths.count)


def test_with_no_volatility_an_option_is_its_swap_or_nothing():
    expected = margincast.dim(run(swap(start=2.0, fixed_rate=0.01), sigma=0.0))
    inside, outside = (
        margincast.dim(run(swaption(fixed_rate=strike), sigma=0.0), paths=64)
        for strike in (0.01, 0.05)
    )
    assert inside.dim == pytest.approx(expected.dim, rel=1e-7)
    assert outside.mva == 0


def test_quadrature_is_refused_for_options():
    with pytest.raises(
        margincast.InputError, match="quadrature does not apply to a book with options"
    ):
        margincast.dim(run(swaption()), method="quadrature")
