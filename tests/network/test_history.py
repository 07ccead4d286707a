"""Inputs that shift curves: by tenor, by a basis, and along the components of a history."""

import datetime as dt

import numpy as np
import polars as pl
import pytest

from margincast import InputError, MargincastWarning
from margincast.api.train import read_problem
from margincast.network.probes import anchor_of
from margincast.run_file.curve_moves import principal_moves
from margincast.run_file.domain import read_domain
from margincast.run_file.load import build_job
from margincast.run_file.source import read_spec
from margincast.states.coordinates import KNOTS
from tests import support
from tests.network.cases import TODAY, dated_run, in_state


def zero_rate_changes(run, state, times, curve=lambda rates: rates.model):
    problem = read_problem(run | {"grid": {"steps": 4}})[1]
    books = problem.members[0], in_state(problem, state)
    before, after = (curve(book.market.rates[0]).log_discount(times) for book in books)
    return (before - after) / times


def test_a_shift_at_a_tenor_fades_to_its_chosen_neighbours():
    domain = {"zero_10y": ["-1%", "1%"], "USD.zero_2y": ["-1%", "1%"]}
    times = np.array([0.1, 1.0, 2.0, 4.0, 10.0, 30.0, 45.0])
    changes = zero_rate_changes(support.run(support.swap(), domain=domain), [0.008, -0.004], times)
    assert changes == pytest.approx([-0.004, -0.004, -0.004, -0.001, 0.008, 0.008, 0.008])


@pytest.mark.parametrize("seed", range(3))
def test_a_curve_in_any_state_leads_back_to_that_state(seed):
    names = ["zero_1y", "zero_3y", "zero_7y", "zero_12y", "zero_20y", "zero_30y", "beta2"]
    run = support.run(support.swap(), domain={name: [-0.01, 0.01] for name in names})
    problem = read_problem(run)[1]
    anchor = anchor_of(problem, lambda bumps: (np.ones(len(bumps)), 1.0))
    state = np.random.default_rng(seed).uniform(-0.01, 0.01, len(names))
    curve = in_state(problem, state).market.rates[0].model
    readings = np.array([0.05, 0.01, *(-curve.log_discount(KNOTS) / KNOTS)])
    found = anchor.state_of(readings, problem.domain, "run")
    assert found == pytest.approx(state, abs=1e-12)
    assert anchor.unexpressed(readings, found, 1.0) == ()


def test_a_projection_curves_basis_moves_it_alone():
    run = dated_run() | {"domain": {"USD-FEDFUNDS.basis": ["-20bp", "20bp"]}}
    run["rates"]["USD"]["projection"] = {"USD-FEDFUNDS": {"type": "flat", "rate": 0.041}}
    run["rates"]["USD"]["index"] = "USD-SOFR"
    times = np.array([0.1, 3.0, 40.0])
    assert zero_rate_changes(run, [0.001], times, lambda one: one.bases[0]) == pytest.approx(0.001)
    assert zero_rate_changes(run, [0.001], times) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("coverage", [0.8, 0.99, 1.0])
def test_the_ranges_hold_just_the_chosen_share_of_the_moves(seed, coverage):
    generator = np.random.default_rng(seed)
    sizes = [5e-3, 2e-3, 5e-4, 1e-6]
    shapes = np.linalg.qr(generator.standard_normal((len(KNOTS), 4)))[0].T * np.sqrt(len(KNOTS))
    moves = (generator.standard_t(6, (2000, 4)) * sizes) @ shapes
    found = principal_moves(moves, None, coverage)
    assert np.abs(found.shapes @ shapes[:3].T) / len(KNOTS) == pytest.approx(np.eye(3), abs=0.03)
    scores = np.linalg.lstsq(found.shapes.T, moves.T)[0].T
    assert np.mean(np.all(np.abs(scores) <= found.reach * (1 + 1e-9), axis=1)) == coverage


def history(days=120):
    """Svensson parameters whose level alone moves, by a jump of 3% just after today."""
    dates = [TODAY + dt.timedelta(day) for day in range(-days, 5)]
    level = [4 + 0.01 * (day - TODAY).days + 3 * (day > TODAY) for day in dates]
    fixed = {"BETA1": 0.3, "BETA2": -1.0, "BETA3": 0.5, "TAU1": 1.5, "TAU2": 9.0}
    return {"type": "ecb-svensson", "file": pl.DataFrame({"date": dates, "BETA0": level, **fixed})}


def domain_of(**keys):
    spec, files = read_spec(dated_run() | {"domain": keys})
    return read_domain(spec, build_job(spec, files), files)


def test_a_history_gives_the_moves_that_were_known_on_the_day():
    domain, (level,) = domain_of(USD={"history": {"curve": history(), "horizon": 20}})
    assert domain.ranges == {"USD.pc1": pytest.approx((-0.002, 0.002))}
    assert level.shape == pytest.approx(np.ones(len(KNOTS))) and domain.shifts == ("USD.pc1",)


def treasury_history(long_yields):
    """Up to today, with one day for each of the ten-year yields."""
    dates = [TODAY - dt.timedelta(day) for day in range(len(long_yields))]
    short = [4 + 0.01 * day for day in range(len(dates))]
    yields = pl.DataFrame({"Date": dates, "2 Yr": short, "10 Yr": long_yields})
    return {"curve": {"type": "us-treasury", "file": yields}, "horizon": 1}


def test_days_that_lack_their_long_quotes_get_a_warning(recwarn):
    domain_of(history=treasury_history([4.5] * 25))
    assert not recwarn
    with pytest.warns(MargincastWarning, match="1 of 25 days.*2025-06-27.*before 10 years"):
        domain_of(history=treasury_history([4.5] * 3 + [None] + [4.5] * 21))


def test_a_history_with_no_rows_is_named(tmp_path):
    (path := tmp_path / "yields.csv").write_text("Date,2 Yr,10 Yr\n")
    with pytest.raises(InputError, match=r"yields\.csv: the table has no figures"):
        domain_of(history={"curve": {"type": "us-treasury", "file": path}})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "domain.history: needs a `curve` with a file of many days"),
        ({"curve": history(40)}, "hold 10 moves of 31 days, and at least 20"),
        ({"curve": history(), "since": "2025-06-01"}, "the 30 days up to the valuation date"),
        ({"curve": history(), "components": 2}, "moved in only 1 ways"),
        ({"curve": history(), "coverage": 0.1}, "domain.history: coverage: should be greater"),
        ({"coverge": 0.9}, "did you mean 'coverage'"),
        ([0, 1], "domain.history: should be a table"),
    ],
)
def test_a_bad_history_is_named(given, message):
    with pytest.raises(InputError, match=message):
        domain_of(history=given)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("zero_6y", "not a tenor that can be shifted: use one of: zero_3m"),
        ("basis", "shifts a currency's `basis`"),
    ],
)
def test_a_shift_that_the_run_lacks_is_named(name, message):
    with pytest.raises(InputError, match=message):
        domain_of(**{name: [0, 0.001]})
