"""The one reader for tables: delimited text, xlsx, Parquet and DataFrames."""

from margincast.formats.table.read import read_table
from margincast.formats.table.settings import TableFormat
from margincast.formats.table.table import Table

__all__ = ["Table", "TableFormat", "read_table"]
