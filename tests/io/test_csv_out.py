import csv
import io

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from margincast.formats.csv_out import csv_bytes
from margincast.formats.table import read_table


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\tx", "\r=1"])
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_formulas_stay_text_and_numbers_stay_numbers(text, dtype):
    frame = pl.DataFrame({"n": [-1.5], text: pl.Series([text], dtype=dtype)})
    rows = list(csv.reader(io.StringIO(csv_bytes(frame).decode(), newline="")))
    assert rows == [["n", f"'{text}"], ["-1.5", f"'{text}"]]


def test_ordinary_text_is_untouched():
    frame = pl.DataFrame({"id": ["'t Hooft", "a-b"], "note": ["#1", None]})
    assert csv_bytes(frame, "\t") == b"id\tnote\n't Hooft\t#1\na-b\t\n"


@given(
    st.lists(st.text("=+-@'#\" ,;a", min_size=1).map(str.strip).filter(bool), max_size=9),
    st.sampled_from(",;\t"),
)
def test_our_reader_gets_the_text_back(tmp_path_factory, cells, separator):
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    frame = pl.DataFrame({"id": cells, "=note": cells}, schema_overrides={"id": pl.String})
    path.write_bytes(csv_bytes(frame, separator))
    table = read_table(path, {"id": []})
    assert table.text("id").to_list() == table.text("=note").to_list() == cells
