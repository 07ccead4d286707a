"""Every Greek against a central difference of whole runs."""

import copy

import numpy as np
import polars as pl
import pytest

import margincast
from margincast.analytics.greeks.derivatives import weighted_stretches
from margincast.basics.trees import take
from margincast.methods.estimate import estimate, estimate_again
from margincast.methods.monte_carlo.bumps import Unbumped
from margincast.methods.numerics import Numerics
from margincast.methods.precision import margined_book
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.paths.normals import Sampler
from margincast.run_file.load import load_job
from tests.support import rates, run, swap, swaption, three_currencies, write_run

BOOK = [swap("a", end=9.0, fixed_rate=0.01), swap("b", direction="receiver", start=0.75, end=4.75)]
CREDIT = {
    "own_intensity": {"times": [3.0], "values": [0.01, 0.02]},
    "counterparty_intensity": 0.02,
    "recovery": 0.4,
    "im_spread": 0.001,
}


def bumped(document, keys, change):
    document = inner = copy.deepcopy(document)
    for key in keys[:-1]:
        inner = inner[key]
    inner[keys[-1]] = change(inner[keys[-1]])
    return document


def netting_set(document):
    return net_netting_set(load_job(document))


def mva_again(document, whole):
    """A new book, on the dates of the `whole` run and the nodes or paths of its Greeks."""
    own = netting_set(document)
    if whole.plan is None:
        return estimate_again(own, whole).mva
    book, paths = margined_book(own, whole.numerics), range(whole.numerics.paths)
    weights, margin, mva = whole.grid.weights(own.job.funding), margin_of(own.job), 0.0
    for stream, dates in enumerate(weighted_stretches(book, whole)):
        found = Unbumped.of(book, margin, take(whole.grid, dates), Sampler(0, True), stream, paths)
        mva += weights[dates] @ found.sums.sum(axis=1) / len(paths)
    return mva


def difference(document, keys, bump, whole):
    def move(sign):
        if callable(bump):
            return lambda value: bump(value, sign * 1e-5)
        return lambda value: value * (1 + sign * 1e-3) if bump == "+1%" else value + sign * 1e-5

    up, down = (mva_again(bumped(document, keys, move(sign)), whole) for sign in (1, -1))
    return (up - down) * 5


def assert_greeks(document, inputs, tolerance=1e-3, **numerics):
    """Each is held to the largest of those given, so the callers give like with like."""
    found = {(g.group, g.name): g for g in margincast.greeks(document, **numerics).greeks}
    whole = estimate(netting_set(document), Numerics(**numerics))
    for group in inputs:
        expected = {
            name: difference(document, keys, found[name].bump, whole)
            for name, keys in group.items()
        }
        largest = max(map(abs, expected.values()))
        assert largest > 0
        assert {name: found[name].value for name in group} == pytest.approx(
            expected, abs=tolerance * largest
        )
    return found


@pytest.fixture(autouse=True)
def in_double_precision(monkeypatch):
    """A bump of a whole run moves margin by little more than single precision's rounding."""
    monkeypatch.setattr("margincast.methods.precision._MANY_QUANTITIES", np.inf)


def model_inputs(currency, *names):
    return {(f"{currency} model", name): ("rates", currency, "model", name) for name in names}


@pytest.mark.slow
@pytest.mark.parametrize("numerics", [{}, {"method": "mc", "paths": 1024}])
def test_a_formula_curve_piecewise_volatility_and_credit_funding(numerics):
    curve = {"type": "nelson-siegel", "beta0": 0.04, "beta1": -0.01, "beta2": 0.01}
    section = rates(sigma={"times": [2.0], "values": [0.015, 0.008]}) | {"curve": curve}
    document = run(*BOOK, rates={"USD": section}, funding=CREDIT, simm={"sensitivities": "par"})
    sigma = ("rates", "USD", "model", "sigma", "values")
    inputs = [
        {
            ("USD curve", name): ("rates", "USD", "curve", name)
            for name in ("beta0", "beta1", "beta2")
        },
        model_inputs("USD", "a")
        | {
            ("USD model", "sigma to 2.000y"): (*sigma, 0),
            ("USD model", "sigma after that"): (*sigma, 1),
        },
        {
            ("funding", name): ("funding", name)
            for name in ("counterparty_intensity", "recovery", "im_spread")
        }
        | {("funding", "own_intensity after that"): ("funding", "own_intensity", "values", 1)},
    ]
    found = assert_greeks(document, inputs, **numerics)
    tents = sum(greek.value for greek in found.values() if greek.name.startswith("zero rate"))
    # Paths take a forward difference, whose second-order term does not add up over the tents.
    assert tents == pytest.approx(found["USD curve", "beta0"].value, rel=1e-5 if numerics else 1e-6)


@pytest.mark.slow
def test_paths_give_the_greeks_of_quadrature_within_their_errors():
    exact = margincast.greeks(run(*BOOK)).to_frame()["value"].to_numpy()
    found = margincast.greeks(run(*BOOK), method="mc").to_frame()
    values, errors = found["value"].to_numpy(), found["error"].to_numpy()
    assert np.all(abs(values - exact) <= 4 * errors + 1e-4 * abs(exact).max())
    assert errors.max() < 2e-3 * abs(exact).max()


@pytest.mark.slow
def test_vasicek_on_the_papers_curve_with_concentration_in_euros():
    model = {"type": "vasicek", "a": 0.07, "sigma": 0.011, "theta": 0.03, "r0": 0.014}
    trades = [trade | {"notional": 1e12} for trade in BOOK]
    market = {"currency": "EUR", "rates": {"EUR": {"model": model}}, "fx": {"EURUSD": 1.1}}
    document = run(*trades, simm={"valuation_curve": "pillars"}, **market)
    curve = {("EUR curve", name): ("rates", "EUR", "model", name) for name in ("theta", "r0")}
    assert_greeks(
        document, [curve | model_inputs("EUR", "a", "sigma"), {("fx", "EURUSD"): ("fx", "EURUSD")}]
    )


@pytest.mark.slow
def test_each_pillar_of_two_table_curves():
    def table(rate):
        return {
            "type": "table",
            "file": pl.DataFrame({"time": [1.0, 4.0, 10.0], "zero_rate": [rate] * 3}),
        }

    section = rates() | {"curve": table(0.03), "projection": {"USD-LIBOR-6M": table(0.034)}}
    trades = [
        BOOK[0] | {"index": "SOFR", "float_frequency": "1Y"},
        BOOK[1] | {"index": "USD-LIBOR-6M"},
    ]
    document = run(*trades, rates={"USD": section}, simm={"sensitivities": "par"})
    found = margincast.greeks(document).to_frame().filter(pl.col("name").str.starts_with("zero"))

    def pillar(row):
        return lambda frame, size: frame.with_columns(pl.col("zero_rate") + size * np.eye(3)[row])

    whole = estimate(netting_set(document), Numerics())
    expected = [
        difference(document, ("rates", "USD", *curve, "file"), pillar(row), whole)
        for curve in (("curve",), ("projection", "USD-LIBOR-6M"))
        for row in range(3)
    ]
    assert found["value"].to_list() == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())


@pytest.mark.slow
def test_several_currencies_with_a_cash_settled_option():
    document = three_currencies(scale=3e5, side="collect")
    document["trades"] = [t for t in document["trades"] if t["id"] in ("usd swap", "jpy swap")]
    document["trades"].append(
        swaption(currency="USD", settlement="cash", notional=3e11, fixed_rate=0.04)
    )
    currencies, pairs = ("EUR", "USD", "JPY"), ("EURUSD", "EURJPY")
    inputs = [
        {(f"{c} curve", "beta0"): ("rates", c, "curve", "rate") for c in currencies}
        | model_inputs("USD", "a", "sigma")
        | model_inputs("EUR", "sigma"),
        {("fx", pair): ("fx", pair, "spot") for pair in pairs},
        {("fx", f"{pair} volatility"): ("fx", pair, "volatility") for pair in pairs},
    ]
    assert_greeks(document, inputs, paths=256)


@pytest.mark.slow
def test_the_exercise_boundary_of_a_physical_option_counts(monkeypatch):
    """Margin jumps there, so both sides are noisy, and are compared over independent seeds."""
    document, keys = run(swaption(), simm={"side": "collect"}), ("rates", "USD", "curve", "rate")

    def derivative(seed):
        found = margincast.greeks(document, paths=8192, seed=seed).greeks
        return next(greek.value for greek in found if greek.name == "beta0")

    def difference(seed):
        up, down = (bumped(document, keys, lambda r, s=s: r + s) for s in (1e-3, -1e-3))
        return (
            np.subtract(*(margincast.dim(one, paths=8192, seed=seed).mva for one in (up, down)))
            / 20
        )

    found, expected = ([way(seed) for seed in range(8)] for way in (derivative, difference))
    error = np.hypot(np.std(found, ddof=1), np.std(expected, ddof=1)) / np.sqrt(8)
    assert abs(np.mean(found) - np.mean(expected)) < 4 * error
    monkeypatch.setattr("margincast.methods.monte_carlo.bumps.EXERCISE_RAMP", 0.0)
    assert abs(derivative(0) - np.mean(expected)) > 20 * error


@pytest.mark.slow
def test_the_standard_error_is_the_scatter_over_seeds():
    document = run(swaption(), simm={"side": "collect"})
    frames = [margincast.greeks(document, paths=8192, seed=n).to_frame() for n in range(24)]
    values, errors = (np.array([frame[name] for frame in frames]) for name in ("value", "error"))
    noisy = errors[0] > 1e-9 * np.abs(values).max()
    ratios = values.std(axis=0, ddof=1)[noisy] / np.sqrt(np.mean(errors**2, axis=0))[noisy]
    # 24 seeds give a deviation to 15%.
    assert noisy.sum() >= 8 and np.all((ratios > 0.55) & (ratios < 1.5))
    assert all(greek.error is None for greek in margincast.greeks(run(swap())).greeks)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "mc"])
def test_no_margin_and_no_volatility_give_numbers(cli, tmp_path, method):
    flat = run(swap("a"), swap("b", direction="receiver"))
    found = cli("greeks", write_run(tmp_path, flat), "--json", "--method", method).json["greeks"]
    assert len(found) > 12 and not any(greek["value"] for greek in found)
    still = margincast.greeks(run(*BOOK, a=0.0, sigma=0.0), method=method)
    assert np.isfinite([greek.value for greek in still.greeks]).all()
