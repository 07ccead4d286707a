"""A stopped run resumes to the same figures, and only if it is the same job."""

import datetime as dt
import json
import shutil

import numpy as np
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.engine import monte_carlo, netting_sets
from margincast.engine.numerics import Numerics
from margincast.io import checkpoint
from margincast.io.run.load import load_run
from tests.scale.jobs import SIMULATED, assert_same, paths_job, sets_job
from tests.support import DATA, run, swap, write_run

STORED = DATA / "stored" / "checkpoint-1"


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
    left = 10 - len(list(tmp_path.glob("*-set.json")))
    calls = counted(monkeypatch, netting_sets, "forecast")
    assert_same(margincast.dim(sets_job(), checkpoint=tmp_path).to_dict(), whole)
    assert 0 < len(calls) == left < 10


def test_finished_stretches_are_not_simulated_again(tmp_path, monkeypatch):
    whole = margincast.dim(paths_job(), **SIMULATED).to_dict()
    with pytest.raises(KeyboardInterrupt):
        margincast.dim(paths_job(), **SIMULATED, checkpoint=tmp_path, progress=stop_after(0.7))
    calls = counted(monkeypatch, monte_carlo, "_block")
    for _ in range(2):
        assert_same(margincast.dim(paths_job(), **SIMULATED, checkpoint=tmp_path).to_dict(), whole)
        assert len(calls) == 2 * 4  # two of the four stretches, of four blocks each


def test_pieces_of_a_stretch_add_up_to_the_whole(monkeypatch):
    whole = margincast.dim(paths_job(), **SIMULATED)
    monkeypatch.setattr(monte_carlo, "PIECE", 3)
    cut = margincast.dim(paths_job(), **SIMULATED)
    assert cut.dim == pytest.approx(whole.dim, rel=1e-12)
    assert cut.to_dict()["quantiles"] == whole.to_dict()["quantiles"]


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
        return load_run(run(trade, funding={"spread": spread})).hashes["run"]

    assert len({digest(1, 0.01), digest(2, 0.01), digest(1, 0.02), digest(1, 0.01)}) == 3


def test_a_damaged_piece_is_computed_again_and_warnings_are_kept(tmp_path):
    with pytest.warns(MargincastWarning, match="does not use seed"):
        whole = margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path).to_dict()
    with pytest.warns(MargincastWarning, match="does not use seed"):
        margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path)
    first, second, third = tmp_path.glob("*-set.json")
    first.write_text(first.read_text().replace('"mva": ', '"mva": 1'))
    second.write_bytes(third.read_bytes())
    with pytest.warns(MargincastWarning) as said:
        assert_same(margincast.dim(sets_job(3), seed=1, checkpoint=tmp_path).to_dict(), whole)
    assert sum("is damaged" in str(one.message) for one in said) == 2


def test_the_stored_format_still_reads(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "kept")
    manifest = json.loads((folder / "checkpoint.json").read_text())
    monkeypatch.setattr(checkpoint, "__version__", manifest["job"]["margincast"])
    job, numerics = load_run(folder / "run.toml"), Numerics("mc", paths=64)
    kept = checkpoint.open_checkpoint(folder, job, numerics)
    figures = kept.within("own N0").finished().figures
    # Today's margin is the same on every path, and each of the 32 groups has two.
    assert figures.dim[0] == pytest.approx(figures.spot_im)
    today = kept.within("own N1").stretch(0).sums["delta"][0]
    assert today == pytest.approx(np.full(32, 2 * figures.spot_im))
    for content, cause in ((manifest | {"format_version": 2}, "upgrade"), ([], "damaged")):
        (folder / "checkpoint.json").write_text(json.dumps(content))
        with pytest.raises(InputError, match=cause):
            checkpoint.open_checkpoint(folder, job, numerics)
