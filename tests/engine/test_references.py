"""Both methods against separate calculations of the same runs."""

import numpy as np
import polars as pl
import pytest

import margincast
from benchmarks import baseline
from tests.support import DATA, REFERENCES, delta_margin, reference

REFERENCE_ACCURACY = 1e-6  # of the peak


@pytest.mark.parametrize("name", REFERENCES)
def test_quadrature_matches_and_its_error_covers_the_truth(name):
    path, dim, mva = reference(name)
    result = margincast.dim(path)
    assert result.method == "quadrature"
    assert result.error.max() <= 1e-4 * dim.max()
    assert np.all(np.abs(result.dim - dim) <= result.error)
    assert result.mva == pytest.approx(mva, rel=5e-5)
    assert abs(result.mva - mva) <= result.mva_error
    assert result.spot_im == pytest.approx(dim[0], rel=1e-10)


@pytest.mark.parametrize("name", ["swap-vasicek", "concentrated"])
def test_a_tighter_tolerance_refines(name):
    path, dim, _ = reference(name)
    result = margincast.dim(path, tolerance=2e-6)
    assert result.error.max() <= 2e-6 * dim.max()
    assert np.abs(result.dim - dim).max() <= (2e-6 + REFERENCE_ACCURACY) * dim.max()


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
@pytest.mark.parametrize("name", REFERENCES)
def test_monte_carlo_matches_within_its_standard_error(name, sampler):
    path, dim, mva = reference(name)
    result = margincast.dim(path, method="mc", paths=8192, seed=1, sampler=sampler)
    assert np.all(np.abs(result.dim - dim) <= 4 * result.error + REFERENCE_ACCURACY * dim.max())
    assert abs(result.mva - mva) <= 4 * result.mva_error
    assert result.mva_error < 3e-3 * mva


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
@pytest.mark.parametrize("name", ["portfolio-vasicek", "concentrated"])
def test_the_standard_error_is_honest_over_many_seeds(name, sampler):
    path, dim, mva = reference(name)
    results = [
        margincast.dim(path, method="mc", paths=1024, seed=seed, sampler=sampler)
        for seed in range(100)
    ]
    on_mva = np.array([(result.mva - mva) / result.mva_error for result in results])
    on_dim = np.array([(result.dim - dim)[1:-1] / result.error[1:-1] for result in results])
    # Student's t with 31 degrees of freedom: deviation 1.03, and 94.6% within two.
    for scores in (on_mva, on_dim):
        assert 0.82 < scores.std() < 1.28
        assert abs(scores.mean()) < 0.4
        assert 0.88 < np.mean(np.abs(scores) < 2) < 0.995


@pytest.mark.parametrize("name", ["swap-hull-white", "portfolio-vasicek"])
def test_the_baseline_itself_matches(name):
    path, dim, _ = reference(name)
    market, swaps, times = baseline.read_run(path)
    paths, margin = baseline.simulate(market, swaps, times[::20], 2000, seed=0), delta_margin("2.3")
    found, error = baseline.dim(
        paths, times[::20], lambda time: margin(baseline.zero_deltas(swaps, paths, time))
    )
    assert np.all(np.abs(found - dim[::20]) <= 4 * error + 1e-9)


@pytest.mark.parametrize("name", ["swap10y", "book100"])
def test_dated_books_match_a_separate_quadrature(name):
    expected = pl.read_csv(DATA / name / "quadrature.csv", try_parse_dates=True)
    result = margincast.dim(DATA / name / "run.toml")
    assert result.dates == expected["date"].to_list()
    peak = expected["discounted_im"].max()
    assert result.dim == pytest.approx(expected["discounted_im"].to_numpy(), abs=3e-3 * peak)
