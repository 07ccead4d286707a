"""From a job, its candidates and the desk's limits to the trades and the splits of a plan."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from margincast.analytics.optimise.candidates import Candidate, can_deal, sized
from margincast.analytics.optimise.objective import Objective, Plan
from margincast.analytics.optimise.solver import Dealing, Search, balanced
from margincast.analytics.optimise.split import best_shares
from margincast.analytics.optimise.stored import StoredRisk, store_risk
from margincast.basics.arrays import Array, Float, Int
from margincast.basics.finite import require_finite
from margincast.errors import InputError, check_limit, listed
from margincast.netting.job import Job
from margincast.paths.normals import Sampler
from margincast.runtime.progress import Progress, part_of
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.trades.base import MAX_NOTIONAL, Trade

MAX_NOTIONALS, MAX_CANDIDATES = 20_000, 400
# Every trade must earn this share of what its own margin would cost, and the cost of funding this
# share of its notional for a year. So a plan has no huge trades that save next to nothing.
_HURDLE, _HURDLE_ON_NOTIONAL = 3e-3, 2e-5
_LOT_DIGITS = 4  # of a candidate's largest notional


class Limits(NamedTuple):
    """What the desk allows, once it is checked."""

    sets: Sequence[str]  # that deal
    notionals: Mapping[str, float]  # the most of each candidate in one set, in the run's currency
    cost_bp: float
    most_trades: int | None
    split: Sequence[str]  # the groups whose thresholds to split
    only_today: bool


class Planned(NamedTuple):
    trade: Trade  # in its netting set
    candidate: str
    notional: float  # with the sign of its side


class Proposal(NamedTuple):
    trades: list[Planned]
    fitted: dict[str, tuple[float, float]]  # by group, MVA before and after in the stored states
    dealing_cost: float
    shares: dict[str, dict[str, float]]  # by group, and then by netting set
    shares_with_no_trades: dict[str, dict[str, float]]


def groups_in(job: Job, limits: Limits) -> dict[str, Job]:
    """Those whose margin a plan reads. An account at a house may have no trades yet."""
    jobs = job.by_group()
    names = [*(str(job.agreements.group_of(name)) for name in limits.sets), *limits.split]
    return {name: jobs.get(name) or job.for_group(name, ()) for name in names}


def propose(
    job: Job, candidates: Sequence[Candidate], limits: Limits, sampler: Sampler, progress: Progress
) -> Proposal:
    check_limit(len(candidates), MAX_CANDIDATES, "candidates", "give fewer")
    remedy = "name fewer netting sets to deal, or give fewer candidates"
    check_limit(len(candidates) * len(limits.sets), MAX_NOTIONALS, "sets × candidates", remedy)
    allowed = _largest_notionals(job, candidates, limits)
    with ONE_BLAS_THREAD:
        stored = store_risk(job, groups_in(job, limits), candidates, sampler, limits.only_today)
        _check_funding(stored)
        progress(0.2)
        objective = Objective(stored, limits.sets, len(candidates))
        dealing = limits.cost_bp * np.array(
            [one.cost_of_basis_point / one.worth for one in candidates]
        )
        year = max(one.cost.cost_until(np.ones(1))[0] for one in stored.jobs)
        hurdles = _HURDLE * objective.costs_alone + _HURDLE_ON_NOTIONAL * year
        search = Search(objective, Dealing(dealing + hurdles, allowed))
        require_finite({"MVA": search.point.mva}, job.name, job.valuation_date)
        before, rest = search.point.by_group.tolist(), part_of(progress, 0.2, 1.0)
        if search.first_mva > 0 and candidates:
            if limits.most_trades is None or limits.most_trades >= np.count_nonzero(allowed):
                search.descend(search.terms, progress=rest)
            else:
                search = search.with_most_trades(limits.most_trades, rest)
        spots = np.array([one.worth / one.trade.notional for one in candidates])
        notionals = _in_lots(balanced(search.plan * search.worthwhile()) / spots)
        plan = notionals * spots
        after = objective.at(plan).by_group.tolist()
        return Proposal(
            _booked(job, candidates, limits.sets, notionals),
            dict(zip(stored.groups, zip(before, after, strict=True), strict=True)),
            float(np.sum(dealing * abs(plan))),
            *(
                {name: _shares(objective, name, one) for name in limits.split}
                for one in (plan, 0 * plan)
            ),
        )


def _largest_notionals(job: Job, candidates: Sequence[Candidate], limits: Limits) -> Plan:
    allowed = np.zeros((len(limits.sets), len(candidates)))
    for row, name in enumerate(limits.sets):
        for column, (trade, *_) in enumerate(candidates):
            if can_deal(job, name, trade):
                allowed[row, column] = limits.notionals.get(trade.id, np.inf)
    if candidates and not np.any(np.count_nonzero(allowed, axis=0) > 1):
        raise InputError(
            f"{job.name}: no candidate can be dealt in two of {listed(list(limits.sets))}, and a "
            "trade needs its opposite elsewhere: a house takes only plain swaps in its own "
            "currencies, so name more sets or give other candidates"
        )
    return allowed


def _check_funding(stored: StoredRisk) -> None:
    for job, weights in zip(stored.jobs, stored.weights, strict=True):
        if np.any(weights < 0) or any(one.cost < 0 for one in job.margin.members):
            raise InputError(
                f"{job.place}: funding: is negative, so more margin would always be better: there "
                "is no least MVA"
            )


def _in_lots(notionals: Plan) -> Plan:
    """Rounded towards 0, so that each candidate's still add up to exactly 0."""
    largest = np.minimum(abs(notionals).max(axis=0, initial=0.0), MAX_NOTIONAL)
    lots = 10.0 ** np.maximum(np.floor(np.log10(np.maximum(largest, 1e-3))) + 1 - _LOT_DIGITS, -6)
    whole: Int[Array, "set candidate"] = np.trunc(notionals / lots * (1 + 1e-9)).astype(np.int64)
    for column in whole.T:
        while excess := np.sign(column.sum()):
            column[np.argmax(excess * column)] -= excess
    return whole * lots


def _booked(
    job: Job, candidates: Sequence[Candidate], sets: Sequence[str], notionals: Plan
) -> list[Planned]:
    """Their ids are numbered from the first that the book does not have."""
    taken = {
        *(one.id for one in job.trades),
        *(i for one in job.supplied.values() for i in one.ids),
    }
    ids = (name for number in count(1) if (name := f"PLAN-{number}") not in taken)
    found = []
    for column, row in zip(*np.nonzero(notionals.T), strict=True):
        candidate, notional = candidates[column].trade, float(notionals[row, column])
        terms = {"id": next(ids), "netting_set": sets[row], "notional": abs(notional)}
        trade = sized(candidate, notional / candidate.notional).model_copy(update=terms)
        found.append(Planned(trade, candidate.id, notional))
    return found


def _shares(objective: Objective, group: str, plan: Plan) -> dict[str, float]:
    stored = objective.stored
    number = stored.groups.index(group)
    job, discounts = stored.jobs[number], np.vstack([one.discounts for one in stored.stretches])
    weights: Float[Array, "date path"] = stored.weights[number][:, None] * discounts
    costs = {one.name: one.cost * weights for one in job.margin.members}
    return best_shares(objective.margins(number, plan), costs, job.margin.threshold)
