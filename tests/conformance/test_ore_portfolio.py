"""ORE's own portfolio files."""

import tomllib

import polars as pl
import pytest

from margincast.run_file.load import load_job
from tests.support import today_of


def run_with(folder, trades):
    run = tomllib.loads((folder / "run.toml").read_text())
    run["rates"]["EUR"]["curve"]["file"] = folder / "curve.csv"
    return load_job(run | {"trades": trades, "grid": {"steps": 1}})


def values(folder, trades):
    job = run_with(folder, trades)
    return dict(zip((trade.id for trade in job.trades), today_of(job).values, strict=True))


@pytest.mark.parametrize("case", ["swap10y", "book100", "swaption5y5y", "bermudan5y5y"])
def test_the_xml_gives_the_values_of_the_csv(shared, case):
    folder = shared / "ore" / case
    from_xml = values(folder, folder / "ore/portfolio.xml")
    assert from_xml == pytest.approx(values(folder, folder / "trades.csv"), rel=1e-12)
    if not case.endswith("5y5y"):
        assert from_xml == pytest.approx(dict(pl.read_csv(folder / "npv.csv").rows()), abs=0.01)


def test_the_examples_swap_and_swaptions(shared):
    folder, examples = shared / "ore/swap10y", shared / "ore/portfolios"
    (swap,) = run_with(folder, examples / "portfolio_swap.xml").trades
    assert (swap.direction, swap.fixed_rate, swap.fixed_day_count) == (
        "receiver",
        0.02283,
        "30U/360",
    )
    (option,) = run_with(folder, examples / "portfolio_swaption.xml").trades
    assert (option.position, option.direction, option.settlement) == (
        "long",
        "receiver",
        "par_yield",
    )
    (bermudan,) = run_with(folder, examples / "portfolio_bermudan.xml").trades
    assert (len(bermudan.expiry), bermudan.direction, bermudan.settlement) == (
        5,
        "receiver",
        "cash",
    )
