"""What was done with each netting set's trades, and the margin that it exchanges today."""

from collections.abc import Mapping
from typing import Any, TypedDict

from margincast.netting.job import Job
from margincast.netting.scope import is_in_scope, regulations_of
from margincast.trades.products.swaptions import Swaption, standard_settlements
from margincast.trades.settlement import CLEARED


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
    threshold: float
    exchanged: float


def set_summary(job: Job, margin_today: float) -> SetSummary:
    """For the job of one netting set. `margin_today` is before its threshold."""
    supplied, ids = job.supplied_set, {trade.id for trade in job.trades}
    modelled = [trade for trade in job.trades if regulations_of(trade, supplied) is not None]
    outside = [trade.id for trade in job.trades if not is_in_scope(trade)]
    run_off = len(ids) - len(modelled) - len(outside)
    if supplied:
        outside += sorted(supplied.excluded - ids)
        # Rows with no id stand for at least one trade.
        run_off += len(set(supplied.trades_with_risk) - ids)
    return SetSummary(
        netting_set=job.netting_set,
        counterparty=job.counterparties.get(job.netting_set),
        modelled=len(modelled),
        exempt=sum(trade.has_exempt_principal(job.currency) for trade in modelled),
        cleared_at_exercise=sum(
            isinstance(trade, Swaption) and trade.settlement == CLEARED for trade in modelled
        ),
        run_off=run_off,
        out_of_scope=len(outside),
        out_of_scope_ids=outside,
        default_settlements=standard_settlements(job.trades),
        simm=margin_today,
        threshold=job.margin.threshold,
        exchanged=max(margin_today - job.margin.threshold, 0.0),
    )


def book_summary(job: Job, margins_today: Mapping[str | None, float]) -> list[SetSummary]:
    """For each netting set that has a margin here."""
    jobs: Mapping[Any, Job] = job.by_netting_set() or {None: job}
    return [set_summary(jobs[name], margin) for name, margin in margins_today.items()]
