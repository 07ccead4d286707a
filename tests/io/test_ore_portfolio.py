"""Trades from ORE's portfolio XML."""

import numpy as np
import pytest

from margincast import InputError, MargincastWarning
from margincast.run_file.load import load_job
from tests.io.ore_xml import (
    RULES,
    SUPPORTED,
    amortisation,
    amounts,
    cap_floor,
    portfolio,
    swap,
    swaption,
    trade,
)
from tests.trades.quantlib_market import run_of, spot_of

CURVE = {"type": "nelson-siegel", "beta0": 0.03, "beta1": -0.01, "beta2": 0.01}
MARKET = ("2025-02-10", "EUR", {"curve": CURVE})


def on_floating(xml, index="EUR-EURIBOR-6M"):
    return swap(index, floating={"inner": xml})


REFUSED = {
    "type FxBarrierOption": trade("FxBarrierOption"),
    "American style": swaption(style="American"),
    "leg of type CMS": swap().replace(">Floating<", ">CMS<"),
    "one paid and one received": swaption().replace("<Payer>true", "<Payer>false"),
    "NakedOption": on_floating("<Floors><Floor>0</Floor></Floors><NakedOption>1</NakedOption>"),
    "IsAveraged": on_floating("<IsAveraged>true</IsAveraged>"),
    "Lookback '5D'": on_floating("<Lookback>5D</Lookback>"),
    "FixingDays beside a Lookback": on_floating(
        "<FixingDays>2</FixingDays><Lookback>5D</Lookback>", "EUR-ESTER"
    ),
    "NeverHeardOf '0'": on_floating("<NeverHeardOf>0</NeverHeardOf>"),
    "Type Annuity": swap(extra=amortisation("Annuity", 1e6)),
    "'1,000' is not a number": swap(notionals=amounts("1,000")),
    "Rule ThirdWednesday": swap(rules=RULES + "<Rule>ThirdWednesday</Rule>"),
    "unknown calendar 'Mars'": swap(rules=RULES.replace("TARGET", "Mars")),
    "would be 250%": swap(rate=2.5),
    "TradeActions": swap()
    + "<TradeActions><TradeAction><Type>Conversion</Type></TradeAction></TradeActions>",
    "ExerciseFee": swaption("<ExerciseFees><ExerciseFee>100</ExerciseFee></ExerciseFees>"),
    "ParYieldCurve": swaption("<SettlementMethod>ParYieldCurve</SettlementMethod>"),
    "PaymentData": swaption("<PaymentData><Dates><Date>2031-03-17</Date></Dates></PaymentData>"),
    "Cap changes": cap_floor("<Caps><Cap>0.03</Cap><Cap>0.04</Cap></Caps>"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "portfolio.xml").write_bytes(text.encode(encoding))
        return path

    return save


def test_each_trade_has_the_value_and_risk_of_our_own_terms(saved):
    path = saved(portfolio({name: xml for name, (xml, _) in SUPPORTED.items()}))
    read = spot_of(*MARKET, path)
    typed = spot_of(*MARKET, [{"id": name, **terms} for name, (_, terms) in SUPPORTED.items()])
    assert read.ids == typed.ids
    np.testing.assert_allclose(read.values, typed.values, rtol=1e-12)
    np.testing.assert_allclose(read.deltas_by_trade, typed.deltas_by_trade, atol=1e-7)
    assert {one.netting_set for one in load_job(run_of(*MARKET, path)).trades} == {"N"}


def test_all_that_we_cannot_honour_is_refused_at_once(saved):
    trades = {f"T{at}": xml for at, xml in enumerate(REFUSED.values())}
    with pytest.raises(InputError) as caught:
        load_job(run_of(*MARKET, saved(portfolio(trades | {"good": swap()}))))
    lines = str(caught.value).splitlines()[1:]
    for at, (line, cause) in enumerate(zip(lines, REFUSED, strict=True)):
        assert f"line {at + 2}: trade T{at}: " in line and cause in line


def test_a_break_is_passed_over_with_a_warning(saved):
    actions = "<TradeActions><TradeAction><Type>Break</Type></TradeAction></TradeActions>"
    with pytest.warns(MargincastWarning, match="a trade with a break is taken to run to its end"):
        broken, plain = spot_of(
            *MARKET, saved(portfolio({"B": swap() + actions, "T": swap()}))
        ).values
    assert broken == plain


def test_an_expiry_that_has_passed_is_not_exercised_unless_the_file_says_so(saved):
    past = swaption().replace("2026-03-12", "2025-02-03")
    with pytest.warns(MargincastWarning, match="read as not exercised"):
        assert spot_of(*MARKET, saved(portfolio({"S": past, "T": swap()}))).values[0] == 0
    used = past.replace(
        "</OptionData>", "<ExerciseData><Date>2025-02-03</Date></ExerciseData></OptionData>"
    )
    entered, plain = spot_of(*MARKET, saved(portfolio({"S": used, "T": swap()}))).values
    assert entered == pytest.approx(plain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE p [<!ENTITY rate "0.02">]>' + portfolio({"S": swap(rate="&rate;")}), "DOCTYPE"),
        (portfolio({"S": swap()})[:-5], "line 3: not well-formed"),
        ("<Portfolio/>", "the book is empty"),
        ("<Conventions><Swap/></Conventions>", "has Conventions, where ORE has a Portfolio"),
        (portfolio({"S": swap(), "S ": swap()}), "duplicate id 'S'"),
        ("<a>" * 100, "nested more than"),
    ],
)
def test_bad_files(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_job(run_of(*MARKET, saved(text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1250"])
def test_encodings(saved, encoding):
    declaration = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\r\n'
    path = saved(declaration + portfolio({"Łódź": swap()}), encoding)
    assert load_job(run_of(*MARKET, path)).trades[0].id == "Łódź"
