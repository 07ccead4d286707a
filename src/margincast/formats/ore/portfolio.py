"""Trades from ORE's portfolio XML. What we cannot honour is refused, never passed over."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from margincast.basics.fields import read_date, squash
from margincast.errors import InputError, UnsupportedError, warn
from margincast.formats.ore import fx as ore_fx
from margincast.formats.ore.legs import OreLeg, Terms, read_leg
from margincast.formats.ore.options import bounds, exercise_terms, premium_terms
from margincast.formats.ore.schedules import Reading
from margincast.formats.ore.xml_node import Node, number, parse_xml
from margincast.market.dates import Rolling, adjust

_OFF = ("0", "0d")
# Elements that change no price at these values; with None, at any.
_IDLE: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys(("OptionType", "PayOffAtExpiry", "AutomaticExercise"), None),
    # The first three are read on an overnight rate, and not on a term one.
    **dict.fromkeys(("IsAveraged", "Lookback", "RateCutoff", "HasSubPeriods"), _OFF),
    **dict.fromkeys(("IncludeSpread", "NakedOption", "SubtractInflationNotionalAllCoupons"), _OFF),
    **dict.fromkeys(("LocalCapFloor", "ExerciseFee", "MidCouponExercise"), _OFF),
    **dict.fromkeys(("RemoveFirstDate", "RemoveLastDate", "StrictNotionalDates"), _OFF),
    "TelescopicValueDates": None,
    "ObservationShift": None,  # of a lookback, on a term rate that has none
    "ApplyObservationShift": None,
    "Gearing": ("1",),
    "Settlement": ("physical",),
}


def count_trades(path: Path) -> int:
    """By their closing tags, without parsing or holding the file."""
    tag, count, text = b"</Trade>", 0, b""
    with path.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            text = text[1 - len(tag) :] + chunk
            count += text.count(tag)
    return count


def read_portfolio(name: str, text: str) -> Node:
    root = parse_xml(name, text)
    others = [node for node in root.children if node.tag != "Trade"]
    if root.tag != "Portfolio" or others:
        found = root if root.tag != "Portfolio" else others[0]
        raise InputError(
            f"{name}, line {found.line}: has {found.tag}, where ORE has a Portfolio of Trades"
        )
    return root


def trade_terms(trade: Node, reading: Reading) -> Terms:
    """The keys of our own trade. Raises ValueError."""
    kind = trade.text("TradeType")
    if squash(kind) not in _TYPES:
        raise UnsupportedError(f"type {kind} is not supported")
    tag, read = _TYPES[squash(kind)]
    tag = "SwapData" if read is _any_swap and trade.find("SwapData") else tag
    data = trade.one(tag)
    terms, name = read(data, reading), reading.name
    _pass_over_breaks(trade, name)
    for floating in data.all("LegData/FloatingLegData"):
        _check_own_fixings(floating, reading)
    own = replace(trade, children=[node for node in trade.children if node.tag != "Envelope"])
    if unread := list(own.unread(_IDLE)):
        listed = ", ".join(value.removeprefix(f"{tag}/") for value in unread[:5])
        raise UnsupportedError(
            f"{listed}: not supported, and leaving it out could change the price"
        )
    return terms


def _check_own_fixings(floating: Node, reading: Reading) -> None:
    """Every trade takes the run's fixings, so one whose own differ from those is refused."""
    for fixing in floating.all("HistoricalFixings/Fixing"):
        rate, day = number(fixing), read_date(fixing.attribute("fixingDate"))
        name = reading.conventions.index(floating.text("Index")).name
        if not math.isclose(
            of_run := reading.fixings.rates.get((name, day), rate), rate, abs_tol=1e-9
        ):
            raise UnsupportedError(
                f"its HistoricalFixings have {name} at {rate:g} on {day}, and the run's `fixings` "
                f"have {of_run:g}: a trade's own fixings are not supported"
            )


def _pass_over_breaks(trade: Node, name: str) -> None:
    """A break is at the trade's value, so it changes no price. Any other action stays unread."""
    for actions in trade.all("TradeActions"):
        kinds = ([squash(node.content) for node in one.all("Type")] for one in actions.children)
        kept = [one for one, kind in zip(actions.children, kinds, strict=True) if kind != ["break"]]
        if len(kept) < len(actions.children):
            warn(
                f"{name}: a trade with a break is taken to run to its end, and pay margin till then"
            )
        actions.children = kept


def _any_swap(data: Node, reading: Reading) -> Terms:
    legs = [read_leg(node, reading) for node in data.all("LegData")]
    if not legs:
        raise ValueError(f"{data.tag} has no LegData")
    if not _are_plain(legs):
        swap_legs = [leg.as_swap_leg() for leg in legs]
        return {"type": "multi_leg_swap", "legs": swap_legs} | ore_fx.settlement(data)
    terms = _swap(legs)
    # A basis swap's bounds stay unread, and so are refused.
    floating = data.all("LegData/FloatingLegData") if terms["type"] == "swap" else []
    return terms | (bounds(floating[0]) if floating else {})


def _are_plain(legs: Sequence[OreLeg]) -> bool:
    """Whether they make a swap or a basis swap."""
    if len(legs) != 2 or not all(leg.is_plain for leg in legs):
        return False
    first, second = legs
    is_one_currency, floats = first.currency == second.currency, bool(first.index or second.index)
    return is_one_currency and floats and first.pays != second.pays


def _swap(legs: Sequence[OreLeg]) -> Terms:
    fixed, floating = sorted(legs, key=lambda leg: bool(leg.index))
    if fixed.index:
        paid, received = legs if legs[0].pays else legs[::-1]
        other = _floating(received)
        return {
            **{"type": "basis_swap", "direction": "payer"},
            **_dates_and_notionals({"float_leg": paid, "other_leg": received}),
            **_floating(paid),
            **{f"other_{key.removeprefix('float_')}": value for key, value in other.items()},
        }
    return {
        **{"type": "swap", "direction": "payer" if fixed.pays else "receiver"},
        **_dates_and_notionals({"fixed_leg": fixed, "float_leg": floating}),
        **_floating(floating),
        "fixed_rate": fixed.rate,
        "fixed_frequency": fixed.schedule.frequency,
        "fixed_day_count": fixed.day_count,
    }


def _swaption(data: Node, reading: Reading, is_whole: bool = False) -> Terms:
    """Unless the swap `is_whole`, a European's has only the periods that exercise enters."""
    option, legs = data.one("OptionData"), [read_leg(node, reading) for node in data.all("LegData")]
    if not _are_plain(legs):
        raise ValueError(
            "an option's swap needs one paid and one received leg in one currency, with no "
            "exchange of notional, and one of them floating"
        )
    days = option.all("ExerciseDates/ExerciseDate")
    if squash(option.text("Style")) == "european" and len(days) == 1 and not is_whole:
        legs = [leg.starting_from(read_date(days[0].content)) for leg in legs]
    terms = _swap(legs)
    if terms["type"] != "swap":
        raise UnsupportedError("an option on a basis swap is not supported")
    starts = [day for leg in ("fixed_leg", "float_leg") for day in terms[leg]["dates"][:-1]]
    return (
        terms
        | exercise_terms(option, starts, reading)
        | premium_terms(option, terms["currency"], reading.today)
    )


def _callable_swap(data: Node, reading: Reading) -> Terms:
    return _swaption(data, reading, is_whole=True) | {"type": "cancellable_swap"}


def _cap_or_floor(data: Node, reading: Reading) -> Terms:
    leg, rates = read_leg(data.one("LegData"), reading, has_side=False), bounds(data)
    if leg.index is None or not (rates and leg.is_plain):
        raise ValueError("needs a floating leg with no exchange of notional, and Caps or Floors")
    if len(rates) == 1:
        ((key, strike),) = rates.items()
        rates = {"type": key.removesuffix("_rate"), "fixed_rate": strike}
    return {
        "type": "collar",
        "position": data.text("LongShort").casefold(),
        **rates,
        **_dates_and_notionals({"float_leg": leg}),
        **_floating(leg),
        **premium_terms(data, leg.currency, reading.today),
    }


def _fra(data: Node, reading: Reading) -> Terms:
    if (side := data.text("LongShort")).casefold() not in ("long", "short"):
        raise ValueError(f"LongShort is '{side}': write Long or Short")
    index, start = reading.conventions.index(data.text("Index")), read_date(data.text("StartDate"))
    return {
        "type": "fra",
        "currency": data.text("Currency"),
        "index": index,
        # ORE moves the end off a holiday, and not the start. It pays the index's own fixing.
        "start": start,
        "end": adjust(read_date(data.text("EndDate")), Rolling(index.calendar)),
        "business_day_convention": "unadjusted",
        "rate_tenor": "index",
        "discounting": "isda",
        "direction": "payer" if side.casefold() == "long" else "receiver",
        "fixed_rate": number(data.one("Strike")),
        "notional": number(data.one("Notional")),
    }


_TYPES: dict[str, tuple[str, Callable[[Node, Reading], Terms]]] = {
    "swap": ("SwapData", _any_swap),
    "crosscurrencyswap": ("CrossCurrencySwapData", _any_swap),
    "inflationswap": ("InflationSwapData", _any_swap),
    "fxforward": ("FxForwardData", ore_fx.fx_forward),
    "fxswap": ("FxSwapData", lambda data, _: ore_fx.fx_swap(data)),
    "fxoption": ("FxOptionData", ore_fx.fx_option),
    "callableswap": ("CallableSwapData", _callable_swap),
    "swaption": ("SwaptionData", _swaption),
    "capfloor": ("CapFloorData", _cap_or_floor),
    "forwardrateagreement": ("ForwardRateAgreementData", _fra),
}


def _floating(leg: OreLeg) -> Terms:
    """With no frequency, a term rate is projected over each period, as ORE does."""
    terms = {"index": leg.index, "float_day_count": leg.day_count, "spread": leg.rate}
    return terms | ({"float_frequency": leg.schedule.frequency} if leg.needs_frequency else {})


def _dates_and_notionals(legs: Mapping[str, OreLeg]) -> Terms:
    """The terms that ORE gives for each leg, by our key for that leg."""
    notional = max(float(leg.notionals.max()) for leg in legs.values())
    first = next(iter(legs.values()))
    return {
        "currency": first.currency,
        "notional": notional,
        "start": min(leg.schedule.start for leg in legs.values()),
        "end": max(leg.schedule.end for leg in legs.values()),
        **{key: leg.own_terms(notional) for key, leg in legs.items()},
    }
