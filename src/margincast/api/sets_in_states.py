"""Takes a job's netting sets through many market states, all on the same reported dates.

Each set keeps the cells and the paths that it needs in today's market, so its figures are smooth in
the state. Only the sets' sum is kept by date. If a set fails, the others are therefore taken one
by one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from margincast.analytics.sets.forecast import group_forecast
from margincast.analytics.sets.loop import SET_FAULTS, each_in_turn
from margincast.analytics.sets.totals import Incomplete
from margincast.api.incomplete import naming_too
from margincast.api.state_figures import check_figures
from margincast.basics.arrays import Array, Float
from margincast.errors import failure_lines, raise_problems
from margincast.integration.grid import TimeGrid
from margincast.measures.base import total
from margincast.methods.estimate import Estimate, Estimator, estimate, estimate_again
from margincast.methods.numerics import Numerics
from margincast.methods.precision import margined_book
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.runtime.batches import Batches
from margincast.runtime.cluster import ClusterError
from margincast.runtime.execution import CheckpointError, Execution
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, part_of
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.simm.calibration import SimmParameters
from margincast.states.coordinates import Input
from margincast.states.days import mva_of, without_past
from margincast.states.domain import Domain
from margincast.states.posing import check_corners, common_times, variation_of, with_states
from margincast.states.recalibration import recalibrated
from margincast.states.variation import Variation

_FORECAST_PATHS = 2048  # at most, in each state


class Profiles(NamedTuple):
    """Of a job's netting sets together."""

    job: Job
    numerics: Numerics  # settled. Any set that was simulated makes the sum a simulated one.
    times: Float[Array, " date"]
    dim: Float[Array, "state date"]
    error: Float[Array, "state date"]
    mva: Float[Array, " state"]
    mva_error: Float[Array, " state"]
    mva_by_set: dict[str, Float[Array, " state"]]
    chances: dict[str | None, Float[Array, "state 2 date"]]  # by group: above, and crossed


class State(NamedTuple):
    market: Float[Array, " input"]
    simm: SimmParameters


class _Member(NamedTuple):
    netting_set: NettingSet
    todays: Estimate  # in today's market


@dataclass(frozen=True)
class PosedSets:
    job: Job
    domain: Domain
    variation: Variation
    members: list[_Member]
    failures: Mapping[str, str]  # the cause, for each set that is not among them

    @property
    def _times(self) -> Float[Array, " date"]:
        return self.members[0].todays.grid.reported_times

    @property
    def _with_thresholds(self) -> list[str | None]:
        jobs = (member.netting_set.job for member in self.members)
        return [job.group for job in jobs if job.margin.threshold]

    def in_states(
        self, states: Sequence[State], progress: Progress, execution: Execution
    ) -> Profiles | Incomplete:
        with naming_too(self.failures):
            check_figures(2 * (1 + len(self._with_thresholds)) * len(states) * len(self._times))
        if self.failures:
            return self._one_by_one(states, progress, execution)
        try:
            return self._together(states, progress, execution)
        except (ClusterError, CheckpointError):
            raise
        except SET_FAULTS:
            if len(self.members) > 1:
                found = self._one_by_one(states, progress, execution)
                if found.failures:
                    return found
            raise

    def _together(
        self, states: Sequence[State], progress: Progress, execution: Execution
    ) -> Profiles:
        batches = Batches(execution.workers or on_all_cores, execution.checkpoint, np.inf, progress)
        with ONE_BLAS_THREAD:
            rows = list(batches.results("state", self._in_state, list(states)))
        dim, error, totals, by_set, chances = map(np.array, zip(*rows, strict=True))
        every = (member.todays.numerics for member in self.members)
        chosen, days = (
            min(every, key=lambda one: one.method != "mc"),
            self.domain.days_in(np.array([one.market for one in states])),
        )
        dim, error = (without_past(one, self._times, days) for one in (dim, error))
        names = [name for member in self.members for name in member.netting_set.names]
        mva_by_set = {name: one for name, one in zip(names, by_set.T, strict=True) if name}
        by_group = dict(zip(self._with_thresholds, chances.swapaxes(0, 1), strict=True))
        return Profiles(
            self.job,
            chosen,
            self._times,
            dim,
            error,
            totals[:, 0],
            totals[:, 1],
            mva_by_set,
            by_group,
        )

    def _in_state(self, state: State) -> list[Array]:
        """DIM, its error, MVA with its error, each set's MVA, and each group's chances.

        Netting sets share their seed, so their errors are added in full.
        """
        market, days = (
            self.variation.coordinates.at(state.market),
            self.domain.days_in(state.market[None]),
        )
        parts, by_set, chances = [], [], []
        for netting_set, todays in self.members:
            moved = recalibrated(self.variation.moved(netting_set, market), state.simm)
            found = estimate_again(moved, todays)
            profile, reported = found.profile, found.grid.reported
            own = [
                total(moved.of_set(name, profile.by_figure)) + 0 * profile.mean
                for name in moved.names
            ]
            mva = mva_of(np.array([profile.mean, *own]), found.grid, found.weights, days)
            dim = total(margin_of(moved.job).by_netting_set(profile.by_figure))
            parts.append(
                (dim[reported], profile.error[reported], np.array([mva[0], found.mva_error]))
            )
            by_set += [*mva[1:]]
            if moved.job.margin.threshold:
                chances.append(self._chances(moved, todays.numerics))
        sums = [sum(column) for column in zip(*parts, strict=True)]
        return [*sums, np.array(by_set), np.reshape(chances, (-1, 2, len(self._times)))]

    def _chances(self, moved: NettingSet, own: Numerics) -> Float[Array, "2 date"]:
        paths = min(own.paths or _FORECAST_PATHS, _FORECAST_PATHS)
        numerics = Numerics("mc", None, paths, own.seed or 0, own.sampler or "sobol")
        book, margin = margined_book(moved, numerics), margin_of(moved.job)
        found = Estimator(moved, book, margin, kept_paths=paths).on_grid(
            TimeGrid.of(self._times), numerics
        )
        assert found.profile.sampled
        forecast = group_forecast(moved.job, found.profile.sampled.gross, len(self._times))
        return np.array([forecast["above"], forecast["crossed"]])

    def _one_by_one(
        self, states: Sequence[State], progress: Progress, execution: Execution
    ) -> Incomplete:
        members, count = self.members, len(self.members)
        with naming_too(self.failures):
            check_figures(2 * count * len(states) * len(self._times))

        def work(number: int) -> Profiles:
            job = members[number].netting_set.job
            share = part_of(progress, number / count, (number + 1) / count)
            alone = replace(self, job=job, members=[members[number]], failures={})
            return alone._together(states, share, execution.within(str(job.netting_set)))

        numbers = {one.netting_set.job.netting_set: n for n, one in enumerate(members)}
        found = each_in_turn(numbers, work)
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
    jobs: Mapping[Any, Job] = job.by_group()

    found = each_in_turn(jobs, lambda own: with_states(own, numerics.method))
    sets, failures = found.results, {**unread, **job.agreements.by_set(found.failures)}
    if not sets:
        raise_problems(failure_lines(failures))
    with naming_too(failures):
        variation = variation_of(job, [one.netted for one in sets.values()], box, inputs)
        times = common_times(job, [one.grid.reported_times for one in sets.values()])
        for one in sets.values():
            check_corners(one, np.union1d(times, one.grid.times), variation, box)

    def member(own: NettingSet) -> _Member:
        wanted = numerics.for_book(own.netted.has_options)
        wanted = wanted.only_for(own.obstacle) if len(jobs) + len(unread) > 1 else wanted
        own = replace(own, grid=own.grid.reporting(times))
        return _Member(own, estimate(own, wanted))

    members = each_in_turn(sets, member)
    if not members.results:
        raise_problems(failure_lines(failures | members.failures))
    return PosedSets(
        job, box, variation, list(members.results.values()), failures | members.failures
    )
