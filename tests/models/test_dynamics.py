"""Model formulas against QuantLib and numerical integrals, and martingale tests of the paths."""

from types import SimpleNamespace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from margincast.market.curves import Svensson, TableCurve
from margincast.market.steps import Steps
from margincast.models.base import Paths
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics, hull_white, vasicek
from margincast.models.market import Market, RatesModel
from tests.fixed_paths import stepped_paths

SIGMA = Steps(np.array([1.0, 4.0]), np.array([0.012, 0.006, 0.01]))


def assert_mean(samples, expected):
    error = samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    assert np.all(np.abs(samples.mean(axis=-1) - expected) <= 4 * error + 1e-12)


@given(
    a=st.floats(0.005, 1), time=st.floats(0.01, 30), length=st.floats(0, 30), x=st.floats(-0.1, 0.1)
)
def test_bonds_are_quantlibs(a, time, length, x):
    ours = vasicek(a, Steps.constant(0.01), 0.03, 0.01).bond(time, time + length)
    rate = x + 0.03 + (0.01 - 0.03) * np.exp(-a * time)
    theirs = ql.Vasicek(0.01, a, 0.03, 0.01).discountBond(time, time + length, rate)
    assert np.exp(ours[0] - ours[1] * x) == pytest.approx(theirs, rel=1e-9)
    curve = ql.YieldTermStructureHandle(
        ql.FlatForward(ql.Date(1, 1, 2020), 0.02, ql.Actual365Fixed())
    )
    ours = hull_white(a, Steps.constant(0.01), Svensson(0.02)).bond(time, time + length)
    rate = x + 0.02 + (0.01 * np.expm1(-a * time) / a) ** 2 / 2
    theirs = ql.HullWhite(curve, a, 0.01).discountBond(time, time + length, rate)
    assert np.exp(ours[0] - ours[1] * x) == pytest.approx(theirs, rel=1e-8)


@pytest.mark.parametrize("a", [0.0, 1e-9, 1e-4, 0.0199, 0.0201, 0.5, 5.0])
def test_moments_are_the_integrals_at_any_mean_reversion(a):
    def b(u):
        return quad(lambda s: np.exp(-a * s), 0, 5.5 - u)[0]

    kernels = (
        lambda u: np.exp(-2 * a * (5.5 - u)),
        lambda u: np.exp(-a * (5.5 - u)) * b(u),
        lambda u: b(u) ** 2,
    )
    expected = [
        quad(lambda u, k=k: SIGMA.at(u) ** 2 * k(u), 0.5, 5.5, points=[1, 4], epsabs=0)[0]
        for k in kernels
    ]
    assert GaussianDynamics(a, SIGMA).moments(0.5, 5.5) == pytest.approx(expected, rel=1e-10)


def test_curves():
    times = np.array([0.5, 3.0, 40.0])
    g = [(1 - np.exp(-times / scale)) * scale / times for scale in (2.0, 9.0)]
    humps = g[0] - np.exp(-times / 2), g[1] - np.exp(-times / 9)
    zero = 0.03 - 0.01 * g[0] + 0.02 * humps[0] - 0.015 * humps[1]
    assert Svensson(0.03, -0.01, 0.02, -0.015, 2.0, 9.0).log_discount(times) == pytest.approx(
        -zero * times
    )
    table = TableCurve(np.array([1.0, 5.0]), np.array([-0.02, -0.14]))
    assert table.log_discount(times) == pytest.approx([-0.01, -0.08, -0.14 - 35 * 0.03])


@pytest.mark.parametrize("times", [[10.0], [0.3, 2.0, 2.001, 10.0]])
def test_discounted_bonds_are_martingales_at_any_step_size(times):
    model = hull_white(0.02, SIGMA, Svensson(0.03, -0.01))
    normals = np.random.default_rng(0).standard_normal((2, len(times), 400_000))
    paths = model.dynamics.simulate(np.array(times), normals)
    a, b = model.bond(10.0, 25.0)
    discount = np.exp(-model.drift_integral(10.0) - paths.integral[-1])
    assert_mean(discount, np.exp(model.log_discount(10.0)))
    assert_mean(discount * np.exp(a - b * paths.state[-1]), np.exp(model.log_discount(25.0)))


@pytest.mark.parametrize("correlation", [-0.8, 0.6, 1.0])
def test_foreign_bonds_in_home_currency_are_martingales(correlation):
    models = [
        hull_white(0.03, SIGMA, Svensson(0.03)),
        hull_white(0.0, Steps.constant(0.015), Svensson(0.01)),
    ]
    matrix = np.array(
        [[1, 0.3, 0.3 * correlation], [0.3, 1, correlation], [0.3 * correlation, correlation, 1]]
    )
    times = np.array([1.0, 4.0, 10.0])
    market = Market(
        tuple(map(RatesModel, models)), Fx(np.array([1.2]), np.array([0.15]), matrix), 1.0
    )
    book = SimpleNamespace(market=market, currencies=("home", "foreign"))
    paths = stepped_paths(book, times, np.random.default_rng(1).standard_normal((5, 3, 400_000)))
    home, foreign = (Paths(state(times), integral(times)) for state, integral, _ in paths.values())
    rate = np.exp(paths["foreign"][2](times))
    converted = np.exp(-models[0].drift_integral(times)[:, None] - home.integral) * rate
    a, b = models[1].bond(times, 15.0)
    assert_mean(converted, 1.2 * np.exp(-0.01 * times))
    assert_mean(converted * np.exp(a[:, None] - b[:, None] * foreign.state), 1.2 * np.exp(-0.15))
    assert home.state[-1].var() == pytest.approx(models[0].dynamics.moments(0, 10).state, rel=0.01)
    assert np.corrcoef(home.state[0], foreign.state[0])[0, 1] == pytest.approx(0.3, abs=0.01)
