"""Finds a network's state from a market, and what the rest of the move is worth. Needs NumPy alone.

A market is read as a vector: zero rates at some tenors, model parameters, FX rates and so on. The
inputs move that vector linearly, so the state is a least-squares fit. What the fit leaves is
priced to first order, by MVA's slopes at the domain's centre.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError, listed
from margincast.states.coordinates import Quantity, Values
from margincast.states.domain import Domain

_ROUNDING = 1e-12  # of a reading's size


class Unexpressed(NamedTuple):
    """The part of one quantity's move that no input could take."""

    what: str  # such as "USD curve"
    move: float  # its root mean square, in the quantity's own unit
    mva: float  # its estimated effect


@dataclass(frozen=True, eq=False)
class Anchor:
    sizes: Mapping[Quantity, int]  # in the order of the readings
    base: Float[Array, " reading"]  # where every input is 0
    loadings: Float[Array, "input reading"]
    slopes: Float[Array, " reading"]  # of ln MVA
    pieces: Mapping[str, Sequence[float]]  # by currency: the years between which σ is read
    fixed_terms: Mapping[str, str]  # digests of all that a market must leave as it is

    def check_terms(self, terms: Mapping[str, str], place: str) -> None:
        changed = [name for name, digest in self.fixed_terms.items() if terms.get(name) != digest]
        if changed:
            what = "is another book" if "trades" in changed else "has other terms"
            raise InputError(
                f"{place}: {what} than the network was trained on, as it differs in its "
                f"{listed(changed)}: use dim, or train on this run"
            )

    def readings_of(self, market: Values, place: str) -> Float[Array, " reading"]:
        given = dict(market)
        for key, other in (("spot", "inverse spot"), ("inverse spot", "spot")):
            for owner in [name.owner for name in self.sizes if name.key == key]:
                if Quantity(owner, other) in given:
                    given[Quantity(owner, key)] = 1 / given.pop(Quantity(owner, other))
        if differing := sorted(map(str, given.keys() ^ self.sizes.keys())):
            raise InputError(
                f"{place}: has another kind of market than the network was trained on, as only "
                f"one of them has {listed(differing)}: use dim, or train on this run"
            )
        return np.concatenate([given[name] for name in self.sizes])

    def state_of(self, readings: Array, domain: Domain, place: str) -> Float[Array, " input"]:
        """Where several states fit alike, it is the one nearest the domain's centre."""
        is_shown, centre = np.isfinite(readings), (domain.low + domain.high) / 2
        columns = (self.loadings * np.c_[domain.high - domain.low])[:, is_shown]
        if hidden := [
            name for name, row in zip(domain.names, columns, strict=True) if not row.any()
        ]:
            raise InputError(f"{place}: does not show {listed(hidden)}: give states instead")
        # Each input moves one quantity. They are fitted apart, as their units differ widely.
        quantities = np.repeat(np.arange(len(self.sizes)), list(self.sizes.values()))[is_shown]
        moved = quantities[np.abs(columns).argmax(axis=1)]
        gap, state = (readings - self.base - centre @ self.loadings)[is_shown], centre.copy()
        for quantity in np.unique(moved):
            group, rows = moved == quantity, quantities == quantity
            moves = np.linalg.lstsq(columns[group][:, rows].T, gap[rows], rcond=1e-9)
            state[group] += moves[0] * (domain.high - domain.low)[group]
        return state

    def unexpressed(self, readings: Array, state: Array, mva: float) -> tuple[Unexpressed, ...]:
        """The largest effect first."""
        left = np.nan_to_num(readings - self.base - state @ self.loadings)
        left *= np.abs(left) > _ROUNDING * (1 + np.abs(np.nan_to_num(readings)))
        ends = np.cumsum(list(self.sizes.values()))[:-1]
        parts = zip(self.sizes, np.split(left, ends), np.split(self.slopes, ends), strict=True)
        found = [
            Unexpressed(str(name), float(np.sqrt(np.mean(move**2))), mva * float(slopes @ move))
            for name, move, slopes in parts
            if move.any()
        ]
        return tuple(sorted(found, key=lambda one: -abs(one.mva)))
