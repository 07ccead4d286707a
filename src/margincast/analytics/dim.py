"""The main job: each netting set's margin today, its expected profile, and MVA."""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from margincast.analytics.sets.figures import MARGIN_TYPES, SUPPLIED_TYPES, DimFigures
from margincast.analytics.sets.loop import Outcomes, each_netting_set, with_forks
from margincast.analytics.sets.run_off_share import run_off_share
from margincast.analytics.sets.summary import set_summary
from margincast.analytics.sets.totals import Incomplete, sum_of_sets
from margincast.basics.arrays import Array
from margincast.basics.finite import require_finite
from margincast.basics.trees import mapped
from margincast.integration.grid import EXACT, SUM
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.tenors import TENOR_LABELS
from margincast.methods.estimate import Estimate, estimate
from margincast.methods.monte_carlo.runner import MOST_SAMPLED
from margincast.methods.numerics import Numerics
from margincast.methods.profile import Profile
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet, net_netting_set
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.progress import Progress, no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.simm.risk import (
    BASIS,
    FX_DELTA,
    FX_VEGA,
    INFLATION,
    IR_DELTA,
    IR_VEGA,
    Sensitivities,
    under,
)

_SUM_BY_DEFAULT = (
    "MVA is the paper's sum over the dates, as grid.steps is given. Its error leaves out the gap "
    'to the integral over time: for that, set integration = "exact" under [grid]'
)


def forecast_all(
    job: Job,
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
    unread: Mapping[str, str],
    ready: NettingSet | None,
) -> DimFigures | Incomplete:
    """`unread` has the netting sets that failed before this, and so are not in the job.

    `ready` is a job that names no netting set, if it is netted already.
    """
    work = partial(forecast, numerics=numerics, ready=ready)
    own = with_forks(job, execution.within("dim"))
    with ONE_BLAS_THREAD:
        found = each_netting_set(job, work, numerics, progress, own)
    if None in found.results:
        return found.results[None]
    found = _with_quantiles(job, found, execution.within("quantiles"))
    failures = {**unread, **found.failures}
    aligned = Outcomes[DimFigures]({}, {})
    if not failures:
        aligned = _on_longest_grid(job, found.results, numerics, execution.within("aligned"))
        failures = dict(aligned.failures)
    results = {str(name): one for name, one in found.results.items() if name not in failures}
    if failures:
        return Incomplete(results, failures)
    return sum_of_sets(results, list((found.results | aligned.results).values()))


def _on_longest_grid(
    job: Job, results: Mapping[str | None, DimFigures], numerics: Numerics, execution: Execution
) -> Outcomes[DimFigures]:
    """With `steps`, each set's dates end at its own maturity. Their sum needs common ones."""
    times = max((figures.times for figures in results.values()), key=lambda times: times[-1])
    others = {
        name
        for name, figures in results.items()
        if not np.array_equal(figures.times, times[: len(figures.times)])
    }
    if not others:
        return Outcomes({}, {})
    work, job = partial(forecast, numerics=numerics, only_times=times), _of_sets(job, others)
    return each_netting_set(job, work, numerics, no_progress, execution, repeats_warnings=True)


def _with_quantiles(
    job: Job, found: Outcomes[DimFigures], execution: Execution
) -> Outcomes[DimFigures]:
    """If any set was simulated, those on quadrature get quantiles from the same paths."""
    simulated = [one for one in found.results.values() if one.method == "mc"]
    times = {name: one.times for name, one in found.results.items() if one.quantiles is None}
    if not (simulated and times):
        return found
    paths = min(one.paths or MOST_SAMPLED for one in simulated)
    numerics = Numerics(
        "mc", None, min(paths, MOST_SAMPLED), simulated[0].seed, simulated[0].sampler
    )

    def work(own: Job, _: Progress, execution: Execution) -> dict[float, Array]:
        return quantiles_of(own, times[own.netting_set], numerics, execution)

    job = _of_sets(job, times)
    bands = each_netting_set(job, work, numerics, no_progress, execution, repeats_warnings=True)
    results = {
        name: replace(one, quantiles=bands.results.get(name, one.quantiles))
        for name, one in found.results.items()
    }
    return Outcomes(results, found.failures | bands.failures)


def _of_sets(job: Job, names: Collection[str | None]) -> Job:
    trades = tuple(one for one in job.trades if one.netting_set in names)
    supplied = {name: one for name, one in job.supplied.items() if name in names}
    return replace(job, trades=trades, supplied=supplied)


def forecast(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    only_times: Array | None = None,
    ready: NettingSet | None = None,
) -> DimFigures:
    """One netting set's margin today, DIM and MVA.

    `only_times` replaces its own dates, and `ready` is the set if it is netted already.
    """
    netting_set = ready or net_netting_set(job, numerics.method, only_times)
    found = estimate(netting_set, numerics, progress, execution)
    notes = list(job.notes)
    if netting_set.obstacle:
        notes.append(
            f"Monte Carlo was used, as quadrature does not apply to {netting_set.obstacle}"
        )
    if job.grid.integration == SUM and not job.grid.chosen_integration:
        notes.append(_SUM_BY_DEFAULT)
    return _figures(netting_set, found, notes)


def quantiles_of(
    job: Job, times: Array, numerics: Numerics, execution: Execution = IN_PROCESS
) -> dict[float, Array]:
    """For a netting set on quadrature, which has no paths of its own."""
    netting_set = net_netting_set(job, "quadrature", only_times=times)
    quantiles = estimate(netting_set, numerics, execution=execution).profile.quantiles
    assert quantiles
    require_finite({"times": times, "a quantile": quantiles}, job.place, job.valuation_date)
    return quantiles


def _figures(netting_set: NettingSet, found: Estimate, notes: list[str]) -> DimFigures:
    job, numerics, grid = netting_set.job, found.numerics, found.grid
    profile = from_today(netting_set, found.profile)
    reported, times, today = grid.reported, grid.reported_times, netting_set.todays
    run_off = netting_set.netted.run_off
    types = (*MARGIN_TYPES, *SUPPLIED_TYPES) if run_off else MARGIN_TYPES
    by_type = {name: profile.by_figure.get(name, 0.0 * grid.times) for name in types}
    blocks = under(None, today.total.sensitivities)
    values, spot_im = today.by_trade.value.tolist(), netting_set.spot_im
    return DimFigures(
        times=times,
        dates=nearest_days(job.valuation_date, times.tolist()),
        dim=profile.mean[reported],
        error=profile.error[reported],
        dim_by_type={name: share[reported] for name, share in by_type.items()},
        quantiles=profile.quantiles and {k: row[reported] for k, row in profile.quantiles.items()},
        mva=found.mva,
        mva_error=found.mva_error,
        mva_time_error=found.time_error if job.grid.integration == EXACT else None,
        spot_im=spot_im,
        spot_im_by_type={name: netting_set.spot_im_by_type.get(name, 0.0) for name in types},
        npv=math.fsum(values),
        npv_by_trade={trade.id: value for trade, value in zip(job.trades, values, strict=True)},
        deltas=_by_tenor(blocks, IR_DELTA),
        vegas=_by_tenor(blocks, IR_VEGA),
        fx_vegas=_by_tenor(blocks, FX_VEGA),
        fx_deltas={k: v for k, v in _by_currency(blocks, FX_DELTA).items() if k != job.currency},
        inflation_deltas=_by_currency(blocks, INFLATION),
        basis_deltas=_by_currency(blocks, BASIS),
        exempt_npv_by_trade=today.exempt_values,
        run_off=run_off_share(netting_set, numerics, spot_im, found.mva),
        gaps=run_off.gaps if run_off else [],
        book=[set_summary(job, spot_im)],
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


def from_today(netting_set: NettingSet, profile: Profile) -> Profile:
    """Today has one state, so its figures need not have the rounding of paths."""

    def starting(row: Array, figure: Array) -> Array:
        return np.append(figure, row[1:])

    if not profile.mean[0]:  # as for an exact offset
        return profile
    today = margin_of(netting_set.job).figures([netting_set.todays.total])
    margin = sum(today.values())
    by_figure = {k: starting(row, today.get(k, 0.0)) for k, row in profile.by_figure.items()}
    quantiles = mapped(lambda row: starting(row, margin), profile.quantiles)
    return replace(
        profile, mean=starting(profile.mean, margin), by_figure=by_figure, quantiles=quantiles
    )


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
