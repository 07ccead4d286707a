"""The main job: each netting set's margin today, its expected profile, and MVA."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from margincast.arrays import Array
from margincast.engine.figures import MARGIN_TYPES, SUPPLIED_TYPES, DimFigures
from margincast.engine.loop import Outcomes, each_netting_set
from margincast.engine.measures import before_threshold
from margincast.engine.netting_set import CompiledNettingSet, compile_netting_set
from margincast.engine.run_off_share import run_off_share
from margincast.engine.solve import Solved, solve
from margincast.engine.summary import set_summary
from margincast.engine.today import Today, todays_figures
from margincast.engine.totals import Incomplete, total
from margincast.job import Job
from margincast.market.dates import DAYS_A_YEAR
from margincast.market.tenors import TENOR_LABELS
from margincast.measures.time_grid import EXACT, SUM
from margincast.methods.numerics import Numerics
from margincast.risk import (
    BASIS,
    FX_DELTA,
    FX_VEGA,
    INFLATION,
    IR_DELTA,
    IR_VEGA,
    Sensitivities,
    under,
)
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress, no_progress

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
    ready: CompiledNettingSet | None,
) -> DimFigures | Incomplete:
    """`unread` has the netting sets that failed before this, and so are not in the job.

    `ready` is a job that names no netting set, if it is compiled already.
    """
    work = partial(forecast, numerics=numerics, ready=ready)
    found = each_netting_set(job, work, numerics, progress, execution.within("dim"))
    if None in found.results:
        return found.results[None]
    failures = {**unread, **found.failures}
    aligned = Outcomes[DimFigures]({}, {})
    if not failures:
        aligned = _on_longest_grid(job, found.results, numerics, execution.within("aligned"))
        failures = dict(aligned.failures)
    results = {str(name): one for name, one in found.results.items() if name not in failures}
    if failures:
        return Incomplete(results, failures)
    return total(results, list((found.results | aligned.results).values()))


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
    job = replace(
        job,
        trades=tuple(one for one in job.trades if one.netting_set in others),
        supplied={name: one for name, one in job.supplied.items() if name in others},
    )
    work = partial(forecast, numerics=numerics, only_times=times)
    return each_netting_set(job, work, numerics, no_progress, execution, repeats_warnings=True)


def forecast(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    only_times: Array | None = None,
    ready: CompiledNettingSet | None = None,
) -> DimFigures:
    """Of one netting set."""
    netting_set = ready or compile_netting_set(job, numerics.method, only_times)
    solved = solve(netting_set, numerics, progress, execution)
    notes = list(job.notes)
    if netting_set.obstacle:
        notes.append(
            f"Monte Carlo was used, as quadrature does not apply to {netting_set.obstacle}"
        )
    if job.grid.integration == SUM and not job.grid.chosen_integration:
        notes.append(_SUM_BY_DEFAULT)
    return _figures(solved, todays_figures(solved.compiled, before_threshold(job)), notes)


def _figures(solved: Solved, today: Today, notes: list[str]) -> DimFigures:
    job, profile, numerics, grid = solved.job, solved.profile, solved.numerics, solved.compiled.grid
    reported, times = grid.reported, grid.reported_times
    run_off = solved.compiled.book.run_off
    types = (*MARGIN_TYPES, *SUPPLIED_TYPES) if run_off else MARGIN_TYPES
    by_type = {name: profile.by_figure.get(name, 0.0 * grid.times) for name in types}
    blocks = under(None, today.total.sensitivities)
    values, spot_im = today.by_trade.value.tolist(), sum(today.figures.values())
    return DimFigures(
        times=times,
        dates=nearest_days(job.valuation_date, times.tolist()),
        dim=profile.mean[reported],
        error=profile.error[reported],
        dim_by_type={name: share[reported] for name, share in by_type.items()},
        quantiles=profile.quantiles and {k: row[reported] for k, row in profile.quantiles.items()},
        mva=solved.mva,
        mva_error=solved.mva_error,
        mva_time_error=solved.time_error if job.grid.integration == EXACT else None,
        spot_im=spot_im,
        spot_im_by_type={name: today.figures.get(name, 0.0) for name in types},
        npv=math.fsum(values),
        npv_by_trade={trade.id: value for trade, value in zip(job.trades, values, strict=True)},
        deltas=_by_tenor(blocks, IR_DELTA),
        vegas=_by_tenor(blocks, IR_VEGA),
        fx_vegas=_by_tenor(blocks, FX_VEGA),
        fx_deltas={k: v for k, v in _by_currency(blocks, FX_DELTA).items() if k != job.currency},
        inflation_deltas=_by_currency(blocks, INFLATION),
        basis_deltas=_by_currency(blocks, BASIS),
        exempt_npv_by_trade=today.exempt_values,
        run_off=run_off_share(solved, spot_im),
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
