"""The regulations under which each row of a CRIF counts."""

import re

import numpy as np

from margincast.errors import listed, warn
from margincast.formats.crif.cells import CrifCells, Mask

REGULATION_COLUMNS = {"collect": "CollectRegulations", "post": "PostRegulations"}

_NO_REGULATION = {"", "UNSPECIFIED", "N/A", "NA", "NAN", "NONE", "NULL", "-"}
_KNOWN = {
    *("AMFQ", "APRA", "BACEN", "CFTC", "ESA", "FINMA", "HKMA", "JFSA", "KFSC", "MAS", "NONREG"),
    *("OSFI", "RBI", "SANT", "SEC", "SEC-unseg", "SFC", "UK", "USPR", "INCLUDED", "EXCLUDED"),
}


def regulations_in(text: str) -> frozenset[str]:
    """From a list such as `ESA,USPR`, `[ESA, USPR]` or `ESA USPR`."""
    text = re.sub(r"\bSEC[-_ ]?SEG\b", "SEC", text.upper())
    text = re.sub(r"\bSEC[-_ ]?UNSEG\b", "SEC-unseg", text)
    names = set()
    for item in re.split(r"[][,;|\n]", text):
        item = item.strip(" \t'\"")
        # A name of the user's own may have spaces, so those split only a list with a known name.
        words = {word.strip("'\"") for word in re.split(r"[\s/+&(){}]+", item)}
        names |= words if words & _KNOWN else {item}
    return frozenset(names - _NO_REGULATION)


def warn_of_unknown_regulations(cells: CrifCells, side: str) -> None:
    column = REGULATION_COLUMNS[side]
    named = frozenset().union(*map(regulations_in, cells.distinct(column)[0]))
    if unknown := sorted(named - _KNOWN):
        rows = cells.where(column, lambda text: bool(regulations_in(text) - _KNOWN))
        cause = f"we know no regulation {listed(unknown)}, and give each a margin of its own"
        cells.table.question(rows, column, cause)


def counts_for_one_side(cells: CrifCells) -> Mask:
    """The rows that count to post and not to collect, or the reverse, if both sides are stated."""
    if not set(REGULATION_COLUMNS.values()) <= set(cells.table.columns):
        return np.zeros(cells.table.height, bool)

    def counts(text: str) -> bool:
        return bool(names := regulations_in(text)) and "EXCLUDED" not in names

    collect, post = (cells.where(column, counts) for column in REGULATION_COLUMNS.values())
    return collect ^ post


def names_a_regulation(cells: CrifCells, side: str) -> Mask:
    """As in ORE and simm-lib, a regulation on either side means that blanks count for none."""
    collect, post = (
        cells.where(column, lambda text: bool(regulations_in(text)))
        for column in REGULATION_COLUMNS.values()
    )
    named = collect | post
    if named.any() and (column := REGULATION_COLUMNS[side]) not in cells.table.columns:
        warn(f"{cells.table.name}: there is no column {column}, so every row counts to {side}")
        return np.zeros_like(named)
    return named
