"""Trades that we cannot price are left to their rows in the supplied CRIF, if they have any."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from margincast.errors import warn_once_each


class Fallback(NamedTuple):
    ids: Mapping[str, Collection[str]]  # of the CRIF's trades, by portfolio

    def covers(self, trade: object, netting_set: str | None) -> bool:
        """Whether the CRIF has the trade in that set or, if it has no such portfolio, in any."""
        name = str(trade).strip()
        if netting_set and netting_set in self.ids:
            return name in self.ids[netting_set]
        return any(name in ids for ids in self.ids.values())

    @staticmethod
    def warn_of(trades: Mapping[str, str]) -> None:
        """From each one's place, and the reason why it has no price."""
        warn_once_each(
            (place, f"{cause}, so it is run off from its rows in the supplied CRIF")
            for place, cause in trades.items()
        )


NO_FALLBACK = Fallback({})
