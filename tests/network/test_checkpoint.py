import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from margincast.api.train import read_problem
from margincast.stored.checkpoint import open_checkpoint
from tests import support


def test_discarding_spares_other_files(tmp_path):
    store = open_checkpoint(tmp_path, {"seed": 0})
    store.within("part").keep("labels-0-0", [np.arange(3)])
    assert store.within("part").recall("labels-0-0")[0].tolist() == [0, 1, 2]
    (tmp_path / "notes.txt").write_text("mine")
    store.discard()
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_a_dated_books_fingerprint_is_the_same_in_another_process(tmp_path):
    run = support.dated_run("swaption5y5y", domain={"a": [0.01, 0.05]})
    path = str(support.write_run(tmp_path, run))
    problem = read_problem(path)[1]
    code = f"from margincast.api.train import *; print(read_problem({path!r})[1].fingerprint)"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.strip() == problem.fingerprint == pickle.loads(pickle.dumps(problem)).fingerprint
    run["rates"]["EUR"]["model"]["sigma"] *= 1.01
    assert read_problem(run)[1].fingerprint != problem.fingerprint
