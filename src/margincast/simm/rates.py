"""Interest-rate margin. Sensitivities are [factor, ...]; rules hold arrays only, for JAX.

`usd_rate` is USD per unit of the currency that the amounts are in: it converts the thresholds.
The sensitivities are those of the side that collects. Negate them for margin posted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace, safe_sqrt, sum_of_products
from margincast.simm.calibration import TENOR_LABELS, TENOR_YEARS, Floats, SimmParameters
from margincast.simm.formulas import (
    Bucket,
    across_currencies,
    by_factor,
    concentration_factor,
    curvature_margin,
    curvature_scaling,
    quadratic_form,
    stack,
)

__all__ = [
    "TENOR_LABELS",
    "TENOR_YEARS",
    "FixedCurves",
    "RatesDeltaRule",
    "RatesVegaRule",
    "curvature_across_currencies",
    "fixed_curves",
    "multi_currency_delta_margin",
    "rates_curvature_bucket",
    "rates_curvature_margin",
    "rates_delta_bucket",
    "rates_delta_margin",
    "rates_delta_rule",
    "rates_vega_bucket",
    "rates_vega_margin",
    "rates_vega_rule",
]

_TENORS = len(TENOR_LABELS)


class RatesDeltaRule(NamedTuple):
    """One currency. Factors are curves × 12 tenors, then any inflation, then any basis."""

    risk_weights: Array  # [factor]
    correlations: Array  # [factor, factor]
    concentrates: Array  # [factor]: 1, or 0 for cross-currency basis
    threshold: Array
    currency_correlation: Array
    variances: Array  # [axis]: the eigenvalues of the correlations
    axes: Array  # [axis, factor]: their eigenvectors
    has_basis: Array | None  # None if it has no basis risk


class FixedCurves(NamedTuple):
    """Some of a currency's sub-curves, whose deltas are the same in every state of a date.

    Summed once, they cost each state one product, however many they are. WS is before CR.
    """

    net: Array  # Σ s_k
    weighted: Array  # Σ WS_k
    variance: Array  # WS' ρ WS
    covariances: Array  # [other factor]: ρ WS


class RatesVegaRule(NamedTuple):
    """One currency. Inputs are vega × volatility at 12 expiries, then any 12 for inflation."""

    netting: Array  # [factor, input]: inflation's expiries are one factor
    correlations: Array  # [factor, factor]
    risk_weight: Array
    threshold: Array
    curvature_scaling: Array  # [input]
    historical_volatility_ratio: Array
    currency_correlation: Array


def _with_factor(correlations: Floats, flat_correlation: float) -> Floats:
    wider = np.pad(correlations, (0, 1), constant_values=flat_correlation)
    wider[-1, -1] = 1.0
    return wider


def rates_delta_rule(
    parameters: SimmParameters,
    currency: str,
    *,
    curves: int = 1,
    usd_rate: float = 1.0,
    inflation: bool = False,
    basis: bool = False,
) -> RatesDeltaRule:
    rates = parameters.rates
    weights = np.tile(rates.delta_weights[rates.weight_groups.index(currency)], curves)
    between_curves = np.where(np.eye(curves), 1.0, rates.sub_curve_correlation)
    correlations: Floats = np.kron(between_curves, rates.tenor_correlations).astype(np.float64)
    if inflation:
        weights = np.append(weights, rates.inflation_weight)
        correlations = _with_factor(correlations, rates.inflation_correlation)
    concentrates = np.ones(len(weights))
    if basis:
        weights = np.append(weights, rates.basis_weight)
        correlations = _with_factor(correlations, rates.basis_correlation)
        concentrates = np.append(concentrates, 0.0)
    variances, vectors = np.linalg.eigh(correlations)
    return RatesDeltaRule(
        weights,
        correlations,
        concentrates,
        np.asarray(rates.delta_thresholds[rates.threshold_groups.index(currency)] / usd_rate),
        np.asarray(rates.currency_correlation),
        variances,
        vectors.T,
        np.asarray(True) if basis else None,
    )


def fixed_curves(deltas: Array, rule: RatesDeltaRule) -> FixedCurves:
    """`deltas` [factor, ...] are the first factors of `rule`, which covers the whole currency."""
    count = len(deltas)
    weighted = by_factor(rule.risk_weights[:count], deltas) * deltas
    covariances = namespace(deltas).tensordot(rule.correlations[:, :count], weighted, axes=1)
    variance = sum_of_products(weighted, covariances[:count])
    return FixedCurves(deltas.sum(axis=0), weighted.sum(axis=0), variance, covariances[count:])


def rates_delta_bucket(
    deltas: Array, rule: RatesDeltaRule, fixed: FixedCurves | None = None
) -> Bucket:
    """WS_k = RW_k s_k CR and K = sqrt(WS' ρ WS). Basis neither counts towards CR nor takes it.

    `deltas` and `rule` leave out any `fixed` sub-curves.
    """
    xp = namespace(deltas, rule.risk_weights)
    # On its principal axes the form is a sum of squares. So one product gives all that is needed.
    readings = xp.vstack([rule.concentrates, rule.risk_weights, rule.axes * rule.risk_weights])
    read = xp.tensordot(readings, deltas, axes=1)
    concentration = concentration_factor(read[0] + fixed.net if fixed else read[0], rule.threshold)
    if rule.has_basis is not None:
        # Basis, the last factor, is divided by CR here, as everything is multiplied by it below.
        relief = deltas[-1] * (1 - 1 / concentration)
        read = read - by_factor(readings[:, -1], read) * relief
        deltas = deltas - by_factor(1 - rule.concentrates, deltas) * relief
    weighted, on_axes = read[1], read[2:]
    variance = sum_of_products(by_factor(rule.variances, on_axes) * on_axes, on_axes)
    if fixed:
        on_deltas = by_factor(rule.risk_weights, deltas) * by_factor(fixed.covariances, deltas)
        between = sum_of_products(on_deltas, deltas)
        variance, weighted = variance + 2 * between + fixed.variance, weighted + fixed.weighted
    margin = concentration * safe_sqrt(variance)
    return Bucket(margin, concentration * weighted, concentration=concentration)


def rates_delta_margin(deltas: Array, rule: RatesDeltaRule) -> Array:
    """Delta margin of one currency, from `deltas` [factor, ...] per basis point."""
    return rates_delta_bucket(deltas, rule).margin


def multi_currency_delta_margin(
    deltas: Sequence[Array],
    rules: Sequence[RatesDeltaRule],
    others: Bucket | None = None,
    fixed: Sequence[FixedCurves | None] = (),
) -> Array:
    """Delta margin from each currency's deltas, rule and any fixed curves, in a common unit.

    Here and below, `others` are as in `across_currencies`.
    """
    currencies = zip(deltas, rules, fixed or [None] * len(rules), strict=True)
    buckets = [rates_delta_bucket(*currency) for currency in currencies]
    if len(buckets) == 1 and others is None:
        return buckets[0].margin
    return across_currencies(stack(buckets), rules[0].currency_correlation, others)


def rates_vega_rule(
    parameters: SimmParameters, currency: str, *, usd_rate: float = 1.0, inflation: bool = False
) -> RatesVegaRule:
    rates = parameters.rates
    factors = np.arange(_TENORS)
    correlations, scaling = rates.tenor_correlations, curvature_scaling(parameters.mpor)
    if inflation:
        factors = np.append(factors, np.full(_TENORS, _TENORS))
        correlations = _with_factor(correlations, rates.inflation_correlation)
        scaling = np.tile(scaling, 2)
    return RatesVegaRule(
        np.eye(len(correlations))[:, factors],
        correlations,
        np.asarray(rates.vega_weight),
        np.asarray(rates.vega_thresholds[rates.threshold_groups.index(currency)] / usd_rate),
        scaling,
        np.asarray(rates.historical_volatility_ratio),
        np.asarray(rates.currency_correlation),
    )


def rates_vega_bucket(vegas: Array, rule: RatesVegaRule) -> Bucket:
    """VR_k = VRW vega_k VCR and K = sqrt(VR' ρ VR)."""
    xp = namespace(vegas, rule.netting)
    concentration = concentration_factor(vegas.sum(axis=0), rule.threshold)
    weighted = xp.tensordot(rule.netting, vegas, axes=1) * (rule.risk_weight * concentration)
    margin = safe_sqrt(quadratic_form(weighted, rule.correlations))
    return Bucket(margin, weighted.sum(axis=0), concentration=concentration)


def rates_vega_margin(
    vegas: Sequence[Array], rules: Sequence[RatesVegaRule], others: Bucket | None = None
) -> Array:
    """From one array [expiry, ...] and one rule for each currency.

    Each entry is vega times volatility, from the side that collects.
    """
    buckets = [rates_vega_bucket(*pair) for pair in zip(vegas, rules, strict=True)]
    return across_currencies(stack(buckets), rules[0].currency_correlation, others)


def rates_curvature_bucket(vegas: Array, rule: RatesVegaRule) -> Bucket:
    """CVR_k = SF_k vega_k and K = sqrt(CVR' ρ² CVR)."""
    xp = namespace(vegas, rule.netting)
    exposures = xp.tensordot(rule.netting * rule.curvature_scaling, vegas, axes=1)
    margin = safe_sqrt(quadratic_form(exposures, rule.correlations**2))
    return Bucket(margin, exposures.sum(axis=0), xp.abs(exposures).sum(axis=0))


def curvature_across_currencies(
    buckets: Bucket, rule: RatesVegaRule, others: Bucket | None = None
) -> Array:
    """Curvature margin from stacked buckets. Interest rates alone divide it by HVR²."""
    combined = across_currencies(buckets, rule.currency_correlation**2, others)
    return curvature_margin(buckets, combined, others) / rule.historical_volatility_ratio**2


def rates_curvature_margin(
    vegas: Sequence[Array], rules: Sequence[RatesVegaRule], others: Bucket | None = None
) -> Array:
    """Curvature margin from the inputs of `rates_vega_margin`. It depends on their sign."""
    buckets = [rates_curvature_bucket(*pair) for pair in zip(vegas, rules, strict=True)]
    return curvature_across_currencies(stack(buckets), rules[0], others)
