"""The same figures whatever the kernel cache, the linear algebra library and JAX's settings."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import margincast
from margincast import MargincastWarning
from margincast.cli import kernels
from margincast.methods.monte_carlo.sampling import bridge_basis
from margincast.runtime.kernel_store import FOLDER_VARIABLE
from tests.support import run, swap, write_run
from tests.surrogate.cases import RUN


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(FOLDER_VARIABLE)
    (folder := tmp_path / "margincast").mkdir(mode=0o700)
    return folder


def command(*arguments, **settings):
    words = [sys.executable, "-m", "margincast", *map(str, arguments), "--json"]
    done = subprocess.run(
        words, env=os.environ | settings, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def quick_training(folder):
    path = write_run(folder, run(swap(), domain={"sigma": [0.005, 0.015]}))
    return "train", path, "--out", folder / "network.safetensors", "--epochs", 2


@pytest.mark.exhaustive
def test_a_truncated_kernel_is_replaced(cache, tmp_path):
    first, _ = command(*(words := quick_training(tmp_path)))
    entry = max(cache.glob("*.kernel"), key=lambda one: one.stat().st_size)
    entry.write_bytes(cut := entry.read_bytes()[:1000])
    second, said = command(*words)
    assert second["label_count"] == first["label_count"] and "kernel" not in said
    assert entry.stat().st_size > len(cut)


def test_the_cache_is_bounded_and_loses_its_stalest_entries(cache, monkeypatch):
    for age, name in enumerate(["new", "recent", "old"]):
        (path := cache / name).write_bytes(bytes(1000))
        os.utime(path, (1e9 - age, 1e9 - age))
    monkeypatch.setattr(kernels, "MAX_BYTES", 2500)
    kernels.keep_compiled_kernels()
    assert {path.name for path in cache.iterdir()} == {"new", "recent"}
    assert os.environ[FOLDER_VARIABLE] == str(cache)


def test_a_folder_that_is_named_for_jax_takes_the_kernels(cache, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(cache / "own"))
    kernels.keep_compiled_kernels()
    assert os.environ[FOLDER_VARIABLE] == str(cache / "own" / "margincast")


def test_a_cache_that_others_can_write_is_not_used(cache):
    cache.chmod(0o777)
    with pytest.warns(MargincastWarning, match="others can write here"):
        kernels.keep_compiled_kernels()
    assert FOLDER_VARIABLE not in os.environ


def test_the_bridge_does_not_depend_on_the_signs_that_lapack_chooses(monkeypatch):
    times, factorise = np.linspace(0.1, 5.0, 50), np.linalg.qr
    usual, signs = bridge_basis(times), np.array([1, -1, -1, 1, -1, 1, 1, -1])

    def flipped(matrix):
        patterns, triangle = factorise(matrix)
        return patterns * signs, triangle * signs[:, None]

    monkeypatch.setattr(np.linalg, "qr", flipped)
    assert np.array_equal(bridge_basis(times), usual)


@pytest.mark.exhaustive
def test_strict_settings_of_jax_change_nothing(tmp_path):
    strict = {"JAX_NUMPY_RANK_PROMOTION": "raise", "JAX_NUMPY_DTYPE_PROMOTION": "strict"}

    def mva(**settings):
        command(*quick_training(tmp_path), **settings)
        return margincast.predict(tmp_path / "network.safetensors", {"sigma": 0.01}).mva

    assert mva(**strict) == pytest.approx(mva(), rel=1e-4)


@pytest.mark.exhaustive
@pytest.mark.parametrize("epochs", [2, 7])
def test_training_takes_no_more_epochs_than_it_is_given(epochs):
    network = margincast.train(RUN, epochs=epochs, label_count=256)
    assert epochs - 1 < network.to_dict()["epochs"] <= epochs


def test_a_local_cluster_is_refused_where_dask_must_encrypt(cli, tmp_path):
    dask = pytest.importorskip("dask")
    with dask.config.set({"distributed.comm.require-encryption": True}):
        outcome = cli("dim", write_run(tmp_path, run(swap())), "--cluster", "local")
    assert outcome.code == 2 and "require-encryption" in outcome.err
