"""A run in which some netting sets failed, as a short table with no total."""

from collections.abc import Mapping

from rich.console import Group, RenderableType
from rich.text import Text

from margincast.report.numbers import amount
from margincast.report.tables import SHOWN_ROWS, more_rows, plain_table

MOST_SHOWN_IN_FULL = 3  # netting sets


def incomplete_summary(
    headlines: Mapping[str, Mapping[str, float]],
    in_full: Mapping[str, RenderableType],
    failures: Mapping[str, str],
    currency: str,
) -> Group:
    """`headlines` has each good set's main amounts by their headings."""
    headings = list(next(iter(headlines.values())))
    scales = {key: max(abs(one[key]) for one in headlines.values()) for key in headings}
    table = plain_table("Netting set", *headings)
    for name, one in list(headlines.items())[:SHOWN_ROWS]:
        table.add_row(Text(name), *(amount(one[key], scales[key]) for key in headings))
    more_rows(table, len(headlines))
    for name in list(failures)[:SHOWN_ROWS]:
        table.add_row(Text(name), *[""] * (len(headings) - 1), "failed")
    more_rows(table, len(failures))
    note = f"Amounts are in {currency}. There is no total, as {len(failures):,} failed."
    if not in_full:
        note += " For each set's own result, see --json or --out."
    details: list[RenderableType] = []
    for name, summary in in_full.items():
        details += [Text(f"Netting set {name}"), "", summary, ""]
    return Group(*details, table, "", Text(note))
