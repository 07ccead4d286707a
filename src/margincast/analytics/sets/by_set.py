"""Each netting set's figures, from one estimate of its own or of its group's."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np

from margincast.analytics.sets.figures import MARGIN_TYPES, SUPPLIED_TYPES, DimFigures
from margincast.analytics.sets.run_off_share import set_totals
from margincast.analytics.sets.summary import set_summaries
from margincast.basics.arrays import Array
from margincast.integration.grid import EXACT
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.tenors import TENOR_LABELS
from margincast.measures.base import total
from margincast.methods.estimate import Estimate
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.profile import Profile
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.simm.risk import (
    BASIS,
    FX_DELTA,
    FX_VEGA,
    INFLATION,
    IR_DELTA,
    IR_VEGA,
    Sensitivities,
    risk_in_set,
    under,
)


def figures_by_set(
    netting_set: NettingSet, found: Estimate, notes: list[str]
) -> dict[str | None, DimFigures]:
    """They have no quantiles yet."""
    job, numerics, grid, today = netting_set.job, found.numerics, found.grid, netting_set.todays
    profile, totals = from_today(netting_set, found.profile), set_totals(netting_set, found)
    reported, times, run_off = grid.reported, grid.reported_times, netting_set.netted.run_off
    values = dict(zip((one.id for one in job.trades), today.by_trade.value.tolist(), strict=True))
    summaries = dict(zip(totals, set_summaries(job, netting_set.spot_im_by_set), strict=True))

    def of(name: str | None) -> DimFigures:
        own, risk = job, today.total
        if job.margin.members:
            own, risk = job.of_set(name), risk_in_set(name or "", risk)
        types = (*MARGIN_TYPES, *SUPPLIED_TYPES) if own.supplied else MARGIN_TYPES
        later, now = (
            netting_set.of_set(name, one)
            for one in (profile.by_figure, netting_set.spot_im_by_type)
        )
        cost, blocks = netting_set.cost_of(name), under(None, risk.sensitivities)
        by_type = {kind: later.get(kind, 0.0 * grid.times)[reported] / cost for kind in types}
        npv = {trade.id: values[trade.id] for trade in own.trades}
        error, sampling, from_time = errors_of_set(netting_set, name, found, totals[name].mva)
        return DimFigures(
            times=times,
            dates=nearest_days(job.valuation_date, times.tolist()),
            dim=total(by_type) if job.margin.members else profile.mean[reported],
            error=error[reported] / abs(cost),
            dim_by_type=by_type,
            quantiles=None,
            mva=totals[name].mva,
            mva_error=sampling + from_time,
            mva_time_error=from_time if job.grid.integration == EXACT else None,
            spot_im=totals[name].spot_im,
            spot_im_by_type={kind: now.get(kind, 0.0) for kind in types},
            npv=math.fsum(npv.values()),
            npv_by_trade=npv,
            deltas=_by_tenor(blocks, IR_DELTA),
            vegas=_by_tenor(blocks, IR_VEGA),
            fx_vegas=_by_tenor(blocks, FX_VEGA),
            fx_deltas={
                k: v for k, v in _by_currency(blocks, FX_DELTA).items() if k != job.currency
            },
            inflation_deltas=_by_currency(blocks, INFLATION),
            basis_deltas=_by_currency(blocks, BASIS),
            exempt_npv_by_trade={k: v for k, v in today.exempt_values.items() if k in npv},
            run_off=totals[name].run_off,
            gaps=[gap for gap in (run_off.gaps if run_off else ()) if gap["trade"] in npv],
            book=[summaries[name]],
            currency=job.currency,
            method=numerics.method,
            integration=job.grid.integration,
            tolerance=numerics.tolerance,
            paths=numerics.paths,
            seed=numerics.seed,
            sampler=numerics.sampler,
            simm_version=job.margin.parameters.version,
            sensitivities=job.margin.sensitivities,
            side=job.margin.side,
            notes=notes,
            input_hashes=dict(job.hashes),
        )

    return {name: of(name) for name in totals}


def errors_of_set(
    netting_set: NettingSet, name: str | None, found: Estimate, mva: float
) -> tuple[Array, float, float]:
    """Of one set's profile, and of its MVA: the method's error, and that from time.

    In a group, quadrature knows only the error of the whole, which then stands for each set's.
    """
    profile = found.profile
    if len(netting_set.names) == 1:
        return profile.error, profile.weighted_error, found.time_error
    share = min(abs(mva / found.mva), 1.0) if found.mva else 1 / len(netting_set.names)
    # Its own jumps scatter independently of the others', and so count for more than its share.
    from_time = found.time_error * math.sqrt(share)
    if profile.figure_groups is None or not mva:
        return profile.error, profile.weighted_error, from_time
    groups = total(netting_set.of_set(name, profile.figure_groups))
    return standard_error(groups), float(standard_error(found.weights @ groups)), from_time


def from_today(netting_set: NettingSet, profile: Profile) -> Profile:
    """Today has one state, so its figures need not have the rounding of paths."""

    def starting(row: Array, figure: Array) -> Array:
        return np.append(figure, row[1:])

    if not profile.mean[0]:  # as for an exact offset
        return profile
    today = margin_of(netting_set.job).figures([netting_set.todays.total])
    margin = sum(today.values())
    by_figure = {k: starting(row, today.get(k, 0.0)) for k, row in profile.by_figure.items()}
    return replace(profile, mean=starting(profile.mean, margin), by_figure=by_figure)


def _by_tenor(blocks: Sensitivities, risk_type: str) -> dict[str, dict[str, float]]:
    """By currency and any sub-curve, as in "EUR OIS", and then by tenor."""
    return {
        f"{key.qualifier} {key.sub_curve}".strip(): dict(
            zip(TENOR_LABELS, block[:, 0].tolist(), strict=True)
        )
        for key, block in blocks.items()
        if key.risk_type == risk_type
    }


def _by_currency(blocks: Sensitivities, risk_type: str) -> dict[str, float]:
    return {key.qualifier: one.item() for key, one in blocks.items() if key.risk_type == risk_type}


def nearest_days(today: dt.date | None, times: list[float]) -> list[dt.date] | None:
    """The nearest day to each time."""
    return [today + dt.timedelta(round(time * DAYS_A_YEAR)) for time in times] if today else None
