"""Trades as traders type them, and the netting sets and sizes that their files imply."""

import datetime as dt
import math

import polars as pl
import pytest

import margincast
from margincast import InputError, MargincastWarning
from margincast.run_file.candidates import read_candidates
from margincast.run_file.load import build_job, load_job
from margincast.run_file.source import read_spec
from tests.support import rates, run, swap, today_of

ROW = {"id": "A", "type": "swap", "direction": "payer", "notional": "1000000", "index": "SOFR"}
ROW |= {"start": "2025-07-02", "end": "2030-07-02", "fixed_rate": "3%"}


def table(*changes):
    rows = [ROW | {"id": f"T{at}"} | change for at, change in enumerate(changes)]
    return pl.DataFrame(rows, infer_schema_length=None)


def job(trades, **keys):
    return load_job(run(valuation_date="2025-06-30", **keys) | {"trades": trades})


@pytest.mark.parametrize(
    ("cells", "key", "expected"),
    [
        *(({"notional": text}, "notional", 1e7) for text in ("10m", "10MM", "10 mio", "10000k")),
        ({"notional": "0.01bn"}, "notional", 1e7),
        *(({"direction": text}, "direction", "payer") for text in ("P", "Pay Fixed", "Rec Float")),
        *(({"direction": text}, "direction", "receiver") for text in ("R", "Receive-Fixed")),
        ({"type": "FRA", "index": "USD-TermSOFR-3M", "direction": "Sell"}, "direction", "receiver"),
        ({"start": "spot"}, "start", dt.date(2025, 7, 2)),
        ({"start": "5Y", "end": "5Y"}, "start", dt.date(2030, 7, 2)),
        ({"start": "5Y", "end": "5Y"}, "end", dt.date(2035, 7, 2)),
        ({"start": "today", "end": "18M", "stub": "short_front"}, "end", dt.date(2026, 12, 30)),
    ],
)
def test_in_a_table_and_in_a_run_file(cells, key, expected):
    for trades in (table(cells, {}), [ROW | cells]):
        assert getattr(job(trades).trades[0], key) == expected


def test_a_swaption_starts_at_spot_from_its_expiry():
    terms = {"type": "swaption", "position": "buy", "expiry": "1Y", "end": "10Y"}
    for trade in job(table(terms | {"start": "spot"}, terms | {"start": "1Y"})).trades:
        days = [str(day) for day in (trade.expiry, trade.start, trade.end)]
        assert days == ["2026-06-30", "2026-07-02", "2036-07-02"]


def test_without_a_valuation_date_tenors_are_years():
    (trade,) = load_job(run(swap(start="6M", end="2Y"))).trades
    assert (trade.start, trade.end) == (0.5, 2.5)


def test_a_suffix_follows_the_tables_decimal_mark():
    assert job(table({"notional": "2,5m", "fixed_rate": "3,5%"})).trades[0].notional == 2.5e6


def test_the_usual_headings():
    headings = ["Deal ID", "Product", "Pay/Rec", "Nominal", "Floating Rate Option", "Effective"]
    frame = table({"end": "5Y"})
    frame.columns = [*headings, "Tenor", "Coupon"]
    assert job(frame).trades == job(table({})).trades


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"direction": "Buy"}, "does 'Buy' pay or receive"),
        ({"end": "5Y5Y"}, "5Y5Y"),
        ({"end": "spot"}, "must be a date or a tenor"),
        ({"notional": "5%"}, "not a number"),
        ({"Notional (mm)": "5"}, "unknown column 'Notional .mm.': the nearest are notional,"),
    ],
)
def test_what_is_ambiguous_is_refused(cells, words):
    with pytest.raises(InputError, match=words):
        job(table(cells))


def test_each_leg_can_have_its_own_conventions():
    """The end is a Saturday, and the Friday before it is a holiday in America alone."""
    own = {"fixed_business_day_convention": "unadjusted", "fixed_payment_calendar": "London"}
    own |= {"fixed_payment_convention": "preceding", "fixed_payment_lag": "0"}
    (value,) = today_of(job(table({"start": "2025-07-07", "end": "2026-07-04"} | own))).values
    fixed = 0.03 * 362 / 360 * math.exp(-0.03 * 368 / 365)
    floating = math.expm1(0.03 * 364 / 365) * math.exp(-0.03 * 373 / 365)
    assert value == pytest.approx(1e6 * (floating - fixed))


def sets_of(*changes):
    return [trade.netting_set for trade in job(table(*changes)).trades]


@pytest.mark.parametrize("column", ["Portfolio", "Counterparty", "CSA", "Legal Entity", "IM Type"])
def test_whatever_identifies_a_netting_set_splits_it(column):
    assert sets_of({column: "X"}, {column: "Y"}) == ["X", "Y"]
    rows = [{"netting_set": name, column: cell} for name, cell in ("NX", "NY", "MX")]
    assert sets_of(*rows) == (["N", "N", "M"] if column == "Portfolio" else ["N / X", "N / Y", "M"])


def test_a_blank_identifier_is_warned_of():
    with pytest.warns(MargincastWarning, match="counterparty is blank for a part of 'N'"):
        assert sets_of({"netting_set": "N", "counterparty": "X"}, {"netting_set": "N"}) == ["N"] * 2


def test_a_candidate_joins_the_set_that_agrees_with_it():
    book = table(*({"netting_set": "N", "counterparty": name} for name in "XY"))
    spec, inputs = read_spec(run(valuation_date="2025-06-30") | {"trades": book})
    build_job(spec, inputs)

    def set_of(**cells):
        (trade,) = read_candidates(table(cells), spec, inputs)[0].values()
        return trade.netting_set

    assert set_of(counterparty="Y") == set_of(netting_set="N", counterparty="Y") == "N / Y"
    assert set_of(netting_set="N / X") == "N / X"
    assert set_of() is None
    with pytest.raises(InputError, match="could be N / X, N / Y"):
        set_of(netting_set="N")


def market(kind, **columns):
    return {"rates": {"USD": rates() | {"curve": {"type": kind, "file": pl.DataFrame(columns)}}}}


TENORS = ["1Y", "2Y", "5Y", "7Y"]


@pytest.mark.parametrize(
    ("trades", "keys", "words"),
    [
        (table({"fixed_rate": "0.12"}), {}, "row 1, fixed_rate '0.12': is read as 12%"),
        (table({"spread": "0.02"}), {}, "row 1, spread '0.02': is read as a decimal"),
        ({"file": table({"spread": "10"}), "rate_unit": "percent"}, {}, "spread '10': is 5% or"),
        ([ROW | {"spread": 0.1}], {}, r"trades\[1\]: trade A: spread: 0.1 is read as 10%"),
        ([ROW | {"notional": "5000bn"}], {}, r"trade A: notional: 5e\+12 is over"),
        ([ROW | {"notional_steps": "2027-07-02:0.5"}], {}, "notional_steps: 0.5 is far from"),
        ([ROW | {"notional": "10m"}], {"csa": {"threshold": 50}}, 'csa.threshold: .* "50m"'),
        ([ROW], {"rate": 0.2}, "rates.USD.curve.rate: 0.2 is read as 20%"),
        ([ROW], {"sigma": 0.08}, "rates.USD.model.sigma: 0.08 is read as 8%"),
        ([ROW], market("table", time=[30, 3650], zero_rate=[0.03, 0.03]), "row 2, time '3650'"),
        ([ROW], market("table", tenor=TENORS, zero_rate=["3%", "3%", "30%", "3%"]), "row 3, zero"),
        ([ROW], market("quotes", tenor=TENORS, quote=["4%", "0.04%", "4%", "4%"]), r"2Y \(row 2"),
        (
            [ROW],
            market("table", tenor=["7Y"], maturity_date=["2031-12-31"], df=[0.8]),
            "another day's curve",
        ),
    ],
)
def test_an_implausible_size_is_named_in_the_notes(trades, keys, words):
    with pytest.warns(MargincastWarning, match=words) as said:
        notes = job(trades, **keys).notes
    assert list(notes) == [str(one.message) for one in said]


def test_a_unit_in_the_cell_is_taken_at_its_word():
    assert job(table({"fixed_rate": "45%", "spread": "10%"}), rate="45%").notes == ()


def test_a_loaded_run_keeps_its_warnings_until_their_key_changes():
    with pytest.warns(MargincastWarning):
        loaded = margincast.load(run(swap(), funding={"spread": 0.1}))
    assert "funding.spread" in load_job(loaded).notes[0]
    assert load_job(loaded.replace(funding={"spread": 0.01})).notes == ()
