"""With the paper's sum, every route through the engine keeps the figures of release 0.1.0."""

import json

import numpy as np
import pytest

from tests.engine.released import CASES
from tests.support import DATA

STORED = json.loads((DATA / "figures-0.1.0.json").read_text())
SLOW = ("greeks on paths",)


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in CASES]
)
def test_the_figures_are_the_released_ones(case):
    found = CASES[case]()
    for name, stored in STORED[case].items():
        expected = np.array(stored)
        # A hundredth of quadrature's default tolerance, and the noise of two independent runs.
        error = found.get(f"{name} error", found.get("error", 0.0))
        allowed = 1e-6 * abs(expected).max() + 4 * np.sqrt(2) * (error if name != "today" else 0)
        assert np.all(abs(np.array(found[name]) - expected) <= allowed), name
