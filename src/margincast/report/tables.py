"""The form of the terminal's tables."""

from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

SHOWN_ROWS = 20


def plain_table(first: str, *others: str) -> Table:
    """A column of labels, then columns of figures."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(Text(first), overflow="fold")
    for heading in others:
        table.add_column(Text(heading), justify="right", overflow="fold")
    return table


def table_of(rows: Sequence[Sequence[str]], corner: str = "") -> Table:
    """From its headings and then its rows. A `corner` replaces the first heading."""
    table = plain_table(corner or rows[0][0], *rows[0][1:])
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    return table


def more_rows(table: Table, count: int) -> None:
    """Says how many of `count` rows are not shown, if any."""
    if count > SHOWN_ROWS:
        table.add_row(f"and {count - SHOWN_ROWS:,} more: see --json or --out")
