"""Published files read unedited, cell for cell as the standard library reads them."""

import csv
from datetime import datetime
from itertools import zip_longest

import pytest

from margincast.formats.table import read_table

ORE = {"date": ["fixingDate"], "key": ["fixingId"], "value": ["fixingValue"]}


def test_every_cell_of_every_sample(shared):
    paths = [
        *(shared / "market").glob("*.csv"),
        *(shared / "ore/book100" / f"{name}.csv" for name in ("trades", "curve", "crif")),
        shared / "simm/cases/crif.csv",
    ]
    assert len(paths) > 20
    for path in paths:
        rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
        has_header = not rows[0][0].startswith("2025")
        rows = {n: row for n, row in enumerate(rows, 1) if any(row) and n > has_header}
        table = read_table(path, ORE, headerless=list(ORE))
        assert table.row_numbers.tolist() == list(rows), path
        labels = table.columns + table.other_columns
        found = [[cell or "" for cell in table.text(label)] for label in labels]
        columns = zip_longest(*rows.values(), fillvalue="")
        expected = [[cell.strip() for cell in cells] for cells in columns]
        assert sorted(found) == sorted(expected), path
        table.check()


@pytest.mark.parametrize(
    ("name", "dates", "spelling", "numbers"),
    [
        ("ust_par_2021_2025", "Date", "%Y-%m-%d", "1.5 Mo"),
        ("ust_par_2023_download", "Date", "%m/%d/%Y", "10 Yr"),
        ("sofr_fixings_2018_2025", "Date", "%m/%d/%Y", "SOFR"),
        (
            "estr_fixings_2019_2026",
            "TIME PERIOD",
            "%d %b %Y",
            "Euro short-term rate (EST.B.EU000A2X2A25.WT)",
        ),
        ("strata_trades", "End Date", "%d/%m/%Y", "Fixed Rate"),
    ],
)
def test_typed_columns(shared, name, dates, spelling, numbers):
    path = shared / "market" / f"{name}.csv"
    rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    rows = [row for row in rows if any(row.values())]
    table = read_table(path, {})
    assert table.dates(dates).to_list() == [
        datetime.strptime(row[dates], spelling).date() if row[dates] else None for row in rows
    ]
    assert table.numbers(numbers).to_list() == [
        float(row[numbers]) if row[numbers] else None for row in rows
    ]
    table.check()
