"""The columns in which an extract says whether each trade is in scope of initial margin."""

from collections.abc import Collection
from typing import Any

from pydantic import TypeAdapter

from margincast.basics.terms import explain
from margincast.errors import squash
from margincast.formats.table import Table
from margincast.trades.im_scope import NO, NONE, SIMM, YES, ImScope

_SCOPE = TypeAdapter[str](ImScope)
_MODEL = "im model"  # by which a trade is margined, if it is in scope
_OUT_FLAGS = ("legacy", "exempt", "out of scope")  # in which a yes takes a trade out of scope
SCOPE_COLUMNS = {
    "im_scope": (
        *("scope", "in scope", "im in scope", "in im scope", "in scope for im", "margin scope"),
        *("umr scope", "umr in scope", "in umr scope", "simm scope", "simm in scope", "reg im"),
        *("im eligible", "umr eligible", "simm eligible", "subject to im", "im flag", "umr flag"),
    ),
    _MODEL: ("im method", "im methodology", "initial margin model", "margin model"),
    "legacy": ("is legacy", "legacy flag", "legacy trade", "grandfathered"),
    "exempt": ("is exempt", "exempt flag", "im exempt", "umr exempt", "simm exempt"),
    "out of scope": ("excluded", "im excluded", "excluded from im", "exclude from im"),
}


def read_scopes(table: Table, rows: list[dict[str, Any]], keys: Collection[str]) -> None:
    """Gives `im_scope` to each of the table's rows that states one, in any of these columns.

    A column that gives one of the `keys`, as of a user's own product, is left to that.
    """
    _refuse_unticked(table)
    names = [name for name in SCOPE_COLUMNS if name in table.columns and name not in keys]
    columns = {name: table.text(name).to_list() for name in names}
    for row, terms in enumerate(rows if columns else ()):
        said = {}
        for name, cells in columns.items():
            try:
                if cells[row] and (scope := _scope_in(name, cells[row])):
                    said[name] = scope
            except ValueError as error:
                table.reject_row(row, name, explain(error, "")[0])
        if said.get("im_scope", NONE) != NONE and NONE in said.values():
            other = next(table.heading(name) for name in said if said[name] == NONE)
            table.reject_row(
                row, "im_scope", f"is in scope, but '{other}' takes it out: correct one"
            )
        elif said:
            terms["im_scope"] = (
                NONE if NONE in said.values() else said.get(_MODEL) or said["im_scope"]
            )


def _scope_in(column: str, cell: str) -> str | None:
    """None for a cell that leaves it open: a trade that is not legacy may still be exempt."""
    if column in _OUT_FLAGS:
        if squash(cell) in NO:
            return None
        if squash(cell) not in (*YES, "x", "legacy", "exempt", "excluded", "grandfathered"):
            raise ValueError("write yes or no")
        return NONE
    scope = _SCOPE.validate_python(cell)
    return None if column == _MODEL and scope == SIMM else scope


def _refuse_unticked(table: Table) -> None:
    """Where the only mark is a yes, a blank may as well mean no as the default, which is yes."""
    cells = table.text("im_scope")
    marks = {squash(cell) for cell in cells.drop_nulls().unique()}
    if marks and marks <= set(YES):
        table.reject(cells.is_null(), "im_scope", "is blank, where others say yes: write yes or no")
