"""What was done with each netting set's trades, and the margin that it exchanges today."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from margincast.netting.clearing import is_cleared
from margincast.netting.job import Job
from margincast.netting.margin import margin_of
from margincast.netting.scope import is_in_scope, regulations_of
from margincast.simm.risk import in_set
from margincast.trades.products.swaptions import standard_settlements


class SetSummary(TypedDict):
    """Every trade is one of `modelled`, `run_off` and `out_of_scope`, which count them."""

    netting_set: str | None
    counterparty: str | None
    modelled: int
    exempt: int  # of the modelled trades, those with principal that the margin rules exempt
    cleared_at_exercise: int  # and the swaptions whose swaps would go to a clearing house
    run_off: int
    out_of_scope: int
    out_of_scope_ids: list[str]
    default_settlements: dict[str, str]  # by id, for the swaptions that state none
    simm: float  # today, with any add-ons and Schedule margin, before the threshold
    group: str | None  # with whose other sets it shares its threshold, if it does
    is_house: bool  # whether it is our account at a clearing house, whose margin is not SIMM
    threshold: float
    exchanged: float


def set_summaries(job: Job, margins_today: Mapping[str | None, float]) -> list[SetSummary]:
    """For the job of one group, from each of its sets' margins before the threshold."""
    margin, in_group = margin_of(job), bool(job.margin.members)
    today = {in_set(name or ""): np.float64(one) for name, one in margins_today.items()}
    exchanged = margin.by_netting_set(margin.exchanged_shares(today))
    return [
        _summary(
            job.of_set(name) if in_group else job, one, float(exchanged[(name or "") * in_group])
        )
        for name, one in margins_today.items()
    ]


def _summary(job: Job, margin_today: float, exchanged: float) -> SetSummary:
    name, group = job.netting_set, job.group
    if job.margin.house:  # a cleared swaption counts in its bilateral netting set
        job = replace(job, trades=tuple(one for one in job.trades if not is_cleared(one)))
    supplied, ids = next(iter(job.supplied.values()), None), {trade.id for trade in job.trades}
    modelled = [trade for trade in job.trades if regulations_of(trade, supplied) is not None]
    outside = [trade.id for trade in job.trades if not is_in_scope(trade)]
    run_off = len(ids) - len(modelled) - len(outside)
    if supplied:
        outside += sorted(supplied.excluded - ids)
        # Rows with no id stand for at least one trade.
        run_off += len(set(supplied.trades_with_risk) - ids)
    return SetSummary(
        netting_set=name,
        counterparty=job.counterparties.get(name),
        modelled=len(modelled),
        exempt=sum(trade.has_exempt_principal(job.currency) for trade in modelled),
        cleared_at_exercise=sum(map(is_cleared, modelled)),
        run_off=run_off,
        out_of_scope=len(outside),
        out_of_scope_ids=outside,
        default_settlements=standard_settlements(job.trades),
        simm=margin_today,
        group=group if group in job.agreements.groups else None,
        is_house=bool(job.margin.house),
        threshold=job.margin.threshold,
        exchanged=exchanged,
    )


def book_summary(job: Job, margins_today: Mapping[str | None, float]) -> list[SetSummary]:
    """For each netting set that has a margin here. `job` is a whole run's, or one group's."""
    jobs: Mapping[Any, Job] = {job.group: job} if job.margin.members else job.by_group()
    by_group: dict[str | None, dict[str | None, float]] = {}
    for name, margin in margins_today.items():
        by_group.setdefault(job.agreements.group_of(name), {})[name] = margin
    return [one for group, own in by_group.items() for one in set_summaries(jobs[group], own)]
