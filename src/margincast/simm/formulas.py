"""The formulas that the risk classes share, for NumPy and JAX alike.

The first axis of every input runs over risk factors or buckets and is summed away. Any further
axes (paths, dates, portfolios) carry through. Padding an input with zeros changes nothing.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import (
    Array,
    is_taped,
    namespace,
    rows_at,
    safe_ratio,
    safe_sqrt,
    sum_of_products,
)
from margincast.simm.calibration import RISK_CLASSES, TENOR_YEARS

_QUANTILE_99 = NormalDist().inv_cdf(0.99)
_QUANTILE_995 = NormalDist().inv_cdf(0.995)
_CALENDAR_DAYS_PER_BUSINESS_DAY = 1.4
# Up to this many entries, visiting each pair is quicker than sorting.
_FEW = 24


class Bucket(NamedTuple):
    """What aggregation across buckets needs to know of one."""

    margin: Array  # K_b
    net: Array  # Σ WS_k or Σ CVR_k, not yet clipped
    gross: Array = 0.0  # Σ |CVR_k|, for curvature
    concentration: Array = 1.0  # CR_b, for interest rates


def stack(buckets: Sequence[Bucket]) -> Bucket:
    """One Bucket whose fields have the buckets along their first axis."""
    xp = namespace(*(bucket.margin for bucket in buckets))
    fields = zip(*(xp.broadcast_arrays(*bucket) for bucket in buckets), strict=True)
    return Bucket(*(xp.stack(field) for field in fields))


def by_factor(values: Array, like: Array) -> Array:
    """Give `values` [factor] the trailing axes that it needs to broadcast against `like`."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def concentration_factor(net: Array, threshold: Array) -> Array:
    """CR = max(1, sqrt(|net| / threshold))."""
    xp = namespace(net, threshold)
    return xp.sqrt(xp.maximum(xp.abs(net) / threshold, 1.0))


def quadratic_form(values: Array, matrix: Array) -> Array:
    """Σ_kl matrix_kl values_k values_l."""
    xp = namespace(values, matrix)
    return sum_of_products(values, xp.tensordot(matrix, values, axes=1))


def pair_sum(values: Array, concentration: Array) -> Array:
    """Σ_{k≠l} f_kl values_k values_l, with f_kl = min(CR_k, CR_l) / max(CR_k, CR_l).

    In order of CR, f_kl = CR_l / CR_k for l < k: a running sum replaces the n × n matrix.
    """
    xp = namespace(values, concentration)
    if len(values) < 2:
        return 0.0 * values.sum(axis=0)
    if (xp is np or is_taped(values)) and (concentration == 1).all():
        return values.sum(axis=0) ** 2 - (values**2).sum(axis=0)
    if len(values) <= _FEW:
        first, second = np.triu_indices(len(values), 1)
        ratios = _concentration_ratio(rows_at(concentration, first), rows_at(concentration, second))
        return 2 * (rows_at(values, first) * rows_at(values, second) * ratios).sum(axis=0)
    order = xp.argsort(concentration, axis=0)
    values = xp.take_along_axis(values, order, axis=0)
    concentration = xp.take_along_axis(concentration, order, axis=0)
    earlier = xp.cumsum(values * concentration, axis=0)[:-1]
    return 2 * xp.sum(values[1:] / concentration[1:] * earlier, axis=0)


def _concentration_ratio(one: Array, other: Array) -> Array:
    xp = namespace(one, other)
    return xp.minimum(one, other) / xp.maximum(one, other)


def _clipped(buckets: Bucket) -> Array:
    return namespace(buckets.net).clip(buckets.net, -buckets.margin, buckets.margin)


def across_buckets(buckets: Bucket, correlations: Array) -> Array:
    """sqrt(Σ K_b² + Σ_{b≠c} γ_bc S_b S_c), with S_b clipped to [-K_b, K_b]."""
    xp = namespace(buckets.margin, correlations)
    cross = quadratic_form(_clipped(buckets), correlations * (1 - np.eye(len(correlations))))
    return safe_sqrt(xp.sum(buckets.margin**2, axis=0) + cross)


def across_currencies(buckets: Bucket, correlation: Array, others: Bucket | None = None) -> Array:
    """As `across_buckets`, with γ_bc = correlation × min(CR_b, CR_c) / max(CR_b, CR_c).

    `others` are further currencies that are the same in every state of a date.
    Kept apart, their own pairs are summed once rather than in each state.
    """
    xp = namespace(buckets.margin, correlation)

    def variance(some: Bucket) -> Array:
        cross = correlation * pair_sum(_clipped(some), some.concentration)
        return (some.margin**2).sum(axis=0) + cross

    if others is None:
        return safe_sqrt(variance(buckets))
    own, fixed = _clipped(buckets), _clipped(others)
    ratios = _concentration_ratio(
        by_factor(others.concentration[:, None], own[None]), buckets.concentration[None]
    )
    between = xp.sum(by_factor(fixed[:, None], ratios) * ratios * own, axis=(0, 1))
    return safe_sqrt(variance(buckets) + variance(others) + 2 * correlation * between)


def curvature_margin(buckets: Bucket, combined: Array, others: Bucket | None = None) -> Array:
    """max(Σ CVR + λ combined, 0), where `combined` is the buckets' K_b aggregated.

    λ = (N⁻¹(0.995)² - 1)(1 + θ) - θ and θ = min(Σ CVR / Σ |CVR|, 0).
    """
    xp = namespace(buckets.net, combined)
    net, gross = buckets.net.sum(axis=0), buckets.gross.sum(axis=0)
    if others is not None:
        net, gross = net + others.net.sum(axis=0), gross + others.gross.sum(axis=0)
    theta = xp.minimum(safe_ratio(net, gross), 0.0)
    margin = net + ((_QUANTILE_995**2 - 1) * (1 + theta) - theta) * combined
    return xp.where(margin <= 0, 0.0, margin)


def across_risk_classes(margins: Array, correlations: Array) -> Array:
    """A product class's SIMM from `margins` [risk class, ...] and ψ for those classes."""
    return safe_sqrt(quadratic_form(margins, correlations))


def shared_between_classes(
    margins: Mapping[str, Mapping[str, Array]], correlations: Array
) -> dict[str, Array]:
    """A product class's SIMM in named parts, which add up to it by Euler's rule.

    `margins` has the parts of each risk class that is held, and `correlations` is all of ψ.
    """
    if len(margins) <= 1:
        return dict(next(iter(margins.values()), {}))
    class_margins = [sum(parts.values()) for parts in margins.values()]
    xp, rows = namespace(*class_margins), [RISK_CLASSES.index(name) for name in margins]
    by_class, psi = xp.stack(xp.broadcast_arrays(*class_margins)), correlations[np.ix_(rows, rows)]
    slopes = safe_ratio(xp.tensordot(psi, by_class, axes=1), across_risk_classes(by_class, psi))
    shares: dict[str, Array] = {}
    for row, parts in enumerate(margins.values()):
        for name, margin in parts.items():
            share = margin * slopes[row]
            shares[name] = shares[name] + share if name in shares else share
    return shares


def curvature_scaling(mpor: int) -> Array:
    """SF = 0.5 min(1, 14 / days to expiry) for each expiry. For 1 day, 14 becomes 1.4."""
    days = 365 * np.array(TENOR_YEARS)
    return 0.5 * np.minimum(1.0, _CALENDAR_DAYS_PER_BUSINESS_DAY * mpor / days)


def implied_volatility(risk_weights: Array, mpor: int) -> Array:
    """σ = RW sqrt(365 / 14) / N⁻¹(0.99), which turns a vega into vega risk."""
    periods_a_year = 365 / (_CALENDAR_DAYS_PER_BUSINESS_DAY * mpor)
    return risk_weights * math.sqrt(periods_a_year) / _QUANTILE_99
