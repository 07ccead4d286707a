"""Market tables that say whose rows they hold, in a column for the currency or the index."""

from collections.abc import Callable

import polars as pl

from margincast.basics.fields import pair_letters
from margincast.errors import InputError, is_slip, listed, squash, warn
from margincast.formats.table import Table
from margincast.market.conventions import Conventions
from margincast.market.indices import Index
from margincast.market.pairs import pair_of_fixing

PAIR_NAMES = ("currency pair", "ccy pair")
OWNER_COLUMNS = {
    "currency": ("ccy",),
    "index": ("index name", "float index"),
    "curve": ("curve name",),
}


def own_rows(
    table: Table,
    currency: str | None,
    index: Index | None,
    conventions: Conventions,
    *,
    is_strict: bool,
) -> Table:
    """The rows of this currency and index, and those that name none. The others get a warning.

    A table that holds only one other index of the currency is an error if `is_strict`, as its
    conventions would be wrong. Otherwise it is used, with a warning.
    """
    if currency and table.as_written("currency").count():
        codes = table.text("currency").str.to_uppercase()
        table = _keeping(table, "currency", codes.eq(currency).fill_null(True), currency)
    for column in ("index", "curve"):
        names = table.as_written(column).drop_nulls().unique(maintain_order=True).to_list()
        named = {name: _index_named(name, index, conventions) for name in names}
        if not any(named.values()):
            continue  # it holds something else, so it stays unread
        own = [name for name, one in named.items() if one and _is_own(one, currency, index)]
        (first, found), *others = named.items()
        if not (own or others or is_strict) and found and found.currency == currency and index:
            warn(
                f"{table.name}: it holds {found.name}, and is used for {index.name}: check `index`"
            )
            own = [first]
        is_own = table.text(column).is_in(own).fill_null(True)
        table = _keeping(table, column, is_own, index.name if index else str(currency))
    return table


def named_rows(
    table: Table,
    column: str,
    owner: str,
    spelling: Callable[[str], str],
    is_known: Callable[[str], object],
) -> Table:
    """The rows whose cell in that column is blank, or is `owner` in its standard `spelling`.

    One such table serves each of a run's pairs or price indices in turn, so the others are no news.
    But a name that is not known, and is nearly the owner's, is refused.
    """
    if not table.as_written(column).count():
        return table
    names = [owner if name is None else spelling(name) for name in table.text(column)]
    slips = {
        name
        for name in set(names) - {owner}
        if not is_known(name) and (squash(owner) in squash(name) or is_slip(name, owner))
    }
    table.reject(pl.Series([name in slips for name in names]), column, f"did you mean {owner}?")
    table.check()
    is_own = pl.Series([name == owner for name in names])
    _check_some(table, column, is_own, owner)
    return table.filter(is_own)


def pairs_rows(table: Table, pair: str) -> tuple[Table, str]:
    """The rows of a pair, by any `pair` column; and the way round that the table names it."""
    named = {pair_letters(name) for name in table.as_written("pair").drop_nulls()}
    if pair not in named and pair[3:] + pair[:3] in named:
        pair = pair[3:] + pair[:3]
    return named_rows(table, "pair", pair, pair_letters, pair_of_fixing), pair


def _index_named(name: str, wanted: Index | None, conventions: Conventions) -> Index | None:
    """A family's name alone, such as EURIBOR, stands for the wanted tenor."""
    spellings = [name, f"{name}-{wanted.tenor}"] if wanted and wanted.tenor else [name]
    return next(filter(None, map(conventions.known_index, spellings)), None)


def _is_own(named: Index, currency: str | None, index: Index | None) -> bool:
    return named.name == index.name if index else currency in (None, named.currency)


def _keeping(table: Table, column: str, is_own: pl.Series, owner: str) -> Table:
    _check_some(table, column, is_own, owner, ", or set `index`")
    others = _names(table.filter(~is_own), column)
    table.question(~is_own, column, f"the rows of {others} are left out, as these are for {owner}")
    return table.filter(is_own)


def _check_some(table: Table, column: str, is_own: pl.Series, owner: str, remedy: str = "") -> None:
    if not is_own.any():
        raise InputError(
            f"{table.name}: its {table.heading(column)} column has {_names(table, column)}, and no "
            f"{owner}: check the file{remedy}"
        )


def _names(table: Table, column: str) -> str:
    return listed(table.text(column).unique(maintain_order=True).to_list())
