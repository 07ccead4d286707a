"""Every command on every example, as a user would run it, gives only finite figures."""

import json
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

import margincast
from tests.scale.jobs import leaves
from tests.support import run, swap, toml_text, write_run

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
RUNS = sorted(path.parent.name for path in EXAMPLES.glob("*/run.toml"))
OPTIONS = dict.fromkeys(("currencies", "demo"), ("--paths", 1024))


def assert_finite(document):
    numbers = [value for _, value in leaves(document) if isinstance(value, float)]
    assert numbers and pl.Series(numbers).is_finite().all()


def assert_outputs_are_finite(folder):
    files = [file for file in folder.rglob("*") if file.suffix in (".json", ".csv", ".html")]
    assert files
    for file in files:
        # A chart's picture and its ids can hold any letters.
        text = re.sub(r'base64,[^"]*|(id|href|clip-path)="[^"]*"', "", file.read_text("utf-8"))
        assert not re.search(r"(?i)\b(nan|inf|infinity)\b", text), file


@pytest.fixture(
    params=[
        one if one in ("swaps", "supplied") else pytest.param(one, marks=pytest.mark.slow)
        for one in RUNS
    ]
)
def example(request):
    return EXAMPLES / request.param / "run.toml", OPTIONS.get(request.param, ())


def test_dim_its_report_and_allocation(cli, example, tmp_path):
    path, options = example
    report, out = ("--report", tmp_path / "report.html"), ("--json", "--out", tmp_path)
    whole = cli("dim", path, *options, *report, *out).json
    parts = cli("allocate", path, *options, *out).json
    assert_finite([whole, parts])
    assert_outputs_are_finite(tmp_path)
    assert sum(share["mva"] for share in parts["trades"]) == pytest.approx(whole["mva"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in RUNS if name != "supplied"])
def test_exposure_and_its_report(name, tmp_path):
    credit = {"counterparty_intensity": 0.02, "counterparty_recovery": 0.4}
    run = margincast.load(EXAMPLES / name / "run.toml").replace(credit=credit, grid={"steps": 12})
    result = margincast.exposure(run, report=tmp_path / "report.html")
    result.save(tmp_path)
    assert_finite(result.to_dict())
    assert_outputs_are_finite(tmp_path)
    assert 0 < result.initial_margin.cva < result.variation_margin.cva


@pytest.mark.slow
def test_greeks(cli, example, tmp_path):
    path, options = example
    assert_finite(
        cli("greeks", path, *(options and ("--paths", 256)), "--json", "--out", tmp_path).json
    )
    assert_outputs_are_finite(tmp_path)


def test_crif_simm_calibrate_and_what_if(cli, example, tmp_path):
    path, options = example
    run = margincast.load(path)
    if not run.trades:
        pytest.skip("a CRIF alone has no trade to write, copy or calibrate to")
    first, last = run.trades[0], run.trades[-1]
    terms = json.loads(json.dumps(last.replace(id="new").given(), default=_as_text))
    frequencies = {key: str(value) for key, value in last.given().items() if "frequency" in key}
    (tmp_path / "new.toml").write_text(toml_text({"trades": [terms | frequencies]}))
    change = "--add", tmp_path / "new.toml", "--unwind", first.id
    assert_finite(cli("what-if", path, *change, *options, "--json", "--out", tmp_path).json)
    assert cli("crif", path, "--out", tmp_path / "crif.csv").code == 0
    assert_finite(cli("simm", tmp_path / "crif.csv", "--simm", "2.7", "--json").json)
    assert_finite(cli("calibrate", path, "--json").json)
    assert_outputs_are_finite(tmp_path)


def _as_text(value):
    return getattr(value, "name", None) or str(value)


@pytest.mark.slow
@pytest.mark.usefixtures("few_fresh_states")
def test_train_its_report_and_predict(cli, example, tmp_path):
    """On a coarse grid and briefly, as the point is only that every figure is finite."""
    if not margincast.load(example[0]).trades:
        pytest.skip("a CRIF alone has no model to vary")
    folder = shutil.copytree(example[0].parent, tmp_path / "run")
    text = re.sub(r'every = "\w+"', "steps = 6", (folder / "run.toml").read_text())
    if "\n[domain]" not in text:
        text += "\n[domain]\na = [0.02, 0.04]\n"
        (folder / "states.csv").write_text("a\n0.03\n")
    (folder / "run.toml").write_text(text)
    (out := tmp_path / "out").mkdir()
    brief = "--label-count", 16, "--epochs", 10, "--report", out / "report.html", "--json"
    assert_finite(cli("train", folder / "run.toml", "--out", out / "model", *brief).json)
    asked = out / "model", folder / "states.csv", "--derivatives", "--out", out / "dim.csv"
    assert_finite(cli("predict", *asked, "--json").json)
    assert_outputs_are_finite(out)


def test_the_example_crif_and_the_starter(cli, tmp_path):
    assert_finite(cli("simm", EXAMPLES / "crif.csv", "--simm", "2.7", "--json").json)
    assert cli("init", tmp_path).code == 0
    assert_finite(cli("dim", tmp_path / "run.toml", "--json").json)


@pytest.mark.slow
def test_every_result_says_that_its_simm_is_provisional_and_keeps_its_warnings(cli, tmp_path):
    keys = {"valuation_date": "2026-12-21", "funding": {"spread": 0.1}}
    keys |= {"simm": {"sensitivities": "zero"}, "domain": {"sigma": [0.008, 0.012]}}
    path, model = write_run(tmp_path, run(swap()) | keys), tmp_path / "model"
    (tmp_path / "states.csv").write_text("sigma\n0.01\n")
    for words in (
        ("dim", path, "--report", tmp_path / "report.html"),
        ("allocate", path),
        ("greeks", path),
        ("what-if", path, "--unwind", "swap"),
        ("train", path, "--out", model, "--epochs", 2, "--label-count", 256),
        ("predict", model, tmp_path / "states.csv"),
    ):
        notes = " ".join(cli(*words, "--json").json["notes"])
        assert "2.9+2606 is provisional" in notes and "funding.spread" in notes, words[0]
        assert "2.9+2606 is provisional" in cli(*words).out, words[0]
    assert "is provisional" in (tmp_path / "report.html").read_text()
