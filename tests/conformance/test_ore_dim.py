"""The dated cases, unchanged, against ORE's results."""

import numpy as np
import polars as pl
import pytest

import margincast
from margincast.run_file.load import load_job
from tests.support import run, today_of


def ore_case(shared, name):
    folder = shared / "ore" / name
    summary, npvs = (dict(pl.read_csv(folder / file).rows()) for file in ("summary.csv", "npv.csv"))
    # ORE's MVA is the sum over its dates.
    run = margincast.load(folder / "run.toml")
    return margincast.dim(run.replace(grid=run.run.grid.replace(integration="sum"))), summary, npvs


@pytest.mark.parametrize("name", ["swap10y", "book100"])
def test_swaps(shared, name):
    result, summary, npvs = ore_case(shared, name)
    assert result.npv_by_trade == pytest.approx(npvs, abs=0.01)
    assert result.spot_im == pytest.approx(summary["simm_call"], rel=2e-3)
    assert result.mva == pytest.approx(summary["mva"], rel=0.015)


@pytest.mark.slow
def test_european_swaption(shared):
    result, summary, _ = ore_case(shared, "swaption5y5y")
    assert result.spot_im == pytest.approx(summary["simm_call"], rel=0.015)
    for kind in ("delta", "vega", "curvature"):
        assert result.spot_im_by_type[kind] == pytest.approx(summary[f"simm_{kind}"], rel=0.015)
    assert result.mva == pytest.approx(summary["mva"], rel=0.03)
    ore = pl.read_csv(shared / "ore" / "swaption5y5y" / "dim.csv")["discounted_im"].to_numpy()
    material = ore > 0.05 * ore.max()
    assert np.abs(result.dim[material] / ore[material] - 1).max() < 0.08


@pytest.mark.slow
def test_bermudan_swaption(shared, cli):
    folder = shared / "ore" / "bermudan5y5y"
    result, ore = (
        cli("dim", folder / "run.toml", "--json").json,
        dict(pl.read_csv(folder / "summary.csv").rows()),
    )
    assert result["npv"] == pytest.approx(ore["npv"], rel=5e-3)
    assert result["spot_im_by_type"]["delta"] == pytest.approx(ore["simm_delta"], rel=0.015)
    assert result["mva"] == pytest.approx(ore["mva"], rel=0.05)


def test_sofr_cap(shared):
    folder = shared / "ore" / "eurusd"
    (npv,) = pl.read_csv(folder / "npv.csv").filter(id="SOFR_CAP").rows()
    simm = pl.read_csv(folder / "simm.csv").filter(id="SOFR_CAP").row(0, named=True)
    terms = {
        "id": "SOFR_CAP",
        "type": "cap",
        "position": "long",
        "notional": 1e7,
        "index": "USD-SOFR",
    }
    terms |= {"start": "2025-02-12", "end": "2030-02-12", "float_frequency": "3M", "payment_lag": 2}
    document = run(
        terms | {"fixed_rate": 0.0425, "volatility": "100bp"},
        rate=0.04,
        valuation_date="2025-02-10",
    )
    document["simm"] |= {"side": "collect", "sensitivities": "par"}
    found = today_of(load_job(document))
    assert found.values[0] == pytest.approx(npv[1], rel=1e-7)
    assert found.margin == pytest.approx(simm["simm_call"], rel=0.015)
    for kind in ("vega", "curvature"):
        assert found.by_type[kind] == pytest.approx(simm[f"ir_{kind}"], rel=1e-3)
    # ORE's deltas have the convexity of a 1 bp bump. These are its own at 0.01 bp, from 3m to 5y.
    assert found.deltas[2:8] == pytest.approx([-36, -27, -43, -45, -69, 1935], abs=1)
