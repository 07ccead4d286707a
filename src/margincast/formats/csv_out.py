"""CSV in which text stays text when a spreadsheet opens it."""

import re

import polars as pl

# Text that starts like a formula gets an apostrophe in front, and so does such text behind
# apostrophes of its own, so that the reader can always take one off.
_FORMULA = r"['\s]*[-+=@\t\r＋－＝＠]|'['\s]*#"
# In the first column, a leading # would pass for a comment.
_FORMULA_OR_COMMENT = rf"{_FORMULA}|\s*#"
PROTECTED = rf"^'({_FORMULA_OR_COMMENT})"


def csv_bytes(frame: pl.DataFrame, separator: str = ",") -> bytes:
    """UTF-8 with a header row. Columns of numbers are written as they are."""
    columns = []
    for at, (name, dtype) in enumerate(frame.schema.items()):
        risky = f"^({_FORMULA if at else _FORMULA_OR_COMMENT})"
        column = pl.nth(at)
        if dtype in (pl.String, pl.Categorical, pl.Enum):
            column = column.cast(pl.String).str.replace(risky, "'$1")
        columns.append(column.alias(re.sub(risky, r"'\1", name)))
    return frame.select(columns).write_csv(separator=separator).encode()


def unprotect(text: pl.Expr) -> pl.Expr:
    """The text of cells as it was before `csv_bytes` wrote them."""
    return text.str.replace(PROTECTED, "$1")
