"""What a desk allows a plan to do, checked against its run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from margincast.analytics.optimise.candidates import (
    Candidate,
    at_market,
    candidates_of,
    usual_candidates,
)
from margincast.analytics.optimise.search import Limits, groups_in
from margincast.analytics.sets.loop import each_in_turn
from margincast.basics.fields import Amount, Count, Number, one_of
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError, failure_lines, listed, raise_problems, suggest
from margincast.formats.netting_sets import no_such_set
from margincast.formats.sources.files import Inputs, as_list
from margincast.inputs.run import Run
from margincast.netting.job import Job
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.candidates import read_candidates, with_candidates
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.trades.base import Label

EVERY = "*"  # among the limits by candidate, that of all the others

Names = Annotated[list[Label], BeforeValidator(as_list)]
Size = Annotated[Amount, Field(ge=0)]


def _by_candidate(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {EVERY: given}


class PlanOptions(Terms):
    """The arguments of `optimise` that say what a plan may do."""

    sets: Read[Names | None, Sequence[str]] = NOT_GIVEN
    max_notional: Read[Annotated[dict[Label, Size], BeforeValidator(_by_candidate)] | None, Any]
    cost_bp: Annotated[Number, Field(ge=0, le=1e4)] = 0.0
    max_trades: Annotated[Count, Field(ge=0)] | None = None
    split: Read[Names, str | Sequence[str]]
    minimise: Annotated[str, one_of("choice", {"mva": (), "today": ()})] = "mva"


def read_plan_inputs(
    options: PlanOptions, given: Any, job: Job, spec: Run, inputs: Inputs
) -> tuple[Job, list[Candidate], Limits]:
    """The job with a market for each candidate, the candidates, and the limits.

    `given` are the user's own candidates, if any.
    """
    deals, split = options.max_trades != 0, list(dict.fromkeys(options.split))
    _check_split(options, job)
    sets = _dealing_sets(options, job) if deals else []
    limits = Limits(
        sets, {}, options.cost_bp, options.max_trades, split, options.minimise == "today"
    )
    if not deals:
        return job, [], limits
    held = {name: one for name, one in groups_in(job, limits).items() if one.trades or one.supplied}
    with recorded_warnings():  # each set's own run raises those again
        netted = each_in_turn(held, net_netting_set)
    raise_problems(failure_lines(netted.failures))
    groups = list(netted.results.values())
    terms = given if given is not None else groups and usual_candidates(job, groups)
    if given is None and not terms:
        raise InputError(
            f"{job.name}: {listed(sets)} have no rates or FX delta in a currency that the run "
            "models, so no swap or NDF can cut their margin: give other candidates, or a model"
        )
    trades, hashes, _ = read_candidates(terms, spec, inputs)
    job = with_candidates(job, trades, spec, inputs)
    job = replace(job, hashes={**job.hashes, **hashes})
    candidates = candidates_of(job, at_market(job, list(trades.values()), given is None))
    return job, candidates, limits._replace(notionals=_notionals(options, candidates))


def _dealing_sets(options: PlanOptions, job: Job) -> list[str]:
    known = list(dict.fromkeys([*job.netting_sets, *job.agreements.houses]))
    sets = known if options.sets is None else list(dict.fromkeys(options.sets))
    raise_problems(
        [f"sets: {name}: {no_such_set(name, known)}" for name in sets if name not in known]
    )
    if len(sets) < 2:
        cause = (
            f"{job.name}: has one netting set" if len(known) < 2 else "sets: names fewer than two"
        )
        raise InputError(
            f"{cause}, and a plan offsets each trade in another: it needs two netting sets or "
            "clearing accounts. To price a hedge in one set, use what-if"
        )
    if options.max_trades == 1:
        raise InputError(
            "max_trades: is 1, and a trade needs its opposite in another netting set to leave the "
            "firm's risk as it is: allow at least 2"
        )
    return sets


def _check_split(options: PlanOptions, job: Job) -> None:
    terms = job.agreements
    shared = [name for name, sets in terms.groups.items() if sets[1:] and terms.threshold_of(name)]
    for name in options.split:
        if name not in shared:
            hint = suggest(name, shared) if shared else "the run has none"
            raise InputError(
                f"split: {name} is no group of netting sets that share a threshold: {hint}"
            )
    if options.split and options.minimise != "mva":
        raise InputError("split: finds the shares with the least MVA, so leave out minimise")
    if options.max_trades == 0 and not options.split:
        raise InputError(
            "max_trades: is 0, which leaves nothing to do: allow 2, or name a group to split"
        )


def _notionals(options: PlanOptions, candidates: Sequence[Candidate]) -> dict[str, float]:
    given, ids = options.max_notional or {}, [one.trade.id for one in candidates]
    raise_problems(
        [
            f"max_notional: there is no candidate '{name}': {suggest(name, ids)}"
            for name in given
            if name not in (EVERY, *ids)
        ]
    )
    limits = {name: given.get(name, given.get(EVERY, math.inf)) for name in ids}
    if not any(limits.values()):
        raise InputError(
            "max_notional: is 0 for every candidate, so nothing can be dealt: raise it"
        )
    return limits
