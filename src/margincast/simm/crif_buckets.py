"""Credit, equity, commodity and FX margin of CRIF rows.

Within a bucket every pair of factors has one of two correlations, so sums over pairs need no
matrix, and a bucket of n issuers costs n log n.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from margincast.basics.arrays import Array, namespace, rows_at, safe_sqrt, segment_sum
from margincast.simm.calibration import RESIDUAL, Floats, SimmParameters
from margincast.simm.crif import (
    BucketedClass,
    Codes,
    Crif,
    RiskMeasure,
    RiskType,
    Rows,
    bucketed_classes,
)
from margincast.simm.formulas import (
    Bucket,
    across_buckets,
    by_factor,
    concentration_factor,
    curvature_margin,
    curvature_scaling,
    implied_volatility,
    pair_sum,
)
from margincast.simm.fx import (
    FxDeltaRule,
    fx_curvature_margin,
    fx_delta_margin,
    fx_delta_rule,
    fx_vega_margin,
    fx_vega_rule,
)
from margincast.simm.groups import Groups

_VOLATILITY_INDEX_BUCKET = "12"


def bucketed_measures(rows: Rows, crif: Crif, parameters: SimmParameters) -> Iterator[RiskMeasure]:
    for risk_class in bucketed_classes(parameters):
        if (deltas := rows.of(risk_class.delta)).size:
            table, deltas = risk_class.parameters, _net(deltas)
            thresholds = table.delta_thresholds[deltas.bucket] / crif.usd_rate
            weighted = _weigh(deltas, table.delta_weights[deltas.bucket], thresholds)
            yield _across(risk_class, "Delta", *weighted)
        if (vegas := rows.of(risk_class.vega)).size:
            yield from _vega_measures(vegas, risk_class, crif, parameters)

    if (indices := rows.of(RiskType.Risk_BaseCorr)).size:
        books, bucket = _within(
            *_weigh(_net(indices), parameters.base_correlation_weight, np.inf),
            parameters.base_correlation_correlation,
        )
        yield RiskMeasure("CreditQualifying", "BaseCorr", books.book, bucket.margin)


def _vega_measures(
    vegas: Rows, risk_class: BucketedClass, crif: Crif, parameters: SimmParameters
) -> Iterator[RiskMeasure]:
    # Credit vegas come multiplied by volatility, and each expiry is a factor of its own.
    table, is_credit = risk_class.parameters, risk_class.name.startswith("Credit")
    volatility = np.ones(vegas.size)
    if not is_credit:
        volatility = implied_volatility(table.delta_weights, parameters.mpor)[vegas.bucket]
    risks = _scaled(vegas, volatility * table.historical_volatility_ratio)
    risks = _net(risks, by_tenor=is_credit)
    thresholds = table.vega_thresholds[risks.bucket] / crif.usd_rate
    yield _across(risk_class, "Vega", *_weigh(risks, table.vega_weights[risks.bucket], thresholds))

    scaling = curvature_scaling(parameters.mpor)[vegas.tenor]
    if risk_class.name == "Equity":
        scaling *= (np.array(table.buckets) != _VOLATILITY_INDEX_BUCKET)[vegas.bucket]
    exposures = _net(_scaled(vegas, volatility * scaling), by_tenor=is_credit)
    yield _across(risk_class, "Curvature", exposures, None)


def fx_measures(rows: Rows, crif: Crif, parameters: SimmParameters) -> Iterator[RiskMeasure]:
    if (deltas := rows.of(RiskType.Risk_FX)).size:
        yield _fx_delta_measure(_net(deltas), crif, parameters)
    if (vegas := rows.of(RiskType.Risk_FXVol)).size:
        yield from _fx_vega_measures(vegas, crif, parameters)


def _fx_delta_measure(deltas: Rows, crif: Crif, parameters: SimmParameters) -> RiskMeasure:
    currencies, index = _qualifiers(deltas, crif)
    rule = fx_delta_rule(parameters, currencies, crif.currency, usd_rate=crif.usd_rate)
    groups = Groups(deltas.book)
    margins = groups.reduce(
        lambda amounts, *traits: fx_delta_margin(
            amounts, FxDeltaRule._make((*traits, rule.correlations))
        ),
        [deltas.amount],
        [rule.risk_weights[index], rule.thresholds[index], rule.volatile[index]],
    )
    return RiskMeasure("FX", "Delta", deltas.book[groups.sample], margins)


def _fx_vega_measures(vegas: Rows, crif: Crif, parameters: SimmParameters) -> Iterator[RiskMeasure]:
    pairs, index = _qualifiers(vegas, crif)
    vegas = _scaled(vegas, fx_vega_rule(parameters, pairs).volatilities[index])

    risks = _net(vegas, by_tenor=False)
    pairs, index = _qualifiers(risks, crif)
    thresholds = fx_vega_rule(parameters, pairs, usd_rate=crif.usd_rate).thresholds[index]
    groups = Groups(risks.book)
    margins = groups.reduce(
        partial(fx_vega_margin, parameters=parameters), [risks.amount], [thresholds]
    )
    yield RiskMeasure("FX", "Vega", risks.book[groups.sample], margins)

    scaling = curvature_scaling(parameters.mpor)[vegas.tenor]
    exposures = _net(_scaled(vegas, scaling), by_tenor=False)
    groups = Groups(exposures.book)
    margins = groups.reduce(
        partial(fx_curvature_margin, parameters=parameters), [exposures.amount], []
    )
    yield RiskMeasure("FX", "Curvature", exposures.book[groups.sample], margins)


def _qualifiers(rows: Rows, crif: Crif) -> tuple[list[str], Codes]:
    codes, index = np.unique(rows.qualifier, return_inverse=True)
    return [crif.qualifiers[code] for code in codes], index


def _scaled(rows: Rows, factors: Array) -> Rows:
    return rows._replace(amount=rows.amount * by_factor(factors, rows.amount))


def _net(rows: Rows, *, by_tenor: bool = True) -> Rows:
    """One row per book and risk factor."""
    factors = Groups(rows.book, rows.bucket, rows.qualifier, rows.label, rows.tenor * by_tenor)
    return rows.sample(factors.sample, factors.sum(rows.amount))


def _weigh(
    factors: Rows, weights: Floats | float, thresholds: Floats | float
) -> tuple[Rows, Array]:
    """WS_k = RW_k s_k CR_k, and CR_k, which comes from the sum over the qualifier's factors."""
    names = Groups(factors.book, factors.bucket, factors.qualifier)
    net = rows_at(names.sum(factors.amount), names.index)
    concentration = concentration_factor(net, by_factor(np.asarray(thresholds), net))
    return _scaled(factors, by_factor(np.asarray(weights), net) * concentration), concentration


def _within(
    weighted: Rows,
    concentration: Array | None,
    correlation: Floats | float,
    kin: tuple[Codes, Floats] | None = None,
) -> tuple[Rows, Bucket]:
    """K_b² = Σ WS_k² + Σ_{k≠l} ρ_kl f_kl WS_k WS_l, and one row of each bucket to name it.

    ρ_kl is `correlation` [bucket], or `kin[1]` where the two factors share the key `kin[0]`.
    Curvature has no `concentration`, so all its f_kl are 1.
    """
    amounts, buckets = weighted.amount, Groups(weighted.book, weighted.bucket)
    heads, squares = weighted.sample(buckets.sample, buckets.sum(amounts)), amounts**2

    def pairs_in(groups: Groups) -> Array:
        if concentration is None:
            return groups.sum(amounts) ** 2 - groups.sum(squares)
        return groups.reduce(pair_sum, [amounts], [concentration])

    correlations = by_factor(np.atleast_1d(correlation)[heads.bucket], amounts)
    variance = buckets.sum(squares) + correlations * pairs_in(buckets)
    if kin is not None:
        families = Groups(buckets.index, kin[0])
        by_bucket = segment_sum(pairs_in(families), buckets.index[families.sample], len(buckets))
        variance = variance + (by_factor(kin[1][heads.bucket], amounts) - correlations) * by_bucket
    gross = buckets.sum(namespace(amounts).abs(amounts))
    return heads, Bucket(safe_sqrt(variance), heads.amount, gross)


def _across(
    risk_class: BucketedClass, margin_type: str, weighted: Rows, concentration: Array | None
) -> RiskMeasure:
    table, is_curvature = risk_class.parameters, margin_type == "Curvature"
    power = 2 if is_curvature else 1
    kin_keys = {"CreditQualifying": weighted.qualifier, "CreditNonQualifying": weighted.label}
    kin_key = kin_keys.get(risk_class.name)
    kin = None if kin_key is None else (kin_key, table.same_name_correlations**power)
    heads, buckets = _within(weighted, concentration, table.correlations**power, kin)

    books = Groups(heads.book)
    fields = [books.dense(heads.bucket, len(table.buckets), field) for field in buckets[:3]]
    count = len(table.buckets) - (RESIDUAL in table.buckets)
    numbered = Bucket(*(field[:count] for field in fields))
    residual = Bucket(*(field[count:] for field in fields))
    combined = across_buckets(numbered, table.bucket_correlations**power)
    outside = residual.margin.sum(axis=0)
    if is_curvature:
        combined, outside = (
            curvature_margin(numbered, combined),
            curvature_margin(residual, outside),
        )
    return RiskMeasure(
        risk_class.name,
        margin_type,
        heads.book[books.sample],
        combined + outside,
        heads.book,
        np.array(table.buckets)[heads.bucket],
        buckets.margin,
    )
