"""Every trade that we accept from ORE's examples, valued beside ORE."""

import datetime as dt
import math
import re
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import product
from xml.etree import ElementTree

import pytest

from margincast import InputError
from margincast.run_file.load import load_job
from margincast.trades.products.bermudans import BermudanSwaption
from margincast.trades.volatility import QuotedVolatility
from tests.conformance.ore_values import NORMAL_VOLATILITY, ore_values, our_market
from tests.io import ore_xml
from tests.support import today_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::margincast.MargincastWarning")]

_NEXT_TO_NOTHING = 1e-4
TOLERANCE = 1e-6  # of notional: 0.01 bp


def portfolio(trades):
    return f"<Portfolio>{''.join(trades)}</Portfolio>"


def our_value(path, trade, today, currencies):
    """With its notional, both in dollars."""
    path.write_text(portfolio([trade]), encoding="utf-8")
    run = {"valuation_date": today, "trades": path, "grid": {"steps": 1}}
    run |= our_market(currencies) | {"funding": {"spread": 0.005}}
    job = load_job(run)
    (own,) = job.trades
    if not isinstance(own, BermudanSwaption):  # ORE has the model for these, and no convexity
        for section in run["rates"].values():
            section["model"] = section["model"] | {"sigma": _NEXT_TO_NOTHING}
        job = load_job(run)
        is_bounded = own.type != "swap" or own.cap_rate is not None or own.floor_rate is not None
        if isinstance(own, QuotedVolatility) and is_bounded:
            job = replace(job, trades=(own.model_copy(update={"volatility": NORMAL_VOLATILITY}),))
    return today_of(job).values[0], own.notional * job.fx_spot(own.paid_in("USD"))


def census_trades(census):
    """By currencies and a valuation date before they start, so that no fixing is needed."""
    groups = defaultdict(dict)
    for node in ElementTree.parse(census).getroot():
        named = (one.text or "" for one in node.iter() if one.tag.endswith("Currency"))
        currencies = frozenset({"USD", *(name.strip() for name in named if len(name.strip()) == 3)})
        dated = " ".join(one.text or "" for one in node.iter() if "Date" in one.tag)
        year = min(map(int, re.findall(r"\b((?:19|20)\d\d)-?\d\d-?\d\d\b", dated)), default=2016)
        today = dt.date(year - 1, 11, 15)
        today -= dt.timedelta(max(today.weekday() - 4, 0))
        groups[currencies, today][node.get("id")] = ElementTree.tostring(node, "unicode")
    return groups


def gaps_to_ore(python, folder, trades, today, currencies):
    """Of each trade that we accept, as a share of its notional. NaN where ORE gives no value."""
    ours = {}
    for name, trade in trades.items():
        with suppress(InputError):
            ours[name] = our_value(folder / "trade.xml", trade, today, currencies)
    if not ours:
        return {}
    accepted = portfolio(trades[name] for name in ours)
    theirs = ore_values(python, folder / "ore", accepted, today, currencies)
    return {
        name: (value - theirs.get(name, math.nan)) / size for name, (value, size) in ours.items()
    }


def awkward_trades():
    """What the examples lack: rare day counts on stubs, steps near a roll, and odd FRAs."""
    for day_count, rule in product(
        ("ACT/ACT.ICMA", "30E/360E", "ACT/365L", "ACT/ACT.AFB", "1/1", "Simple", "NL/365", "A364"),
        ("Forward", "Backward"),
    ):
        rules = f"{ore_xml.RULES}<Rule>{rule}</Rule>"
        yield ore_xml.swap(
            start="2026-01-20", end="2031-02-28", fixed={"day_count": day_count}, rules=rules
        )
    for day in range(13, 19):
        step = f'<Notional startDate="2027-03-{day}">5e6</Notional>'
        yield ore_xml.swap(notionals=ore_xml.amounts(1e7) + step)
    yield from (ore_xml.swap(floating={"tenor": tenor}) for tenor in ("3M", "1Y"))
    yield ore_xml.swap(fixed={"notionals": ore_xml.amounts(2e7), "end": "2029-03-16"})
    for kind, value in (("FixedAmount", 3e6), ("RelativeToInitialNotional", 0.1)):
        for more in (
            "",
            "<StartDate>2027-01-01</StartDate><EndDate>2030-01-01</EndDate><Frequency>1Y</Frequency>",
        ):
            yield ore_xml.swap(extra=ore_xml.amortisation(kind, value, more))
    for inner in (
        "<Lookback>3D</Lookback><ObservationShift>false</ObservationShift>",
        "<RateCutoff>3</RateCutoff>",
        "<IsInArrears>false</IsInArrears>",
    ):
        yield ore_xml.swap(
            "EUR-ESTER",
            start="2026-06-16",
            end="2029-06-16",
            floating={"inner": inner, "tenor": "3M"},
        )
    for start, end in (("03-16", "07-16"), ("03-14", "09-14"), ("03-12", "09-12")):
        usual = ore_xml.SUPPORTED["fra"][0]
        yield usual.replace("03-16", start).replace("09-16", end)


def test_awkward_trades_have_ores_value(ore_python, tmp_path):
    trades = {
        f"T{at}": ore_xml.portfolio({f"T{at}": xml}).splitlines()[1]
        for at, xml in enumerate(awkward_trades())
    }
    gaps = gaps_to_ore(ore_python, tmp_path, trades, dt.date(2025, 2, 10), {"EUR", "USD"})
    assert gaps == pytest.approx(dict.fromkeys(trades, 0.0), abs=TOLERANCE)


# The gaps above 0.1 bp of notional, in basis points, by their cause in docs/validation.md.
KNOWN_GAPS = {
    "Tdb3f399752": 0.113,  # an average of daily rates
    "T798fad0388": -2.594,  # a cap on a ceased index
    **{"Tbbde6381bb": 6.578, "Tc6440dad3e": 6.578, "Tfd7c6174b7": 6.950},  # a fallback's spread
    "T0d8eb0ce7d": -40.128,  # Term SONIA
}


def test_each_accepted_trade_has_ores_value(shared, ore_python, tmp_path):
    gaps = {}
    for (currencies, today), trades in census_trades(shared / "ore/census/trades.xml").items():
        gaps |= gaps_to_ore(ore_python, tmp_path, trades, today, currencies)
    assert len(gaps) >= 540
    large = {name: 1e4 * gap for name, gap in gaps.items() if not abs(gap) <= 10 * TOLERANCE}
    assert large == pytest.approx(KNOWN_GAPS, abs=0.01)
    assert sum(abs(gap) <= TOLERANCE for gap in gaps.values()) >= 520


def test_most_of_the_census_is_valued_on_the_tools_own_market(shared):
    command = sys.executable, shared / "tools/census.py", shared / "ore/census", "--value"
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    valued, count = map(int, re.search(r"Trades valued: +(\d+) of +(\d+)", printed).groups())
    assert valued >= 0.85 * count
    assert "CRASH" not in printed
