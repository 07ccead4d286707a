"""What-if for a whole job: which netting sets a question touches, and what it costs in each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

from margincast.analytics.exposure.close_outs import NoExposureError
from margincast.analytics.exposure.forecast import check_supplied, cva_change
from margincast.analytics.sets.answers import CvaChange, SetChange, WhatIfFigures
from margincast.analytics.sets.figures import joint_run_off
from margincast.analytics.sets.loop import each_in_turn, each_netting_set, with_forks
from margincast.analytics.sets.record import record
from margincast.analytics.sets.totals import Incomplete
from margincast.analytics.what_if.netting_set import Cost, PreparedSet, annuity, own_cost
from margincast.basics.finite import require_finite
from margincast.errors import InputError, failure_lines, listed, raise_problems, suggest, warn
from margincast.market.tenors import BASIS_POINT
from margincast.methods.numerics import Numerics
from margincast.netting.clearing import can_be_cleared, feed_id, feeds
from margincast.netting.job import Job
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.progress import Progress, no_progress
from margincast.trades.base import Trade
from margincast.trades.products.swaptions import standard_settlements

_MOST_SETS_KEPT = 20  # each takes up to a few hundred MB
_MOST_CAUSES_SAID = 5  # in a warning. The result has them all.

Unwound = dict[str | None, set[str]]  # ids, by netting set


class _Quote(NamedTuple):
    """The part of a question that falls to one netting set, with its answer."""

    change: SetChange
    group: str | None
    numerics: Numerics  # settled
    default_settlements: dict[str, str]


class _Part(NamedTuple):
    """The trades that a question adds to one netting set or group, and unwinds from it."""

    name: str | None  # the netting set's or, if several of one group are concerned, the group's
    group: str | None
    added: list[Trade]
    unwound: set[str]


def _booked_in(name: str | None, trade: Trade) -> Trade:
    return trade.model_copy(update={"netting_set": name})


def _parts(job: Job, added: Sequence[Trade], unwound: Unwound) -> list[_Part]:
    """For each group concerned. A cleared swaption brings its swap to a house, or takes it away."""
    places, leaving = (
        cast(dict[str, str], job.places),
        {name: set(ids) for name, ids in unwound.items()},
    )
    every = {feed_id(name) for ids in unwound.values() for name in ids}
    for trade in job.trades:
        if trade.id in every and trade.netting_set in job.agreements.houses:
            leaving.setdefault(trade.netting_set, set()).add(trade.id)
    added = [*added, *feeds(added, job.agreements.houses, places)]
    by_group: dict[str | None, dict[str | None, None]] = {}
    for name in [*(trade.netting_set for trade in added), *leaving]:
        by_group.setdefault(job.agreements.group_of(name), {})[name] = None
    return [
        _Part(
            group if len(names) > 1 else next(iter(names)),
            group,
            [trade for trade in added if trade.netting_set in names],
            {one for name in names for one in leaving.get(name, ())},
        )
        for group, names in by_group.items()
    ]


@dataclass(frozen=True)
class Desk:
    """A job's netting sets, prepared for questions."""

    sets: Mapping[str | None, PreparedSet]
    failures: Mapping[str, str]  # the cause, for each set that could not be prepared
    numerics: Numerics

    @classmethod
    def of(
        cls,
        job: Job,
        unread: Mapping[str, str],
        numerics: Numerics,
        progress: Progress,
        execution: Execution,
    ) -> "Desk":
        """Finds each netting set's own cost. It is an error only if every set fails."""
        work = partial(own_cost, numerics=numerics)
        execution = with_forks(job, execution.within("what-if"))
        costs = each_netting_set(job, work, numerics, progress, execution, failed=unread)
        if not costs.results:
            raise_problems(failure_lines(costs.failures))
        jobs = job.by_group()
        sets = {name: PreparedSet(jobs[name], one, numerics) for name, one in costs.results.items()}
        return cls(sets, costs.failures, numerics)

    def warn_of_failures(self) -> None:
        if self.failures:
            names, causes = listed(list(self.failures)), failure_lines(self.failures)
            head = f"there is no MVA of the whole run, and no quote in {names}, which failed:"
            warn("\n  ".join([head, *causes[:_MOST_CAUSES_SAID]]))

    def get_ready(self) -> None:
        """Builds now what makes quotes quick, unless that would take too much memory."""
        if len(self.sets) <= _MOST_SETS_KEPT:
            for one in self.sets.values():
                one.get_ready()

    def what_if(
        self, job: Job, added: Sequence[Trade], unwind: Sequence[str]
    ) -> WhatIfFigures | Incomplete:
        """`job` is the prepared one, with a market and a place for each added trade too.

        It is incomplete only if a netting set that the question touches has failed.
        """
        unwound = _unwound(job, added, unwind, self.failures)
        is_ranked, houses = self._is_ranked(job, added, unwound), job.agreements.houses
        routes: dict[str | None, list[_Part]] = {}
        if is_ranked:
            is_clearable = all(map(can_be_cleared, added))
            for name in dict.fromkeys([*job.netting_sets, *self.failures, *houses]):
                if is_clearable or name not in houses:
                    routes[name] = _parts(job, [_booked_in(name, one) for one in added], {})
        else:
            only = next(iter(job.netting_sets), None)
            booked = [_booked_in(one.netting_set or only, one) for one in added]
            routes = {part.name: [part] for part in _parts(job, booked, unwound)}
        concerned = {
            name: [one for part in parts for one in job.agreements.sets_of(part.group or "")]
            for name, parts in routes.items()
        }
        touched = {
            name: self.failures[name]
            for own in concerned.values()
            for name in own
            if name in self.failures
        }
        good = {k: parts for k, parts in routes.items() if touched.keys().isdisjoint(concerned[k])}
        found = each_in_turn(good, lambda parts: self._quote(job, parts))
        if not found.results and len(causes := set(found.failures.values())) == 1:
            raise InputError(*causes)  # the fault is the question's, whichever set it goes to
        if not found.results:
            raise_problems(failure_lines(touched | found.failures))
        quotes = sorted(found.results.values(), key=lambda one: one.change.incremental_mva)
        if touched or found.failures:
            alone = {str(one.change.id): self._in_one_set(job, one) for one in quotes}
            return Incomplete(alone, {**self.failures, **found.failures})
        self.warn_of_failures()
        figures = _figures(job, quotes, is_ranked, self.sets.values(), self.failures)
        if is_ranked or len(quotes) == 1:
            return figures
        return replace(figures, spread_bp=_spread(figures.incremental_mva, job, added, unwind))

    def change_in(self, job: Job, group: str, added: Sequence[Trade]) -> Cost:
        """What these trades add to one group, each in the netting set that it names."""
        return self._cost(job, _Part(group, group, list(added), set()))

    def _quote(self, job: Job, parts: Sequence[_Part]) -> _Quote:
        """The first part is the netting set's own. Any other is what a clearing house adds."""
        own, (cost, *further) = parts[0], [self._cost(job, part) for part in parts]
        for one in further:
            cost = replace(cost, mva=cost.mva + one.mva, mva_error=cost.mva_error + one.mva_error)
        spread = _spread(cost.mva, job, own.added, own.unwound)
        before = self.sets[own.group].before.mva if own.group in self.sets else None
        change = _set_change(own.name, before, cost, spread, self._cva(job, own))
        return _Quote(change, own.group, cost.numerics, standard_settlements(own.added))

    def _in_one_set(self, job: Job, quote: _Quote) -> WhatIfFigures:
        """As if the quote's netting set were the whole run."""
        prepared = self.sets.get(quote.group)
        return _figures(job, [quote], False, [prepared] if prepared else [], {})

    def _is_ranked(self, job: Job, added: Sequence[Trade], unwound: Unwound) -> bool:
        """Whether every netting set is tried, as the added trades name none."""
        named = [trade for trade in added if trade.netting_set]
        unnamed = [trade for trade in added if not trade.netting_set]
        is_ranked = len({*job.netting_sets, *self.failures, *job.agreements.houses}) > 1 and bool(
            unnamed
        )
        if is_ranked and (unwound or named):
            raise InputError(
                f"{job.places[unnamed[0].id]}: netting_set: is missing: netting sets are ranked "
                "only when no added trade names one and nothing is unwound"
            )
        if None in self.sets and named:
            place = job.places[named[0].id]
            raise InputError(f"{place}: netting_set: the book has none, so leave it out")
        return is_ranked

    def _cost(self, job: Job, part: _Part) -> Cost:
        if prepared := self.sets.get(part.group):
            own_job = job.for_group(part.group, prepared.job.trades)
            if own_job.margin.members != prepared.job.margin.members:  # a new set joins its group
                prepared = replace(prepared, job=own_job)
            cost = prepared.change(own_job, part.added, part.unwound)
            if len(self.sets) > _MOST_SETS_KEPT:
                vars(prepared).pop("baseline", None)
        else:
            own_job = job.for_group(part.group, part.added)
            cost = own_cost(own_job, no_progress, IN_PROCESS, numerics=self.numerics, is_asked=True)
        require_finite(cost, own_job.place, job.valuation_date)
        return cost

    def _cva(self, job: Job, part: _Part) -> CvaChange:
        if job.credit is None:
            return CvaChange()
        name, group, added, unwound = part
        before = self.sets[group].job.trades if group in self.sets else ()
        own_job, where = job.for_group(group, before), f" in {name}" if name else ""
        if name not in job.agreements.sets_of(group or "") and name:
            warn(f"there is no CVA{where}, as several of its sets change: ask of each alone")
            return CvaChange()
        if job.credit.counterparty_of(name) is None:
            warn(f"there is no CVA{where}, as [credit] gives no counterparty_intensity for it")
        else:
            leaving = [trade for trade in before if trade.id in unwound]
            try:
                check_supplied(own_job)
                return cva_change(own_job, name, added, leaving, self.numerics)
            except NoExposureError as error:
                warn(f"there is no CVA{where}: {error}")
        return CvaChange()


def _figures(
    job: Job,
    quotes: Sequence[_Quote],
    is_ranked: bool,
    book: Collection[PreparedSet],
    failures: Mapping[str, str],
) -> WhatIfFigures:
    """`quotes` start with the cheapest, whose spread this takes. `book` lacks the `failures`."""
    changes = [one.change for one in quotes]
    taken = changes[:1] if is_ranked else changes
    before = float(sum(one.before.mva for one in book))
    increment = sum(change.incremental_mva for change in taken)
    totals = [own for one in book for own in (one.before.totals or {}).values()]
    return WhatIfFigures(
        currency=job.currency,
        record=record(job, [one.numerics for one in quotes]),
        run_off=None if failures else joint_run_off(totals),
        book=[own for one in book for own in one.summaries],
        spot_im=None if failures else float(sum(one.spot_im for one in totals)),
        new_netting_sets=[str(one.id) for one in changes if one.is_new],
        default_settlements={k: v for one in quotes for k, v in one.default_settlements.items()},
        mva_before=None if failures else before,
        mva_after=None if failures else before + increment,
        incremental_mva=increment,
        error=sum(change.error for change in taken),
        spread_bp=changes[0].spread_bp,
        ranked=is_ranked,
        netting_sets=changes,
        failures=dict(failures),
        **vars(_joint_cva(taken)),
    )


def _joint_cva(changes: Sequence[CvaChange]) -> CvaChange:
    """None if any netting set has none."""
    by_case = [found for one in changes if (found := one.incremental_cva_by_case)]
    if len(by_case) < len(changes):
        return CvaChange()
    keys = "cva_before", "incremental_cva", "cva_error"
    return CvaChange(
        **{key: sum(getattr(one, key) for one in changes) for key in keys},
        incremental_cva_by_case={case: sum(one[case] for one in by_case) for case in by_case[0]},
    )


def _set_change(
    name: str | None, before: float | None, cost: Cost, spread: float | None, cva: CvaChange
) -> SetChange:
    """`before` is the netting set's MVA as it stands, or None if it is new."""
    return SetChange(
        **vars(cva),
        id=name,
        is_new=before is None,
        mva_before=before or 0.0,
        mva_after=(before or 0.0) + cost.mva,
        incremental_mva=cost.mva,
        error=cost.mva_error,
        spread_bp=spread,
        method=cost.numerics.method,
        times=cost.times,
        incremental_dim=cost.dim,
        dim_error=cost.error,
    )


def _spread(
    cost: float, job: Job, added: Sequence[Trade], unwound: Collection[str]
) -> float | None:
    """The cost as a running spread in basis points, if all the trades are modelled and have an
    annuity between them. A trade that is moved counts once.
    """
    ids = set(unwound) - {trade.id for trade in added}
    held = [trade for trade in job.trades if trade.id in ids]
    value = annuity(job, [*added, *held]) if len(held) == len(ids) else 0.0
    return cost / value / BASIS_POINT if value else None


def _unwound(
    job: Job, added: Sequence[Trade], unwind: Sequence[str], failures: Mapping[str, str]
) -> Unwound:
    modelled = {trade.id: trade.netting_set for trade in job.trades}

    def sets_of(trade: str) -> list[str | None]:
        """A CRIF's ids need be unique only within a portfolio."""
        if trade in modelled:
            return [modelled[trade]]
        return [name for name, one in job.supplied.items() if trade in one.ids]

    unwound: Unwound = {}
    problems = []
    for trade in unwind:
        if not (sets := sets_of(trade)):
            some = [
                *modelled,
                *(name for one in job.supplied.values() for name in one.crif.trades[:50]),
            ]
            hint = suggest(trade, some[:50])
            if failures:
                hint = f"it may be in {listed(list(failures))}, which failed; if not, {hint}"
            problems.append(f"unwind: {job.name} has no trade '{trade}': {hint}")
        elif sets[1:]:
            names = listed([str(name) for name in sets])
            problems.append(f"unwind: the CRIF has '{trade}' in {names}: give each its own id")
        else:
            unwound.setdefault(sets[0], set()).add(trade)
    if problems:
        problems += failure_lines(failures)
    problems += [
        f"{job.places[trade.id]}: the book already has this id: rename it or, to replace that "
        "trade, unwind it too"
        for trade in added
        if sets_of(trade.id) and trade.id not in unwind
    ]
    if not (added or unwind):
        problems.append("nothing to price: give trades to add, or ids to unwind or move")
    raise_problems(problems)
    return unwound
