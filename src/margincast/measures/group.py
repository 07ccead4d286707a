"""The margin of netting sets that share one threshold.

With S the sum of their SIMM in a state, max(S - threshold, 0) is exchanged. Each set bears that in
proportion to its own SIMM. Risk never offsets between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, safe_ratio
from margincast.measures.base import Figures, total
from margincast.measures.margin import Margin
from margincast.simm.risk import Risk, Sensitivities, in_set, risk_in_set, set_and_name, under

# A call is phased in over this share of the minimum transfer, so that margin has a derivative.
_TRANSFER_RAMP = 0.2


class Member(NamedTuple):
    """One netting set of a group."""

    name: str
    collateral: float = 1.0  # that it posts for a unit of margin, over that of the group's `Job`
    spread: float = 1.0  # likewise, its funding spread
    minimum_transfer: float = 0.0  # below which its margin is not called

    @property
    def cost(self) -> float:
        """Of a unit of its margin, over that by the group's own funding. It is never quite 0."""
        return self.collateral * self.spread or 1e-12


@dataclass(frozen=True)
class GroupMargin(Margin):
    """Its figures are named by `in_set`. Each is weighted by its member's `cost`, so that one
    funding rate turns their sum into the group's MVA.
    """

    members: tuple[Member, ...] = ()

    @property
    def alone(self) -> Margin:
        """The margin of any one member, before the threshold."""
        return Margin(self.parameters, self.currency, self.side, np.float64(0.0))

    @property
    def is_weighted(self) -> bool:
        return any(member.cost != 1 for member in self.members)

    def before_threshold(self, risks: Sequence[Risk]) -> Figures:
        found = {}
        for member in self.members:
            own = [risk_in_set(member.name, risk) for risk in risks]
            for kind, share in self.alone.before_threshold(own).items():
                found[in_set(member.name, kind)] = share
        return found

    def simm(self, sensitivities: Sensitivities, usd_rate: Array) -> Figures:
        return self.alone.simm(under(None, sensitivities), usd_rate)

    def exchanged_parts(self, shares: Figures) -> Figures:
        """By member, the part of its margin that is exchanged, from `before_threshold`."""
        whole, parts = total(shares), {}
        part = safe_ratio(self.exchanged(whole), whole)
        for member, own in zip(self.members, self._added_up(shares), strict=True):
            parts[member.name] = part
            if member.minimum_transfer:
                ramp = (own * part / member.minimum_transfer - 1) / _TRANSFER_RAMP
                parts[member.name] = part * np.clip(0.5 + ramp, 0.0, 1.0)
        return parts

    def exchanged_shares(self, shares: Figures) -> Figures:
        parts = self.exchanged_parts(shares)
        weights = {one.name: one.cost * parts[one.name] for one in self.members}
        return {name: share * weights[set_and_name(name)[0]] for name, share in shares.items()}

    def by_netting_set(self, figures: Figures) -> Figures:
        pairs = zip(self.members, self._added_up(figures), strict=True)
        return {member.name: own / member.cost for member, own in pairs}

    def _added_up(self, figures: Figures) -> list[Array]:
        nothing = 0.0 * next(iter(figures.values()))
        return [total(of_set(one.name, figures)) + nothing for one in self.members]


def of_set(netting_set: str, figures: dict[str, Array]) -> dict[str, Array]:
    """One member's figures, under their own names."""
    named = ((set_and_name(name), one) for name, one in figures.items())
    return {kind: one for (owner, kind), one in named if owner == netting_set}
