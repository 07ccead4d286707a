"""Settings of JAX and of Dask that are the user's own."""

import json
import os
import subprocess
import sys

import pytest

import margincast
from tests.network.cases import RUN
from tests.support import run, swap, write_run


def command(*arguments, **settings):
    words = [sys.executable, "-m", "margincast", *map(str, arguments), "--json"]
    done = subprocess.run(
        words, env=os.environ | settings, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def quick_training(folder):
    path = write_run(folder, run(swap(), domain={"sigma": [0.005, 0.015]}))
    return (
        "train",
        path,
        "--out",
        folder / "network.safetensors",
        "--epochs",
        2,
        "--label-count",
        64,
    )


@pytest.mark.slow
def test_strict_settings_of_jax_change_nothing(tmp_path):
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}

    def mva(**settings):
        command(*quick_training(tmp_path), **settings)
        return margincast.predict(tmp_path / "network.safetensors", {"sigma": 0.01}).mva

    assert mva(**strict) == pytest.approx(mva(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("epochs", [2, 7])
def test_training_takes_no_more_epochs_than_it_is_given(epochs):
    network = margincast.train(RUN, epochs=epochs, label_count=256)
    assert epochs - 1 < network.to_dict()["epochs"] <= epochs


def test_a_local_cluster_is_refused_where_dask_must_encrypt(cli, tmp_path):
    dask = pytest.importorskip("dask")
    with dask.config.set({"distributed.comm.require-encryption": True}):
        outcome = cli("dim", write_run(tmp_path, run(swap())), "--cluster", "local")
    assert outcome.code == 2 and "require-encryption" in outcome.err
