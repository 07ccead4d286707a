"""Exposure, CVA and DVA of a whole job, beside its MVA; and the change in CVA from a trade."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from margincast.analytics.exposure.adjustments import Adjuster, Adjustment, Adjustments
from margincast.analytics.exposure.close_outs import CloseOuts, NoExposureError, precision_for
from margincast.analytics.exposure.results import (
    ADJUSTMENTS,
    Backtest,
    Case,
    ExposureFigures,
    SetExposure,
)
from margincast.analytics.sets.answers import CvaChange
from margincast.analytics.sets.by_set import errors_of_set, nearest_days
from margincast.analytics.sets.loop import Outcomes, each_netting_set, with_forks
from margincast.analytics.sets.record import record
from margincast.analytics.sets.run_off_share import set_totals
from margincast.analytics.sets.summary import book_summary
from margincast.analytics.sets.totals import Incomplete
from margincast.basics.arrays import Array
from margincast.errors import listed, warn
from margincast.integration.grid import EXACT
from margincast.measures.exposure import CASES, INITIAL_MARGIN, VARIATION_MARGIN, figure_names
from margincast.methods.close_out.runner import BREACHES, CloseOutProfile
from margincast.methods.estimate import estimate
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.numerics import Numerics
from margincast.netting.claims import net_book
from margincast.netting.dates import continued_times, reported_times
from margincast.netting.job import Job
from margincast.netting.netting_set import net_netting_set
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.progress import Progress, no_progress, part_of
from margincast.trades.base import Trade

_DEFAULT_PATHS = 1024  # each is closed out several times

_Profiles = dict[str, tuple[Array, Array]]  # each figure's mean and error, by date


def on_paths(numerics: Numerics) -> Numerics:
    """Settled. A close-out is always simulated."""
    own = replace(numerics, method="mc", tolerance=None, paths=numerics.paths or _DEFAULT_PATHS)
    return own.settled("a close-out")


def check_supplied(job: Job) -> None:
    """A close-out takes the model's values and its margin on both sides, so a CRIF must allow that.

    Raises NoExposureError if it does not.
    """
    modelled = {trade.id for trade in job.trades}
    supplied = (
        name
        for one in job.supplied.values()
        for name in (*one.trades_with_risk, *sorted(one.excluded))
    )
    if valueless := [name for name in supplied if name not in modelled]:
        raise NoExposureError(
            f"{job.name}: supplied: exposure needs each trade's value on paths, and the CRIF gives "
            f"none for {listed(valueless, 20)}: model those trades, or take them out of the CRIF"
        )
    if one_sided := sorted(job.one_sided & modelled):
        raise NoExposureError(
            f"{job.name}: supplied: the CRIF counts {listed(one_sided)} for one side alone, and "
            "exposure takes one scope for both: leave out the CRIF, and give each its im_scope"
        )
    if job.supplied:
        warn(
            f"{job.name}: supplied: a close-out is covered by the model's own SIMM of the trades "
            "in scope, without the CRIF's gaps, add-ons or Schedule. MVA has those"
        )


def _is_integral(adjuster: Adjuster) -> bool:
    return adjuster.close_outs.job.grid.integration == EXACT and adjuster.close_outs.horizon > 0


def group_exposure(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    levels: tuple[float, ...],
) -> list[SetExposure]:
    """Each netting set's exposure by date, its CVA and DVA, and its MVA. `levels` are PFE's.

    Sets that share a threshold are still closed out one by one.
    """
    group, found = net_netting_set(job), []
    own = numerics.for_book(group.netted.has_options).only_for(group.obstacle)
    cost = estimate(group, own, part_of(progress, 0.0, 0.1), execution.within("mva"))
    totals, paths, times = set_totals(group, cost), on_paths(numerics), cost.grid.reported_times
    precision, rest = precision_for(group, paths), part_of(progress, 0.1, 1.0)
    for number, (name, (spot_im, mva, _)) in enumerate(totals.items()):
        share = part_of(rest, number / len(totals), (number + 1) / len(totals))
        adjuster, parts = _adjuster(job, name, precision), execution.within(f"set {number}")
        profile, cases = _cases(adjuster, times, paths, levels, share, parts)
        exposure = SetExposure(
            id=name,
            times=times,
            dates=nearest_days(job.valuation_date, times.tolist()),
            **cases,
            backtest=_backtest(profile),
            cva_saved=cases[VARIATION_MARGIN].cva - cases[INITIAL_MARGIN].cva,
            spot_im=spot_im,
            mva=mva,
            mva_error=sum(errors_of_set(group, name, cost, mva)[1:]),
        )
        found.append(exposure)
    return found


def _adjuster(job: Job, name: str | None, precision: type = np.float64) -> Adjuster:
    assert job.credit
    parties, job = (job.credit.counterparty_of(name), job.credit.own), replace(job, supplied={})
    book = net_book(job, job.of_set(name).trades, never_empty=True)
    return Adjuster(CloseOuts(job, [book], precision, name), parties)


def _cases(
    adjuster: Adjuster,
    times: Array,
    paths: Numerics,
    levels: tuple[float, ...],
    progress: Progress,
    execution: Execution,
) -> tuple[CloseOutProfile, dict[str, Case]]:
    share, integrals = 0.0, None
    if _is_integral(adjuster):  # first, so that the reported dates cannot affect it
        share = 0.6
        integrals = adjuster.integrated(paths, part_of(progress, 0.0, share), execution)
    on_dates = part_of(progress, share, 1.0), execution.within("dates")
    (profile,) = adjuster.close_outs.profiles(times, paths, *on_dates, levels)
    (adjustments,) = integrals or adjuster.summed(times, [profile])
    return profile, {case: _case(case, profile, adjustments, levels) for case in CASES}


def _mean(profile: CloseOutProfile, name: str) -> tuple[Array, Array]:
    """With its standard error. The groups' own means can round below 0."""
    groups = profile.by_group[name]
    return np.maximum(groups.mean(axis=1), 0.0), standard_error(groups)


def _backtest(profile: CloseOutProfile) -> Backtest:
    """The draws' weights add up to 1 only on average, so a certain loss can come out above it."""
    (collected, collected_error), (posted, posted_error) = (_mean(profile, one) for one in BREACHES)
    return Backtest(
        np.minimum(collected, 1.0), collected_error, np.minimum(posted, 1.0), posted_error
    )


def _case(
    case: str, profile: CloseOutProfile, adjustments: Adjustments, levels: Sequence[float]
) -> Case:
    ours, theirs = figure_names(case)
    pfe, pfe_error = (
        dict(zip(levels, profile.quantiles[case][:, row].T, strict=True)) for row in (0, 1)
    )
    by_date = *_mean(profile, ours), *_mean(profile, theirs), pfe, pfe_error
    return Case(*by_date, *adjustments[ours], *adjustments.get(theirs, (None, None)))


def _on_times(
    job: Job, progress: Progress, execution: Execution, *, numerics: Numerics, times: Array
) -> _Profiles:
    """With `steps` a group is on the run's dates already, so this job has one netting set."""
    close_outs = _adjuster(job, job.netting_set).close_outs
    (profile,) = close_outs.profiles(times, on_paths(numerics), progress, execution)
    return {name: _mean(profile, name) for case in CASES for name in figure_names(case)}


def exposure_of_job(
    job: Job,
    failed: Mapping[str, str],
    numerics: Numerics,
    levels: tuple[float, ...],
    progress: Progress,
    execution: Execution,
) -> ExposureFigures | Incomplete:
    """`failed` has the cause for each netting set that is known to have no exposure figures."""
    execution = with_forks(job, execution.within(f"exposure at {levels}"))
    work = partial(group_exposure, numerics=numerics, levels=levels)
    found = each_netting_set(job, work, numerics, progress, execution, failed=failed)

    sets = [one for group in found.results.values() for one in group]
    summaries = book_summary(job, {one.id: one.spot_im for one in sets})

    def figures(top: SetExposure, netting_sets: list[SetExposure]) -> ExposureFigures:
        return ExposureFigures(
            **vars(top),
            currency=job.currency,
            record=record(job, [on_paths(numerics)]),
            book=[one for one in summaries if top.id in (None, one["netting_set"])],
            close_out_days=job.close_out.days,
            flows_in_close_out=job.close_out.flows,
            netting_sets=netting_sets,
        )

    aligned = Outcomes[_Profiles]({}, {})
    if not found.failures:
        aligned = _on_longest_grid(job, sets, numerics, execution.within("aligned"))
    if failures := found.failures | aligned.failures:
        alone = {str(one.id): figures(one, []) for one in sets if one.id not in failures}
        return Incomplete(alone, failures)
    whole = sets[0] if len(sets) == 1 else _total(sets, list(aligned.results.values()))
    return figures(replace(whole, id=None), sets if sets[0].id else [])


def _longest(sets: Sequence[SetExposure]) -> SetExposure:
    return max(sets, key=lambda one: one.times[-1])


def _on_longest_grid(
    job: Job, sets: Sequence[SetExposure], numerics: Numerics, execution: Execution
) -> Outcomes[_Profiles]:
    """With `steps` each set has dates of its own, so the profiles are found again for their sum."""
    times = _longest(sets).times
    if all(np.array_equal(one.times, times[: len(one.times)]) for one in sets):
        return Outcomes({}, {})
    work = partial(_on_times, numerics=numerics, times=times)
    return each_netting_set(job, work, numerics, no_progress, execution, repeats_warnings=True)


def _total(sets: Sequence[SetExposure], aligned: Sequence[_Profiles]) -> SetExposure:
    """Errors add in full, as the sets share their random numbers. Quantiles do not add at all."""
    longest = _longest(sets)
    count = len(longest.times)

    def total(case: str) -> Case:
        parts: list[Case] = [getattr(one, case) for one in sets]
        rows = [(one.epe, one.epe_error, one.ene, one.ene_error) for one in parts]
        if aligned:
            ours, theirs = figure_names(case)
            rows = [(*one[ours], *one[theirs]) for one in aligned]
        padded = [np.pad(own, ((0, 0), (0, count - len(own[0])))) for own in map(np.array, rows)]
        epe, epe_error, ene, ene_error = np.sum(padded, axis=0)
        cva, cva_error, dva, dva_error = (
            None if None in column else sum(column)
            for column in ([getattr(one, key) for one in parts] for key in ADJUSTMENTS)
        )
        assert cva is not None and cva_error is not None
        return Case(epe, epe_error, ene, ene_error, None, None, cva, cva_error, dva, dva_error)

    sums: dict[str, Any] = {case: total(case) for case in CASES}
    for key in ("cva_saved", "spot_im", "mva", "mva_error"):
        sums[key] = sum(getattr(one, key) for one in sets)
    return replace(longest, backtest=None, **sums)


def cva_change(
    job: Job, name: str | None, added: Sequence[Trade], unwound: Sequence[Trade], numerics: Numerics
) -> CvaChange:
    """For one netting set. Its book is valued once, and the trades are added to that."""
    alone, paths = _adjuster(job, name), on_paths(numerics)
    close_outs = alone.close_outs
    moves = net_book(close_outs.job, added, unwound, never_empty=True)
    both = replace(close_outs, books=[*close_outs.books, moves])
    adjuster = Adjuster(both, (alone.parties[0], None))
    if _is_integral(adjuster):
        earlier, _, change = adjuster.integrated(paths, no_progress, IN_PROCESS)
    else:
        close_outs = both
        own = reported_times(job, close_outs.books[0].last_payment)
        times = continued_times(job, own, close_outs.horizon)
        profiles = close_outs.profiles(times, paths, no_progress, IN_PROCESS)
        earlier, _, change = adjuster.summed(times, profiles)
    changes: dict[str, Adjustment] = {case: change[figure_names(case)[0]] for case in CASES}
    return CvaChange(
        cva_before=earlier[figure_names(INITIAL_MARGIN)[0]].value,
        incremental_cva=changes[INITIAL_MARGIN].value,
        cva_error=changes[INITIAL_MARGIN].error,
        incremental_cva_by_case={case: one.value for case, one in changes.items()},
    )
