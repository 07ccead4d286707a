"""The formulas as the engine calls them: dense inputs with trailing axes, on NumPy and JAX."""

import jax
import numpy as np
import pytest

from margincast.simm import rates
from margincast.simm.formulas import across_risk_classes, pair_sum
from margincast.simm.fx import fx_delta_margin, fx_delta_rule
from margincast.simm.parameters import shipped_parameters
from tests.simm.brute_force import brute_force

PARAMETERS = shipped_parameters("2.6")
CURRENCIES = ("USD", "JPY", "BRL")
RULES = (
    [rates.rates_delta_rule(PARAMETERS, currency, curves=2) for currency in CURRENCIES],
    [rates.rates_vega_rule(PARAMETERS, currency) for currency in CURRENCIES],
    fx_delta_rule(PARAMETERS, CURRENCIES, "USD"),
    PARAMETERS.risk_class_correlations[np.ix_([0, 5], [0, 5])],
)


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def book_margin(amounts, rules):
    """`amounts` is [currency, 24 deltas + 12 vegas + 1 FX delta, ...]."""
    delta_rules, vega_rules, fx_rule, psi = rules
    deltas, vegas = list(amounts[:, :24]), list(amounts[:, 24:36])
    interest_rate = (
        rates.multi_currency_delta_margin(deltas, delta_rules)
        + rates.rates_vega_margin(vegas, vega_rules)
        + rates.rates_curvature_margin(vegas, vega_rules)
    )
    margins = [interest_rate, fx_delta_margin(amounts[:, 36], fx_rule)]
    return across_risk_classes(amounts.__array_namespace__().stack(margins), psi)


def as_rows(amounts):
    factors = [
        *(("IRCurve", tenor, curve) for curve in ("OIS", "Prime") for tenor in rates.TENOR_LABELS),
        *(("IRVol", tenor, "") for tenor in rates.TENOR_LABELS),
        ("FX", "", ""),
    ]
    columns = ("ProductClass", "Bucket", "Qualifier", "RiskType", "Label1", "Label2", "AmountUSD")
    return [
        dict(zip(columns, ("RatesFX", "", currency, *factor, amount), strict=True))
        for currency, own in zip(CURRENCIES, amounts, strict=True)
        for factor, amount in zip(factors, own, strict=True)
    ]


def test_paths_match_the_brute_force_on_numpy_and_jax():
    amounts = np.random.default_rng(1).normal(size=(3, 37, 2, 3)) * [1e5, 1e8, 1e10]
    expected = [
        [brute_force(as_rows(amounts[..., i, j]), PARAMETERS)[0] for j in range(3)]
        for i in range(2)
    ]
    mapped = jax.jit(jax.vmap(book_margin, in_axes=(2, None)))
    np.testing.assert_allclose(book_margin(amounts, RULES), expected, rtol=1e-12)
    np.testing.assert_allclose(mapped(amounts, RULES), expected, rtol=1e-12)


def test_gradients_match_differences_and_are_zero_at_zero():
    gradient = jax.jit(jax.grad(book_margin))
    amounts, direction = np.random.default_rng(2).normal(size=(2, 3, 37)) * 1e8
    up, down = (book_margin(amounts + step * direction, RULES) for step in (1e-6, -1e-6))
    slope = np.vdot(gradient(amounts, RULES), direction)
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-7)
    assert book_margin(np.zeros((3, 37)), RULES) == 0
    assert not np.any(gradient(np.zeros((3, 37)), RULES))


@pytest.mark.parametrize(("mpor", "expected"), [(10, 60 * 2), (1, 18)])
def test_one_currency_has_its_closed_form(mpor, expected):
    rule = rates.rates_delta_rule(shipped_parameters("2.6", mpor), "EUR", usd_rate=1.1)
    deltas = np.eye(12)[7] * 4 * 330e6 / 1.1
    value, gradient = jax.jit(jax.value_and_grad(rates.rates_delta_margin))(deltas, rule)
    assert value == pytest.approx(expected * deltas.sum(), rel=1e-12)
    assert np.isfinite(gradient).all()


def test_a_nan_sensitivity_is_not_hidden():
    amounts = np.ones((3, 37, 37))
    amounts[1, range(37), range(37)] = np.nan
    assert np.isnan(book_margin(amounts, RULES)).all()


@pytest.mark.parametrize("count", [1, 2, 8, 9, 40])
def test_pair_sum_equals_the_dense_sum(count):
    generator = np.random.default_rng(count)
    values = generator.normal(size=count)
    concentration = np.maximum(generator.uniform(0, 3, count), 1)
    ratios = np.minimum.outer(concentration, concentration) / np.maximum.outer(
        concentration, concentration
    )
    expected = values @ (ratios - np.eye(count)) @ values
    assert pair_sum(values, concentration) == pytest.approx(expected, rel=1e-12)
    assert jax.jit(pair_sum)(values, concentration) == pytest.approx(expected, rel=1e-12)
