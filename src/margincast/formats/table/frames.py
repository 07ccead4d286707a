"""Sources whose columns already have names and types: Parquet files and DataFrames."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.table import limits
from margincast.formats.table.cells import CellGrid, Cells, stripped

_Column = tuple[pl.Series, pl.Series | None]  # the text, and the cells stored as numbers


def read_parquet(name: str, data: bytes) -> CellGrid:
    try:
        scan = pl.scan_parquet(data)
        limits.check_shape(name, scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        text = pl.selectors.string() | pl.selectors.categorical() | pl.selectors.enum()
        sizes = scan.select(text.cast(pl.String).str.len_bytes().cast(pl.Int64).sum())
        unpacked = sum(size.sum() for size in sizes.collect(engine="streaming"))
        limits.check_bytes(name, int(unpacked), "bytes unpacked")
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is damaged; write it again") from error
    return read_frame(name, frame)


def read_frame(name: str, frame: Any) -> CellGrid:
    """`frame` is from Polars or pandas."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    is_pandas = hasattr(frame, "iloc") and hasattr(frame, "columns")
    if not (is_pandas or isinstance(frame, pl.DataFrame)):
        raise InputError(f"a table is a file's path or a DataFrame, not {type(frame).__name__}")
    limits.check_shape(name, *frame.shape)
    if not frame.shape[1]:
        raise InputError(f"{name}: there are no columns")
    if isinstance(frame, pl.DataFrame):
        named = [(series.name, _from_polars(series)) for series in frame]
    else:
        named = [(label, _from_pandas(values)) for label, values in _pandas_columns(frame)]
    columns = {str(at): column for at, (_, column) in enumerate(named)}
    text = pl.DataFrame({key: column[0] for key, column in columns.items()})
    stored = {key: column[1] for key, column in columns.items() if column[1] is not None}
    text = text.select(stripped(pl.col(key)) for key in columns)
    cells = Cells(text, np.arange(1, text.height + 1), stored)
    return CellGrid([label.strip() for label, _ in named], cells.without_blank_rows())


def _pandas_columns(frame: Any) -> list[tuple[str, Any]]:
    """The index counts as columns too, unless it only numbers the rows."""
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    columns = [
        ("" if level.name is None else str(level.name), level)
        for level in levels
        if (level.dtype.kind not in "iu" if level.name is None else level.name not in frame.columns)
    ]
    return columns + [(str(label), values) for label, values in frame.items()]


def _from_polars(series: pl.Series) -> _Column:
    dtype = series.dtype
    if dtype.is_numeric():
        text = series.cast(pl.String)
        # By way of the text, 0.035 in single precision stays 0.035.
        stored = series if dtype == pl.Float64 else text.cast(pl.Float64)
        return text.str.replace(r"\.0+$", ""), stored
    if dtype == pl.Datetime:
        return series.dt.to_string("%F %T%.f").str.strip_suffix(" 00:00:00"), None
    if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration):
        return _from_objects(series.to_list())
    return series.cast(pl.String), None


def _from_pandas(values: Any) -> _Column:
    """Goes through NumPy, because Polars' own conversion needs pyarrow."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        return _from_polars(pl.Series(values.to_numpy(), nan_to_null=True))
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return _from_objects([None if missing else value for value, missing in cells])


def _from_objects(values: list[Any]) -> _Column:
    text: list[str | None] = []
    stored: list[float | None] = []
    for value in values:
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
        suffix = ".0" if is_number else " 00:00:00"
        text.append(None if value is None else str(value).removesuffix(suffix))
        stored.append(float(value) if is_number else None)
    return pl.Series(text, dtype=pl.String), pl.Series(stored, dtype=pl.Float64)
