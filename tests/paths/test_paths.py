"""Paths against the moments and the martingales of their model."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import kstest, qmc

from margincast.integration.grid import TimeGrid
from margincast.market.steps import Steps
from margincast.methods.numerics import Numerics
from margincast.methods.precision import whole_paths
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics
from margincast.netting.netting_set import net_netting_set
from margincast.paths.bridge import Bridge
from margincast.paths.law import GaussianLaw
from margincast.paths.normals import GROUPS, Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.run_file.load import load_job
from tests.support import three_currencies

SIGMA = Steps(np.array([1.0, 4.0]), np.array([0.01, 0.0, 0.015]))
CORRELATION = np.array([[1.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.0]])


def literal_covariance(dynamics, correlation, volatility, times, steps=40_000):
    """Of (x, x, N, ∫x, ∫x) at all the times, as a sum over short steps of each one's kernel."""
    step = max(times) / steps
    middles, rows = (np.arange(steps) + 0.5) * step, []
    for time in times:
        left, counts = time - middles, middles < time
        states = [one.sigma.at(middles) * np.exp(-one.a * left) * counts for one in dynamics]
        integrals = [
            one.sigma.at(middles) * counts * (-np.expm1(-one.a * left) / one.a if one.a else left)
            for one in dynamics
        ]
        rows += [*states, volatility * counts, *integrals]
    drivers = np.tile([0, 1, 2, 0, 1], len(times))
    return np.array(rows) @ np.array(rows).T * step * correlation[np.ix_(drivers, drivers)]


@pytest.mark.parametrize("correlation", [CORRELATION, np.ones((3, 3))], ids=["mixed", "singular"])
def test_a_bridge_of_a_bridge_has_the_models_covariance(correlation):
    """Unit normals, one at a time, give the exact loadings, so nothing is sampled."""
    dynamics = [GaussianDynamics(0.0, SIGMA), GaussianDynamics(0.8, Steps.constant(0.012))]
    law = GaussianLaw(dynamics, Fx(np.ones(1), np.array([0.1]), correlation))
    first, second = np.array([2.0, 5.0, 10.0]), np.array([0.5, 2.0, 3.0, 3.01, 4.5, 9.0, 20.0])
    coarse = Bridge(law, np.zeros(1), first)
    fine = Bridge(law, known := np.append(0.0, first), second)
    count = (coarse.shape[0] + fine.shape[0]) * law.size
    normals = np.eye(count).reshape(-1, law.size, count)
    path = coarse.drawn(np.zeros((1, law.size, count)), normals[: coarse.shape[0]])
    path = fine.drawn(path[coarse.rows(known[fine.sources])], normals[coarse.shape[0] :])
    loadings = path[fine.rows(second)].reshape(-1, count)
    expected = literal_covariance(dynamics, correlation, 0.1, second)
    scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert loadings @ loadings.T / scales == pytest.approx(expected / scales, abs=1e-5)


@pytest.mark.parametrize("is_whole", [False, True])
def test_discounted_bonds_in_every_currency_are_martingales(is_whole):
    job = load_job(three_currencies())
    netting_set = net_netting_set(job)
    book, times = netting_set.book, netting_set.grid.reported_times
    whole = whole_paths(job, book, times, Numerics("mc", None, 64, 3, "sobol"), are_shared=False)
    grid, blocks = TimeGrid.of(times[5:8]), range(32)
    tables, size = book.on(grid), whole.pairs_a_block
    simulation = Simulation(book, [tables], whole if is_whole else None)
    every = [
        simulation.states(
            Draws(whole.sampler, (7,), range(n * size, (n + 1) * size)), whole.drawn(n)
        )
        for n in blocks
    ]
    for currency, rates in zip(book.currencies, book.market.rates, strict=True):
        a, b = (part[:, None] for part in rates.model.bond(grid.times, 12.0))
        values = np.hstack(
            [
                states.discounts
                * np.exp(a - b * states.paths[currency].state.at(grid.times, states.lanes))
                * (1.0 if (rate := states.fx_rate(currency, grid.times)) is None else rate)
                for states in every
            ]
        )
        expected = np.exp(rates.model.log_discount(12.0)) * job.fx_spot(currency)
        assert values.mean(axis=1) == pytest.approx(expected, rel=1e-3)


def test_a_short_netting_set_sees_the_start_of_a_long_ones_paths():
    job = load_job(three_currencies(grid={"every": "1M"}))
    book, numerics = net_netting_set(job).book, Numerics("mc", None, 64, 3, "sobol")
    short, long = (
        whole_paths(job, book, job.grid.times(years, None), numerics, are_shared=True).drawn(1)
        for years in (3.0, 21.0)
    )
    assert 36 < len(short) < len(long)
    np.testing.assert_array_equal(short, long[: len(short)])


def test_pseudo_random_draws_are_independent_standard_normals():
    every = [Sampler(seed, sobol=False).normals((1,), (50, 2), range(4096)) for seed in range(8)]
    assert kstest(np.ravel(every), "norm").pvalue > 0.01
    normals = every[0].reshape(100, -1)
    assert abs(np.corrcoef(normals) - np.eye(100)).max() < 5 / np.sqrt(4096)
    assert np.mean(normals**4) == pytest.approx(3, abs=0.06)


def test_each_group_has_scipys_sobol_points_under_a_digital_shift():
    normals = Sampler(5, sobol=True).normals((1,), (20, 2), range(64 * GROUPS), range(40))
    digits = (ndtr(normals).reshape(40, 64, GROUPS) * 2**10).astype(int)
    expected = (qmc.Sobol(40, scramble=False).random(64).T * 2**10).astype(int)
    assert np.all(digits ^ digits[:, :1] == expected[..., None])
