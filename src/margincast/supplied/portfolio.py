"""One netting set's part of a supplied CRIF."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from margincast.simm.crif import PRODUCT_CLASSES, RATIOS, SENSITIVITIES, Crif, RiskType, Rows, among
from margincast.simm.groups import Groups
from margincast.simm.margin import Regulation, regulations_of
from margincast.simm.risk import in_set

NO_ID = "(no id)"
UNREGULATED = ""  # the one regulation of a portfolio that names none
MODELLED_CLASS = PRODUCT_CLASSES.index("RatesFX")  # the product class of all that we model


@dataclass(frozen=True)
class SuppliedSet:
    """`crif` has one portfolio, no ratios, and only rows that count under some regulation.

    Its regulation sets say which: of regulations that cover the same rows, they name one alone.
    Its trades are the portfolio's own.
    """

    crif: Crif
    ratios: Mapping[str, Rows]  # the factors and multipliers under each regulation

    @cached_property
    def modellable(self) -> dict[str, tuple[str, ...]]:
        """By id, the trades whose risk a model could give, with the regulations that cover each.

        Any other has only Schedule rows, rows of another product class, or none that count.
        """
        rows = self.crif.rows
        rows = rows.take(
            among(rows.risk_type, SENSITIVITIES) & (rows.product_class == MODELLED_CLASS)
        )
        pairs, found = Groups(rows.trade, rows.regulations).sample, dict[str, set[str]]()
        for trade, code in zip(rows.trade[pairs], rows.regulations[pairs], strict=True):
            found.setdefault(self.crif.trades[trade], set()).update(self.crif.regulation_sets[code])
        return {name: tuple(sorted(names)) for name, names in found.items()}

    @cached_property
    def ids(self) -> frozenset[str]:
        return frozenset(self.crif.trades)

    @property
    def trades_with_risk(self) -> list[str]:
        """Their ids. A fixed add-on is no trade."""
        rows = self.crif.rows
        codes = np.unique(rows.trade[rows.risk_type != RiskType.Param_AddOnFixedAmount])
        return [self.crif.trades[code] for code in codes]

    @cached_property
    def with_amounts(self) -> frozenset[str]:
        """The ids of the trades that have a row which counts and is not 0."""
        rows = self.crif.rows
        return frozenset(self.crif.trades[code] for code in np.unique(rows.trade[rows.amount != 0]))

    @cached_property
    def excluded(self) -> frozenset[str]:
        """The ids of the trades none of whose rows counts, under any regulation."""
        counted = {self.crif.trades[code] for code in np.unique(self.crif.rows.trade)}
        return self.ids - counted - {NO_ID}

    def regulations(self, crif: Crif, rows: Rows) -> Iterator[Regulation]:
        """For rows whose codes are those of `crif`, which extends this set's own."""
        for name, ratios in self.ratios.items():
            covers = np.array([name in names for names in crif.regulation_sets], bool)
            yield Regulation(name, covers[rows.regulations], ratios)


def split_portfolios(crif: Crif) -> dict[str, SuppliedSet]:
    regulations, rows = regulations_of(crif), crif.rows
    sets = {}
    for members in Groups(rows.portfolio):
        number = rows.portfolio[members[0]]
        sets[crif.portfolios[number]] = _portfolio(crif, np.sort(members), regulations)
    return sets


def _portfolio(crif: Crif, members: np.ndarray, regulations: list[Regulation]) -> SuppliedSet:
    rows = crif.rows.take(members)
    number, is_ratio = rows.portfolio[0], among(rows.risk_type, RATIOS)
    # Regulations that cover the same rows give the same margin.
    distinct: dict[bytes, Regulation] = {}
    for one in regulations:
        if (counts := one.counts[members]).any():
            ratios = one.ratios.take(one.ratios.portfolio == number)
            own = Regulation(one.name, counts, ratios._replace(portfolio=0 * ratios.portfolio))
            distinct.setdefault(counts.tobytes(), own)
    kept = {one.name or UNREGULATED: one for one in distinct.values()}
    codes, first, regulation_code = np.unique(
        rows.regulations, return_index=True, return_inverse=True
    )
    sets = tuple(frozenset(name for name, one in kept.items() if one.counts[row]) for row in first)
    trades, trade_code = np.unique(rows.trade[~is_ratio], return_inverse=True)
    rows = rows._replace(portfolio=0 * rows.portfolio, regulations=regulation_code).take(~is_ratio)
    counts_at_all = np.array([bool(names) for names in sets])[rows.regulations]
    alone = replace(
        crif,
        rows=rows._replace(trade=trade_code).take(counts_at_all),
        portfolios=(crif.portfolios[number],),
        trades=tuple(crif.trades[code] or NO_ID for code in trades),
        regulation_sets=sets,
        regulated=crif.regulated[number : number + 1],
    )
    by_name = {name: one.ratios for name, one in kept.items()}
    return SuppliedSet(alone, by_name or {UNREGULATED: rows.take(codes[:0])})


def joined_members(sets: Mapping[str, SuppliedSet]) -> SuppliedSet:
    """A group's parts of one CRIF as one, in which each regulation is named by `in_set`."""
    rows, trades, regulations = list[Rows](), list[str](), list[frozenset[str]]()
    for name, one in sets.items():
        own = one.crif.rows
        codes: dict[str, Any] = {
            "trade": own.trade + len(trades),
            "regulations": own.regulations + len(regulations),
        }
        rows.append(own._replace(**codes))
        trades += one.crif.trades
        for names in one.crif.regulation_sets:
            regulations.append(frozenset(in_set(name, each) for each in names))
    crif = replace(
        next(iter(sets.values())).crif,
        rows=Rows.joined(*rows),
        trades=tuple(trades),
        regulation_sets=tuple(regulations),
    )
    ratios = {in_set(name, k): v for name, one in sets.items() for k, v in one.ratios.items()}
    return SuppliedSet(crif, ratios)
