"""The engine against bump-and-revalue: path by path, then in expectation."""

import numpy as np
import pytest

import margincast
from benchmarks import baseline
from tests.support import delta_margin, engine_on, flat_market, par_deltas, rates, run, swap

TIMES = np.linspace(0, 7, 14)


def plain_book():
    trades = [
        swap("a", end=7.0),
        swap("b", direction="receiver", start=0.75, end=4.75, fixed_rate="par"),
    ]
    return trades, [baseline.Swap(1e6, 0, 7, 1, 0.5, 0.03), baseline.Swap(-1e6, 0.75, 4.75, 1, 0.5)]


def two_curves(sensitivities):
    """An overnight swap on the discount curve, against a swap on a 6M curve 40 bp higher."""
    trades = [
        swap("ois", end=7.0, index="SOFR", float_frequency="1Y", fixed_rate=0.01),
        swap("term", direction="receiver", start=0.25, end=6.25, index="USD-LIBOR-6M"),
    ]
    section = rates() | {"projection": {"USD-LIBOR-6M": {"type": "flat", "rate": 0.034}}}
    document = run(*trades, rates={"USD": section}, simm={"sensitivities": sensitivities})
    literal = [
        baseline.Swap(1e6, 0, 7, 1, 1, 0.01, overnight=True),
        baseline.Swap(-1e6, 0.25, 6.25, 1, 0.5, 0.03, curve=1),
    ]
    return document, flat_market(spreads=(0.0, 0.004)), literal


def assert_same_deltas(document, market, literal, deltas, tolerance):
    paths = baseline.simulate(market, literal, TIMES, 20, seed=3)
    for time, risk, _ in engine_on(paths, document):
        assert risk.deltas == pytest.approx(deltas(literal, paths, time), abs=tolerance)
        value = sum(trade.value(baseline.Curves(paths, time)) for trade in literal)
        assert risk.value == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("curve", ["model", "pillars"])
def test_zero_deltas_are_the_bumped_ones(curve):
    trades, literal = plain_book()
    document = run(*trades, simm={"valuation_curve": curve})
    market = flat_market(pillars=curve == "pillars")
    assert_same_deltas(document, market, literal, baseline.zero_deltas, 1e-5)


def test_par_deltas_use_the_jacobian_of_each_date_and_state():
    trades, literal = plain_book()
    document = run(*trades, simm={"sensitivities": "par"})
    assert_same_deltas(document, flat_market(), literal, par_deltas, 1e-3)


@pytest.mark.slow
def test_two_curves_with_an_overnight_swap():
    assert_same_deltas(*two_curves("zero"), baseline.zero_deltas, 1e-5)
    assert_same_deltas(*two_curves("par"), lambda *at: par_deltas(*at, (1.0, 0.5)), 1e-3)


@pytest.mark.slow
def test_two_curves_in_expectation():
    document, market, literal = two_curves("zero")
    paths, margin = (
        baseline.simulate(market, literal, TIMES, 20_000, seed=1),
        delta_margin(curves=2),
    )
    expected, error = baseline.dim(
        paths, TIMES, lambda time: margin(baseline.zero_deltas(literal, paths, time))
    )
    result = margincast.dim(document)
    assert np.all(np.abs(result.dim - expected) <= 4 * error + result.error)
    assert set(result.deltas) == {"USD OIS", "USD Libor6m"}


@pytest.mark.slow
@pytest.mark.parametrize("sensitivities", ["zero", "par"])
def test_two_curves_by_quadrature_and_by_simulation(sensitivities):
    document = two_curves(sensitivities)[0]
    exact, simulated = margincast.dim(document), margincast.dim(document, method="mc", paths=65536)
    assert np.all(np.abs(exact.dim - simulated.dim) <= 4 * simulated.error + exact.error)
    assert simulated.error.max() < 3e-4 * exact.dim.max()


def test_a_threshold_applies_on_each_path_and_quantiles_are_of_those_paths():
    trades, literal = plain_book()
    paths, margin = baseline.simulate(flat_market(), literal, TIMES, 40_000, seed=2), delta_margin()
    margins = {time: margin(baseline.zero_deltas(literal, paths, time)) for time in TIMES}
    threshold = float(np.median(margins[TIMES[5]]))
    expected, error = baseline.dim(paths, TIMES, lambda t: np.maximum(margins[t] - threshold, 0))
    assert expected[5] > 50 * error[5]  # a threshold on the mean would leave about nothing here
    document = run(*trades, csa={"threshold": threshold})
    for method in ("quadrature", "mc"):
        result = margincast.dim(document, method=method)
        assert np.all(np.abs(result.dim - expected) <= 4 * (error + result.error) + 1e-6)
        assert result.spot_im == pytest.approx(margins[0.0][0])
    for level, found in margincast.dim(run(*trades), method="mc", paths=1 << 14).quantiles.items():
        low, high = np.quantile(list(margins.values()), [level - 0.009, level + 0.009], axis=1)
        assert np.all((low * (1 - 1e-3) <= found) & (found <= high * (1 + 1e-3)))
