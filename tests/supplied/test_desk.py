"""What-if, allocation, Greeks and the report, against whole runs of changed books."""

import random

import polars as pl
import pytest

import margincast
from benchmarks import books
from benchmarks.supplied import write_run
from margincast import dim
from margincast.analytics.what_if import change
from margincast.supplied.run_off import RunOff
from tests.supplied.books import crif_of, rows, supplied
from tests.support import swap, swaption

SUM = {"grid": {"every": "6M", "integration": "sum"}}
FRAME = rows(
    "r,7,RatesFX,Risk_IRCurve,USD,,5y,OIS,-500",
    "r,7,RatesFX,Risk_IRCurve,USD,,10y,Libor3m,-300",
    "j,10,RatesFX,Risk_IRCurve,JPY,,10y,OIS,900",
    "c,5,Credit,Risk_CreditQ,X,3,5y,USD,70",
    "e,2.2,RatesFX,Risk_Equity,Y,11,,,400",
    ",,,Param_ProductClassMultiplier,RatesFX,,,,1.25",
)


def resized(frame, trade, size):
    amount = pl.col("AmountUSD").cast(pl.Float64)
    return frame.with_columns(
        pl.when(pl.col("TradeID") == trade).then(amount * size).otherwise(amount)
    )


@pytest.mark.slow
def test_a_quote_against_a_supplied_book_is_the_difference_of_two_runs():
    document, new = supplied(FRAME, swap(), grid={"every": "6M"}), swap("new", end=8.0)
    del document["trades"]
    book, before = margincast.prepare(document), dim(document)
    rest = FRAME.filter(pl.col("TradeID").ne_missing("r"))
    without = {"supplied": document["supplied"] | {"crif": rest}}
    for question, changes in (
        ({"add": new}, {"trades": [new]}),
        ({"unwind": "r"}, without),
        ({"add": new, "unwind": "r"}, without | {"trades": [new]}),
    ):
        quote, after = book.what_if(**question), dim(document | changes)
        gap = abs(quote.incremental_mva - (after.mva - before.mva))
        assert gap <= min(quote.error + after.mva_error + before.mva_error, 5e-4 * before.mva)
        assert quote.run_off["share_of_mva"] == 1
    with pytest.raises(margincast.InputError, match="already has this id"):
        book.what_if(swap("r"))


@pytest.mark.slow
def test_a_quote_that_a_large_crif_diversifies_needs_no_finer_grid(tmp_path, monkeypatch):
    """Its error still covers the gap to the refined figure."""
    run, new = (
        write_run(tmp_path / "run", 100_000, 100),
        books.swap(random.Random(1), "new", years=10),
    )
    book = margincast.prepare(run)
    with monkeypatch.context() as patch:
        patch.delattr(RunOff, "risk")  # to age the CRIF again would now fail
        quick = book.what_if(new)
    monkeypatch.setattr(change, "DOUBTFUL", 0.0)
    refined = book.what_if(new)
    assert abs(quick.incremental_mva - refined.incremental_mva) + refined.error < quick.error


@pytest.mark.slow
def test_unwinding_a_trade_that_is_in_both_takes_its_gap_too():
    trades = swap("a"), swaption("b")
    frame = pl.concat([crif_of(*trades, size=1.05), FRAME], how="diagonal_relaxed").drop(
        "PortfolioID"
    )
    document = supplied(frame, *trades, **SUM)
    rest = supplied(frame.filter(pl.col("TradeID").ne_missing("a")), trades[1], **SUM)
    quote = margincast.what_if(document, unwind="a", paths=512)
    assert quote.incremental_mva == pytest.approx(
        dim(rest, paths=512).mva - dim(document, paths=512).mva, rel=0.01
    )


@pytest.mark.parametrize(
    "trades", [(), pytest.param((swap("a"), swap("b")), marks=pytest.mark.slow)]
)
def test_shares_add_up_and_each_matches_a_bump_of_its_trade(trades):
    frame = FRAME
    if trades:
        own = crif_of(trades[0], size=1.05).select(FRAME.columns)
        frame = pl.concat([FRAME, own], how="vertical_relaxed")
    document = supplied(frame, *trades, **SUM)
    whole, found = dim(document), margincast.allocate(document)
    assert sum(share.dim for share in found.trades) == pytest.approx(
        whole.dim, abs=1e-8 * whole.spot_im
    )
    assert found.spot_im == pytest.approx(whole.spot_im, rel=1e-8)
    assert found.run_off["mva"] == pytest.approx(whole.run_off["mva"], rel=1e-4)
    assert found.run_off["spot_im"] == pytest.approx(whole.run_off["spot_im"], rel=1e-8)
    for share in found.trades:
        assert share.is_run_off == (share.id not in "ab")
        up, down = (
            dim(
                supplied(
                    resized(frame, share.id, size),
                    *(
                        one | {"notional": 1e6 * size} if one["id"] == share.id else one
                        for one in trades
                    ),
                    **SUM,
                )
            )
            for size in (1.001, 0.999)
        )
        assert share.mva == pytest.approx((up.mva - down.mva) / 0.002, abs=1e-4 * whole.mva)
        assert share.spot_im == pytest.approx((up.spot_im - down.spot_im) / 0.002, rel=1e-4)


@pytest.mark.slow
def test_shares_add_up_past_concentration_thresholds_and_a_csa_threshold():
    frame = resized(resized(resized(FRAME, "e", 1e7), "j", 1e6), "c", 1e6)
    document = supplied(frame, swap(notional=1e12), csa={"threshold": 1e9}, **SUM)
    whole, found = dim(document), margincast.allocate(document)
    assert sum(share.mva for share in found.trades) == pytest.approx(whole.mva, rel=1e-8)
    assert found.spot_im == pytest.approx(whole.spot_im, rel=1e-8)


@pytest.mark.parametrize("trades", [(), pytest.param((swap(),), marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:these Greeks move supplied")
def test_greeks_match_a_bump_of_each_curve(trades):
    def document(usd=0.03, jpy=0.01):
        found = supplied(FRAME, *trades, rate=usd, **SUM)
        found["rates"]["USD"].pop("model", None)  # which would hold each swap at today's par rate
        found["rates"]["JPY"] = {"curve": {"type": "flat", "rate": jpy}}
        return found

    greeks = {(one.group, one.name): one.value for one in margincast.greeks(document()).greeks}
    for group, key, rate in (("USD curve", "usd", 0.03), ("JPY curve", "jpy", 0.01)):
        up, down = (dim(document(**{key: rate + step})).mva for step in (1e-4, -1e-4))
        assert greeks[group, "beta0"] == pytest.approx((up - down) / 2, rel=1e-4)


@pytest.mark.slow
def test_the_report_says_what_is_run_off_and_shows_the_gaps(tmp_path):
    own = crif_of(swap("<b>"), size=1.05).select(FRAME.columns)
    frame = pl.concat([FRAME, own], how="vertical_relaxed")
    dim(supplied(frame, swap("<b>"), **SUM), report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Run off, share of MVA" in page and "r (run off)" in page
    assert "<td>&lt;b&gt;</td>" in page.partition('id="gaps"')[2] and "<td><b>" not in page
