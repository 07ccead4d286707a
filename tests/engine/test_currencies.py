"""Books in several currencies, and the CRIF that ties `dim` to `simm`."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import margincast
from margincast import InputError
from margincast.market.tenors import TENOR_LABELS
from margincast.measures.base import total
from margincast.methods.estimate import estimate
from margincast.methods.numerics import Numerics
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import load_job
from tests.fixed_paths import on_date, states_on, winding_paths
from tests.support import VERSION, dated_run, netted, rates, run, swap, three_currencies, write_run


def crif_of(risk, path):
    rows = [
        ("P", key.product_class, key.risk_type, key.qualifier, label, key.sub_curve, amount)
        for key, block in risk.sensitivities.items()
        for label, amount in zip(
            TENOR_LABELS if len(block) > 1 else [""],
            block[:, path] * risk.usd_rate[path],
            strict=True,
        )
    ]
    header = "PortfolioID ProductClass RiskType Qualifier Label1 Label2 AmountUSD"
    return pl.DataFrame(rows, schema=header.split(), orient="row")


@pytest.mark.slow
@pytest.mark.parametrize("side", ["collect", "post"])
@pytest.mark.filterwarnings("ignore:FX rate .* looks inverted")  # a path may take it that far
def test_margin_on_a_path_is_simm_of_that_paths_crif(side):
    # Large enough that each currency passes its own thresholds on some paths.
    netting_set = netted(three_currencies(scale=3e5, side=side))
    job, book, grid = netting_set.job, netting_set.book, netting_set.grid
    states = states_on(winding_paths(book.currencies, book.market.fx.spots), book, grid.times)
    whole = book.on(grid).risk(states)
    every_margin = total(margin_of(job).figures([whole]))
    for date in range(0, len(grid.times) - 1, 3):
        risk, margins = on_date(whole, date), every_margin[date]
        dollars = states.fx_rate("USD", grid.times)[date]
        assert {key.qualifier for key in risk.sensitivities} == {"EUR", "USD", "JPY"}
        for path, euros_per_dollar in enumerate(dollars):
            terms = {"currency": "EUR", "fx_rates": {"EUR": 1 / euros_per_dollar}}
            expected = margincast.simm_margin(crif_of(risk, path), simm=VERSION, side=side, **terms)
            assert margins[path] == pytest.approx(expected.totals["P"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("document", "side"),
    [
        (dated_run("book100", grid={"steps": 1}), "collect"),
        (three_currencies(scale=3e5, side="collect"), "collect"),
        (three_currencies(side="post"), "post"),
    ],
)
def test_simm_of_our_crif_is_todays_margin(cli, tmp_path, document, side):
    path, crif = write_run(tmp_path, document), tmp_path / "crif.csv"
    assert cli("crif", path, "--out", crif).code == 0
    found = cli("simm", crif, "--simm", VERSION, "--side", side, "--currency", "EUR", "--json").json
    result = margincast.dim(document, method="mc", paths=64)
    assert found["portfolios"][0]["total"] == pytest.approx(result.spot_im, rel=1e-12)
    assert result.dim[0] == pytest.approx(result.spot_im, rel=1e-9)
    assert set(pl.read_csv(crif)["TradeID"]) == set(result.npv_by_trade)


def test_a_foreign_books_delta_margin_is_its_own_at_spot():
    """A change of measure: E[D_home X IM] = X(0) E_foreign[D_foreign IM], at any correlation."""
    own = margincast.dim(run(swap(end=10.0, fixed_rate=0.0), sigma=0.015))
    abroad = run(
        swap(currency="USD", end=10.0, fixed_rate=0.0),
        currency="EUR",
        rates={"EUR": rates(rate=0.01), "USD": rates(sigma=0.015)},
        fx={"EURUSD": {"spot": 1.25, "volatility": "20%"}},
        correlation={
            "factors": ["USD", "EUR", "EURUSD"],
            "matrix": [[1, 0.5, 0.7], [0.5, 1, 0.2], [0.7, 0.2, 1]],
        },
    )
    job = load_job(abroad)
    netting_set = net_netting_set(job)
    assert netting_set.market.fx.correlation[1, 2] == -0.7  # we simulate euros per dollar
    simm = job.margin.parameters
    no_fx_risk = replace(simm.fx, delta_weights=0 * simm.fx.delta_weights)
    margin = replace(margin_of(job), parameters=replace(simm, fx=no_fx_risk, sha256="no FX"))
    found = estimate(netting_set, Numerics("mc", paths=1 << 15), measure=margin).profile
    assert np.all(np.abs(found.mean - own.dim / 1.25) <= 4 * found.error + own.error)
    assert found.error.max() < 2e-3 * found.mean.max()


@pytest.mark.slow
def test_each_share_by_type_is_eulers():
    """Each class's share is its margin times the total's derivative by it, from `simm` alone."""
    document = three_currencies(side="collect")
    crif, terms = margincast.crif(document), {"simm": VERSION, "side": "collect", "currency": "EUR"}

    def margin(rows):
        return margincast.simm_margin(rows, fx_rates={"EUR": 1.1}, **terms).totals["portfolio"]

    def fx_scaled(factor):
        scale = pl.when(pl.col("RiskType") == "Risk_FX").then(factor).otherwise(1.0)
        return margin(crif.with_columns(pl.col("Amount", "AmountUSD") * scale))

    fx_share = (fx_scaled(1.0001) - fx_scaled(0.9999)) / 2e-4
    delta_alone = margin(crif.filter(pl.col("RiskType") == "Risk_IRCurve"))
    rates_alone = margin(crif.filter(pl.col("RiskType") != "Risk_FX"))
    delta_share = (margin(crif) - fx_share) * delta_alone / rates_alone
    result = margincast.dim(document, paths=1024)
    assert result.method == "mc" and all(part.max() > 0 for part in result.dim_by_type.values())
    for name, expected in (("fx", fx_share), ("delta", delta_share)):
        assert result.spot_im_by_type[name] == pytest.approx(expected, rel=1e-6)
        assert result.dim_by_type[name][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"correlation": None}, "correlation.factors: lacks EUR, USD"),
        ({"fx": {"EURUSD": 1.1, "EURJPY": 160}}, "fx.EURUSD.volatility: is missing"),
        ({"fx": {"EURUSD": 1.1}}, "fx.JPYEUR: is missing"),
        ({"fx": {"EURUSD": {"spot": 1.1, "volatility": 8}}}, '"8%"'),
        (
            {"correlation": {"factors": ["EUR", "USD"], "matrix": [[1, 0.2], [0.3, 1]]}},
            "EUR with USD must be 0.3",
        ),
        ({"correlation": {"factors": ["EUR", "USD"], "matrix": [[1, 0.2]]}}, "2 rows of 2"),
        (
            {
                "correlation": {
                    "factors": ["EUR", "USD", "JPY"],
                    "matrix": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]],
                }
            },
            "not positive semi-definite",
        ),
    ],
)
def test_bad_fx_input_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        margincast.dim(three_currencies() | change)
