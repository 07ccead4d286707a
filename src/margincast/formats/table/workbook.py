"""xlsx workbooks: which sheet holds the table, and where it starts."""

from collections.abc import Iterator
from dataclasses import dataclass

from margincast.errors import InputError, suggest
from margincast.formats.table.cells import CellGrid, Cells
from margincast.formats.table.header import (
    Layout,
    Row,
    Start,
    head_of,
    no_table,
    warn_of_data_above,
    without_comments,
)
from margincast.formats.table.sheets import Workbook, opened


@dataclass(frozen=True)
class _Sheet:
    cells: Cells
    head: dict[int, Row]
    start: Start


def read_workbook(name: str, data: bytes, layout: Layout, wanted: str | None) -> CellGrid:
    with opened(name, data) as book:
        titles = book.visible if wanted is None else [_title(name, wanted, book.titles)]
        loaded = {title: _load(book, title, layout) for title in titles}
    sheet = _choose(name, {title: sheet for title, sheet in loaded.items() if sheet}, layout)
    warn_of_data_above(name, sheet.head, sheet.start)
    cells = sheet.cells.without(sheet.cells.row_numbers < sheet.start.first_row)
    header = (sheet.start.header + [""] * cells.text.width)[: cells.text.width]
    return CellGrid(header, without_comments(name, cells))


def _title(name: str, wanted: str, titles: list[str]) -> str:
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    raise InputError(f"{name}: there is no sheet '{wanted}'; {suggest(wanted, titles)}")


def _choose(name: str, sheets: dict[str, _Sheet], layout: Layout) -> _Sheet:
    if not sheets:
        raise no_table(name)
    named = [title for title, sheet in sheets.items() if sheet.start.names]
    complete = [title for title in named if sheets[title].start.names >= set(layout.required)]
    wide = [title for title, sheet in sheets.items() if sheet.cells.text.width > 1]
    headerless = [title for title in wide if not sheets[title].start.has_header]
    titles = complete + headerless or named or wide or list(sheets)
    if len(titles) > 1:
        choices = " or ".join(f'sheet = "{title}"' for title in titles)
        raise InputError(f"{name}: several sheets could hold the table; set {choices}")
    return sheets[titles[0]]


def _load(book: Workbook, title: str, layout: Layout) -> _Sheet | None:
    cells = book.cells(title)
    head = head_of(_rows(cells)) if cells else None
    return _Sheet(cells, head, layout.find_start(head)) if cells and head else None


def _rows(cells: Cells) -> Iterator[tuple[int, Row]]:
    for number, row in zip(cells.row_numbers, cells.text.iter_rows(), strict=True):
        yield int(number), [cell or "" for cell in row]
