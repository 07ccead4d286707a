"""Supplied risk beside modelled trades: on paths, in both, and in place of a price."""

import numpy as np
import polars as pl
import pytest

import margincast
from benchmarks.simm_books import random_rows
from margincast import InputError, MargincastWarning, dim, simm_margin
from margincast.market.tenors import TENOR_LABELS
from margincast.measures.base import total
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.run_file.load import load_job
from margincast.simm.crif import CREDIT, PRODUCT_CLASSES, SUB_CURVES, RiskType, bucketed_classes
from tests.fixed_paths import on_date, states_on, winding_paths
from tests.supplied.books import crif_of, modelled, rows, supplied
from tests.support import VERSION, swap, swaption, three_currencies

RATIOS = [
    ("Param_ProductClassMultiplier", "RatesFX", 1.3, "ESA"),
    ("Param_ProductClassMultiplier", "Credit", 1.2, "USPR"),
]


def written(rows, crif, parameters, column):
    """Rows of codes as a CRIF's cells."""
    buckets = {k: one.parameters.buckets for one in bucketed_classes(parameters) for k in one[1:3]}
    for at in range(rows.size):
        kind = RiskType(rows.risk_type[at])
        yield {
            "ProductClass": PRODUCT_CLASSES[rows.product_class[at]],
            "RiskType": kind.name,
            "Qualifier": crif.qualifiers[rows.qualifier[at]],
            "Bucket": buckets[kind][rows.bucket[at]] if kind in buckets else None,
            "Label1": TENOR_LABELS[rows.tenor[at]],
            "Label2": (crif.labels if kind in CREDIT else SUB_CURVES)[rows.label[at]],
            "Amount": float(rows.amount[at, column]),
            "Regulations": ",".join(crif.regulation_sets[rows.regulations[at]]),
        }


def half_supplied(document, largest):
    """Every other trade is known only by its rows. One more is in both, under one regulation."""
    own = margincast.crif(document).select(
        pl.exclude("PortfolioID", "TradeType", "IMModel", "AmountUSD")
    )
    trades, (both, *_) = document["trades"][::2], document["trades"]
    own = own.filter(~pl.col("TradeID").is_in([one["id"] for one in trades[1:]]))
    own = own.with_columns(
        Regulations=pl.when(pl.col("TradeID") == both["id"])
        .then(pl.lit("ESA"))
        .otherwise(pl.lit("ESA,USPR"))
    )
    others = pl.DataFrame(
        random_rows(400, seed=2, names=2, largest=largest), infer_schema_length=None
    )
    others = others.select(
        *(pl.col(name) for name in own.columns if name in others.columns),
        EndDate=(1 + pl.int_range(pl.len()) // 10 % 7).cast(pl.String),
        Regulations=pl.Series(["ESA", "USPR", "ESA,USPR", "USPR"] * 100),
    ).with_columns(AmountCurrency=pl.lit(document["currency"]), TradeID="X" + pl.col("TradeID"))
    ratios = pl.DataFrame(RATIOS, ["RiskType", "Qualifier", "Amount", "Regulations"], orient="row")
    frame = pl.concat([own, others, ratios], how="diagonal_relaxed")
    frame = frame.with_columns(PostRegulations="Regulations").rename(
        {"Regulations": "CollectRegulations"}
    )
    return document | {"trades": trades, "supplied": {"crif": frame, "covers": "others"}}


ONE_CURRENCY = modelled(
    swap("a", notional=1e8),
    swap("b", notional=7e7, end=7.3, direction="receiver"),
    swaption("c", notional=9e7, settlement="cash"),
    swaption("d", notional=5e7, expiry=3.0, start=3.0, position="short"),
    grid={"steps": 5},
)
SEVERAL = three_currencies(grid={"steps": 5})


@pytest.mark.parametrize(
    ("document", "largest"),
    [(ONE_CURRENCY, 1e9), (ONE_CURRENCY, 1e4), pytest.param(SEVERAL, 1e3, marks=pytest.mark.slow)],
    ids=["concentrated", "small", "several currencies"],
)
@pytest.mark.filterwarnings("ignore:FX rate .* looks inverted")  # a path may take it that far
def test_margin_on_each_path_is_simm_of_that_paths_joint_crif(document, largest):
    job = load_job(half_supplied(document, largest))
    netting_set, paths = net_netting_set(job), 4
    book, grid, run_off = netting_set.book, netting_set.grid, netting_set.netted.run_off
    spots = book.market.fx.spots if book.market.fx else ()
    whole = book.on(grid).risk(states_on(winding_paths(book.currencies, spots), book, grid.times))
    whole = whole._replace(supplied=whole.supplied._replace(factors=None))  # as it is only aged
    margins = total(margin_of(job).figures([whole]))
    aged = run_off.aged_rows(run_off.netted.ageing, grid)
    aged = aged._replace(amount=job.margin.sign * aged.amount)
    for date in range(len(grid.times) - 1):
        risk, found = on_date(whole, date), margins[date]
        for path in range(paths):
            joint = list(written(aged, run_off.crif, job.margin.parameters, date))
            names = "RiskType", "Qualifier", "Amount", "Regulations"
            joint += [dict(zip(names, ratio, strict=True)) for ratio in RATIOS]
            joint += [
                {
                    "ProductClass": key.product_class,
                    "RiskType": key.risk_type,
                    "Qualifier": key.qualifier,
                    "Label1": label,
                    "Label2": key.sub_curve,
                    "Amount": float(np.broadcast_to(row, paths)[path]),
                    "Regulations": ",".join(key.regulations or ("ESA", "USPR")),
                }
                for key, block in risk.sensitivities.items()
                for label, row in zip(TENOR_LABELS, block, strict=False)
            ]
            frame = pl.DataFrame(joint, infer_schema_length=None).rename(
                {"Regulations": "PostRegulations"}
            )
            expected = simm_margin(
                frame.with_columns(AmountCurrency=pl.lit(job.currency)),
                simm=VERSION,
                side="post",
                currency=job.currency,
                fx_rates={job.currency: float(np.broadcast_to(risk.usd_rate, paths)[path])},
            )
            assert found[path] == pytest.approx(expected.totals[""], rel=1e-9)


@pytest.mark.slow
def test_a_book_that_offsets_its_supplied_half_has_almost_no_margin():
    """Later, modelled deltas move with rates and drop at coupons, and supplied ones do not."""
    trades = swap("a", end=10.0), swap("b", end=7.0, notional=3e6), swap("c", end=3.0)
    hedge = crif_of(*trades, size=-1).with_columns(
        TradeID=pl.col("TradeID").str.replace_many(list("abc"), list("xyz"))
    )
    offset, doubled = (
        dim(supplied(hedge.with_columns(pl.col("Amount", "AmountUSD") * sign), *trades))
        for sign in (1, -1)
    )
    assert offset.spot_im < 1e-12 * doubled.spot_im
    assert offset.mva < 0.1 * doubled.mva


def test_a_trade_in_both_is_modelled_and_only_its_gap_runs_off():
    trades = swap("a"), swap("b", end=3.0, direction="receiver", notional=4e5)
    alone, same = dim(modelled(*trades)), dim(supplied(crif_of(*trades), *trades))
    assert same.dim == pytest.approx(alone.dim, abs=1e-9 * alone.spot_im)
    assert (same.gaps, same.run_off) == ([], None)

    # The desk's system has b the other way round, and a 1% larger.
    theirs = crif_of(trades[0] | {"notional": 1.01e6}, trades[1] | {"direction": "payer"})
    with pytest.warns(MargincastWarning, match="risk of b differ by over 10%"):
        found = dim(supplied(theirs, *trades))
    assert found.spot_im == pytest.approx(
        simm_margin(theirs, simm=VERSION).totals["portfolio"], rel=1e-12
    )
    worst, small = found.gaps
    assert (worst["trade"], small["trade"]) == ("b", "a")
    assert worst["margin"] == pytest.approx(2 * worst["modelled_margin"])
    assert small["margin"] == pytest.approx(0.01 * small["modelled_margin"])
    top = found.gaps_frame().row(0, named=True)
    (booked,) = theirs.filter(TradeID="b", Label1="3y")["Amount"]
    assert (top["trade"], top["label1"]) == ("b", "3y")
    assert (top["supplied"], top["modelled"]) == pytest.approx((booked, -booked))


def test_a_modelled_trade_that_the_crif_puts_under_schedule_has_no_simm():
    lines = "a,5,Rates,Notional,,,,,1000000,Schedule", "a,5,Rates,PV,,,,,1,Schedule"
    with pytest.warns(MargincastWarning, match="no row of a that counts in SIMM's RatesFX"):
        found = dim(supplied(rows(*lines, more=["IMModel"]), swap("a", fixed_rate=0.02)))
    assert found.dim == pytest.approx(found.dim_by_type["schedule"]) and found.npv > 0
    assert found.spot_im == pytest.approx(40_000)


EXOTIC = rows("x,2,Equity,Risk_Equity,X,11,,,1000")
XML = """<Portfolio><Trade id="x"><TradeType>EquitySwap</TradeType>
<Envelope><NettingSetId>N</NettingSetId></Envelope><EquitySwapData/></Trade></Portfolio>"""


@pytest.mark.parametrize("form", ["list", "table", "xml"])
def test_a_type_that_we_cannot_price_falls_back_on_its_rows_and_says_so(tmp_path, form):
    exotic = {"id": "x", "type": "equity_swap", "underlying": "X", "notional": "500 shares"}
    (tmp_path / "book.xml").write_text(XML)
    table = pl.DataFrame([{k: str(v) for k, v in one.items()} for one in (swap(), exotic)])
    trades = {"list": [swap(), exotic], "table": table, "xml": str(tmp_path / "book.xml")}[form]
    document = supplied(EXOTIC, swap()) | {"trades": trades}
    with pytest.warns(
        MargincastWarning, match="trade x: .*(?i:equity_?swap).*is run off from its rows"
    ):
        found = dim(document)
    equity = dim(supplied(EXOTIC))
    assert found.run_off["trades"] == ["x"]
    assert found.run_off["spot_im"] == pytest.approx(equity.spot_im, rel=1e-8)
    assert found.run_off["mva"] == pytest.approx(equity.mva, rel=1e-4)
    assert found.run_off["share_of_mva"] == pytest.approx(equity.mva / found.mva, rel=1e-4)
    with pytest.raises(InputError, match=r"(?i)equity_?swap|underlying"):
        dim(document | {"supplied": {"crif": EXOTIC.with_columns(TradeID=pl.lit("other"))}})


def test_portfolios_join_netting_sets_by_name_or_by_their_trades():
    frame = crif_of(swap("a", netting_set="N"), swap("b", netting_set="M"))
    job = load_job(supplied(frame, swap("a"), swap("b")))
    assert [trade.netting_set for trade in job.trades] == ["N", "M"]
    with pytest.raises(InputError, match="trade c: netting_set: is missing"):
        load_job(supplied(frame, swap("a"), swap("c")))
    with pytest.raises(InputError, match=r"trade a: is in the netting set M, but .* that id in N"):
        load_job(supplied(frame, swap("a", netting_set="M")))
    with pytest.warns(MargincastWarning, match="nothing nets between the two"):
        job = load_job(supplied(frame, swap("c", netting_set="L")))
    assert list(job.by_group()) == [*"LNM"]
    assert list(load_job(supplied(EXOTIC, swap(netting_set="N"))).supplied) == ["N"]


def test_a_run_needs_trades_or_a_crif_and_crif_writes_both():
    with pytest.raises(InputError, match="trades: is missing"):
        dim({key: value for key, value in modelled().items() if key != "trades"})
    with pytest.raises(InputError, match="no trade is modelled"):
        margincast.crif(supplied(EXOTIC))
    written = margincast.crif(supplied(EXOTIC, swap()))
    assert set(written["TradeID"]) == {"swap", "x"}
