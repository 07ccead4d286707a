"""From `[csa]` and `[clearing]` to each netting set's group, terms and clearing house."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from margincast.errors import InputError, failure_lines, listed, raise_problems
from margincast.formats.netting_sets import near_other_sets, no_such_set
from margincast.formats.sources.files import Inputs
from margincast.inputs.csa import AgreementTerms
from margincast.inputs.fx import price
from margincast.inputs.run import Run
from margincast.integration.funding import FundingCost
from margincast.netting.agreements import Agreement, Agreements, flat_spread
from margincast.netting.clearing import feeds
from margincast.netting.job import Job
from margincast.netting.netting_set import net_netting_set
from margincast.runtime.cluster.recording import recorded_warnings

_LEAST_OF_CALL = 0.05  # below which our own margin for an account is not scaled up to the call


def build_agreements(
    spec: Run,
    sets: Collection[str],
    counterparties: Mapping[str | None, str],
    funding: FundingCost,
    inputs: Inputs,
) -> Agreements:
    """`sets` are the names of all the run's netting sets."""
    csa, place = spec.csa, f"{inputs.name}: csa"
    if spec.clearing and not sets:
        raise InputError(
            f"{inputs.name}: clearing: the trades name no netting set: give each one, and put "
            f"those that are cleared in {listed(list(spec.clearing))}"
        )
    _check_accounts(spec.clearing, sets, inputs)
    _check_groups(spec, sets, place)
    groups = _groups(spec, sets, counterparties, place)
    named = [*sets, *csa.groups, *groups, *counterparties.values()]
    currencies = csa.threshold_currency if isinstance(csa.threshold_currency, dict) else {}
    keys = ("thresholds", csa.thresholds, named), ("threshold_currency", currencies, named)
    raise_problems(
        [
            f"{place}.{key}.{name}: {no_such_set(name, known)}"
            for key, names, known in (
                *keys,
                ("netting_sets", csa.netting_sets, [*sets, *spec.clearing]),
            )
            for name in names
            if name not in known
        ]
        + [
            f"{place}.thresholds.{name}: a house has none"
            for name in csa.thresholds
            if name in spec.clearing
        ]
    )

    group_of = {name: group for group, names in (groups | csa.groups).items() for name in names}

    def converted(amount: float, name: str | None) -> float:
        """A netting set that has no currency of its own takes its group's or its counterparty's."""
        owners = name or "", group_of.get(name or "", ""), counterparties.get(name, "")
        stated = (currencies[owner] for owner in owners if owner in currencies)
        own = next(stated, None if currencies else csa.threshold_currency)
        if not (amount and isinstance(own, str)) or own == spec.currency:
            return amount
        return amount * price(spec.fx, own, spec.currency, inputs.name, f"a threshold is in {own}")

    def agreement(name: str | None) -> Agreement:
        own = csa.netting_sets.get(name or "", AgreementTerms())
        haircut = (csa.haircut or 0.0) if own.haircut is None else own.haircut
        transfer = (
            csa.im_minimum_transfer if own.im_minimum_transfer is None else own.im_minimum_transfer
        )
        transfer = 0.0 if name in spec.clearing else converted(transfer, name)
        return Agreement(1 / (1 - haircut), own.funding_spread, transfer)

    thresholds = {
        name: converted(csa.thresholds.get(name, csa.threshold), name)
        for name in (*csa.thresholds, *currencies)
    }
    for name in sets:  # a counterparty's threshold is that of its only set
        party = counterparties.get(name, "")
        if party in thresholds and party not in (*groups, *sets):
            thresholds.setdefault(name, thresholds[party])
    agreements = Agreements(
        converted(csa.threshold, None),
        thresholds,
        groups,
        agreement(None),
        {name: agreement(name) for name in (*csa.netting_sets, *(sets if currencies else ()))},
        {
            name: one.build(name, spec.rates, spec.currency, inputs)
            for name, one in spec.clearing.items()
        },
    )
    for group, names in groups.items():
        has_own = {agreements.of(name).spread is not None for name in names}
        if len(has_own) > 1 and flat_spread(funding) is None:
            raise InputError(
                f"{place}.netting_sets: some of group {group} have a funding_spread, and the run's "
                f"funding is not flat: give one to each of {listed(list(names))}"
            )
    return agreements


def _check_accounts(houses: Collection[str], sets: Collection[str], inputs: Inputs) -> None:
    """A misspelt account would be margined by SIMM, under a threshold."""
    for house in houses:
        if house not in sets and (near := near_other_sets([house], sets, inputs.distinct_names)):
            raise InputError(
                f"{inputs.name}: clearing.{house}: is nearly the name of a netting set "
                f"({near[0]}): use one name, or list both in distinct_names"
            )


def _check_groups(spec: Run, sets: Collection[str], place: str) -> None:
    owners, problems = dict[str, str](), []
    for group, names in spec.csa.groups.items():
        if group in (*sets, *spec.clearing) and group not in names:
            problems.append(f"{group}: is the name of a netting set outside it")
        for name in names:
            if name in spec.clearing:
                problems.append(f"{group}: {name} is a clearing house, and has no threshold")
            elif name not in sets:
                problems.append(f"{group}: {name}: {no_such_set(name, sets)}")
            elif owners.setdefault(name, group) != group:
                problems.append(f"{group}: {name} is in {owners[name]} too")
    raise_problems([f"{place}.groups.{problem}" for problem in problems])


def _groups(
    spec: Run, sets: Collection[str], counterparties: Mapping[str | None, str], place: str
) -> dict[str, tuple[str, ...]]:
    """Those that the run names, and each counterparty's other sets if they have a threshold."""
    csa, by_party = spec.csa, dict[str, list[str]]()
    groups = {group: list(dict.fromkeys(names)) for group, names in csa.groups.items()}
    taken = {*spec.clearing, *(name for names in groups.values() for name in names)}
    for name, party in counterparties.items():
        if name and name in sets and name not in taken:
            by_party.setdefault(party, []).append(name)
    for party, names in by_party.items():
        if party in groups:
            groups[party] += names
        elif len(names) > 1 and csa.thresholds.get(party, csa.threshold):
            if party in names and party in csa.thresholds and not set(names) <= {*csa.thresholds}:
                raise InputError(
                    f"{place}.thresholds.{party}: is a counterparty, and one of its netting sets "
                    f"too. For a threshold that they share, list {listed(names)} as {party} under "
                    "`groups`. For fixed shares, give each of them one"
                )
            groups[f"{party} (group)" if party in sets and party not in names else party] = names
    sharing = {
        group: tuple(name for name in names if name == group or name not in csa.thresholds)
        for group, names in groups.items()
    }
    return {group: names for group, names in sharing.items() if names}


def with_houses(job: Job) -> Job:
    """With each cleared swaption's swap in its account, and each account scaled to today's call."""
    houses, places = dict(job.agreements.houses), dict(job.places)
    if supplied := [name for name in job.supplied if name in houses]:
        raise InputError(
            f"{job.name}: supplied: the CRIF has rows for {supplied[0]}, whose margin is not SIMM: "
            "take them out, and model the account's trades"
        )
    job = replace(job, trades=(*job.trades, *feeds(job.trades, houses, places)), places=places)
    for name, house in houses.items():
        if house.margin_today is not None and job.margin.side == "post":
            houses[name] = house._replace(scale=_scale(job, name, house.margin_today))
    return replace(job, agreements=replace(job.agreements, houses=houses))


def _scale(job: Job, name: str, margin_today: float) -> float:
    own, ours = job.for_group(name, job.of_set(name).trades), 0.0
    if own.trades:
        try:
            with recorded_warnings():
                ours = net_netting_set(own, only_times=np.zeros(1)).spot_im
        except InputError:  # the account fails by name when it is run
            return 1.0
    if ours < _LEAST_OF_CALL * margin_today:
        raise InputError(
            f"{job.name}: clearing.{name}.margin_today: is {margin_today:,.0f}, and the account's "
            f"trades give only {ours:,.0f}: check that they are all there, and the scenarios' unit"
        )
    return margin_today / ours


def without_failed_groups(job: Job, unread: Mapping[str, str]) -> tuple[Job, dict[str, str]]:
    """A netting set that could not be read takes its group with it, and any account it may feed."""
    terms, failures = job.agreements, dict(unread)
    for bad in unread:
        group = str(terms.group_of(bad))
        for name in terms.sets_of(group):
            failures.setdefault(
                name, f"shares the threshold of group {group} with {bad}, which failed"
            )
        for name in terms.houses if bad not in terms.houses else ():
            failures.setdefault(
                name, f"may have the swaps of cleared swaptions in {bad}, which failed"
            )
    trades = tuple(trade for trade in job.trades if trade.netting_set not in failures)
    supplied = {name: one for name, one in job.supplied.items() if name not in failures}
    if failures and not (trades or supplied):
        raise_problems(failure_lines(failures))
    return replace(job, trades=trades, supplied=supplied), failures


def with_new_members(job: Job, counterparties: Mapping[str, str], spec: Run) -> Job:
    """A netting set that a what-if opens shares the threshold of its counterparty's other sets."""
    terms = job.agreements
    for name, party in counterparties.items():
        others = (one for one, own in job.counterparties.items() if own == party and one)
        sharing = [one for one in others if one == party or one not in spec.csa.thresholds]
        if (
            name in job.netting_sets
            or not sharing
            or not terms.threshold_of(group := str(terms.group_of(sharing[0])))
        ):
            continue
        terms = replace(terms, groups={**terms.groups, group: (*terms.sets_of(group), name)})
    return replace(job, agreements=terms)
