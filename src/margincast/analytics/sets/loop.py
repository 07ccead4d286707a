"""The one loop over a job's netting sets. One that fails does not stop the others.

Sets that share a threshold are taken together: they give one result, and fail as one.
It spreads them over threads or a cluster, keeps each finished one in the checkpoint, gathers their
warnings, and lets no figure out that is not finite.
"""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.linalg import LinAlgError

from margincast.analytics.sets.totals import Incomplete
from margincast.basics.finite import require_finite
from margincast.errors import InputError, warn_once_each
from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.runtime.cluster import ClusterError
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import CheckpointError, Execution
from margincast.runtime.memo import Memo
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, no_progress, part_of
from margincast.runtime.threads import in_parallel, threads
from margincast.supplied.portfolio import SuppliedSet
from margincast.trades.base import Trade

_LONG_PATHS = 1 << 16  # from here on, one set takes many seconds
_SETS_A_THREAD = 4  # with fewer, threads do better to share each set's dates

# What one netting set can fail with, while the others go on. JAX's errors are RuntimeErrors.
SET_FAULTS = InputError, ArithmeticError, LinAlgError, MemoryError, RuntimeError

Item = TypeVar("Item")
Result = TypeVar("Result")
Whole = TypeVar("Whole")
# Takes the job of one netting set. It must pickle, and a checkpoint must know its result's class.
Work = Callable[[Job, Progress, Execution], Result]


@dataclass(frozen=True)
class Outcomes(Generic[Result]):
    """What some work gave for each netting set: its result, or why it failed."""

    results: dict[str | None, Result]  # by group, in the job's order; under None if none is named
    failures: dict[str, str]  # the cause, for each named set that failed

    def joined(
        self, job: Job, join: Callable[[Job, dict[str | None, Result]], Whole]
    ) -> Whole | Incomplete:
        """What `join` makes of all the sets or, if any failed, of each of the others alone."""
        if not self.failures:
            return join(job, self.results)
        jobs = job.by_group()
        alone = {
            str(name): join(jobs[str(name)], {name: one}) for name, one in self.results.items()
        }
        return Incomplete(alone, self.failures)


class _Members(NamedTuple):
    """What a netting set or a group adds to the market that all of them share."""

    trades: tuple[Trade, ...]
    places: dict[str, str]
    group: str
    supplied: Mapping[str | None, SuppliedSet]


class _Finished(NamedTuple, Generic[Result]):
    result: Result
    warnings: list[str]


def each_netting_set(
    job: Job,
    work: Work[Result],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
    repeats_warnings: bool = False,
    failed: Mapping[str, str] | None = None,
) -> Outcomes[Result]:
    """`repeats_warnings` says that the user has had this work's warnings already.

    `failed` has the cause for each set that failed before this. Those are not tried again.
    """
    progress(0.0)
    failed = failed or {}
    groups = job.by_group()
    if None in groups:
        return Outcomes({None: _checked(work, groups[None], progress, execution)}, {})
    lost = {job.agreements.group_of(name) for name in failed}
    sets = {
        str(name): _Members(
            one.trades,
            {t.id: job.places[t.id] for t in one.trades},
            str(name),
            one.supplied,
        )
        for name, one in groups.items()
        if name not in lost
    }
    count = max(len(sets), execution.memo.sets if execution.memo else 0)
    execution = replace(execution, memo=Memo(count) if count > 1 else None)
    own = {name: execution.within(name) for name in sets}
    finished = {name: kept for name in sets if (kept := own[name].checkpoint.recall("set"))}
    left = [name for name in sets if name not in finished]
    attempt = partial(_attempt, work, replace(job, trades=(), places={}, supplied={}))
    rest, failures = part_of(progress, len(finished) / max(len(sets), 1), 1.0), {}
    tasks = [(sets[name], own[name]) for name in left]
    with closing(_attempts(attempt, tasks, numerics, rest, execution)) as attempts:
        for name, outcome in zip(left, attempts, strict=True):
            if isinstance(outcome, str):
                failures[name] = outcome
            else:
                finished[name] = outcome
                own[name].checkpoint.keep("set", tuple(outcome))
                own[name].checkpoint.within("parts").discard()
            progress((len(finished) + len(failures)) / len(sets))
    done = {name: _Finished(*finished[name]) for name in sets if name in finished}
    if not repeats_warnings:
        warn_once_each(
            (f"netting set {name}", said) for name, one in done.items() for said in one.warnings
        )
    return Outcomes(
        {name: one.result for name, one in done.items()},
        {**failed, **job.agreements.by_set(failures)},
    )


def with_forks(job: Job, execution: Execution) -> Execution:
    """For work on NumPy alone. With many sets and no cluster, each core takes whole ones."""
    sets = {trade.netting_set for trade in job.trades}
    if execution.workers or len(sets) < _SETS_A_THREAD * threads():
        return execution
    return replace(execution, workers=on_all_cores)


def each_in_turn(items: Mapping[Any, Item], work: Callable[[Item], Result]) -> Outcomes[Result]:
    """For a step that stays in this process and is not kept. `items` are by netting set.

    If the job names no set, its error is raised as it is.
    """
    found = Outcomes[Result]({}, {})
    for name, item in items.items():
        try:
            found.results[name] = work(item)
        except SET_FAULTS as error:
            if name is None:
                raise
            found.failures[name] = cause_of(error)
    return found


def cause_of(error: Exception) -> str:
    """For one of `SET_FAULTS`. A cluster's or a checkpoint's is no set's fault, and is raised."""
    if isinstance(error, ClusterError | CheckpointError):
        raise error
    if isinstance(error, InputError):
        return str(error)
    return f"the calculation stopped with {type(error).__name__}: {error}"


def _attempts(
    attempt: Callable[..., "_Finished[Result] | str"],
    tasks: list[tuple[_Members, Execution]],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> Generator["_Finished[Result] | str", None, None]:
    """Many short sets each take one worker or thread. Long or few ones each take them all."""
    alone = partial(attempt, execution=Execution(memo=execution.memo))
    is_long = (numerics.paths or 0) >= _LONG_PATHS
    are_many = len(tasks) >= _SETS_A_THREAD * threads()
    if execution.workers and len(tasks) > 1 and (are_many or not is_long):
        yield from execution.workers(alone, (members for members, _ in tasks))
    elif are_many and not is_long:
        yield from in_parallel(alone, (members for members, _ in tasks))
    else:
        for n, (members, own) in enumerate(tasks):
            share = part_of(progress, n / len(tasks), (n + 1) / len(tasks))
            yield attempt(members, own.within("parts"), share)


def _attempt(
    work: Work[Result],
    market: Job,
    members: _Members,
    execution: Execution,
    progress: Progress = no_progress,
) -> "_Finished[Result] | str":
    """The set's result, or why it has none."""
    job = replace(market, places=members.places, supplied=members.supplied)
    job = job.for_group(members.group, members.trades)
    with recorded_warnings() as said:
        try:
            result = _checked(work, job, progress, execution)
        except SET_FAULTS as error:
            return cause_of(error)
    return _Finished(result, [message for message, _ in said])


def _checked(work: Work[Result], job: Job, progress: Progress, execution: Execution) -> Result:
    result = work(job, progress, execution)
    # A named set's failure is listed under its name.
    require_finite(result, job.name if job.netting_set else job.place, job.valuation_date)
    return result
