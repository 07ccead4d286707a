"""A state must give the very market that a run file with those figures does."""

import copy

import numpy as np
import pytest

from margincast import InputError, MargincastWarning
from margincast.api.train import read_problem
from margincast.market.curves import Svensson
from margincast.run_file.load import load_job
from tests import support
from tests.network.cases import RUN, STATE, in_state, run_in

TIMES = np.array([0.3, 2.0, 11.0, 40.0])


def book_at(run, state):
    run = run | {
        "domain": {name: [0.9 * x, 1.1 * x] if x > 0 else [x, 0] for name, x in state.items()}
    }
    return in_state(read_problem(run)[1], list(state.values()))


def assert_same(ours, document):
    job, theirs = load_job(document), support.netted(document)
    for one, other in zip(ours.market.rates, theirs.market.rates, strict=True):
        bonds = [np.array(rates.model.bond(TIMES, TIMES + 3)) for rates in (one, other)]
        assert bonds[0] == pytest.approx(bonds[1], rel=1e-12)
    found, expected = support.today_of(job, ours), support.today_of(job, theirs)
    assert found.margin == pytest.approx(expected.margin, rel=1e-11)
    # A value is a small difference of legs, so its rounding goes with the notional.
    largest = max(trade["notional"] for trade in document["trades"])
    assert found.values == pytest.approx(expected.values, abs=1e-13 * largest)
    return theirs


def test_vasicek_and_the_strike():
    assert_same(book_at(RUN, STATE), run_in(STATE))


def test_betas_replace_those_of_a_nelson_siegel_curve():
    def run(**betas):
        curve = {"type": "nelson-siegel", "beta2": 0.01, "lambda": 2.5, **betas}
        rates = {"USD": support.rates() | {"curve": curve}}
        return support.run(support.swap(fixed_rate="par"), rates=rates)

    state = {"beta0": 0.05, "beta1": -0.02}
    assert_same(book_at(run(beta0=0.02, beta1=0.0), state), run(**state))


@pytest.mark.parametrize("run", [support.dated_run("swap10y"), support.run(support.swap())])
def test_betas_add_to_any_other_curve(run):
    betas = {"beta0": 0.01, "beta1": -0.005, "beta2": 0.003}
    before, after = support.netted(run), book_at(run, betas)
    moved = [book.market.rates[0].model.log_discount(TIMES) for book in (before, after)]
    assert moved[1] - moved[0] == pytest.approx(Svensson(**betas).log_discount(TIMES))


def test_currencies_and_fx():
    run = support.three_currencies(scale=1e5)  # large enough to meet the thresholds, in dollars
    edited = copy.deepcopy(run)
    edited["rates"]["EUR"]["model"]["a"], edited["rates"]["JPY"]["model"]["sigma"] = 0.08, 0.006
    edited["rates"]["USD"]["curve"]["rate"] = 0.05
    edited["fx"]["EURJPY"]["volatility"], edited["fx"]["EURUSD"]["spot"] = 0.14, 1.3
    state = {"a": 0.08, "jpy.sigma": 0.006, "USD.beta0": 0.01, "EUR/JPY.volatility": 0.14}
    ours = book_at(run, state | {"EURUSD.spot": 1.3})
    assert ours.market.fx.volatilities == pytest.approx(
        assert_same(ours, edited).market.fx.volatilities
    )


def test_piecewise_sigma_and_cir():
    def run(scale):
        return support.run(
            support.swap(), sigma={"times": [2], "values": [0.01 * scale, 0.007 * scale]}
        )

    assert_same(book_at(run(1), {"sigma_scale": 1.4}), run(1.4))
    with pytest.raises(InputError, match="sigma is piecewise here: give sigma_scale"):
        book_at(run(1), {"sigma": 0.01})

    def cir(**model):
        rates = support.rates() | {"model": {"type": "cir++", **model}}
        return support.run(support.swap(), rates={"USD": rates})

    state = {"a": 0.4, "sigma": 0.15, "theta": 0.02, "x0": 0.03}
    assert_same(book_at(cir(a=0.2, sigma=0.05, theta=0.04, x0=0.01), state), cir(**state))


def test_a_domain_with_too_volatile_a_corner_is_refused():
    run = support.run(support.swap(end=50.0), domain={"a": [0.0, 0.2], "sigma": ["0.1%", "5%"]})
    with pytest.raises(InputError, match="at one of its corners, model: one standard deviation"):
        read_problem(run)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ({}, "domain: is missing"),
        ({"sigmas": [0.01, 0.02]}, "domain.sigmas: .* did you mean 'sigma'"),
        ({"theta": [0.01, 0.02]}, "domain.theta: is not a parameter of this model"),
        ({"strike_offset": [0, 0.01]}, 'only trades with fixed_rate = "par"'),
        ({"a": [0.05, 0.01]}, "domain.a: the range must rise"),
        ({"a": 0.05}, "must be a range"),
        ({"a": [-0.1, 0.1]}, "greater than or equal to 0"),
        ({"beta0": [0, float("nan")]}, "domain.beta0: .*finite"),
        ({"sigma": [0.5, 1.5]}, "would be 50%"),
        ({"a": [0, 0.1], "USD": {"a": [0, 0.1]}}, "is the same input as a"),
        ({"sigma": ["1%", "95%"], "a": [0, 0.1]}, "at one of its corners"),
    ],
)
def test_a_bad_domain_is_named(domain, message):
    with pytest.raises(InputError, match=message):
        read_problem(support.run(support.swap(end=30.0), domain=domain))


def test_netting_sets_on_unlike_grids_warn():
    trades = support.swap("x", netting_set="A"), support.swap("y", netting_set="B", end=3.0)
    with pytest.warns(MargincastWarning, match="use grid.every"):
        read_problem(support.run(*trades, domain={"a": [0.01, 0.1]}))
