"""Delimited text: encodings, separators, headers, comments and damage."""

import csv
import hashlib
import io
import subprocess
import sys
import warnings
from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from margincast.errors import InputError, MargincastWarning, squash
from margincast.formats.table import TableFormat, limits, read_table

COLUMNS = {"id": ["trade id"], "notional": ["amount"], "rate": [], "end": ["maturity"]}
CLEAN = "id,notional,rate,end\nSociété,1250000.5,0.0437,2030-01-15\nB,-2000,-0.001,2055-02-03\n"
VALUES = [
    ("Société", 1250000.5, 0.0437, date(2030, 1, 15)),
    ("B", -2000, -0.001, date(2055, 2, 3)),
]
QUOTES = {"date": [], "key": [], "value": []}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "t.csv"

    def write_and_read(content, columns=COLUMNS, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return write_and_read


def values(table):
    typed = table.text("id"), table.numbers("notional"), table.rates("rate"), table.dates("end")
    table.check()
    return list(zip(*typed, strict=True))


SAME_AS_CLEAN = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"ending {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n,,,\n")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ,\xa0")},
    "no last line feed": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Book 7; as saved\n\nMaturity,2025-02-10\n"A, b",,,\n' + CLEAN,
    "comments": '# a "b, c, d, e, f\n' + CLEAN.replace("\nB", "\n# so, and, so, on, on\n#\nB"),
    "hash header": "#" + CLEAN,
    "spaced hash header": "# " + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in data": CLEAN.replace("\n", ",\n").replace("end,", "end"),
    "indented": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "padded quotes": CLEAN.replace("B,-2000,", '"B" , "-2,000" ,'),
    "header on two lines": CLEAN.replace("id,", '"Trade\nID",'),
    "german": "Trade_ID;AMOUNT;Rate (%);Maturity\n"
    "Société;1.250.000,5;4,37;15.01.2030\nB;-2.000;-0,1;03.02.2055\n",
    "american": 'id,notional,rate,end\nSociété,"$1,250,000.50",4.37%,1/15/30\n'
    'B,"(2,000)",−10 bp,2/3/55\n',
}


@pytest.mark.parametrize("variant", SAME_AS_CLEAN)
def test_saved_variants_read_as_the_clean_file(read, variant):
    table = read(SAME_AS_CLEAN[variant], required=list(COLUMNS))
    assert values(table) == VALUES
    assert (table.columns, table.other_columns) == (tuple(COLUMNS), ())


def test_code_pages(read):
    with pytest.warns(MargincastWarning, match="cp1252.*row 2 has 'Société"):
        assert values(read(CLEAN.encode("cp1252"))) == VALUES
    russian = "id\nСбер\n".encode("cp1251")
    assert read(russian, format=TableFormat(encoding="cp1251")).text("id").to_list() == ["Сбер"]
    with pytest.raises(InputError, match="row 2: not utf-8 text; set encoding"):
        read(russian, format=TableFormat(encoding="utf-8"))


def test_rows_keep_their_lines(read):
    content = 'Title\n\nid,notional\nA,1\n\n"B\nb",2\n# remark\nC,3\n'
    table = read(content)
    assert table.row_numbers.tolist() == [4, 6, 9]
    assert table.filter(table.numbers("notional") > 2).place(0) == f"{table.name}, row 9"
    assert table.sha256 == hashlib.sha256(content.encode()).hexdigest()
    assert read("\n\nid,notional\n\n\nA,1\n\nB,2").row_numbers.tolist() == [6, 8]


@pytest.mark.parametrize(
    "content",
    [
        "2025-02-10,A/B,0.5\n2025-02-10,key,1.5\n",
        "2025-02-10;A/B;0,5\n2025-02-10;key;1,5\n",
        "Quotes\n# a, b, c\n20250210,A/B,0.5\n20250210,key,1.5\n",
        "# as of 2025\n20250210 A/B   0.5\n20250210 key 1.5\n",
        "Value,Date,Key\n0.5,2025-02-10,A/B\n1.5,2025-02-10,key\n",
    ],
)
def test_headerless(read, content):
    table = read(content, QUOTES, required=list(QUOTES), headerless=list(QUOTES))
    assert table.dates("date").to_list() == [date(2025, 2, 10)] * 2
    assert table.text("key").to_list() == ["A/B", "key"]
    assert table.numbers("value").to_list() == [0.5, 1.5]


def test_unknown_header_is_not_taken_for_data(read):
    with pytest.raises(InputError, match="'key' is missing; the header has 'Tag', 'Name', 'Wert'"):
        read("Tag,Name,Wert\n2025-02-10,A,1\n", QUOTES, required=["key"], headerless=list(QUOTES))


@pytest.mark.parametrize("title", ["", "Expiry\n", "Expiry,by tenor\n"])
def test_matrix_keeps_its_own_headers(read, title):
    table = read(title + ",1y,2y,3y,1y\n5y,1,2,3,4\n6y,5,6,7,8\n", {"expiry": []})
    assert table.other_columns == ("column 1", "1y", "2y", "3y", "1y (column 5)")
    assert table.numbers("2y").to_list() == [2, 6]


def test_a_known_name_among_the_data_is_not_the_header(read):
    table = read(",kind,day,level\n1,beta1,2025-01-31,2\n2,beta0,2025-01-31,3\n", {"beta0": []})
    assert table.numbers("level").to_list() == [2, 3]


def test_data_is_never_dropped_silently(read):
    assert read("id,notional\n#1,5\n#2,6\n").text("id").to_list() == ["#1", "#2"]
    with pytest.warns(MargincastWarning, match="row 3: '# B' starts with '#'"):
        assert read("id,notional\nA,5\n# B,6\n").height == 2
    with pytest.warns(MargincastWarning, match="row 1: this looks like data"):
        read("A,5\nid,notional\nB,6\n")


def test_short_rows_end_in_blanks(read):
    assert read("id,notional,rate\nA,1\nB\n").numbers("notional").to_list() == [1, None]
    assert read("id,notional\n").numbers("notional").to_list() == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,notional\nA,1\nB,1,5\n", "row 3: 3 cells where the table has 2 columns"),
        ("id,notional,note\nA,1,\nB,1,5,\n", "row 3: 4 cells"),
        ("id,notional,note\nA,4,000,\n", "row 2: 4 cells"),
        ("id,notional,note\nA,4,\nB,4,000,", "row 3: 4 cells"),
        ('id,notional,"note\nA,1,\nB,2,x"\nC,3,\n', "row 1: a quote"),
        ('id,notional\nA,1\n"B,2\nC,3\n', "row 3: a quote"),
        ('id,notional\n"A,1\nB,2\nC",3\n', "row 2: a quote"),
        ('id,notional\nA,"1"2\n', "row 2: a quote"),
        ('id,notional\nA,"1"2"3"\n', "row 2: a quote"),
        ("id,notionl\nA,1\n", "'notional' is missing; did you mean 'notionl'"),
        ("id,notional,Amount\nA,1,2\n", "'notional' and 'Amount' both give 'notional'"),
        ("", "empty"),
        (" \n,,\n", "empty"),
        ("# only a remark\n", "'notional' is missing"),
        ("x" * 200_000, "over the limit"),
        (bytes(range(256)), "binary"),
        (b"id,notional\nA,1\n\0\0\0", "binary"),
        (b"\xd0\xcf\x11\xe0....", "old or password-protected"),
        (b"PK\x03\x04junk", "damaged"),
        ("id,notional\né,1\n".encode() + b"\xe9,2\n", "row 3: not utf-8 text; set encoding"),
        (b"PAR1junkjunkPAR1", "damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_damage_gets_a_clear_error(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, required=["notional"]).check()


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path, COLUMNS)
    with pytest.raises(InputError, match="no such file"):
        read_table(str(tmp_path / "*.csv"), COLUMNS)
    with pytest.raises(InputError, match="not list"):
        read_table([1], COLUMNS)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="past the limit of 2:"):
        read(CLEAN)


@pytest.mark.parametrize("key", ["date_order", "decimal", "encoding", "rate_unit"])
def test_unknown_settings(key):
    with pytest.raises(InputError, match=f"{key} = 'hex' is not known"):
        TableFormat(**{key: "hex"})


def test_fold():
    assert squash(" #Risk_Type-1. ") == "risktype1"


def test_import_is_light():
    code = (
        "import sys, margincast.formats.table;"
        "print(*{'jax', 'scipy', 'pandas', 'QuantLib'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()


@given(
    rows=st.lists(st.tuples(st.text('ab ,;|"é', max_size=6), st.integers(0, 99)), max_size=8),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_reads_what_the_csv_module_writes(read, rows, separator, quoting):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, quoting=quoting).writerows([("id", "notional"), *rows])
    table = read(out.getvalue())
    assert table.text("id").to_list() == [text.strip() or None for text, _ in rows]
    assert table.numbers("notional").to_list() == [number for _, number in rows]


@given(st.lists(st.sampled_from([*',;\t"\n\n #1.%', "id", "rate", "end", "1/2/25"]), max_size=30))
def test_junk_gives_values_or_an_input_error(read, pieces):
    with warnings.catch_warnings(action="ignore"):
        try:
            table = read("".join(pieces), headerless=["id", "rate"])
            outcome = len(values(table)) == table.height
        except InputError as error:
            outcome = "t.csv" in str(error)
    assert outcome
