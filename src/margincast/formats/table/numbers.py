"""Numbers as people and spreadsheets spell them."""

from collections.abc import Mapping

import polars as pl

from margincast.formats.table.settings import DecimalMark

POWER_OF_TEN = {"decimal": 0, "percent": -2, "bp": -4}
RATE_SUFFIXES = {"%": -2, "bp": -4, "bps": -4}

# 1.234 and 1,234 are numbers under either decimal mark, and a thousand times apart.
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_SPACERS = r"\s'’"


def _grammar(decimal: str, grouping: str) -> str:
    thousands = rf"[1-9][0-9]{{0,2}}([{grouping}{_SPACERS}][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?([{grouping}][0-9]{{2}})+[{grouping}][0-9]{{3}}"
    whole = rf"([0-9]+|{thousands}|{lakhs})"
    return rf"^[-+]?({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][-+]?[0-9]+)?$"


def plain_numbers(text: pl.Series) -> pl.Series | None:
    """The quick way, for a column of plain numbers that leaves no doubt about its points."""
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() != text.null_count():
        return None
    cell = pl.first()
    doubtful = cell.str.contains(_AMBIGUOUS)
    proof = cell.str.contains(".", literal=True) & ~doubtful
    return values if text.to_frame().select(proof.any() | ~doubtful.any()).item() else None


def readings(
    text: pl.Series, *, small: bool = False, suffixes: Mapping[str, int] = RATE_SUFFIXES
) -> pl.DataFrame:
    """Each cell's value under the decimal marks "." and ",", and the `power` of its own unit.

    A percentage is never in the thousands; `small` says the same of bare numbers.
    """
    cell, body, power = pl.col("cell"), pl.col("body"), pl.col("power")
    suffix = rf"(?i)\s*({'|'.join(suffixes)})(\s*\))?$"
    unit = cell.str.extract(suffix).str.to_lowercase()
    bare = (
        cell.str.replace(suffix, "$2")
        .str.replace_all("[−–‐‑]", "-")
        .str.replace(r"^([-+(]?)\s*[$€£¥]\s*|\s*[$€£¥]$", "$1")
        .str.replace(r"^\(\s*(.*?)\s*\)$|^(.*[0-9])-$|^-\s+(.*)", "-$1$2$3")
    )
    ungrouped = power.eq_missing(POWER_OF_TEN["percent"]) | (power.is_null() & small)

    def value(decimal: str, grouping: str) -> pl.Expr:
        misgrouped = ungrouped & body.str.contains(grouping, literal=True)
        digits = body.str.replace_all(f"[{grouping}{_SPACERS}]", "").str.replace(",", ".")
        valid = body.str.contains(_grammar(decimal, grouping)) & ~misgrouped
        return pl.when(valid).then(digits.cast(pl.Float64, strict=False)).alias(decimal)

    own_power = unit.replace_strict(suffixes, default=None, return_dtype=pl.Int32)
    return (
        pl.LazyFrame({"cell": text})
        .select(body=bare, power=own_power)
        .select(value(".", ","), value(",", "."), power)
        .collect()
    )


def proofs(found: pl.DataFrame) -> dict[DecimalMark, int]:
    """For each decimal mark, the number of `readings` that are valid under it alone."""
    either = found.height - int((found["."].is_null() & found[","].is_null()).sum())
    counts: dict[DecimalMark, int] = {
        ".": either - found[","].count(),
        ",": either - found["."].count(),
    }
    return {mark: count for mark, count in counts.items() if count}


def shift(values: pl.Expr, power: int) -> pl.Expr:
    """values × 10^power, done on the digits so that 4.37% is the very float that 0.0437 is."""
    if not power:
        return values
    exact = (values.cast(pl.String) + f"e{power}").cast(pl.Float64, strict=False)
    return exact.fill_null(values * 10.0**power)


def in_own_units(found: pl.DataFrame, mark: DecimalMark) -> pl.Series:
    """The `readings` under one decimal mark, each scaled by its own suffix."""
    values = pl.col(mark)
    scaled = [
        pl.when(pl.col("power") == power).then(shift(values, power))
        for power in found["power"].drop_nulls().unique()
    ]
    return found.select(pl.coalesce(*scaled, values)).to_series()
