"""A swap with any number of legs has a row for each, with the same id and a `leg` of its own."""

from typing import Any

from margincast.formats.netting_sets import IDENTIFIER_COLUMNS
from margincast.formats.table import Table
from margincast.trades.products.multi_leg import MultiLegSwap
from margincast.trades.products.registry import product_named

# The other keys of a row are its leg's.
SWAP_KEYS = ("id", "type", "netting_set", "im_scope", "settlement", "principal_in_simm")


def with_legs_joined(
    rows: dict[int, dict[str, Any]], table: Table, column: str
) -> dict[int, dict[str, Any]]:
    """Each such swap stands at its first row. `column` tells its legs apart."""
    labels, joined = table.text(column).to_list(), {}
    swaps: dict[tuple[Any, ...], tuple[dict[str, Any], set[str | None]]] = {}
    set_columns = [name for name in ("netting_set", *IDENTIFIER_COLUMNS) if name in table.labels]
    set_cells = [table.as_written(name).to_list() for name in set_columns]
    for row, terms in rows.items():
        if product_named(terms.get("type", "")) is not MultiLegSwap:
            if labels[row]:
                table.reject_row(row, column, "only a multi_leg_swap has a row for each leg")
            joined[row] = terms
            continue
        own = {key: terms.pop(key) for key in SWAP_KEYS if key in terms}
        # Rows that differ in what names a netting set stay apart, and so have a duplicate id.
        identity = (own.get("id"), *(cells[row] for cells in set_cells))
        swap, seen = swaps.setdefault(identity, (own | {"legs": []}, set()))
        if not seen:
            joined[row] = swap
        elif labels[row] is None or labels[row] in seen:
            table.reject_row(row, column, f"each row of swap {own.get('id')} needs its own number")
        if any(swap.setdefault(key, value) != value for key, value in own.items()):
            table.reject_row(
                row, None, f"the rows of swap {own.get('id')} differ in the swap's own keys"
            )
        seen.add(labels[row])
        swap["legs"].append(terms)
    return joined
