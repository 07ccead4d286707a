"""SIMM and Schedule margin for every portfolio of a CRIF, once per regulation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from margincast.basics.arrays import Array, namespace, segment_sum
from margincast.errors import warn
from margincast.simm.add_ons import add_ons, stated_once
from margincast.simm.calibration import RISK_CLASSES, SimmParameters
from margincast.simm.crif import (
    EXCLUDED,
    MARGIN_TYPES,
    PRODUCT_CLASSES,
    RATIOS,
    SENSITIVITIES,
    Codes,
    Crif,
    RiskMeasure,
    Rows,
    among,
)
from margincast.simm.crif_buckets import bucketed_measures, fx_measures
from margincast.simm.crif_rates import rates_measures
from margincast.simm.formulas import across_risk_classes
from margincast.simm.schedule import Schedule, schedule


class Regulation(NamedTuple):
    name: str | None  # None for the portfolios that name no regulation
    counts: NDArray[np.bool_]  # [row]: whether it counts under this regulation
    ratios: Rows  # the factors and multipliers that do


@dataclass(frozen=True)
class RegulationMargin:
    """The margin of all the portfolios under one regulation, at every level."""

    regulation: str | None
    covers: NDArray[np.bool_]  # [portfolio]
    totals: Array  # [portfolio]: SIMM with its add-ons
    add_ons: Array  # [kind of add-on, portfolio]
    schedule: Schedule
    by_margin_type: Array  # [margin type, portfolio]: each combined with ψ by itself
    books: Codes  # those that hold a sensitivity
    book_margins: Array  # [book held]
    measures: list[RiskMeasure]

    @property
    def joint_totals(self) -> Array:
        return self.totals + self.schedule.margin


def margin_by_regulation(crif: Crif, parameters: SimmParameters) -> list[RegulationMargin]:
    return [margin_under(one, crif.rows, crif, parameters) for one in regulations_of(crif)]


def worst_regulations(margins: list[RegulationMargin]) -> Codes:
    """[portfolio]: the place of the regulation under which SIMM and Schedule together are most."""
    totals = [np.where(one.covers, one.joint_totals, -np.inf) for one in margins]
    worst: Codes = np.argmax(totals, axis=0)
    return worst


def regulations_of(crif: Crif) -> list[Regulation]:
    is_ratio = among(crif.rows.risk_type, RATIOS)
    return [
        Regulation(name, counts, stated_once(crif.rows.take(counts & is_ratio), crif))
        for name, counts in _regulations(crif)
    ]


def measures_of(rows: Rows, crif: Crif, parameters: SimmParameters) -> list[RiskMeasure]:
    return [
        *rates_measures(rows, crif, parameters),
        *bucketed_measures(rows, crif, parameters),
        *fx_measures(rows, crif, parameters),
    ]


def _regulations(crif: Crif) -> Iterator[tuple[str | None, NDArray[np.bool_]]]:
    """Each regulation, and the rows that count under it."""
    rows, sets = crif.rows, crif.regulation_sets
    blank = np.array([not names for names in sets])[rows.regulations]
    excluded = np.array([EXCLUDED in names for names in sets])[rows.regulations]
    unregulated = ~crif.regulated[rows.portfolio]

    if (idle := excluded | (blank & ~unregulated)).any():
        warn(
            f"{crif.source}: {idle.sum():,} row(s) count under no regulation, such as in portfolio "
            f"'{crif.portfolios[rows.portfolio[idle.argmax()]]}': they are marked Excluded, or "
            "name none for this side although their portfolio names some"
        )
    # A file with no row that counts still gets a result, of zero.
    if unregulated.any() or idle.all():
        yield None, unregulated
    for regulation in sorted(frozenset().union(*sets) - {EXCLUDED}):
        named = np.array([regulation in names for names in sets])[rows.regulations]
        yield regulation, named & ~excluded


def margin_under(
    regulation: Regulation, rows: Rows, crif: Crif, parameters: SimmParameters
) -> RegulationMargin:
    """`rows` are the CRIF's, with any amounts. `crif` gives only the names that they index."""
    rows, count = rows.take(regulation.counts), len(crif.portfolios)
    xp, measures = namespace(rows.amount), measures_of(rows, crif, parameters)
    books = np.flatnonzero(np.bincount(rows.book[rows.risk_type < len(SENSITIVITIES)]))
    shape, cells = (len(RISK_CLASSES), len(MARGIN_TYPES), len(books)), [np.zeros(0, np.int64)]
    for one in measures:
        kind = RISK_CLASSES.index(one.risk_class), MARGIN_TYPES.index(one.margin_type)
        cells.append(np.ravel_multi_index((*kind, np.searchsorted(books, one.books)), shape))
    found = xp.concatenate([np.zeros(0), *(one.margins for one in measures)])
    margins = segment_sum(found, np.concatenate(cells), int(np.prod(shape))).reshape(shape)

    psi, portfolios = parameters.risk_class_correlations, books // len(PRODUCT_CLASSES)
    book_margins = across_risk_classes(margins.sum(axis=1), psi)
    every_book = segment_sum(book_margins, books, count * len(PRODUCT_CLASSES))
    additions = add_ons(rows, regulation.ratios, crif, every_book)
    return RegulationMargin(
        regulation=regulation.name,
        covers=np.bincount(rows.portfolio, minlength=count) > 0,
        totals=every_book.reshape(count, -1).sum(axis=1) + additions.sum(axis=0),
        add_ons=additions,
        schedule=schedule(rows, count),
        by_margin_type=xp.stack(
            [segment_sum(each, portfolios, count) for each in across_risk_classes(margins, psi)]
        ),
        books=books,
        book_margins=book_margins,
        measures=measures,
    )


def standalone_margins(
    rows: Rows, groups: Codes, count: int, crif: Crif, parameters: SimmParameters
) -> Array:
    """[group]: the margin of each group of rows on its own, with no ratio and no regulation."""
    everything = Regulation(None, np.ones(rows.size, bool), rows.take(np.zeros(0, np.int64)))
    apart = replace(crif, portfolios=("",) * max(count, 1))
    found = margin_under(everything, rows._replace(portfolio=groups), apart, parameters)
    return found.joint_totals[:count]
