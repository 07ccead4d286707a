"""Typed access and the report of problems."""

from contextlib import nullcontext
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from margincast.errors import InputError, MargincastWarning
from margincast.formats.table import TableFormat, read_table


def table_of(cells, header="x", other=None, **settings):
    frame = pl.DataFrame({header: cells, "y": other or ["y"] * len(cells)})
    return read_table(frame, {"x": []}, format=TableFormat(**settings))


def checked(table, kind, **options):
    values = getattr(table, kind)("x", **options).to_list()
    table.check()
    return values


@pytest.mark.parametrize(
    ("cell", "value"),
    {
        "1,234,567.5": 1234567.5,
        "1.234.567,5": 1234567.5,
        "1\u202f234,5": 1234.5,
        "1'234.5": 1234.5,
        "12,34,567": 1234567,
        "0,125": 0.125,
        "1234,567": 1234.567,
        "1.234": 1.234,
        "−5": -5,
        "5-": -5,
        "(1,234.50)": -1234.5,
        "-$1,234.50": -1234.5,
        "12,5 €": 12.5,
        "1,5E+07": 1.5e7,
        "4.37 %": 0.0437,
        "3,125%": 0.03125,
        "(0.5%)": -0.005,
        "12.5BP": 0.00125,
        "1e-7%": pytest.approx(1e-9, rel=1e-15, abs=0),
    }.items(),
)
def test_number_spellings(cell, value):
    assert checked(table_of([cell, None]), "numbers") == [value, None]


@pytest.mark.parametrize(
    "cell", ["nan", "-inf", "1e999", "1,23,4", "1.2.3", "(-5)", "5m", "%", "-", "1 2", "(5", "5%%"]
)
def test_bad_numbers(cell):
    table = table_of(["1", cell])
    assert table.numbers("x").to_list() == [1, None]
    with pytest.raises(InputError, match=r"row 2, x '.*': not a number"):
        table.check()


def test_what_settles_the_decimal_mark():
    with pytest.raises(InputError, match=r"'1,234'.*1\.234 or 1234.*decimal = \"\.\""):
        table_of(["1,234"]).numbers("x")
    assert checked(table_of(["1,234"], decimal="."), "numbers") == [1234]
    assert checked(table_of(["1.234"], decimal=","), "numbers") == [1234]
    assert checked(table_of(["1,234", "0,5"]), "numbers") == [1.234, 0.5]
    assert checked(table_of(["1,234"], other=["0.5"]), "numbers") == [1234]
    assert checked(table_of(["1.234"], other=["0,5"]), "numbers") == [1234]
    assert checked(table_of(["1.234"], other=["2,5 bp"]), "numbers") == [1234]
    assert checked(table_of(["1.234", "1.000.000"]).filter(np.array([1, 0])), "numbers") == [1234]
    with pytest.raises(InputError, match=r"row 3, x '2\.5'.*one decimal mark"):
        checked(table_of(["1,5", "0,5", "2.5"]), "numbers")


def test_the_separator_as_evidence(tmp_path):
    def numbers(content):
        (tmp_path / "t.csv").write_text(content)
        return checked(read_table(tmp_path / "t.csv", {"x": [], "y": []}), "numbers")

    assert numbers('x,y\n"25,000",a\n') == [25000]
    with pytest.raises(InputError, match="25 or 25000"):
        numbers("x;y\n25.000;01.02.2025\n")
    with pytest.raises(InputError, match="'1,00': not a number"):
        numbers('x,y\n"1,00",0.5\n')


def test_words():
    assert checked(table_of(["PAR", "0.01"]), "rates", words=["par"], required=True) == [None, 0.01]
    with pytest.raises(InputError, match="not a number or 'par'"):
        checked(table_of(["pra"]), "rates", words=["par"])


@pytest.mark.parametrize(
    ("header", "unit", "bare"),
    [
        ("x", None, 0.25),
        ("X (%)", None, 0.0025),
        ("x_pct", None, 0.0025),
        ("x in %", None, 0.0025),
        ("x [bps]", None, 0.000025),
        ("xBp", None, 0.000025),
        ("x", "bp", 0.000025),
        ("x (%)", "bp", 0.0025),
    ],
)
def test_rate_units(header, unit, bare):
    table = table_of(["0.25", "60%", "5bp", None], header, rate_unit=unit)
    is_open = header == "x" and unit is None
    with pytest.warns(MargincastWarning, match="read as 25%") if is_open else nullcontext():
        assert checked(table, "rates") == [bare, 0.6, 0.0005, None]


def test_a_header_that_overrules_decimal_is_warned_of():
    with pytest.warns(MargincastWarning, match="is read in percent, whatever rate_unit says"):
        assert checked(table_of(["0.25"], "x (%)", rate_unit="decimal"), "rates") == [0.0025]


def test_rates_that_look_like_percent():
    table = table_of(["0.49", "-0.5"])
    assert table.rates("x").to_list() == [0.49, None]
    with pytest.raises(InputError, match=r"row 2.*looks like percent.*rate_unit.*3\.5%"):
        table.check()
    assert checked(table_of(["3,125"], rate_unit="percent"), "rates") == [0.03125]


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-04-03", "2025/4/3", "20250403", "45750", "45750.0", "03.04.2025", "3.4.25"),
        *("2025-04-03T00:00:00.000Z", "2025-04-03 00:00", "2025-Apr-03", "03APR2025", "3-Apr-25"),
        *("3rd April 2025", "Apr 3, 2025", "Thursday, April 3, 2025", "3 avr. 2025"),
        *("45750.5", "2025-04-03 17:00:00", "2025-04-03T17:00+02:00", "3 Apr 2025 5:30 pm"),
    ],
)
def test_date_spellings(cell):
    assert checked(table_of([cell, None]), "dates") == [date(2025, 4, 3), None]


LATE_IN_UTC = "2025-04-02T22:00:00Z"  # which is midnight of the next day in Frankfurt


@pytest.mark.parametrize(
    "cell",
    ["2025-02-30", "13/13/2025", "2025", "5Y", "Apr 2025", "0025-04-03", "9999-12-31", LATE_IN_UTC],
)
def test_bad_dates(cell):
    table = table_of([cell])
    assert table.dates("x").to_list() == [None]
    with pytest.raises(InputError, match=f"row 1, x '{cell}': (not a date|a time of day)"):
        table.check()


def test_what_settles_the_date_order():
    april, march = [date(2025, 4, 3)], [date(2025, 3, 4)]
    with pytest.raises(InputError, match=r"row 1, x '03/04/2025'.*date_order = \"dmy\".*\"mdy\""):
        table_of(["03/04/2025"], other=["13/04/2025"]).dates("x")
    assert checked(table_of(["03/04/2025"], other=["13/4/25"]), "dates", like=["y", "z"]) == april
    assert checked(table_of(["3/4/2025 12:00:00 AM"], date_order="mdy"), "dates") == march
    assert checked(table_of(["3/4/25", "3/13/25"]).filter(np.array([1, 0])), "dates") == march
    assert checked(table_of(["4/4/79", "4/4/80"]), "dates") == [date(2079, 4, 4), date(1980, 4, 4)]
    with pytest.raises(InputError, match=r"row 1.*day first.*row 2.*month first"):
        table_of(["13/04/2025", "04/13/2025"]).dates("x")
    with pytest.raises(InputError, match=r'not a date .* date_order = "mdy"'):
        checked(table_of(["13/04/2025"], date_order="mdy"), "dates")


def test_holds_dates():
    for cells in (["03/04/2025"], ["45750", "junk"], [date(2025, 4, 3)], [20250403]):
        assert table_of(cells).holds_dates("x")
    for cells in (["0.5", "199"], [0.25, 30.0], ["5Y"], [None], ["1", "2", "2025-04-03"]):
        assert not table_of(cells).holds_dates("x")


@pytest.mark.parametrize(
    ("kind", "dtype"),
    [("text", pl.String), ("numbers", pl.Float64), ("rates", pl.Float64), ("dates", pl.Date)],
)
def test_blank_and_absent_columns(kind, dtype):
    for column in ("x", "absent"):
        table = table_of([" "])
        series = getattr(table, kind)(column)
        assert (series.to_list(), series.dtype) == ([None], dtype)
        assert getattr(table.filter(np.array([False])), kind)(column).dtype == dtype
        table.check()
        getattr(table, kind)(column, required=True)
        with pytest.raises(InputError, match=f"row 1, {column}: a value is required"):
            table.check()


def test_problems_come_once_each_and_in_row_order():
    table = table_of(["1", "b", "#N/A", "4"], header="X")
    table.filter(np.array([False, False, True, True])).reject_row(1, None, "unwanted")
    table.reject(table.numbers("x").is_null(), "x", "follows from the bad cell")
    table.reject(table.numbers("x") < 2, "x", "too small")
    with pytest.raises(InputError) as error:
        table.check()
    assert str(error.value).split("\n  ") == [
        "4 problems:",
        "DataFrame, row 1, X '1': too small",
        "DataFrame, row 2, X 'b': not a number",
        "DataFrame, row 3, X '#N/A': the cell holds a spreadsheet error; correct it",
        "DataFrame, row 4: unwanted",
    ]


def test_many_problems_are_counted():
    table = table_of(["bad"] * 20_000)
    table.numbers("x")
    with pytest.raises(InputError, match=r"(?s)^20,000 problems.*row 50,.*and 19,950 more$"):
        table.check()


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_formatted_amounts_read_back(cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert checked(table_of(cells), "numbers") == [amount / 100 for amount in cents]


@given(
    st.lists(st.dates(date(1980, 1, 1), date(2079, 12, 31))),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%m.%d.%Y"]),
)
def test_formatted_dates_read_back(days, spelling):
    days = [*days, date(2025, 1, 31)]
    assert checked(table_of([day.strftime(spelling) for day in days]), "dates") == days
