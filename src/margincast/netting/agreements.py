"""The terms on which each netting set's margin is exchanged, and which sets share a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from margincast.integration.funding import FundingCost, SpreadFunding
from margincast.market.steps import Steps
from margincast.measures.group import Member
from margincast.measures.house import House


class Agreement(NamedTuple):
    """One netting set's own terms. Amounts are in the run's currency."""

    collateral: float = 1.0  # to post for a unit of margin: 1 / (1 - haircut)
    spread: float | None = None  # of funding, in place of the run's
    minimum_transfer: float = 0.0  # of initial margin


@dataclass(frozen=True)
class Agreements:
    """A netting set that is in none of the `groups` is a group of its own, under its own name."""

    threshold: float = 0.0
    thresholds: Mapping[str, float] = field(default_factory=dict)  # by group, which override it
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each one's sets
    usual: Agreement = field(default_factory=Agreement)
    by_netting_set: Mapping[str, Agreement] = field(default_factory=dict)
    houses: Mapping[str, House] = field(default_factory=dict)  # by the name of our account there

    @cached_property
    def _group_of(self) -> dict[str | None, str]:
        return {name: group for group, names in self.groups.items() for name in names}

    def group_of(self, netting_set: str | None) -> str | None:
        return self._group_of.get(netting_set, netting_set)

    def sets_of(self, group: str) -> tuple[str, ...]:
        return self.groups.get(group, (group,))

    def of(self, netting_set: str | None) -> Agreement:
        usual = (
            self.usual._replace(minimum_transfer=0.0) if netting_set in self.houses else self.usual
        )
        return self.by_netting_set.get(netting_set or "", usual)

    def threshold_of(self, group: str | None) -> float:
        return 0.0 if group in self.houses else self.thresholds.get(group or "", self.threshold)

    def by_set(self, failures: Mapping[str, str]) -> dict[str, str]:
        """From the cause for each group that failed, that for each of its netting sets."""
        return {
            name: f"group {group}: {cause}" if group in self.groups else cause
            for group, cause in failures.items()
            for name in self.sets_of(group)
        }


class GroupFunding(NamedTuple):
    """One funding rate for a group, and what each member's margin costs beside it."""

    funding: FundingCost
    collateral: float
    members: tuple[Member, ...]


def group_funding(terms: Mapping[str, Agreement], funding: FundingCost) -> GroupFunding:
    """`terms` are by netting set, and `funding` is the run's. If their spreads differ, each must
    be flat, which `flat_spread` tells.
    """
    spreads = [one.spread for one in terms.values()]
    collateral, relative = next(iter(terms.values())).collateral, [1.0] * len(terms)
    if any(spread is not None for spread in spreads):
        own = [flat_spread(funding) or 0.0 if one is None else one for one in spreads]
        largest = max(own, key=abs)
        funding = SpreadFunding(Steps.constant(largest))
        relative = [one / largest if largest else 1.0 for one in own]
    members = (
        Member(name, one.collateral / collateral, spread, one.minimum_transfer)
        for (name, one), spread in zip(terms.items(), relative, strict=True)
    )
    return GroupFunding(funding, collateral, tuple(members))


def flat_spread(funding: FundingCost) -> float | None:
    """None if the funding rate changes with time."""
    if isinstance(funding, SpreadFunding) and not len(funding.breaks):
        return float(np.ravel(funding.spread.values)[0])
    return None
