"""Which netting set a row is in, by one rule for a trade table, ORE's XML and a CRIF."""

from collections.abc import Collection, Mapping, Sequence

from margincast.errors import InputError, listed, suggest, warn
from margincast.formats import near_names as near

NETTING_SET, PORTFOLIO, COUNTERPARTY = "netting set", "portfolio", "counterparty"
# The columns that tell netting sets apart, by what they state. A file may have several of a kind.
IDENTIFIERS = {
    PORTFOLIO: ("portfolio", "portfolio id", "portfolio name"),
    COUNTERPARTY: (
        *("counterparty", "counterparty id", "counterparty name", "counterparty code"),
        *("counterparty lei", "cpty", "cpty id", "cp", "cp id", "client", "client id"),
    ),
    "legal entity": (
        *("legal entity", "legal entity id", "legal entity name"),
        *("booking entity", "party id"),
    ),
    "agreement": ("agreement", "agreement id", "agreement name", "csa", "csa id"),
    "agreement type": ("agreement type",),
    "margin type": ("margin type", "initial margin type", "im type"),
    "call type": ("call type",),
}
IDENTIFIER_COLUMNS = {name: kind for kind, names in IDENTIFIERS.items() for name in names}
_BLANK, _JOINT = "(blank)", " / "
_NEAR_SETS = (near.CASE_OR_SPACING, *near.NUMBERS, near.PREFIX, near.LEGAL_FORM, *near.SLIPS)

Identity = Mapping[str, str]  # what is stated of a netting set, by kind
Key = tuple[str, ...]  # a row's cell in each identifying column, or "" for a blank


def set_names(place: str, columns: Sequence[str], keys: Sequence[Key]) -> dict[Key, str]:
    """The netting set of each key. It is the first column's cell, unless the others split that.

    Then the cells that differ are added, as in "N / London". A blank among rows that otherwise
    agree splits nothing, and gets a warning.
    """
    names: dict[Key, str] = {}
    with_blanks: dict[str, str] = {}

    def split(name: str, members: list[Key], column: int) -> None:
        if len(members) == 1 or column == len(columns):
            names.update(dict.fromkeys(members, name))
            return
        groups = _grouped(members, column)
        if "" in groups and len(groups) > 1:
            with_blanks.setdefault(columns[column], name)
        if len(groups.keys() - {""}) < 2:
            split(name, members, column + 1)
            return
        for cell, group in groups.items():
            split(joined_name(name, cell or _BLANK), group, column + 1)

    for first, group in _grouped(list(dict.fromkeys(keys)), 0).items():
        split(first, group, 1)
    for column, name in with_blanks.items():
        warn(
            f"{place}: {column} is blank for a part of '{name}'. That part nets with the rest if "
            "the rest has one value there, and otherwise stands alone: fill it in"
        )
    return names


def _grouped(keys: list[Key], column: int) -> dict[str, list[Key]]:
    groups: dict[str, list[Key]] = {}
    for key in keys:
        groups.setdefault(key[column], []).append(key)
    return groups


def joined_name(*parts: str) -> str:
    return _JOINT.join(filter(None, parts))


def is_joined(name: str) -> bool:
    """Whether it names a part of a netting set that other columns split."""
    return _JOINT in name


def without_trading_books(
    keys: Sequence[Key], stating: Sequence[int], portfolios: Sequence[int]
) -> list[Key] | None:
    """The keys with no portfolio where they state a netting set. None if no portfolio splits one.

    A portfolio that splits a netting set is a trading book, which margin takes no notice of. The
    arguments say which columns state a netting set, and which a portfolio.
    """
    books: dict[Key, set[Key]] = {}
    for key in set(keys):
        if any(stated := tuple(key[at] for at in stating)):
            books.setdefault(stated, set()).add(tuple(key[at] for at in portfolios))
    if all(len(own) == 1 for own in books.values()):
        return None

    def without(key: Key) -> Key:
        stated = next(filter(None, (key[at] for at in stating)), None)
        cells = ["" if stated and at in portfolios else cell for at, cell in enumerate(key)]
        return (cells[0] or stated or "", *cells[1:])

    changed = {key: without(key) for key in set(keys)}
    return [changed[key] for key in keys]


def question_portfolios(place: str, sets: Collection[Identity]) -> None:
    """For a table with no column of netting sets, whose portfolios may be trading books instead."""
    pairs = {
        (one[PORTFOLIO], one[COUNTERPARTY]): None
        for one in sets
        if {PORTFOLIO, COUNTERPARTY} <= one.keys() and "agreement" not in one
    }
    by_book, by_party = (_grouped(list(pairs), column) for column in (0, 1))
    if split := [party for party, own in by_party.items() if own[1:]]:
        doubt = (
            f"{place}: {listed(split)} has trades in several portfolios, each of which would have "
            "its own margin and threshold: if they are netting sets, name that column "
            "netting_set; if they are trading books, list it in ignore_columns"
        )
        # A netting set has one counterparty, so a portfolio that has several is none.
        if any(own[1:] for own in by_book.values()):
            raise InputError(doubt)
        warn(doubt)


def near_sets(names: Collection[str], distinct: Collection[str]) -> list[near.NearPair]:
    """The names that may be one netting set. Those of a set that is split compare part by part.

    BIRCH and BIRCH LONDON can be two sets. But under one stated name, two such cells are more
    likely one counterparty.
    """
    parts: dict[tuple[str, ...], dict[str, None]] = {}
    for name in filter(None, names):
        own = tuple(name.split(_JOINT))
        for depth, part in enumerate(own):
            parts.setdefault(own[:depth], {})[part] = None
    return [
        pair
        for above, own in parts.items()
        for pair in near.near_pairs(own, _NEAR_SETS + (near.SUFFIX,) * bool(above), None, distinct)
    ]


def near_other_sets(
    names: Collection[str], others: Collection[str], distinct: Collection[str]
) -> list[near.NearPair]:
    """For the names of two files, each of which may have a habit of its own, such as a suffix."""
    return near.near_pairs(names, (*_NEAR_SETS, near.SUFFIX), others, distinct)


def identities(columns: Sequence[str], names: Mapping[Key, str]) -> dict[str, Identity]:
    """What the columns state of each set. Of several of one kind, the first counts."""
    found: dict[str, dict[str, str]] = {}
    for key, name in names.items():
        identity = found.setdefault(name, {})
        for column, cell in zip(columns, key, strict=True):
            if cell:
                identity.setdefault(IDENTIFIER_COLUMNS.get(column, NETTING_SET), cell)
        if NETTING_SET in identity:
            identity.pop(PORTFOLIO, None)
    return dict(found)


def no_such_set(name: str, known: Collection[str]) -> str:
    """Why a key that names a netting set is refused."""
    nearest = f": {suggest(name, sorted(known)[:1000])}" if known else ""
    return f"no trade is in that netting set{nearest}"
