"""`dim` in a state must be `dim` on a run file that is written out for that state."""

import datetime as dt
import json

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError
from tests import support
from tests.network.cases import RUN, SOFR, STATE, TODAY, dated_run, run_in

STORED = support.DATA / "stored" / "network-1.safetensors"
OUTSIDE = STATE | {"sigma": 0.03, "r0": 0.06}
BOTH = {name: [STATE[name], OUTSIDE[name]] for name in STATE}


def test_each_state_is_dim_inside_the_domain_or_not():
    found = margincast.dim(RUN, states=BOTH)
    for row, state in enumerate((STATE, OUTSIDE)):
        true = margincast.dim(run_in(state))
        assert found.dim[row] == pytest.approx(true.dim, rel=1e-8)
        assert (found.mva[row], found.mva_error[row]) == pytest.approx(
            (true.mva, true.mva_error), rel=1e-5
        )
    assert found.mva_quantiles[0.25] == pytest.approx(0.75 * min(found.mva) + 0.25 * max(found.mva))


def test_an_input_with_no_column_stays_as_it_is_and_needs_no_domain():
    run = run_in(STATE) | {"domain": {}}
    found = margincast.dim(run, states={"USD.r0": 0.01})
    assert found.mva[0] == pytest.approx(margincast.dim(run_in(STATE | {"r0": 0.01})).mva, rel=1e-8)


def test_the_command_gives_predicts_keys_and_resumes(cli, tmp_path):
    run, table = support.write_run(tmp_path, RUN), tmp_path / "states.csv"
    pl.DataFrame(BOTH).write_csv(table)
    command = "dim", run, "--states", table, "--checkpoint", tmp_path / "kept"
    document = cli(*command, "--out", tmp_path / "out", "--json").json
    assert document.keys() >= margincast.predict(STORED, STATE).to_dict().keys()
    support.assert_holds(document, support.stored("states-1.json"))
    assert json.loads((tmp_path / "out" / "states.json").read_text()) == document
    assert pl.read_csv(tmp_path / "out" / "dim-by-state.csv")["mva"].to_list() == document["mva"]
    assert f"{document['mva'][1]:.4f}"[:5] in cli(*command).out
    pl.DataFrame(STATE).write_csv(table)
    assert "input states" in cli(*command).err
    assert cli("dim", run, "--states", table, "--report", tmp_path / "page.html").code == 2
    assert "is for a table of states" in cli("dim", run, "--sheet", "A").err


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"tehta": 0.01}, "tehta is not an input of this run: .*theta"),
        ({"sigma": [0.01, -0.01]}, "row 2, sigma: should be greater than or equal to 0"),
        ({"a": 0.01, "USD.a": 0.02}, "USD.a is the same input as a"),
        ({"days": 3}, "days is not an input"),
        ({"volatility_scale": 1.1}, "no option of the book has one"),
        (pl.DataFrame({"level": [0.01]}), "no column is an input"),
        ({"a": np.zeros(100_001)}, "from 1 to 100,000"),
        ({"a": []}, "from 1 to 100,000"),
    ],
)
def test_bad_states_are_named(states, message):
    with pytest.raises(InputError, match=message):
        margincast.dim(RUN, states=states)


@pytest.mark.slow
def test_a_later_date_is_dim_on_that_date():
    found = margincast.dim(dated_run(), states={"days": [0, 25], "beta0": 0.045}, tolerance=1e-5)
    for row, days in enumerate((0, 25)):
        true = margincast.dim(dated_run(days=days, beta0=0.045), tolerance=1e-5)
        assert found.mva[row] == pytest.approx(true.mva, rel=3e-4)
    # The profile stays on its calendar dates, of which the first has passed.
    assert found.mva[1] < 0.98 * found.mva[0] and found.dim[1, 0] == 0 < found.dim[0, 0]


@pytest.mark.slow
def test_a_later_date_with_quoted_options_in_two_currencies():
    def run(days=0, scale=1.0, spot=1.15, basis=-0.001):
        dates = {"expiry": "2026-01-29", "start": "2026-02-02", "end": "2028-02-02"}
        swaption = support.swaption(**dates, **SOFR, fixed_rate=0.038, volatility=0.012 * scale)
        option = {"id": "call", "type": "fx_option", "position": "long", "option": "call"}
        option |= {"pair": "EURUSD", "notional": 2e5, "strike": 1.2, "expiry": "2026-03-30"}
        document = dated_run(swaption, option | {"volatility": 0.1 * scale}, days=days)
        document["rates"]["EUR"] = support.rates(rate=0.02) | {"basis": basis}
        fx = {"EURUSD": {"spot": spot, "volatility": 0.08}}
        return document | {"fx": fx, "correlation": {"default": 0.3}}

    state = {"days": 30, "volatility_scale": 1.2, "USDEUR.volatility_scale": 1.2}
    state |= {"EURUSD.spot": 1.1, "EUR.basis": -0.004}
    found = margincast.dim(run(), states=state, paths=1 << 14)
    true = margincast.dim(run(30, 1.2, 1.1, -0.005), paths=1 << 14)
    assert found.mva[0] == pytest.approx(true.mva, rel=1e-3)
    assert true.mva != pytest.approx(margincast.dim(run(), paths=1 << 14).mva, rel=0.05)


@pytest.mark.slow
def test_states_share_their_paths():
    run = run_in(STATE) | {"domain": {}}
    found = margincast.dim(run, states={"r0": [0.01, 0.0101]}, method="mc", paths=256, seed=3)
    exact = margincast.dim(run, states={"r0": [0.01, 0.0101]}).mva
    assert abs(np.diff(found.mva - exact)[0]) < 0.02 * found.mva_error[0]


def test_a_date_needs_a_book_that_ages_and_stays_the_same():
    expiry = TODAY + dt.timedelta(17)
    dates = {"expiry": expiry, "start": "2025-07-21", "end": "2027-07-21", "settlement": "physical"}
    refusals = {
        "can be exercised in 17 days.*below 17": dated_run(support.swaption(**dates, **SOFR)),
        "has times in years, which do not age": dated_run(support.swap()),
        'set integration = "exact"': dated_run() | {"grid": {"steps": 10}},
    }
    for message, run in refusals.items():
        with pytest.raises(InputError, match=message):
            margincast.dim(run, states={"days": 17})
