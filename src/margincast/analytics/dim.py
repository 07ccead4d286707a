"""The main job: each netting set's margin today, its expected profile, and MVA."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from margincast.analytics.sets.by_set import figures_by_set
from margincast.analytics.sets.figures import DimFigures
from margincast.analytics.sets.forecast import (
    added_on_paths,
    forecast_paths,
    group_forecast,
    quantiles_by_date,
)
from margincast.analytics.sets.loop import Outcomes, each_netting_set, with_forks
from margincast.analytics.sets.totals import Incomplete, sum_of_sets
from margincast.basics.arrays import Array
from margincast.basics.finite import require_finite
from margincast.integration.grid import SUM
from margincast.methods.estimate import estimate
from margincast.methods.monte_carlo.runner import MOST_SAMPLED
from margincast.methods.numerics import Numerics
from margincast.methods.profile import LEVELS, Sampled
from margincast.netting.job import Job
from margincast.netting.netting_set import NettingSet, net_netting_set
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.memo import Memo
from margincast.runtime.progress import Progress, no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD

# A run that quadrature would otherwise serve alone takes this many times fewer paths than it could
# keep. A house's scenarios cost as much on a path as so many groups do.
_SPARING, _HOUSE_COST = 4, 15
_SUM_BY_DEFAULT = (
    "MVA is the paper's sum over the dates, as grid.steps is given. Its error leaves out the gap "
    'to the integral over time: for that, set integration = "exact" under [grid]'
)


class GroupFigures(NamedTuple):
    """Of the netting sets that share one threshold, or of one that shares its with none."""

    sets: dict[str | None, DimFigures]
    sampled: Sampled | None

    @property
    def first(self) -> DimFigures:
        """They all have the same dates and settings."""
        return next(iter(self.sets.values()))

    def with_quantiles(self, sampled: Sampled | None) -> "GroupFigures":
        if sampled is None:
            return self
        sets = {}
        for name, one in self.sets.items():
            own = sampled.quantiles.get(name or "", sampled.quantiles.get(""))
            own = np.column_stack([np.full(len(LEVELS), one.dim[0]), cast(Array, own)[:, 1:]])
            sets[name] = replace(one, quantiles=dict(zip(LEVELS, own, strict=True)))
        return GroupFigures(sets, sampled)


def forecast_all(
    job: Job,
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
    unread: Mapping[str, str],
    ready: NettingSet | None,
) -> DimFigures | Incomplete:
    """Every netting set's figures, their sum, and the forecast of thresholds and collateral.

    `unread` has the netting sets that failed before this, and so are not in the job. `ready` is a
    job that names no netting set, if it is netted already.
    """
    jobs = job.by_group()
    # One netting set alone, with no threshold, has all its forecast in its own quantiles.
    groups = len(jobs) * (len(job.netting_sets) > 1 or _has_thresholds(job))
    work = partial(forecast, numerics=numerics, ready=ready, groups=groups)
    own = with_forks(job, execution.within("dim"))
    with ONE_BLAS_THREAD:
        found = each_netting_set(job, work, numerics, progress, own)
        aligned = Outcomes[GroupFigures]({}, {})
        if not (unread or found.failures):
            aligned = _on_longest_grid(job, found.results, work, numerics, own.within("aligned"))
        found, aligned = (
            _with_samples(job, one, found.results.values(), groups, own.within(f"quantiles {n}"))
            for n, one in enumerate((found, aligned))
        )
    failures = {**unread, **found.failures, **aligned.failures}
    sets = {k: one for group in found.results.values() for k, one in group.sets.items()}
    if failures:
        return Incomplete({str(k): one for k, one in sets.items() if k not in failures}, failures)
    on_common_dates = found.results | aligned.results
    every = [one for group in on_common_dates.values() for one in group.sets.values()]
    whole = sets[None] if None in sets else sum_of_sets({str(k): v for k, v in sets.items()}, every)
    return _with_forecast(whole, jobs, on_common_dates)


def _has_thresholds(job: Job) -> bool:
    terms = job.agreements
    return bool(terms.threshold or any(terms.thresholds.values()) or terms.groups or terms.houses)


def _with_forecast(
    whole: DimFigures, jobs: Mapping[str | None, Job], found: Mapping[str | None, GroupFigures]
) -> DimFigures:
    samples = {name: one.sampled for name, one in found.items() if one.sampled}
    if len(samples) < len(found):
        return whole
    dates, quantiles, collateral = len(whole.times), whole.quantiles, None
    if len(whole.netting_sets) > 1:
        quantiles = quantiles_by_date(
            added_on_paths([one.exchanged for one in samples.values()], dates)
        )
    # Where haircuts differ within a group, its largest serves for all.
    factors = {
        name: own.collateral * max((one.collateral for one in own.margin.members), default=1.0)
        for name, own in jobs.items()
    }
    if len(set(factors.values())) > 1:
        needed = [factors[name] * one.exchanged for name, one in samples.items()]
        collateral = quantiles_by_date(added_on_paths(needed, dates))
    elif quantiles:
        collateral = {level: max(factors.values()) * row for level, row in quantiles.items()}
    groups = [
        group_forecast(own, samples[name].gross, dates)
        for name, own in jobs.items()
        if own.margin.threshold or name in own.agreements.groups
    ]
    for group in groups:
        group["margin_today"] = sum(one.spot_im for one in found[group["id"]].sets.values())
    return replace(whole, quantiles=quantiles, collateral_quantiles=collateral, groups=groups)


def _on_longest_grid(
    job: Job,
    results: Mapping[str | None, GroupFigures],
    work: Callable[..., GroupFigures],
    numerics: Numerics,
    execution: Execution,
) -> Outcomes[GroupFigures]:
    """With `steps`, each set's dates end at its own maturity. Their sum needs common ones."""
    every = {name: one.first.times for name, one in results.items()}
    times = max(every.values(), key=lambda times: times[-1])
    others = {name for name, own in every.items() if not np.array_equal(own, times[: len(own)])}
    if not others:
        return Outcomes({}, {})
    work, job = partial(work, only_times=times), job.of_groups(others)
    shared = replace(execution, memo=Memo(len(results)))
    return each_netting_set(job, work, numerics, no_progress, shared, repeats_warnings=True)


def _with_samples(
    job: Job,
    found: Outcomes[GroupFigures],
    every: Collection[GroupFigures],
    groups: int,
    execution: Execution,
) -> Outcomes[GroupFigures]:
    """Those on quadrature take the run's paths too, if it has any or needs a forecast."""
    simulated = [one.first for one in every if one.first.method == "mc"]
    times = {name: one.first.times for name, one in found.results.items() if one.sampled is None}
    if not (times and (simulated or _has_thresholds(job))):
        return found
    dates, work_a_path = max(len(one.first.times) for one in every), len(every)
    work_a_path += _HOUSE_COST * len(job.agreements.houses)
    most = forecast_paths(max(groups, 1), dates)
    numerics = Numerics("mc", None, forecast_paths(_SPARING * work_a_path, dates), 0, "sobol")
    if simulated:
        paths = min(*(one.paths or MOST_SAMPLED for one in simulated), MOST_SAMPLED)
        numerics = Numerics("mc", None, paths, simulated[0].seed, simulated[0].sampler)
    work = partial(_sampled, times=times, numerics=numerics, kept=most)
    job, shared = job.of_groups(times), replace(execution, memo=Memo(len(every)))
    bands = each_netting_set(job, work, numerics, no_progress, shared, repeats_warnings=True)
    results = {k: one.with_quantiles(bands.results.get(k)) for k, one in found.results.items()}
    return Outcomes(results, found.failures | bands.failures)


def _sampled(
    job: Job,
    _: Progress,
    execution: Execution,
    *,
    times: Mapping[str | None, Array],
    numerics: Numerics,
    kept: int,
) -> Sampled:
    return sampled_of(job, times[job.group], numerics, execution, kept)


def forecast(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    only_times: Array | None = None,
    ready: NettingSet | None = None,
    groups: int = 0,
) -> GroupFigures:
    """One netting set's or group's margin today, DIM and MVA.

    `only_times` replaces its own dates, and `ready` is the set if it is netted already. `groups` is
    the number in the run, if their margins are wanted path by path.
    """
    netting_set = ready or net_netting_set(job, numerics.method, only_times)
    kept = groups and forecast_paths(groups, len(netting_set.grid.reported))
    found = estimate(netting_set, numerics, progress, execution, kept_paths=kept)
    notes = list(job.notes)
    if netting_set.obstacle:
        notes.append(
            f"Monte Carlo was used, as quadrature does not apply to {netting_set.obstacle}"
        )
    if job.grid.integration == SUM and not job.grid.chosen_integration:
        notes.append(_SUM_BY_DEFAULT)
    sets = figures_by_set(netting_set, found, notes)
    return GroupFigures(sets, None).with_quantiles(found.profile.sampled)


def sampled_of(
    job: Job, times: Array, numerics: Numerics, execution: Execution = IN_PROCESS, kept: int = 0
) -> Sampled:
    """For a netting set on quadrature, which has no paths of its own."""
    with recorded_warnings():  # its own run has raised those that concern its figures
        netting_set = net_netting_set(job, "quadrature", only_times=times)
        found = estimate(netting_set, numerics, execution=execution, kept_paths=kept)
    sampled = found.profile.sampled
    assert sampled
    require_finite({"times": times, "a quantile": sampled.quantiles}, job.place, job.valuation_date)
    return sampled
