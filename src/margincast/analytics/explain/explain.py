"""Takes all the netting sets of two runs through the stages between them, and adds up the steps."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from margincast.analytics.dim import forecast_all
from margincast.analytics.explain.chain import Chain, chain_of
from margincast.analytics.explain.pieces import STEPS, TIME
from margincast.analytics.explain.results import ExplanationFigures, Part, SetExplanation, Step
from margincast.analytics.explain.stages import Stage
from margincast.analytics.explain.valuations import only_of
from margincast.analytics.sets.figures import DimFigures
from margincast.analytics.sets.loop import SET_FAULTS, cause_of
from margincast.analytics.sets.record import record
from margincast.analytics.sets.totals import Incomplete
from margincast.basics.arrays import Array, Float
from margincast.basics.finite import require_finite
from margincast.errors import InputError, warn_once_each
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import Execution
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, part_of
from margincast.runtime.threads import ONE_BLAS_THREAD, threads

FUNDING_PAID = "funding paid"
_MOST_SCALED = 2.0  # times the old run's MVA, up to which a stage takes that run's correction
_SETS_A_CORE = 4  # with fewer, the cores do better to share each one's dates

Name = str | None


def explain_jobs(
    old: Job,
    new: Job,
    stages: Sequence[Stage],
    unread: Mapping[str, str],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> ExplanationFigures | Incomplete:
    """`unread` has the cause for each netting set that could not be read in either run."""
    found = forecast_all(old, numerics, part_of(progress, 0.0, 0.25), execution, {}, None)
    before: dict[Name, DimFigures]
    if isinstance(found, Incomplete):
        before, unread = dict(found.results.items()), {**found.failures, **unread}
    else:
        before = dict(found.netting_sets.items()) or {None: found}
    rest, own = part_of(progress, 0.25, 1.0), execution.within("explain")
    chains, failures = _chains(stages, unread, numerics, rest, own)
    sets = {
        name: _Set.of(chain, at, before.get(name))
        for chain in chains
        for at, name in enumerate(chain.names)
    }
    explain = _Explainer(old, new, stages, chains, sets)
    if failures:
        return Incomplete({str(name): explain.of([name]) for name in sets}, failures)
    return explain.of(list(sets))


def _chains(
    stages: Sequence[Stage],
    failed: Mapping[str, str],
    numerics: Numerics,
    progress: Progress,
    execution: Execution,
) -> tuple[list[Chain], dict[str, str]]:
    """Of each lot of linked netting sets, and the cause for each set that failed."""
    lots, failures = _linked_sets(stages), dict(failed)
    for names in lots:
        for bad in failed.keys() & set(names):
            cause = f"shares a threshold with {bad}, which failed"
            failures = dict.fromkeys(map(str, names), cause) | failures
    lots = [names for names in lots if names[0] not in failures]
    kept = [execution.checkpoint.within(str(names[0])) for names in lots]
    found = [one.recall("chain") for one in kept]
    left = [at for at, one in enumerate(found) if one is None]
    tasks = ((lots[at], [only_of(one, set(lots[at])) for one in stages]) for at in left)
    spread = execution.workers or (on_all_cores if len(left) >= _SETS_A_CORE * threads() else _map)
    work = partial(_attempt, numerics=numerics, sets=len(lots))
    with closing(iter(spread(work, tasks))) as outcomes:  # type: ignore[type-var]
        for count, (at, outcome) in enumerate(zip(left, outcomes, strict=True), start=1):
            if isinstance(outcome, str):
                if lots[at] == [None]:
                    raise InputError(outcome)
                failures |= dict.fromkeys(map(str, lots[at]), outcome)
            else:
                found[at] = outcome
                kept[at].keep("chain", outcome)
            progress(count / len(left))
    done = [one for one in found if one]
    warn_once_each(
        (f"netting set {chain.names[0]}" if chain.names[0] else "the new run", line)
        for chain, said in done
        for line in said
    )
    return [chain for chain, _ in done], failures


def _map(work: Callable[[Any], Any], tasks: Iterable[Any], /) -> Iterator[Any]:
    return (work(task) for task in tasks)


def _attempt(
    task: tuple[list[Name], list[Stage]], numerics: Numerics, sets: int
) -> tuple[Chain, list[str]] | str:
    """Their chain and the new run's warnings, or why there is none."""
    with recorded_warnings() as said, ONE_BLAS_THREAD:
        try:
            chain = chain_of(*task, numerics, sets)
            require_finite(
                {"MVA": chain.mva, "its error": chain.errors}, task[1][-1].job.name, None
            )
        except SET_FAULTS as error:
            return cause_of(error)
    return chain, [message for message, _ in said]


def _linked_sets(stages: Sequence[Stage]) -> list[list[Name]]:
    """The netting sets in lots, so that those which share a threshold at any stage are together."""
    every = (name for one in stages for name in one.job.netting_sets or _unnamed(one.job))
    numbers = {name: number for number, name in enumerate(dict.fromkeys(every))}
    groups = {names for one in stages for names in one.job.agreements.groups.values()}
    links = [(numbers[names[0]], numbers[name]) for names in groups for name in names]
    graph = coo_array((np.ones(len(links)), np.reshape(links, (-1, 2)).T), (len(numbers),) * 2)
    lots: dict[int, list[Name]] = {}
    for name, lot in zip(numbers, connected_components(graph, directed=False)[1], strict=True):
        lots.setdefault(int(lot), []).append(name)
    return list(lots.values())


def _unnamed(job: Job) -> list[Name]:
    return [None] if job.trades or job.supplied else []


class _Set(NamedTuple):
    """One netting set's chain, which starts at the MVA that `dim` gives for the old run."""

    mva: Float[Array, "stage group"]
    errors: Float[Array, " stage"]
    before: DimFigures | None

    @classmethod
    def of(cls, chain: Chain, place: int, before: DimFigures | None) -> "_Set":
        """The chain's own first stage differs from that by their errors. Each stage takes this gap
        in proportion to its MVA, so a set that has ended comes to 0, and equal stages stay equal.
        """
        mva = chain.mva[:, place]
        means = mva.mean(axis=1)
        gap = (before.mva if before else 0.0) - means[0]
        shares = np.clip(means / means[0], 0.0, _MOST_SCALED) if means[0] else np.ones(len(means))
        scaled = min(abs(gap), before.mva_error if before else 0.0)
        errors = chain.errors[:, place] + scaled * abs(np.diff(shares, prepend=1.0))
        return cls(mva + gap * shares[:, None], errors, before)


@dataclass(frozen=True)
class _Explainer:
    old: Job
    new: Job
    stages: Sequence[Stage]
    chains: Sequence[Chain]
    sets: Mapping[Name, _Set]

    def of(self, names: Sequence[Name]) -> ExplanationFigures:
        """Of these netting sets together."""
        whole, own = self._explained(names), [self.sets[name].before for name in names]
        by_set = [replace(self._explained([name]), id=name) for name in names if name]
        book = [one for chain in self.chains for one in chain.book if one["netting_set"] in names]
        paid = [part.mva for part in whole.steps[0].parts if part.name == FUNDING_PAID]
        hashes = {
            f"{run}: {name}": one
            for run, job in (("old", self.old), ("new", self.new))
            for name, one in job.hashes.items()
        }
        used = [chain.numerics for chain in self.chains if not {*chain.names}.isdisjoint(names)]
        used.sort(key=lambda one: one.paths or 0)
        return ExplanationFigures(
            currency=self.new.currency,
            record=record(replace(self.new, hashes=hashes), used),
            book=book,
            old_date=self.old.valuation_date,
            new_date=self.new.valuation_date,
            mva_before=whole.mva_before,
            mva_after=whole.mva_after,
            error=whole.error,
            mva_before_error=float(sum(one.mva_error for one in own if one)),
            funding_paid=0.0 - sum(paid),
            spot_im_before=float(sum(one.spot_im for one in own if one)),
            spot_im_after=float(sum(one["simm"] for one in book)),
            steps=whole.steps,
            netting_sets=sorted(by_set, key=lambda one: -abs(one.mva_after - one.mva_before)),
        )

    def _explained(self, names: Sequence[Name]) -> SetExplanation:
        stages = list(self.stages[1:])
        if self.old.valuation_date != self.new.valuation_date:
            stages.insert(0, stages[0]._replace(step=TIME, part=FUNDING_PAID))
        sets = [self.sets[name] for name in names]
        by_set = np.diff([one.mva for one in sets], axis=1)
        moves, errors = (
            by_set.sum(axis=0),
            sum(one.errors[1:] for one in sets) + np.zeros(len(stages)),
        )

        def error(places: Sequence[int]) -> float:
            return float(standard_error(moves[places].sum(axis=0)) + errors[places].sum())

        def part(at: int) -> Part:
            each = zip(names, by_set[:, at].mean(axis=1).tolist(), strict=True)
            moved = {name: one for name, one in each if name and one}
            ids = self._ids_in(stages[at].trades, names)
            return Part(stages[at].part, float(moves[at].mean()), error([at]), ids, moved)

        steps = []
        for name in STEPS:
            places = [at for at, stage in enumerate(stages) if stage.step == name]
            parts = [one for one in map(part, places) if one.mva or one.trades or one.netting_sets]
            steps.append(Step(name, float(sum(one.mva for one in parts)), error(places), parts))
        before = float(sum(one.before.mva for one in sets if one.before))
        after = before + sum(step.mva for step in steps)
        # A netting set that has ended has no MVA left, and not even the rounding of that sum.
        after *= any(one.mva[-1].any() for one in sets)
        return SetExplanation(None, before, after + 0.0, error(range(len(stages))), steps)

    def _ids_in(self, ids: list[str], names: Sequence[Name]) -> list[str]:
        if len(names) == len(self.sets) or not ids:
            return ids
        own = {one for name in names for one in self._ids_by_set.get(name, ())}
        return [one for one in ids if one in own]

    @cached_property
    def _ids_by_set(self) -> dict[Name, list[str]]:
        """In either run."""
        found: dict[Name, list[str]] = {}
        for job in (self.old, self.new):
            for trade in job.trades:
                found.setdefault(trade.netting_set, []).append(trade.id)
            for name, one in job.supplied.items():
                found.setdefault(name, []).extend(one.ids)
        return found
