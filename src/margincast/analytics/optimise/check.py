"""What a plan comes to on paths that its search did not see.

A group whose MVA it changes much is run again with its trades, as `dim` would. For any other the
change would drown in the errors of two such runs, so it is a what-if on common paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from margincast.analytics.optimise.results import (
    PlanFigures,
    PlannedTrade,
    SetSaving,
    ThresholdSplit,
)
from margincast.analytics.optimise.search import Proposal
from margincast.analytics.sets.figures import joint_run_off
from margincast.analytics.sets.loop import each_netting_set, with_forks
from margincast.analytics.sets.record import record
from margincast.analytics.what_if.desk import Desk
from margincast.analytics.what_if.netting_set import Cost, own_cost
from margincast.basics.digest import digest
from margincast.errors import failure_lines, raise_problems, warn
from margincast.netting.job import Job
from margincast.netting.netting_set import net_netting_set
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress, no_progress
from margincast.trades.base import Trade

_LARGE_CHANGE = 0.15  # of a group's MVA


@dataclass(frozen=True)
class Check:
    job: Job  # with a market and a place for each of the plan's trades
    desk: Desk  # that has each group's own cost
    execution: Execution

    def figures(
        self,
        proposal: Proposal,
        trades: Sequence[Trade],
        rows: Sequence[dict[str, str]],
        is_for_mva: bool,
        progress: Progress,
    ) -> PlanFigures:
        """`trades` are the proposal's, as they were read back from these `rows`."""
        job, sets = self.job, self.desk.sets.values()
        savings = self._savings(trades, proposal.fitted, progress)
        saving = sum(one.mva_before - one.mva_after for one in savings)
        if trades and is_for_mva and saving <= proposal.dealing_cost:
            warn("no trades are proposed, as the best that were found save nothing on fresh paths")
            nothing = Proposal([], {}, 0.0, *[proposal.shares_with_no_trades] * 2)
            return self.figures(nothing, [], [], is_for_mva, progress)
        totals = [own for one in sets for own in (one.before.totals or {}).values()]
        before, today = sum(one.before.mva for one in sets), sum(one.spot_im for one in totals)
        fitted = float(sum(first - last for first, last in proposal.fitted.values()))
        planned = replace(job, trades=(*job.trades, *trades))
        return PlanFigures(
            currency=job.currency,
            record=record(job, [one.before.numerics for one in sets]),
            run_off=joint_run_off(totals),
            book=[own for one in sets for own in one.summaries],
            mva_before=before,
            mva_after=before - saving,
            saving=float(saving),
            error=float(sum(one.error for one in savings)),
            fitted_saving=fitted if is_for_mva else None,
            dealing_cost=proposal.dealing_cost,
            spot_im_before=today,
            spot_im_after=_margin_today(planned) if trades else today,
            trades=[
                PlannedTrade(
                    one.id, str(one.netting_set), name, one.paid_in(job.currency), size, row
                )
                for (one, name, size), row in zip(proposal.trades, rows, strict=True)
            ],
            netting_sets=sorted(savings, key=lambda one: one.mva_after - one.mva_before),
            splits=[self._split(planned, savings, *one) for one in proposal.shares.items()],
        )

    def _savings(
        self, trades: Sequence[Trade], fitted: Mapping[str, tuple[float, float]], progress: Progress
    ) -> list[SetSaving]:
        """Of each group that deals."""
        job, by_group = self.job, dict[str, list[Trade]]()
        for trade in trades:
            by_group.setdefault(str(job.agreements.group_of(trade.netting_set)), []).append(trade)
        large = {
            name
            for name in by_group
            if abs(fitted[name][1] - fitted[name][0]) > _LARGE_CHANGE * max(fitted[name])
        }
        planned = replace(job, trades=(*job.trades, *trades)).of_groups(large)
        after, found = self._costs(planned, "planned", progress) if large else {}, []
        for name, own in by_group.items():
            cost = self.desk.sets[name].before if name in self.desk.sets else None
            before, error = (cost.mva, cost.mva_error) if cost else (0.0, 0.0)
            if name in large:
                found.append(
                    SetSaving(name, before, after[name].mva, error + after[name].mva_error)
                )
            else:
                change = self.desk.change_in(job, name, own)
                found.append(SetSaving(name, before, before + change.mva, change.mva_error))
        return found

    def _split(
        self, planned: Job, savings: Sequence[SetSaving], group: str, shares: Mapping[str, float]
    ) -> ThresholdSplit:
        """Each of the group's netting sets is run alone, under its share."""
        terms = planned.agreements
        groups = {name: one for name, one in terms.groups.items() if name != group}
        apart = replace(terms, groups=groups, thresholds={**terms.thresholds, **shares})
        job = replace(planned, agreements=apart).of_groups(shares)
        costs = self._costs(job, "split", no_progress).values()
        dealt = (one.mva_after for one in savings if one.id == group)
        return ThresholdSplit(
            group,
            terms.threshold_of(group),
            dict(shares),
            next(dealt, self.desk.sets[group].before.mva),
            sum(one.mva for one in costs),
            sum(one.mva_error for one in costs),
        )

    def _costs(self, job: Job, name: str, progress: Progress) -> Mapping[str | None, Cost]:
        """The checkpoint's part has a digest of the trades, as other limits give another plan."""
        numerics, part = self.desk.numerics, digest(job.trades, job.agreements.thresholds).hex()
        execution = with_forks(job, self.execution.within(f"{name} {part}"))
        work = partial(own_cost, numerics=numerics)
        found = each_netting_set(job, work, numerics, progress, execution, repeats_warnings=True)
        raise_problems(failure_lines(found.failures))
        return found.results


def _margin_today(job: Job) -> float:
    """Of all its netting sets, before any threshold."""
    with recorded_warnings():
        jobs = job.by_group().values()
        return sum(net_netting_set(one, only_times=np.zeros(1)).spot_im for one in jobs)
