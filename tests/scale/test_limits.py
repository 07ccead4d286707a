"""Input past a limit is refused by name. The `growth` benchmark times this under a memory cap."""

import numpy as np
import pytest

from margincast import InputError
from margincast.pricing.pricers import rows
from tests.scale.oversized import CASES


@pytest.mark.parametrize("words", CASES)
def test_input_past_a_limit_is_refused(tmp_path, cli, words):
    outcome = cli(*CASES[words](tmp_path))
    assert (outcome.code, outcome.out) == (2, "") and words in outcome.err


def test_running_coupons_are_counted_on_the_busiest_date(monkeypatch):
    chance = np.random.default_rng(0)
    times, reset = np.linspace(0, 5, 40), chance.uniform(0, 5, 300)
    pay = reset + chance.uniform(0, 1, 300)
    most = max(np.sum((reset <= time) & (time < pay)) for time in times)
    monkeypatch.setattr(rows, "MAX_RUNNING", most)
    rows.check_running(reset, pay, times, 1)
    monkeypatch.setattr(rows, "MAX_RUNNING", most - 1)
    with pytest.raises(InputError, match=f"^{most} distinct coupons"):
        rows.check_running(reset, pay, times, 1)
