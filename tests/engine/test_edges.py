"""Edge cases and properties, each against a closed form or another way to the same number."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import margincast
from benchmarks import baseline
from margincast import InputError, MargincastWarning
from tests.support import dated_run, delta_margin, flat_market, run, swap

METHODS = ["quadrature", "mc"]


def assert_matches_baseline(document, market, literal, count=10_000):
    result = margincast.dim(document)
    paths, margin = baseline.simulate(market, literal, result.times, count, seed=5), delta_margin()
    expected, error = baseline.dim(
        paths, result.times, lambda time: margin(baseline.zero_deltas(literal, paths, time))
    )
    assert np.all(np.abs(result.dim - expected) <= 4 * error + result.error)
    return result


def test_negative_rates():
    document = run(swap(fixed_rate=-0.005), rate=-0.01)
    assert_matches_baseline(
        document, flat_market(rate=-0.01), [baseline.Swap(1e6, 0, 5, 1, 0.5, -0.005)]
    )


def test_a_fifty_year_swap():
    document = run(swap(end=50.0, float_frequency="1Y"), steps=7)
    assert_matches_baseline(document, flat_market(), [baseline.Swap(1e6, 0, 50, 1, 1, 0.03)])


@pytest.mark.slow
@pytest.mark.parametrize("sensitivities", ["zero", "par"])
def test_fifty_years_with_no_mean_reversion(sensitivities):
    document = run(swap(end=50.0), a=0.0, simm={"sensitivities": sensitivities})
    exact, simulated = (
        margincast.dim(document),
        margincast.dim(document, method="mc", paths=1 << 16),
    )
    assert np.all(np.abs(exact.dim - simulated.dim) <= 4 * simulated.error + exact.error)


@pytest.mark.parametrize("method", METHODS)
def test_no_mean_reversion_is_the_limit(method):
    at, near = (margincast.dim(run(swap(), a=a), method=method) for a in (0.0, 1e-7))
    assert at.dim == pytest.approx(near.dim, rel=1e-6)
    if method == "quadrature":
        assert_matches_baseline(
            run(swap(), a=0.0), flat_market(a=1e-4), [baseline.Swap(1e6, 0, 5, 1, 0.5, 0.03)]
        )


@pytest.mark.parametrize("method", METHODS)
def test_no_volatility_gives_the_forward_margin(method):
    result = margincast.dim(run(swap(), sigma=0.0), method=method)
    literal = [baseline.Swap(1e6, 0, 5, 1, 0.5, 0.03)]
    paths = baseline.simulate(flat_market(sigma=1e-13), literal, result.times, 1, seed=0)
    margins = [delta_margin()(baseline.zero_deltas(literal, paths, t))[0] for t in result.times]
    assert result.dim == pytest.approx(margins * np.exp(-0.03 * result.times), rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sensitivities", ["zero", "par"])
def test_an_offsetting_book_has_no_margin(method, sensitivities):
    parts = [swap(f"part {n}", notional=n / 0.7) for n in (1e5, 2e5, 4e5)]
    document = run(*parts, swap(direction="receiver"), simm={"sensitivities": sensitivities})
    result = margincast.dim(document, method=method)
    assert (result.spot_im, result.mva, result.mva_error) == (0, 0, 0)
    assert not result.dim.any() and not result.error.any()


@pytest.mark.parametrize("method", METHODS)
def test_matured_trades_add_nothing(method):
    old = swap("old", start=-5.0, end=0.0)
    alone, both = (margincast.dim(run(*book), method=method) for book in ([swap()], [old, swap()]))
    assert both.dim == pytest.approx(alone.dim) and both.npv_by_trade["old"] == 0
    with pytest.warns(MargincastWarning, match="every trade has matured"):
        result = margincast.dim(run(old, simm={"sensitivities": "par"}), method=method)
    assert (result.times.tolist(), result.dim.tolist(), result.mva) == ([0.0], [0.0], 0.0)


def test_a_par_swap_has_its_annuity_as_its_only_par_delta():
    # Starting a moment from now, its first coupon is not fixed yet.
    trade = swap(start=1e-8, end=10 + 1e-8, fixed_rate="par")
    result = margincast.dim(run(trade, simm={"sensitivities": "par"}))
    annuity = np.exp(-0.03 * np.arange(1, 11)).sum()
    expected = dict.fromkeys(result.deltas["USD OIS"], 0.0) | {"10y": 100 * annuity}
    assert result.deltas["USD OIS"] == pytest.approx(expected, abs=1e-4)
    assert result.npv == pytest.approx(0, abs=1e-6)


def test_the_error_covers_a_margin_that_hangs_on_the_fixing_alone():
    """One coupon struck at the money: IM is |fixing - strike|, all kink and all residual."""
    trade = swap(start=0.1, end=1.1, fixed_frequency="1Y", float_frequency="1Y", fixed_rate="par")
    market, time = flat_market(), 0.6
    document = run(trade, steps=11)
    result = margincast.dim(document, tolerance=1e-6)
    # Under the measure of the pay date, the coupon's growth is lognormal about its forward.
    deviation = market.b(1.0) * np.sqrt(0.01**2 * market.b(0.2) / 2)
    mean_distance = quad(
        lambda z: abs(np.exp(deviation * z - deviation**2 / 2) - 1) * np.exp(-z * z / 2),
        -9, 9, points=[deviation / 2],
    )[0] / np.sqrt(2 * np.pi)  # fmt: skip
    weight = delta_margin().weights[3]  # half a year is left: the 6m tenor alone
    expected = 1e6 * np.exp(-0.03 * 0.1) * mean_distance * -np.expm1(-0.5e-4) * weight
    assert result.times[6] == pytest.approx(time)
    assert abs(result.dim[6] - expected) <= result.error[6] < 1e-3 * expected


@given(
    seed=st.integers(0, 10_000),
    a=st.floats(0, 0.3),
    sigma=st.floats(0.001, 0.02),
    notional=st.sampled_from([1e6, 9e11]),
)
@pytest.mark.slow
def test_the_error_covers_a_finer_rule_on_hedged_books(seed, a, sigma, notional):
    generator = np.random.default_rng(seed)
    trades = [
        swap(
            direction,
            direction=direction,
            notional=notional * generator.uniform(0.95, 1.05),
            start=(start := generator.uniform(0, 0.4)),
            end=start + 4,
            fixed_rate=generator.uniform(0.01, 0.05),
        )
        for direction in ("payer", "receiver")
    ]
    document = run(*trades, a=a, sigma=sigma)
    usual, fine = margincast.dim(document), margincast.dim(document, tolerance=1e-5)
    assert np.all(np.abs(usual.dim - fine.dim) <= usual.error + fine.error)


@given(scale=st.floats(0.01, 100), order=st.permutations(range(3)))
def test_margin_ignores_order_and_side_and_scales_below_the_threshold(scale, order):
    def book(scale, directions):
        return [
            swap(f"t{n}", end=3.0 + n, notional=1e6 * scale, direction=directions[n % 2])
            for n in order
        ]

    base = margincast.dim(run(*sorted(book(1, ("payer", "receiver")), key=lambda t: t["id"])))
    other = margincast.dim(run(*book(scale, ("receiver", "payer"))))
    assert other.dim == pytest.approx(scale * base.dim, abs=1e-9 * scale * base.dim.max())


def test_funding_forms():
    credit = {
        "own_intensity": {"times": [2.0], "values": [0.01, "3%"]},
        "counterparty_intensity": 0.02,
        "recovery": 0.4,
        "im_spread": {"times": [1, 3], "values": ["10bp", "20bp"]},
    }
    result = margincast.dim(run(swap(), steps=10, funding=credit))
    expected = 0.0
    for time, dim in zip(result.times[1:], result.dim[1:], strict=True):
        own, spread = (0.01 if time <= 2 else 0.03), (0.001 if time <= 1 else 0.002)
        hazard = 0.02 * time + 0.01 * min(time, 2) + 0.03 * max(time - 2, 0)
        expected += (0.6 * own - spread) * np.exp(-hazard) * dim * 0.5
    assert result.mva == pytest.approx(expected, rel=1e-12)
    flat = margincast.dim(run(swap(), steps=10))
    assert flat.mva == pytest.approx(0.005 * 0.5 * flat.dim[1:].sum(), rel=1e-12)


def test_piecewise_volatility_in_both_methods():
    def with_sigma(sigma, **options):
        return margincast.dim(run(swap(end=10.0, fixed_rate=0.0), sigma=sigma), **options)

    steps = {"times": [1.3, 4.0], "values": [0.02, 0.004, 0.015]}
    exact, simulated = with_sigma(steps), with_sigma(steps, method="mc")
    assert np.all(np.abs(exact.dim - simulated.dim) <= 4 * simulated.error + exact.error)
    constant = with_sigma(0.02)
    assert exact.dim[:2] == pytest.approx(constant.dim[:2], rel=1e-7)
    assert np.abs(exact.dim - constant.dim).max() > 10 * (exact.error + constant.error).max()


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_the_same_seed_gives_the_same_result(sampler):
    first, again, other = (
        margincast.dim(run(swap()), method="mc", paths=5000, seed=seed, sampler=sampler)
        for seed in (7, 7, 8)
    )
    assert first.to_dict() == again.to_dict()
    assert first.mva != other.mva and first.paths == 5056


def test_the_default_version_is_the_one_in_force():
    document = dated_run("swap10y", simm={}, grid={"steps": 2})
    assert margincast.dim(document).simm_version == "2.7"
    late = run(swap(), valuation_date="2026-12-10") | {"simm": {"sensitivities": "zero"}}
    with pytest.warns(MargincastWarning, match=r"2\.9\+2606 is provisional"):
        assert margincast.dim(late).simm_version == "2.9+2606"


def test_a_volatility_past_all_use_is_refused():
    with pytest.raises(InputError, match="check a and sigma"):
        margincast.dim(run(swap(end=100.0), a=0.0, sigma="9%"))


@pytest.mark.parametrize("grid", [{"steps": 10}, {"every": "6M"}])
def test_netting_sets_are_separate_runs_that_add_up(grid):
    long, short = swap("long"), swap("short", end=3.0, direction="receiver")
    document = run(long | {"netting_set": "A"}, short | {"netting_set": "B"}, grid=grid)
    result = margincast.dim(document | {"csa": {"thresholds": {"B": 5000}}})
    a = margincast.dim(run(long, grid=grid))
    b, b_on_a = (
        margincast.dim(run(short, grid=one, csa={"threshold": 5000}))
        for one in (grid, {"steps": 6})
    )
    assert [one.mva for one in result.netting_sets.values()] == [a.mva, b.mva]
    assert (result.mva, result.spot_im) == (a.mva + b.mva, a.spot_im + b.spot_im)
    assert result.dim == pytest.approx(a.dim + np.pad(b_on_a.dim, (0, 4)), abs=result.error.max())
    assert [one["id"] for one in result.to_dict()["netting_sets"]] == ["A", "B"]


def test_the_callers_global_state_is_left_alone():
    script = """
import jax, QuantLib as ql, margincast
from tests.support import DATA
ql.Settings.instance().evaluationDate = day = ql.Date(3, 4, 2001)
margincast.dim(DATA / "swap10y" / "run.toml")
assert ql.Settings.instance().evaluationDate == day
assert jax.numpy.ones(1).dtype == "float32"
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
