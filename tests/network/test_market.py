"""`predict --market`, on the stored network of format 3, which was trained on `dated_run()`."""

import subprocess
import sys

import numpy as np
import pytest

import margincast
from margincast import DimNetwork, InputError, MargincastWarning
from tests import support
from tests.network.cases import RUN, SOFR, dated_run

STORED = support.DATA / "stored" / "network-3.safetensors"
MODEL = DimNetwork.load(STORED)


def test_a_market_that_the_inputs_express_gives_its_own_state():
    run = dated_run(days=22, sigma=0.012, beta0=0.046, beta1=-0.002) | {"funding": {"spread": 0.01}}
    found, true = margincast.predict(MODEL, market=run), margincast.dim(run)
    state = [column[0] for column in found.states.values()]
    assert state == pytest.approx([22, 0.012, 0.046, -0.002], abs=1e-12)
    assert (found.unexpressed, found.unexpressed_mva) == ((), 0)
    assert found.mva[0] == pytest.approx(true.mva, rel=5e-4)
    # Its first date is the training run's second, 30 September, which is 70 days ahead.
    assert found.times[0] == pytest.approx(70 / 365)
    on_that_date = margincast.dim(run | {"grid": {"every": "70D"}}).dim[1]
    assert found.dim[0, 0] == pytest.approx(on_that_date, rel=5e-4)


def test_what_the_inputs_cannot_express_is_priced():
    run = dated_run(days=10, beta2=0.015, a=0.06)
    with pytest.warns(MargincastWarning, match="cannot express all.*the USD curve"):
        found = margincast.predict(MODEL, market=run)
    assert [part.what for part in found.unexpressed] == ["USD curve", "USD a"]
    in_state = margincast.dim(dated_run(), states=found.states).mva[0]
    assert found.unexpressed_mva == pytest.approx(margincast.dim(run).mva - in_state, rel=0.15)


def changed(**keys):
    return dated_run() | keys


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (changed(trades=dated_run()["trades"][:1]), "is another book"),
        (changed(csa={"threshold": 1e3}), r"differs in its \[csa\] thresholds"),
        (changed(simm={"version": "2.6", "sensitivities": "zero"}), "in its SIMM parameters"),
        (changed(simm={"version": "2.7"}), r"in its \[simm\] settings"),
        (dated_run(beta0=0.06), "beta0: 0.06 is outside the network's domain, 0.03 to 0.05"),
        (dated_run(days=32), "2025-08-01 is outside the network's domain"),
        (changed(valuation_date="2025-06-27"), "2025-06-27 is outside the network's domain"),
        (changed(valuation_date="2025-07-10"), "fixing"),
        (
            changed(
                rates={
                    "USD": {
                        "model": {
                            "type": "vasicek",
                            "a": 0.05,
                            "sigma": 0.01,
                            "theta": 0.04,
                            "r0": 0.04,
                        }
                    }
                }
            ),
            "only one of them has USD curve, USD r0, USD theta",
        ),
    ],
)
def test_another_book_or_a_market_outside_is_refused(run, message):
    with pytest.raises(InputError, match=message):
        margincast.predict(MODEL, market=run)


def test_the_order_of_trades_and_the_grid_do_not_matter():
    run = changed(trades=dated_run()["trades"][::-1], grid={"every": "1Y"}, domain={})
    assert (
        margincast.predict(MODEL, market=run).mva
        == margincast.predict(MODEL, market=dated_run()).mva
    )


def test_an_earlier_format_has_no_market():
    with pytest.raises(InputError, match="train it again, or give states"):
        margincast.predict(support.DATA / "stored" / "network-1.safetensors", market=RUN)
    with pytest.raises(InputError, match="either states or a market"):
        margincast.predict(MODEL)


def test_no_state_is_extrapolated_past_a_month():
    with pytest.raises(InputError, match="days: 40 is outside"):
        margincast.predict(MODEL, [40, 0.01, 0.04, 0.0], extrapolate=True)


def test_the_derivative_by_the_date_has_the_funding_that_has_passed():
    states = np.array([[10.4 + step, 0.01, 0.04, 0.0] for step in (0, -0.1, 0.1)])
    found = margincast.predict(MODEL, states, derivatives=True)
    by_days = found.mva_derivatives["days"][0]
    assert by_days == pytest.approx((found.mva[2] - found.mva[1]) / 0.2, rel=1e-5)
    # A day's funding of today's margin is no longer to be paid.
    assert by_days == pytest.approx(-0.005 / 365 * margincast.dim(dated_run()).spot_im, rel=0.15)


def test_onnx_knows_the_date(tmp_path):
    onnxruntime = pytest.importorskip("onnxruntime")
    MODEL.export_onnx(path := tmp_path / "model.onnx")
    states = np.vstack([MODEL.validation.states[:7], [0, 0.01, 0.04, 0], [31, 0.01, 0.04, 0]])
    session = onnxruntime.InferenceSession(path, providers=["CPUExecutionProvider"])
    dim, mva = session.run(["dim", "mva"], {"states": states})
    ours = margincast.predict(MODEL, states)
    assert dim == pytest.approx(ours.dim, rel=1e-9) and mva == pytest.approx(ours.mva, rel=1e-9)


def test_the_command_shows_the_state_and_loads_no_jax(cli, tmp_path):
    document = {key: value for key, value in dated_run(beta2=-0.009).items() if key != "fixings"}
    run = support.write_run(tmp_path, document)
    shown = cli("predict", STORED, "--market", run).out
    assert "In this market" in shown and "USD curve" in shown
    assert "one of the inputs" in cli("predict", STORED, "--market", run, "--out", run).err
    assert cli("predict", STORED).code == 2
    command = "-X", "importtime", "-m", "margincast", "predict", STORED, "--market", run, "--json"
    done = subprocess.run([sys.executable, *command], capture_output=True, check=True)
    assert b"jax" not in {line.split(b"|")[-1].strip() for line in done.stderr.splitlines()}
    assert b"unexpressed_mva" in done.stdout


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::margincast.errors.MargincastWarning")
def test_quoted_volatilities_and_a_piecewise_sigma_are_found(tmp_path):
    def run(volatility, sigmas, days=0):
        dates = {"expiry": "2026-06-29", "start": "2026-07-02", "end": "2028-07-02"}
        terms = {"fixed_rate": 0.038, "settlement": "cash", **dates, **SOFR}
        document = dated_run(support.swaption(**terms), days=days)
        (surface := tmp_path / f"{volatility}.csv").write_text(
            f"expiry,tenor,volatility\n1Y,2Y,{volatility}bp\n"
        )
        usd = document["rates"]["USD"] | {"volatilities": surface}
        usd["model"] = usd["model"] | {"sigma": {"times": [0.5 - days / 365], "values": sigmas}}
        domain = {"days": [0, 20], "volatility_scale": [0.8, 1.3], "sigma_scale": [0.8, 1.3]}
        return document | {"rates": {"USD": usd}, "domain": domain}

    model = margincast.train(run(100, [0.01, 0.008]), label_count=128)
    later = run(115, [0.009, 0.0072], days=14)
    found = margincast.predict(model, market=later)
    assert [column[0] for column in found.states.values()] == pytest.approx([14, 1.15, 0.9])
    assert found.mva[0] == pytest.approx(margincast.dim(later).mva, rel=2e-3)
