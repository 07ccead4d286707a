"""Which portfolio each row of a CRIF is in."""

from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from margincast.errors import InputError, check_limit, suggest, warn
from margincast.formats.crif.cells import CrifCells, distinct_cells
from margincast.formats.netting_sets import (
    COUNTERPARTY,
    IDENTIFIER_COLUMNS,
    identities,
    set_names,
    without_trading_books,
)
from margincast.simm.crif import Codes
from margincast.simm.groups import Groups

MAX_PORTFOLIOS = 200_000
TOO_MANY = "check that column, or split the file"
# The first of these that a file has names its portfolios. Any other identifier can split them.
_PORTFOLIO_COLUMNS = ("PortfolioID", "Portfolio", "NettingSetID")
IDENTIFIERS = [name for name in IDENTIFIER_COLUMNS if name not in ("portfolio", "portfolio id")]
# A CRIF's PortfolioID is by definition what is margined together. These may be trading books.
_BOOK_COLUMNS = ("Portfolio", "portfolio name")


class Portfolios(NamedTuple):
    names: list[str]  # in order of appearance
    of_row: Codes
    counterparties: dict[str, str]  # of those that state one


def read_portfolios(cells: CrifCells, renamed: Mapping[str, str]) -> Portfolios:
    """`renamed` has a new name for some of them. Those that get the same name become one."""
    found, place = _as_stated(cells), cells.table.name
    check_limit(len(found.names), MAX_PORTFOLIOS, "portfolios", TOO_MANY, place)
    if not renamed:
        return found
    for name in renamed.keys() - set(found.names):
        raise InputError(
            f"supplied.portfolios.{name}: {place} has no such portfolio: "
            f"{suggest(name, found.names[:1000])}"
        )
    names, codes = distinct_cells(pl.Series([renamed.get(name, name) for name in found.names]))
    parties = {renamed.get(name, name): party for name, party in found.counterparties.items()}
    return Portfolios(names, codes[found.of_row], parties)


def _as_stated(cells: CrifCells) -> Portfolios:
    table = cells.table
    present = [name for name in (*_PORTFOLIO_COLUMNS, *IDENTIFIERS) if name in table.columns]
    first = next((name for name in present if name in _PORTFOLIO_COLUMNS), _PORTFOLIO_COLUMNS[0])
    columns = list(dict.fromkeys([first, *present]))
    if len(columns) == 1:
        return Portfolios(*cells.distinct(first), {})
    texts, indices = zip(*map(cells.distinct, columns), strict=True)
    groups = Groups(*indices)
    check_limit(len(groups.sample), MAX_PORTFOLIOS, "portfolios", TOO_MANY, table.name)
    keys = [
        tuple(text[index[row]] for text, index in zip(texts, indices, strict=True))
        for row in groups.sample
    ]
    stating = [at for at, name in enumerate(columns) if name in ("PortfolioID", "NettingSetID")]
    books = [at for at, name in enumerate(columns) if name in _BOOK_COLUMNS]
    if books and (by_set := without_trading_books(keys, stating, books)):
        keys, heading = by_set, table.heading(columns[books[0]])
        warn(f"{table.name}: '{heading}' is read as a trading book, which splits no netting set")
    names = set_names(table.name, [table.heading(name) for name in columns], keys)
    stated = identities(columns, names)
    return Portfolios(
        *distinct_cells(pl.Series([names[key] for key in keys]).gather(groups.index)),
        {name: one[COUNTERPARTY] for name, one in stated.items() if COUNTERPARTY in one},
    )
