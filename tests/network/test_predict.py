"""On the stored network of format 1, which was trained on `cases.RUN`."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import DimNetwork, InputError, MargincastWarning
from margincast.network.layers import Network
from margincast.stored.tensors import tensor_bytes
from tests import support
from tests.network.cases import STATE, run_in

STORED = support.DATA / "stored" / "network-1.safetensors"
MODEL = DimNetwork.load(STORED)
STATES = MODEL.validation.states[:7]
HEADER = "a,sigma,theta,r0,strike_offset\n"


def table(folder, text):
    (path := folder / "states.csv").write_text(text)
    return path


def test_a_stored_network_still_gives_dim():
    true, predicted = margincast.dim(run_in(STATE)), margincast.predict(STORED, STATE)
    assert predicted.times == pytest.approx(true.times)
    assert predicted.dim[0] == pytest.approx(true.dim, abs=2e-3)


def test_other_funding_needs_no_training(cli, tmp_path):
    funding = {"own_intensity": {"times": [2], "values": [0.01, 0.03]}, "recovery": "25%"}
    run = run_in(STATE) | {"funding": funding}
    for given in (funding, support.write_run(tmp_path, run)):
        mva = margincast.predict(MODEL, STATE, funding=given).mva
        assert mva == pytest.approx([margincast.dim(run).mva], rel=5e-4)
    states = table(tmp_path, HEADER + "0.02,0.01,0.01,0,0\n")
    flat = cli("predict", STORED, states, "--spread", "60bp", "--json").json
    assert flat["mva"] == pytest.approx([0.006 * sum(flat["dim"][0][1:]) * 6 / 13])
    with pytest.raises(InputError, match="did you mean 'spread'"):
        margincast.predict(MODEL, STATE, funding={"sprad": 0.01})


def test_every_form_of_states_gives_the_same(tmp_path):
    expected = margincast.predict(MODEL, list(STATE.values())).dim
    messy = "My states\n\nStrike Offset (bp);R0;Theta;SIGMA;a;note\n8;-3%;0,04;2,2%;0,02;x\n"
    frame = pl.DataFrame(dict(reversed(STATE.items())))
    for states in (STATE, frame, frame.cast(pl.String), table(tmp_path, messy)):
        assert margincast.predict(MODEL, states).dim == pytest.approx(expected, rel=1e-11)


def test_states_outside_are_refused_by_row_and_column(cli, tmp_path):
    states = table(tmp_path, HEADER + "0.01,0.025,0.05,0,0\n0.02,0.03,0.01,0,0\n")
    refused = cli("predict", STORED, states)
    assert (refused.code, refused.out) == (2, "")
    assert "states.csv, row 3, sigma: 0.03 is outside the network's domain, 0.005 to" in refused.err
    with pytest.warns(MargincastWarning, match="extrapolating in 1 of 2 states"):
        result = margincast.predict(MODEL, states, extrapolate=True)
    assert result.extrapolated.tolist() == [False, True]
    assert (
        "one of the inputs" in cli("predict", STORED, states, "--extrapolate", "--out", states).err
    )


@pytest.mark.parametrize(
    ("states", "message"),
    [
        (STATE | {"a": np.nan}, "row 1, a: not a finite number"),
        (STATE | {"beta0": 0.01}, "beta0 is not an input"),
        ({"a": 0.02}, "sigma is missing"),
        (STATE | {"a": [0.02] * 2, "r0": [0.0] * 3}, "columns of one length"),
        (np.zeros((3, 4)), r"the shape \(3, 4\)"),
        (pl.DataFrame(STATE).drop("r0"), "r0"),
    ],
)
def test_bad_states_are_named(states, message):
    with pytest.raises(InputError, match=message):
        margincast.predict(MODEL, states, extrapolate=True)


def with_activation(activation):
    (only,) = MODEL.sets
    sets = (only._replace(network=Network(only.network.layers, activation)),)
    return DimNetwork(**vars(MODEL) | {"sets": sets})


@pytest.mark.parametrize("activation", ["silu", "relu"])
def test_derivatives_match_central_differences(activation):
    model = with_activation(activation)
    result = margincast.predict(model, STATES, derivatives=True)
    for name, step in zip(model.domain.names, 1e-9 * np.eye(5), strict=True):
        up, down = (margincast.predict(model, STATES + sign * step) for sign in (1, -1))
        slopes = result.dim_derivatives[name], result.mva_derivatives[name]
        assert slopes[0] == pytest.approx((up.dim - down.dim) / 2e-9, rel=1e-4, abs=1e-4)
        assert slopes[1] == pytest.approx((up.mva - down.mva) / 2e-9, rel=1e-4, abs=1e-5)


def test_derivatives_are_those_of_dim():
    slopes = margincast.predict(MODEL, STATE, derivatives=True).mva_derivatives
    up, down = (margincast.dim(run_in(STATE | {"r0": -0.03 + h})).mva for h in (1e-4, -1e-4))
    assert slopes["r0"] == pytest.approx([(up - down) / 2e-4], rel=5e-3)


@pytest.mark.parametrize("activation", ["silu", "relu"])
def test_onnx_matches(tmp_path, activation):
    onnxruntime, model = pytest.importorskip("onnxruntime"), with_activation(activation)
    model.export_onnx(path := tmp_path / "model.onnx")
    pytest.importorskip("onnx").checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    dim, mva = session.run(["dim", "mva"], {"states": STATES})
    ours = margincast.predict(model, STATES)
    assert dim == pytest.approx(ours.dim, abs=1e-9)
    assert mva == pytest.approx(ours.mva, abs=1e-10)


def test_any_damage_gets_a_clear_error(tmp_path):
    whole, path, generator = STORED.read_bytes(), tmp_path / "model", np.random.default_rng(0)
    damaged = [b"", b"a,b\n1,2\n", whole + b"x", *(whole[:n] for n in (7, 500, len(whole) - 1))]
    for place in [*generator.integers(3000, size=60), *generator.integers(len(whole), size=20)]:
        damaged.append(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"model: not a margincast-network file, or damaged"):
            DimNetwork.load(path)
    path.write_bytes(tensor_bytes("margincast-network", 5, {}, {}))
    with pytest.raises(InputError, match="format version 5: upgrade"):
        DimNetwork.load(path)
    with pytest.raises(InputError, match="no such file"):
        DimNetwork.load(tmp_path / "absent")


def test_the_command_loads_no_heavy_library(tmp_path):
    states = table(tmp_path, HEADER + "0.02,0.01,0.01,0,0\n")
    command = "-X", "importtime", "-m", "margincast", "predict", STORED, states, "--spread", "1%"
    options = "--derivatives", "--out", tmp_path / "out.csv"
    done = subprocess.run([sys.executable, *command, *options], capture_output=True, check=True)
    loaded = {line.split(b"|")[-1].strip() for line in done.stderr.splitlines()}
    assert b"numpy" in loaded and not loaded & {b"jax", b"scipy", b"QuantLib", b"matplotlib"}
    assert pl.read_csv(tmp_path / "out.csv").shape == (1, 5 + 2 + 5 + 14)
