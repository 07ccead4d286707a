"""A stopped run resumes to the same figures, and only if it is the same job."""

import datetime as dt
import json
import shutil

import numpy as np
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.analytics.explain import explain
from margincast.analytics.sets import loop
from margincast.methods.monte_carlo import reported
from margincast.methods.monte_carlo.runner import PathRunner
from margincast.run_file.load import load_job
from tests.scale.jobs import SIMULATED, assert_same, paths_job, sets_job
from tests.support import DATA, run, swap, write_run

STORED = DATA / "stored"


def stop_after(fraction):
    def progress(done):
        if done > fraction:
            raise KeyboardInterrupt

    return progress


def counted(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


def test_finished_sets_are_not_computed_again(tmp_path, monkeypatch):
    whole = margincast.dim(sets_job()).to_dict()
    with pytest.raises(KeyboardInterrupt):
        margincast.dim(sets_job(), checkpoint=tmp_path, progress=stop_after(0.35))
    left = 10 - len(list(tmp_path.glob("*-set.piece")))
    calls = counted(monkeypatch, loop, "_checked")
    assert_same(margincast.dim(sets_job(), checkpoint=tmp_path).to_dict(), whole)
    assert 0 < len(calls) == left < 10


@pytest.mark.parametrize("grid", [{"steps": 40}, {"every": "3M"}])
def test_finished_stretches_are_not_simulated_again(tmp_path, monkeypatch, grid):
    job, calls = paths_job() | {"grid": grid}, counted(monkeypatch, PathRunner, "run")
    whole, pieces = margincast.dim(job, **SIMULATED).to_dict(), len(calls)
    with pytest.raises(KeyboardInterrupt):
        margincast.dim(job, **SIMULATED, checkpoint=tmp_path, progress=stop_after(0.05))
    kept = len(list(tmp_path.glob("*.piece")))
    calls.clear()
    for _ in range(2):
        assert_same(margincast.dim(job, **SIMULATED, checkpoint=tmp_path).to_dict(), whole)
        assert 0 < len(calls) == pieces - kept < pieces


def test_pieces_of_a_stretch_add_up_to_the_whole(monkeypatch):
    whole = margincast.dim(paths_job(), **SIMULATED)
    monkeypatch.setattr(reported, "MOST_SAMPLED", 1024)
    assert margincast.dim(paths_job(), **SIMULATED).dim == pytest.approx(whole.dim, rel=1e-12)


def test_another_job_is_refused_and_the_checkpoint_left_alone(tmp_path, cli):
    path, kept = write_run(tmp_path, sets_job(2)), tmp_path / "kept"
    assert cli("dim", path, "--checkpoint", kept).code == 0
    before = {file: file.read_bytes() for file in kept.iterdir()}
    outcome = cli("dim", path, "--checkpoint", kept, "--tolerance", "1e-3")
    assert (outcome.code, outcome.out) == (2, "") and "tolerance (was the default)" in outcome.err
    write_run(tmp_path, sets_job(2, rate=0.031))
    assert "changed: input run.toml" in cli("dim", path, "--checkpoint", kept).err
    assert before == {file: file.read_bytes() for file in kept.iterdir()}


def test_every_value_of_a_mapping_is_in_its_hash():
    def digest(amount, rate):
        dates = {"start": dt.date(2030, 1, 7), "end": dt.date(2035, 1, 7), "index": "USD-SOFR"}
        trade = swap(**dates, notional_steps={dt.date(2032, 1, 7): amount})
        values = np.full(1001, 0.005)
        values[500] = rate
        spread = {"times": np.linspace(1, 50, 1000), "values": values}
        return load_job(run(trade, funding={"spread": spread})).hashes["run"]

    assert len({digest(1e5, 0.01), digest(2e5, 0.01), digest(1e5, 0.02), digest(1e5, 0.01)}) == 3


def test_a_damaged_piece_is_computed_again_and_warnings_are_kept(tmp_path):
    with pytest.warns(MargincastWarning, match="does not use seed"):
        whole = margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path).to_dict()
    with pytest.warns(MargincastWarning, match="does not use seed"):
        margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path)
    first, second, third = tmp_path.glob("*-set.piece")
    first.write_bytes(first.read_bytes()[:-1] + b"x")
    second.write_bytes(third.read_bytes())
    with pytest.warns(MargincastWarning) as said:
        again = margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path).to_dict()
    assert sum("is damaged" in str(one.message) for one in said) == 2
    again["notes"] = [note for note in again["notes"] if "is damaged" not in note]
    assert_same(again, whole)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("checkpoint-1", r"margincast \(was 0\.1\.0\)"), ("training-checkpoint-1", r"0\.1\.0 left")],
)
def test_another_releases_checkpoint_is_refused_by_name_and_left_alone(tmp_path, name, cause):
    folder = shutil.copytree(STORED / name, tmp_path / "kept")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with pytest.raises(InputError, match=cause):
        margincast.dim(STORED / "checkpoint-1" / "run.toml", checkpoint=folder)
    assert before == {file: file.read_bytes() for file in folder.iterdir()}


def test_a_newer_or_damaged_manifest_is_refused(tmp_path):
    margincast.dim(sets_job(2), checkpoint=tmp_path)
    manifest = json.loads((tmp_path / "checkpoint.json").read_text())
    for content, cause in ((manifest | {"format_version": 3}, "upgrade"), ([], "damaged")):
        (tmp_path / "checkpoint.json").write_text(json.dumps(content))
        with pytest.raises(InputError, match=cause):
            margincast.dim(sets_job(2), checkpoint=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["allocate", "greeks", "what_if"])
def test_every_command_resumes(tmp_path, monkeypatch, command):
    arguments = [sets_job(3, grid={"steps": 13})]
    arguments += [swap("new", netting_set="N1")] if command == "what_if" else []
    whole = getattr(margincast, command)(*arguments, checkpoint=tmp_path).to_dict()
    calls = counted(monkeypatch, loop, "_checked")
    assert_same(getattr(margincast, command)(*arguments, checkpoint=tmp_path).to_dict(), whole)
    assert not calls and len(list(tmp_path.glob("*-set.piece"))) == 3


def test_an_explanation_resumes(tmp_path, monkeypatch):
    runs = sets_job(3), sets_job(2, funding={"spread": 0.007})
    whole = margincast.explain(*runs, checkpoint=tmp_path).to_dict()
    calls = counted(monkeypatch, explain, "chain_of")
    assert_same(margincast.explain(*runs, checkpoint=tmp_path).to_dict(), whole)
    assert not calls
    with pytest.raises(InputError, match="the checkpoint is of another job"):
        margincast.explain(*runs[::-1], checkpoint=tmp_path)
