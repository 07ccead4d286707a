"""Shared thresholds and clearing-house margin, against the separate calculations in `../shared`."""

import json
from pathlib import Path

import numpy as np
import pytest

import margincast

BILL = Path(__file__).parents[3] / "shared" / "reference" / "bill"

pytestmark = pytest.mark.skipif(not BILL.exists(), reason="needs ../shared")


@pytest.mark.parametrize("name", ["group", "clearing"])
def test_dim_and_mva_by_netting_set(name):
    expected = json.loads((BILL / f"{name}.json").read_text())
    found = margincast.dim(BILL / f"{name}.toml").to_dict()
    sets = {one["id"]: one for one in found["netting_sets"]}
    for ours, theirs in [
        (found, expected),
        *((sets[n["id"]], n) for n in expected["netting_sets"]),
    ]:
        assert ours["dim"] == pytest.approx(theirs["dim"], abs=0.01 * max(theirs["dim"]))
        assert ours["mva"] == pytest.approx(theirs["mva"], rel=0.0075)
    for ours, theirs in zip(found["groups"], expected.get("groups", []), strict=True):
        assert ours["id"] == theirs["id"]
        for key in ("above", "crossed"):
            assert ours[key] == pytest.approx(theirs[key], abs=0.01)
        peak = np.max(expected["q95"])
        assert found["quantiles"]["0.95"] == pytest.approx(expected["q95"], abs=0.02 * peak)
