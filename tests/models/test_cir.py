import numpy as np
import pytest
import QuantLib as ql
from scipy import special, stats

import margincast
from margincast import InputError
from margincast.integration.grid import TimeGrid
from margincast.market.curves import Svensson
from margincast.models.base import Model
from margincast.models.cir import CirDynamics
from margincast.models.cir_step import _log_bessel, _poisson
from tests import support

FELLER = CirDynamics(0.3, 0.08, 0.04, 0.02)  # 7.5 degrees of freedom
TOUCHES_ZERO = CirDynamics(0.2, 0.13, 0.03, 0.01)  # 1.4
FAR_FROM_FELLER = CirDynamics(0.1, 0.25, 0.02, 0.03)  # 0.13
CALM = CirDynamics(0.5, 0.002, 0.05, 0.01)  # 25,000
FACTORS = [FELLER, TOUCHES_ZERO, FAR_FROM_FELLER, CALM]
CURVE = Svensson(0.04, -0.015, 0.01)


def normals(steps, bits=13):
    points = stats.qmc.Sobol(2 * steps, rng=np.random.default_rng(1)).random_base2(bits)
    return special.ndtri(points).T.reshape(steps, 2, -1).swapaxes(0, 1)


def law(factor, time):
    a, sigma, theta, x0 = factor
    unit = sigma**2 * (1 - np.exp(-a * time)) / (4 * a)
    return stats.ncx2(4 * a * theta / sigma**2, x0 * np.exp(-a * time) / unit, scale=unit)


def cir_run(factor, *trades, **changes):
    rates = {
        "model": {"type": "cir++", **factor._asdict()},
        "curve": {"type": "flat", "rate": 0.03},
    }
    return support.run(*trades, rates={"USD": rates}, **changes)


def test_bonds_match_quantlib():
    today = ql.Date(1, 1, 2030)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    a, sigma, theta, x0 = FELLER
    peer = ql.ExtendedCoxIngersollRoss(curve, theta, a, sigma, x0)
    model = Model(FELLER, Svensson(0.03))
    for time, maturity, state in [(1.0, 5.0, 0.01), (7.0, 30.0, -0.015), (0.5, 0.75, 0.2)]:
        drift = np.diff(model.drift_integral(time + np.array([-1e-5, 1e-5])))[0] / 2e-5
        constant, decay = model.bond(time, maturity)
        expected = peer.discountBond(time, maturity, state + drift)
        assert np.exp(constant - decay * state) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("times", [[6.0], [0.01, 0.01, 0.01 + 1e-6, 2.0, 5.9, 6.0]])
def test_the_state_has_its_exact_law_at_any_step_size(factor, times):
    paths = factor.simulate(np.array(times), normals(len(times)))
    # Far from Feller, a tenth of the paths are closer to 0 than x = y - x0 can tell apart.
    levels = law(factor, 6.0).ppf([0.3, 0.5, 0.7, 0.9, 0.99])
    shares = np.mean(paths.state[-1][:, None] + factor.x0 <= levels, axis=0)
    assert shares == pytest.approx([0.3, 0.5, 0.7, 0.9, 0.99], abs=0.01)


@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("times", [[10.0], [0.02, 3.0, 10.0]])
def test_discounted_bonds_are_martingales_at_any_step_size(factor, times):
    model, paths = Model(factor, CURVE), factor.simulate(np.array(times), normals(len(times), 15))
    discount = np.exp(-model.drift_integral(10.0) - paths.integral[-1])
    for maturity in (10.0, 25.0):
        constant, decay = model.bond(10.0, maturity)
        value = np.mean(discount * np.exp(constant - decay * paths.state[-1]))
        assert value == pytest.approx(np.exp(CURVE.log_discount(maturity)), rel=5e-4)


def test_special_functions_match_scipy():
    generator = np.random.default_rng(0)
    mean, normal = 10 ** generator.uniform(-6, 6, 2000), 1.5 * generator.standard_normal(2000)
    assert np.array_equal(_poisson(mean, normal), stats.poisson.ppf(special.ndtr(normal), mean))
    order, z = generator.uniform(-0.99, 250, 2000), generator.uniform(50, 400, 2000)
    order[:500] = generator.uniform(-0.99, 1, 500)
    expected = np.log(special.ive(order, z)) + z - order * np.log(z)
    assert _log_bessel(order, z) == pytest.approx(expected, abs=2e-8)


@pytest.mark.parametrize("factor", [FELLER, FAR_FROM_FELLER, CirDynamics(0.02, 0.1, 0.05, 0.0)])
def test_the_series_holds_in_the_right_tail(factor):
    netting_set = support.netted(cir_run(factor, support.swap(end=30.0), steps=3))
    book, ((position, priced, quantities, _),) = netting_set.book, netting_set.book.parts
    flows = priced.flows._replace(amount=priced.flows.amount * quantities)
    for time in netting_set.grid.times[1:3]:
        stretch = book.stretches(TimeGrid.of(np.array([time])), book.parts)["USD"]
        levels = law(factor, time).isf([1 - 1e-6, 0.5, 1e-2, 1e-4, 1e-6])
        offsets = levels - factor.x0 - stretch.model.centre
        terms = stretch.on_date(0).projected(flows)
        exact = (terms.figures @ np.exp(-np.outer(terms.decay, offsets)))[1:]
        table = position.pricer.tables(priced, quantities, [stretch]).settled.table
        table.add_to(found := np.zeros((13, 1, 5)), stretch.series.basis(offsets[None]))
        assert found[1:, 0] == pytest.approx(exact, abs=1e-5 * abs(exact).max())


@pytest.mark.parametrize("factor", [FELLER, CirDynamics(0.3, 0.08, 0.003, 0.02)])
def test_dim_matches_an_integral_over_the_forward_law(factor):
    """Before the swap starts, margin depends on y alone. Brigo and Mercurio give its law."""
    trade = support.swap(start=4.0, end=8.0, float_frequency="1Y")
    result = margincast.dim(cir_run(factor, trade, steps=8))
    model, (a, sigma, theta, x0), time = Model(factor, Svensson(0.03)), factor, 3.0
    h = np.sqrt(a**2 + 2 * sigma**2)
    rho, psi = 2 * h / (sigma**2 * np.expm1(h * time)), (a + h) / sigma**2
    forward = stats.ncx2(4 * a * theta / sigma**2, 2 * rho**2 * x0 * np.exp(h * time) / (rho + psi))
    states = forward.ppf((np.arange(4000) + 0.5) / 4000) / (2 * (rho + psi)) - x0
    pay, amounts = np.arange(4.0, 9.0), 1e6 * np.array([1, -0.03, -0.03, -0.03, -1.03])
    constant, decay = model.bond(time, pay)
    values = amounts[:, None] * np.exp(constant[:, None] - decay[:, None] * states)
    tents = np.array([np.interp(pay - time, support.baseline.TENORS, row) for row in np.eye(12)])
    deltas = np.expm1(-1e-4 * (pay - time) * tents) @ values
    expected = np.exp(-0.03 * time) * support.delta_margin()(deltas).mean()
    assert result.method == "mc"
    assert result.error[3] < 2e-3 * expected
    assert result.dim[3] == pytest.approx(expected, abs=4 * result.error[3] + 1e-5 * expected)


def test_what_would_be_inexact_is_refused():
    with pytest.raises(InputError, match="quadrature does not apply to a model that is not Gauss"):
        margincast.dim(cir_run(FELLER, support.swap()), method="quadrature")
    with pytest.raises(InputError, match=r"cir\+\+ does not cover options, such as swaption"):
        margincast.dim(cir_run(FELLER, support.swaption()))
    with pytest.raises(InputError, match="has no Greeks"):
        margincast.greeks(cir_run(FELLER, support.swap(start=4.0, end=8.0), steps=8))
    dated = {"start": "2025-07-07", "end": "2027-07-07", "index": "USD-SOFR"}
    with pytest.raises(InputError, match="compounded overnight coupons, such as those of ois"):
        margincast.dim(cir_run(FELLER, support.swap("ois", **dated), valuation_date="2025-06-30"))
    run = support.three_currencies()
    run["rates"]["JPY"] = cir_run(FELLER)["rates"]["USD"]
    with pytest.raises(InputError, match=r"rates\.JPY\.model: cir\+\+ does not cover a book in"):
        margincast.dim(run)
