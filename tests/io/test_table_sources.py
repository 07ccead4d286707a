"""Workbooks, Parquet files and DataFrames."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest
import xlsxwriter

from margincast.errors import InputError
from margincast.formats.table import TableFormat, limits, read_table

COLUMNS = {"id": [], "amount": [], "rate": [], "end": []}
HEADER = ["ID", "Amount"]


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows. A cell is a value, (value, number format) or [formula, result]."""

    def write(options=None, corner=(0, 0), **sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, options) as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                if title == "hidden":
                    sheet.hide()
                for r, row in enumerate(rows, corner[0]):
                    for c, cell in enumerate(row, corner[1]):
                        if isinstance(cell, list):
                            sheet.write_formula(r, c, cell[0], None, cell[1])
                        elif isinstance(cell, tuple):
                            sheet.write(r, c, cell[0], book.add_format({"num_format": cell[1]}))
                        else:
                            sheet.write(r, c, cell)
        return path

    return write


@pytest.mark.parametrize("options", [{}, {"date_1904": True}, {"constant_memory": True}])
def test_workbook_cells(workbook, options):
    rows = [
        ["Swaps"],
        ["ID", "Amount", "Rate (%)", "End"],
        [1, 5.678, (0.0437, "0.00%"), (date(2030, 1, 2), "mm/dd/yy")],
        [],
        ["007", "1.234", (4.37, '0.00"%"'), 45750],
        ["1.10", "0,5", (0.6, "0.000%"), "13/01/2030"],
        ["NA", -1.23456789012345e-12, ["=1+1", 2], None],
    ]
    table = read_table(workbook(options, corner=(2, 27), trades=rows), COLUMNS)
    assert table.row_numbers.tolist() == [5, 7, 8, 9]
    assert table.text("id").to_list() == ["1", "007", "1.10", "NA"]
    assert table.numbers("amount").to_list() == [5.678, 1234, 0.5, -1.23456789012345e-12]
    assert table.rates("rate").to_list() == [0.0437, 0.0437, 0.6, 0.02]
    days = [date(2030, 1, 2), date(2025, 4, 3), date(2030, 1, 13), None]
    assert table.dates("end").to_list() == days
    table.check()


@pytest.mark.parametrize("kind", ["text", "numbers", "dates"])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (["=1/0", "#DIV/0!"], "'#DIV/0!': the cell holds a spreadsheet error"),
        (["=1+1", ""], "no saved result"),
        (["=1+1", 0], "no saved result"),
    ],
)
def test_errors_and_uncalculated_formulas_are_not_blanks(workbook, cell, message, kind):
    table = read_table(workbook(a=[HEADER, ["A"], [None, cell]]), COLUMNS)
    assert getattr(table, kind)("amount").to_list() == [None, None]
    with pytest.raises(InputError, match=f"row 3, Amount.*{message}"):
        table.check()


def test_a_boolean_is_not_a_number(workbook):
    assert read_table(workbook(a=[HEADER, ["A", True]]), COLUMNS).numbers("amount")[0] is None


def test_choice_of_sheet(workbook):
    def amount(path, sheet=None):
        table = read_table(path, COLUMNS, required=["amount"], format=TableFormat(sheet=sheet))
        return table.numbers("amount").item()

    one, two = [HEADER, ["A", 1]], [HEADER, ["A", 2]]
    assert amount(workbook(notes=[["ID", "Text"]], empty=[], hidden=one, book=two)) == 2
    path = workbook(old=one, new=two)
    with pytest.raises(InputError, match='sheet = "old" or sheet = "new"'):
        amount(path)
    assert amount(path, "New") == 2
    with pytest.raises(InputError, match="did you mean 'new'"):
        amount(path, "neww")
    with pytest.raises(InputError, match="empty"):
        amount(workbook(empty=[]))


def test_a_far_away_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "id")
        sheet.write("BZ1000000", 1)
    with pytest.raises(InputError, match="78,000,000 cells"):
        read_table(tmp_path / "far.xlsx", COLUMNS)


def test_expansion_is_limited(workbook, tmp_path, monkeypatch):
    cells = [f"{n}{'x' * 30_000}" for n in range(9)]
    pl.DataFrame({"id": cells}).write_parquet(tmp_path / "t.parquet", statistics=False)
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    for path in (workbook(a=[[cell] for cell in cells]), tmp_path / "t.parquet"):
        with pytest.raises(InputError, match="bytes unpacked are past the limit"):
            read_table(path, COLUMNS)


def test_a_truncated_workbook(workbook):
    path = workbook(a=[HEADER])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        read_table(path, COLUMNS)


def test_typed_frames_and_parquet(tmp_path):
    frame = pl.DataFrame(
        {
            " ID": [1.0, 2.5],
            "amount": [Decimal("1.234"), None],
            "Rate": pl.Series([0.035, None], dtype=pl.Float32),
            "end": pl.Series([datetime(2030, 1, 2), None]).dt.replace_time_zone("Asia/Tokyo"),
            "side": pl.Series(["pay ", ""], dtype=pl.Categorical),
            "nested": [[1], [2]],
        }
    )
    frame.write_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet"):
        table = read_table(source, COLUMNS, format=TableFormat(decimal=","))
        assert table.text("id").to_list() == ["1", "2.5"]
        assert table.numbers("amount").to_list() == [1.234, None]
        assert table.rates("rate").to_list() == [0.035, None]
        assert table.dates("end").to_list() == [date(2030, 1, 2), None]
        assert table.text("side").to_list() == ["pay", None]
        table.check()


def test_a_frame_is_hashed_by_content():
    first, same, other = (read_table(pl.DataFrame({"id": [n]}), COLUMNS) for n in (1, 1, 2))
    assert first.sha256 == same.sha256 != other.sha256


def test_nan_in_a_polars_frame_is_a_problem():
    table = read_table(pl.DataFrame({"amount": [float("nan")]}), COLUMNS)
    assert table.numbers("amount").to_list() == [None]
    with pytest.raises(InputError, match="not a number"):
        table.check()


def test_pandas():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(
        {
            "id": ["A", None],
            "amount": [1.234, "0,5"],
            "rate": [0.01, float("nan")],
            "count": pd.array([1, None], dtype="Int64"),
        },
        index=pd.DatetimeIndex(["2030-01-02", "2031-01-02"], name="End", tz="Asia/Tokyo"),
    )
    table = read_table(frame, COLUMNS)
    assert table.text("id").to_list() == ["A", None]
    assert table.numbers("amount").to_list() == [1.234, 0.5]
    assert table.rates("rate").to_list() == [0.01, None]
    assert table.text("count").to_list() == ["1", None]
    assert table.dates("end").to_list() == [date(2030, 1, 2), date(2031, 1, 2)]
    table.check()
