"""We refuse each generated trade, or have a live ORE's value and margin for it.

`python -m tests.conformance.generated` prints the gaps, and `generated/known_gaps.py` has the
kinds in which ORE is wrong or differs by method.
"""

import ast
import re
from pathlib import Path

import pytest

import margincast
from tests.conformance.generated.cases import generate
from tests.conformance.generated.comparison import (
    KNOWN,
    MATCH,
    ORE_FAILS,
    UNEXPLAINED,
    compare,
    counts,
)


@pytest.fixture(scope="module")
def cases():
    return generate()


def with_fx_risk(cases):
    """Keep the trades in two currencies, whose flows the FX spot lag can move."""
    return [case for case in cases if case.product.startswith(("fx", "ndf", "xccy"))]


def assert_conforms(comparisons):
    """Most trades must be compared, so that refusing them all does not pass."""
    verdicts = [one.verdict for one in comparisons]
    gaps = [one.describe() for one in comparisons if one.verdict == UNEXPLAINED]
    summary = "\n".join([*counts(comparisons), *gaps[:50]])
    assert not gaps, summary
    assert verdicts.count(MATCH) + verdicts.count(KNOWN) >= 0.65 * len(verdicts), summary
    assert verdicts.count(ORE_FAILS) <= 0.03 * len(verdicts), summary


def names_in_the_readers():
    """Yield each name of an element, or of a value, that the readers of ORE's trades spell out."""
    for path in (Path(margincast.__file__).parent / "formats" / "ore").glob("*.py"):
        if path.stem not in ("envelope", "xml_node"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                text = node.value if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and re.fullmatch(r"(/?[A-Z]+[a-z]\w+)+", text):
                    yield from text.strip("/").split("/")


def test_the_generator_is_seeded_and_gives_each_trade_its_own_id(cases):
    assert len({case.id for case in cases}) == len(cases) > 3000
    assert [case.xml for case in generate()] == [case.xml for case in cases]
    assert [case.xml for case in generate(seed=1)] != [case.xml for case in cases]


def test_the_generator_writes_every_element_that_we_read(cases):
    written = {word for case in cases for word in re.findall(r"[<>](\w+)", case.xml)}
    names = set(names_in_the_readers())
    assert len(names) > 100
    # These are the root, a class, halves of the names of amounts, and calendars.
    others = {"Portfolio", "OreLeg", "Near", "Far", "Bought", "Sold"}
    others |= {"Stockholm", "Johannesburg", "Frankfurt"}
    assert names - written <= others


@pytest.mark.slow
def test_every_trade_has_ores_value_and_margin(cases, ore_python, tmp_path):
    comparisons = compare(cases, ore_python, tmp_path, spot_days=0)
    assert_conforms(comparisons)
    assert sum(one.verdict == MATCH for one in comparisons) > 2000


@pytest.mark.slow
def test_every_fx_trade_has_them_with_a_spot_lag(cases, ore_python, tmp_path):
    assert_conforms(compare(with_fx_risk(cases), ore_python, tmp_path, spot_days=2))
