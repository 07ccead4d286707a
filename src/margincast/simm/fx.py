"""FX margin. Deltas are [currency, ...], per 1% rise in each currency. Vegas are by pair."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, namespace, safe_sqrt
from margincast.simm.calibration import SimmParameters
from margincast.simm.formulas import (
    Bucket,
    by_factor,
    concentration_factor,
    curvature_margin,
    implied_volatility,
    pair_sum,
)


class FxDeltaRule(NamedTuple):
    risk_weights: Array  # [currency]; 0 for the calculation currency
    thresholds: Array  # [currency]
    volatile: Array  # [currency]: 1 in the high-volatility group, else 0
    correlations: Array  # [2, 2], between the groups high and regular


def fx_delta_rule(
    parameters: SimmParameters,
    currencies: Sequence[str],
    calculation_currency: str,
    *,
    usd_rate: float = 1.0,
) -> FxDeltaRule:
    """`usd_rate` is USD per unit of the currency that the amounts are in."""
    fx = parameters.fx
    home = fx.volatility_groups.index(calculation_currency)
    groups = np.array([fx.volatility_groups.index(currency) for currency in currencies], int)
    categories = [fx.threshold_groups.index(currency) for currency in currencies]
    foreign = [currency.upper() != calculation_currency.upper() for currency in currencies]
    return FxDeltaRule(
        fx.delta_weights[home, groups] * foreign,
        fx.delta_thresholds[categories] / usd_rate,
        (groups == 0).astype(np.float64),
        fx.delta_correlations[home],
    )


def fx_delta_margin(deltas: Array, rule: FxDeltaRule) -> Array:
    """sqrt(Σ WS_k² + Σ_{k≠l} ρ_kl f_kl WS_k WS_l), with WS_k = RW_k s_k CR_k."""
    concentration = concentration_factor(deltas, by_factor(rule.thresholds, deltas))
    weighted = deltas * by_factor(rule.risk_weights, deltas) * concentration
    volatile = weighted * by_factor(rule.volatile, deltas)
    # Every pair at the mixed correlation, then the difference for the pairs within each group.
    mixed = rule.correlations[0, 1]
    cross = (
        mixed * pair_sum(weighted, concentration)
        + (rule.correlations[0, 0] - mixed) * pair_sum(volatile, concentration)
        + (rule.correlations[1, 1] - mixed) * pair_sum(weighted - volatile, concentration)
    )
    return safe_sqrt((weighted**2).sum(axis=0) + cross)


class FxVegaRule(NamedTuple):
    volatilities: Array  # [pair]: SIMM's own σ, in points, by which each vega is multiplied
    thresholds: Array  # [pair]


def fx_vega_rule(
    parameters: SimmParameters, pairs: Sequence[str], *, usd_rate: float = 1.0
) -> FxVegaRule:
    fx = parameters.fx
    volatile, category = fx.volatility_groups.index, fx.threshold_groups.index
    weights = [fx.delta_weights[volatile(pair[:3]), volatile(pair[3:])] for pair in pairs]
    thresholds = [fx.vega_thresholds[category(pair[:3]), category(pair[3:])] for pair in pairs]
    volatilities = implied_volatility(np.array(weights), parameters.mpor)
    return FxVegaRule(volatilities, np.array(thresholds) / usd_rate)


def fx_vega_margin(risks: Array, thresholds: Array, parameters: SimmParameters) -> Array:
    """VR_k = VRW HVR risk_k VCR_k, where `risks` [pair, ...] are σ × vega, summed over expiries."""
    fx = parameters.fx
    scaled = fx.historical_volatility_ratio * risks
    concentration = concentration_factor(scaled, by_factor(thresholds, risks))
    weighted = fx.vega_weight * scaled * concentration
    cross = fx.vega_correlation * pair_sum(weighted, concentration)
    return safe_sqrt((weighted**2).sum(axis=0) + cross)


def fx_curvature_margin(exposures: Array, parameters: SimmParameters) -> Array:
    """From each pair's CVR = Σ SF(expiry) σ vega, as [pair, ...]. It depends on their sign."""
    xp = namespace(exposures)
    net, squares = exposures.sum(axis=0), (exposures**2).sum(axis=0)
    margin = safe_sqrt(squares + parameters.fx.vega_correlation**2 * (net**2 - squares))
    gross = xp.abs(exposures).sum(axis=0)
    return curvature_margin(Bucket(margin[None], net[None], gross[None]), margin)
