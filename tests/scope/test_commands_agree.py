"""Every command takes the same trades into margin, on a book with every kind of scope."""

import datetime as dt

import polars as pl
import pytest

import margincast
from margincast import InputError
from tests.support import rates

pytestmark = pytest.mark.filterwarnings("ignore::margincast.MargincastWarning")

SWAP = {"type": "swap", "direction": "payer", "notional": 50e6, "index": "EUR-ESTR"}
SWAP |= {"start": "2025-02-12", "end": "2028-02-14", "fixed_rate": 0.03, "netting_set": "OAK"}
SWAPTION = SWAP | {"type": "european_swaption", "position": "short", "index": "USD-SOFR"}
SWAPTION |= {"expiry": "2026-02-10", "start": "2026-02-12"}
FORWARD = {"type": "fx_forward", "position": "long", "pair": "EURUSD", "notional": 20e6}
FORWARD |= {"strike": 1.1, "end": "2026-02-12", "netting_set": "OAK"}
IN_CRIF = [
    SWAP | {"id": "plain"},
    SWAPTION | {"id": "standard"},
    SWAP | {"id": "excluded", "notional": 30e6},
    SWAP | {"id": "elsewhere", "netting_set": "ASH", "direction": "receiver"},
]
OTHERS = [
    FORWARD | {"id": "delivered"},
    SWAP | {"id": "legacy", "direction": "receiver", "im_scope": "none"},
    SWAP | {"id": "lacking", "notional": 10e6, "end": "2027-02-12"},
]
MARKET = {
    "valuation_date": dt.date(2025, 2, 10),
    "currency": "EUR",
    "rates": {"EUR": rates(), "USD": rates(rate=0.035)},
    "fx": {"EURUSD": {"spot": 1.1, "volatility": 0.08}},
    "correlation": {
        "factors": ["EUR", "USD", "EURUSD"],
        "matrix": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]],
    },
    "simm": {"version": "2.6"},
    "grid": {"every": "6M", "integration": "sum"},
    "funding": {"spread": 0.005},
    "credit": {"counterparty_intensity": 0.02, "counterparty_recovery": 0.4},
    "csa": {"threshold": 2e5},
}
EQUITY = {"TradeID": "equity", "PortfolioID": "OAK", "ProductClass": "Equity", "Bucket": "1"}
EQUITY |= {"RiskType": "Risk_Equity", "Qualifier": "XYZ", "AmountCurrency": "EUR"}
EQUITY |= {"Amount": 1e4, "AmountUSD": 1.1e4, "EndDate": "2026-08-10"}


def book(covers, with_run_off):
    """The CRIF has each trade's risk 5% larger than the model's, so that there are gaps too."""
    frame = margincast.crif(MARKET | {"trades": IN_CRIF}).with_columns(
        pl.col("Amount", "AmountUSD") * 1.05
    )
    frame = pl.concat([frame, pl.DataFrame([EQUITY])], how="diagonal") if with_run_off else frame
    regulations = pl.col("TradeID").replace_strict({"excluded": "Excluded"}, default="ESA")
    frame = frame.with_columns(
        PostRegulations=regulations, CollectRegulations=regulations, Counterparty="PortfolioID"
    )
    return MARKET | {"trades": IN_CRIF + OTHERS, "supplied": {"crif": frame, "covers": covers}}


@pytest.mark.parametrize("covers", ["all", "others"])
def test_the_written_crif_gives_the_runs_margin_with_no_options(covers, tmp_path):
    document = book(covers, with_run_off=True)
    margincast.crif(document, out=tmp_path / "crif.csv")
    result = margincast.simm_margin(tmp_path / "crif.csv")
    assert (result.currency, result.simm_version) == ("EUR", "2.6")
    # By hand: the modelled trades that count, the CRIF's larger ones, and the equity apart.
    counted = [
        one | {"notional": 1.05 * one["notional"]} for one in IN_CRIF if one["id"] != "excluded"
    ]
    by_hand = margincast.crif(MARKET | {"trades": counted + OTHERS[2:] * (covers == "others")})
    frame = pl.concat([by_hand, pl.DataFrame([EQUITY])], how="diagonal")
    expected = margincast.simm_margin(frame, side="post", simm="2.6", currency="EUR").totals
    assert dict(result.by_side.select("portfolio", "post").rows()) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("covers", "with_run_off"), [("all", False), ("others", True)])
def test_all_commands_agree(covers, with_run_off):
    document, paths = book(covers, with_run_off), {"paths": 256}
    result = margincast.dim(document, **paths)
    oak, ash = result.book
    is_lacking_out = covers == "all"
    assert oak["out_of_scope_ids"] == ["excluded", "legacy", *["lacking"] * is_lacking_out]
    counts = [oak[key] for key in ("modelled", "exempt", "cleared_at_exercise", "run_off")]
    assert counts == [4 - is_lacking_out, 1, 1, with_run_off]
    assert (oak["counterparty"], ash["modelled"]) == ("OAK", 1)
    assert oak["exchanged"] + ash["exchanged"] == pytest.approx(result.dim[0], rel=1e-9)

    posted = margincast.simm_margin(margincast.crif(document)).by_side["post"]
    assert posted.to_list() == pytest.approx([oak["simm"], ash["simm"]], rel=1e-9)
    allocation = margincast.allocate(document, **paths)
    quote = margincast.what_if(document, unwind="legacy", **paths)
    answers = [(allocation, allocation.mva), (quote, quote.mva_before)]
    assert quote.incremental_mva == pytest.approx(0, abs=1e-9 * result.mva)
    assert {one.id for one in allocation.trades if not one.mva} == {
        *oak["out_of_scope_ids"],
        "delivered",
    }
    if with_run_off:
        with pytest.raises(InputError, match="gives none for equity"):
            margincast.exposure(document, **paths)
    else:
        exposure = margincast.exposure(document, **paths)
        answers.append((exposure, exposure.mva))
    for answer, mva in answers:
        assert answer.spot_im == pytest.approx(result.spot_im, rel=1e-9)
        assert mva == pytest.approx(result.mva, rel=1e-9)
        for own, of_dim in zip(answer.book, result.book, strict=True):
            amounts = {key: pytest.approx(of_dim[key]) for key in ("simm", "exchanged")}
            assert own == of_dim | amounts
