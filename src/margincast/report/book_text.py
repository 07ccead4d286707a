"""What was done with each netting set, as two tables for the terminal and for a page."""

from collections.abc import Sequence

from rich.table import Table

from margincast.analytics.sets.summary import SetSummary
from margincast.report.numbers import amount
from margincast.report.tables import SHOWN_ROWS, more_rows, table_of

_COUNTS = {
    "modelled": "Modelled",
    "exempt": "of which exempt",
    "cleared_at_exercise": "cleared at exercise",
    "run_off": "Run off",
    "out_of_scope": "Out of scope",
}


def _shown(book: Sequence[SetSummary]) -> list[SetSummary]:
    """Those with the most margin."""
    return sorted(book, key=lambda one: -one["simm"])[:SHOWN_ROWS]


def _name(summary: SetSummary) -> str:
    return summary["netting_set"] or "(the book)"


def count_rows(book: Sequence[SetSummary]) -> list[list[str]]:
    """The headings, and then how many trades of each kind each netting set has."""
    rows = [["Netting set", *_COUNTS.values()]]
    for one in _shown(book):
        counts: dict[str, object] = dict(one)
        rows.append([_name(one), *(f"{counts[key]:,}" for key in _COUNTS)])
    return rows


def margin_rows(book: Sequence[SetSummary]) -> list[list[str]]:
    """The headings, and then each netting set's counterparty and its margin today."""
    scale = max(one["simm"] for one in book) or None
    rows = [["Netting set", "Counterparty", "SIMM today", "Threshold", "Exchanged"]]
    for one in _shown(book):
        amounts = one["simm"], one["threshold"], one["exchanged"]
        margin, threshold, exchanged = (amount(value, scale) for value in amounts)
        threshold = (
            "a house" if one.get("is_house") else threshold + " shared" * bool(one.get("group"))
        )
        rows.append([_name(one), one["counterparty"] or "", margin, threshold, exchanged])
    if not any(one["counterparty"] for one in book):
        return [[name, *rest] for name, _, *rest in rows]
    return rows


def book_tables(book: Sequence[SetSummary]) -> list[Table | str]:
    """Each with a blank line after it."""
    parts: list[Table | str] = []
    for rows in (count_rows(book), margin_rows(book)) if book else ():
        parts += [table := table_of(rows), ""]
        more_rows(table, len(book))
    return parts


def book_section(book: Sequence[SetSummary]) -> dict[str, object]:
    """What a page's template needs for the same."""
    tables = {"counts": count_rows(book), "margins": margin_rows(book)}
    return {**tables, "shown": len(_shown(book)), "count": len(book)}


def exchanged_today(book: Sequence[SetSummary]) -> float | None:
    """In all the netting sets. None if none has a threshold, so that it is all of the margin."""
    return sum(one["exchanged"] for one in book) if any(one["threshold"] for one in book) else None
