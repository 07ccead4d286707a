"""Writes each suite's table on its page, and copies the headline rows to the README."""

import re

_END = "<!-- end -->"
COLUMNS = ("Case", "margincast", "Peer", "Outcome")
# The README's rows: each one's suite, and how its case begins.
HEADLINES = (
    ("dealer", "A dealer's netting set"),
    ("dealer", "Twenty such sets"),
    ("dim", "`book100`, whole process"),
    ("dim", "`book100`, in process"),
    ("simm", "SIMM on 100,000 mixed rows"),
    ("network", "train portfolio-vasicek"),
    ("network", "predict, 200,000 states"),
)


def table(rows, columns=COLUMNS):
    lines = [columns, ["---"] * len(columns), *(row[: len(columns)] for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _around(page, name):
    """The page's text before, between and after the markers of that name."""
    before, mark, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    marked, end, after = rest.partition(f"\n{_END}")
    if not end:
        raise ValueError(f"{page}: needs the markers <!-- {name} --> and {_END}, a line each")
    return before + mark, marked, end + after


def _replace(page, name, text):
    before, _, after = _around(page, name)
    partial = page.with_name(f".{page.name}.partial")
    partial.write_text(before + text + after, "utf-8")
    partial.replace(page)


def page_of(suite, page):
    """That page or, for a table that belongs with its topic, one beside it."""
    pages = page, *sorted(page.parent.glob("*.md"))
    return next((one for one in pages if f"<!-- {suite} -->" in one.read_text("utf-8")), page)


def headlines(page):
    """The README's table, from the rows that each suite last wrote on the page."""
    rows = []
    for suite, case in HEADLINES:
        found = re.findall(rf"(?m)^\| ({re.escape(case)}.*) \|$", _around(page, suite)[1])
        if len(found) != 1:
            raise ValueError(f"{page}: the table of {suite} needs one row that begins '{case}'")
        rows.append(found[0].split(" | "))
    return table(rows)


def publish(suite, text, page, readme):
    _replace(page_of(suite, page), suite, text)
    _replace(readme, "headlines", headlines(page))
