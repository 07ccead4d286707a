"""The dated cases, unchanged, against ORE's results."""

import numpy as np
import polars as pl
import pytest

import margincast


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


def test_european_swaption(shared):
    result, summary, _ = ore_case(shared, "swaption5y5y")
    assert result.spot_im == pytest.approx(summary["simm_call"], rel=0.015)
    for kind in ("delta", "vega", "curvature"):
        assert result.spot_im_by_type[kind] == pytest.approx(summary[f"simm_{kind}"], rel=0.015)
    assert result.mva == pytest.approx(summary["mva"], rel=0.03)
    ore = pl.read_csv(shared / "ore" / "swaption5y5y" / "dim.csv")["discounted_im"].to_numpy()
    material = ore > 0.05 * ore.max()
    assert np.abs(result.dim[material] / ore[material] - 1).max() < 0.08


def test_the_bermudan_is_refused_by_id_and_type(shared, cli):
    outcome = cli("dim", shared / "ore" / "bermudan5y5y" / "run.toml")
    assert outcome.code == 2
    assert "BERM5Y5Y" in outcome.err and "bermudan_swaption" in outcome.err
