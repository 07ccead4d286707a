"""Takes a job's netting sets through many market states, all on one grid.

Only their sum is kept for each state. If a set fails, the others are therefore taken one by one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from margincast.api.incomplete import naming_too
from margincast.api.state_figures import check_figures
from margincast.arrays import Array, Float
from margincast.engine.book import STANDARD_PADDING
from margincast.engine.loop import SET_FAULTS, each_in_turn
from margincast.engine.netting_set import CompiledNettingSet
from margincast.engine.solve import solve
from margincast.engine.totals import Incomplete
from margincast.errors import failure_lines, raise_problems
from margincast.job import Job
from margincast.methods.numerics import Numerics
from margincast.runtime.cluster import ClusterError
from margincast.runtime.execution import CheckpointError, Execution
from margincast.runtime.progress import Progress, part_of
from margincast.runtime.threads import in_parallel
from margincast.surrogate.coordinates import Input
from margincast.surrogate.dataset import Workshop
from margincast.surrogate.domain import Domain
from margincast.surrogate.problem import Problem, netting_sets_of, pose


class Profiles(NamedTuple):
    """Of a job's netting sets together, on every date of the problem's grid."""

    job: Job
    problem: Problem
    numerics: Numerics  # settled. Any set that was simulated makes the sum a simulated one.
    dim: Float[Array, "state date"]
    error: Float[Array, "state date"]
    mva_error: Float[Array, " state"]


class _Member(NamedTuple):
    netting_set: CompiledNettingSet
    numerics: Numerics  # settled


@dataclass(frozen=True)
class PosedSets:
    job: Job
    problem: Problem
    numerics: list[Numerics]  # for each of the problem's members
    failures: Mapping[str, str]  # the cause, for each set that is not among them

    def in_states(
        self, states: Float[Array, "state input"], progress: Progress, execution: Execution
    ) -> Profiles | Incomplete:
        with naming_too(self.failures):
            check_figures(2 * len(states) * len(self.problem.times))
        if self.failures:
            return self._one_by_one(states, progress, execution)
        try:
            return self._together(states, progress, execution)
        except (ClusterError, CheckpointError):
            raise
        except SET_FAULTS:
            if len(self.numerics) > 1:
                found = self._one_by_one(states, progress, execution)
                if found.failures:
                    return found
            raise

    def _together(self, states: Array, progress: Progress, execution: Execution) -> Profiles:
        shop = Workshop(execution.workers or in_parallel, execution.checkpoint, np.inf, progress)
        rows = shop.results("state", partial(_in_state, self.problem, self.numerics), list(states))
        dim, error, mva_error = map(np.array, zip(*rows, strict=True))
        chosen = min(self.numerics, key=lambda one: one.method != "mc")
        return Profiles(self.job, self.problem, chosen, dim, error, mva_error.ravel())

    def _one_by_one(self, states: Array, progress: Progress, execution: Execution) -> Incomplete:
        members, count = self.problem.members, len(self.numerics)
        with naming_too(self.failures):
            check_figures(2 * count * len(states) * len(self.problem.times))

        def work(number: int) -> Profiles:
            job, problem = members[number].job, replace(self.problem, members=(members[number],))
            share = part_of(progress, number / count, (number + 1) / count)
            alone = PosedSets(job, problem, [self.numerics[number]], {})
            return alone._together(states, share, execution.within(str(job.netting_set)))

        found = each_in_turn({one.job.netting_set: n for n, one in enumerate(members)}, work)
        results = {str(name): one for name, one in found.results.items()}
        return Incomplete(results, {**self.failures, **found.failures})


def pose_good_sets(
    job: Job,
    unread: Mapping[str, str],
    box: Domain,
    inputs: tuple[Input, ...],
    numerics: Numerics,
) -> PosedSets:
    """`box` is around the states, and `unread` has the cause for each set that the job lacks."""
    jobs: Mapping[Any, Job] = job.by_netting_set() or {None: job}

    def compiled(own: Job) -> _Member:
        (one,) = netting_sets_of(own, STANDARD_PADDING, numerics.method)
        wanted = numerics.for_book(one.compiled.book.has_options)
        wanted = wanted.only_for(one.obstacle) if len(jobs) + len(unread) > 1 else wanted
        return _Member(one, wanted.settled(one.obstacle))

    def posed(members: Sequence[_Member], failures: Mapping[str, str]) -> PosedSets:
        if not members:
            raise_problems(failure_lines(failures))
        sets, settled = [one.netting_set for one in members], [one.numerics for one in members]
        with naming_too(failures):
            return PosedSets(job, pose(job, sets, box, inputs, settled), settled, failures)

    found = each_in_turn(jobs, compiled)
    failures = {**unread, **found.failures}
    try:
        return posed(list(found.results.values()), failures)
    except SET_FAULTS:
        # The grid is sized by each set's MVA in today's market, which some may not have.
        if not job.netting_set:
            raise
        today = each_in_turn(found.results, lambda member: solve(*member).mva)
        if not today.failures:
            raise
    return posed([found.results[name] for name in today.results], failures | today.failures)


def _in_state(problem: Problem, numerics: list[Numerics], state: Array) -> list[Array]:
    """Netting sets share their seed, so their errors are added in full."""
    solved = problem.solved(state, numerics)
    parts = [(one.profile.mean, one.profile.error, np.array([one.mva_error])) for one in solved]
    return [sum(column) for column in zip(*parts, strict=True)]
