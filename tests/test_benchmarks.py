"""The benchmark command's arithmetic and pages. Nothing here is timed."""

import shutil

import pytest

from benchmarks import books, growth, pages, product_books
from benchmarks.harness import ROOT, Cost, Row
from margincast.run_file.load import load_job

PAGE, README = ROOT / "docs" / "benchmarks.md", ROOT / "README.md"


@pytest.fixture
def copies(tmp_path):
    return [shutil.copyfile(path, tmp_path / path.name) for path in (PAGE, README)]


def test_the_readme_has_the_figures_of_the_benchmarks():
    assert f"<!-- headlines -->\n{pages.headlines(PAGE)}\n<!-- end -->" in README.read_text("utf-8")


def test_a_suite_changes_only_its_own_headline(copies):
    page, readme = copies
    rows = [Row("SIMM on 100,000 mixed rows", "7 s"), Row("No headline", "8 s")]
    pages.publish("simm", pages.table(rows), page, readme)
    before, after = (path.read_text("utf-8").splitlines() for path in (README, readme))
    changed = [new for old, new in zip(before, after, strict=True) if old != new]
    assert changed == ["| SIMM on 100,000 mixed rows | 7 s |  |  |"]
    assert "| No headline | 8 s |" in page.read_text("utf-8")


def test_a_lost_headline_is_an_error_that_keeps_the_measurements(copies):
    page, readme = copies
    with pytest.raises(ValueError, match="simm needs one row that begins 'SIMM on"):
        pages.publish("simm", pages.table([Row("Renamed", "7 s")]), page, readme)
    assert "| Renamed | 7 s |" in page.read_text("utf-8")


def test_growth_is_net_of_the_empty_job():
    row = growth.growth("case", Cost(2, 400), Cost(3, 405), Cost(11, 500))
    assert row.outcome == "9.0 times the time, the smaller job's memory is within the noise"


@pytest.mark.parametrize("label", growth.PRODUCTS)
def test_each_growing_book_holds_its_own_product(tmp_path, label):
    make, run, _ = growth.PRODUCTS[label]
    job = load_job(books.write(tmp_path, product_books.rows_of(make, 3), run))
    assert [trade.type.startswith(make.__name__) for trade in job.trades] == [True] * 3
