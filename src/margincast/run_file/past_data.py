"""Checks a run's fixings against each other and against today's market, by `market.past_data`."""

import datetime as dt
from collections.abc import Mapping
from functools import partial

import numpy as np

from margincast.basics.fields import Tenor
from margincast.errors import raise_problems
from margincast.formats.sources.files import Inputs
from margincast.inputs.fx import FxRate, known_price
from margincast.market.inflation import PriceIndex, first_day, usual_terms
from margincast.market.pairs import pair_of_fixing
from margincast.market.past_data import (
    IsJump,
    Observation,
    is_fx_jump,
    is_inverted,
    is_price_jump,
    is_rate_jump,
    latest_jump,
)
from margincast.netting.job import RatesMarket

_SHORT_RATE = Tenor(1)  # stands for an overnight one, without the jumps of a quarter's end
# The yearly growth of a price index that has no curve in the run. For one that we do not know, it
# is so high that only a gross slip shows.
_USUAL_TREND, _UNKNOWN_TREND = 0.02, 0.5
_CONFIRM = "If both are right, set confirmed = true beside the fixings' `file`"


def check_fixings(
    markets: Mapping[str, RatesMarket], fx: Mapping[str, FxRate], inputs: Inputs
) -> None:
    """A series whose market the run has not built is checked against its neighbours alone."""
    problems = []
    for name, fixings in inputs.fixings.to_check.items():
        is_jump, now = _rule_for(name, markets, fx, inputs)
        if jump := latest_jump([*fixings, *([now] if now else [])], is_jump):
            problems.append(_problem(name, *jump, is_jump))
    raise_problems(problems)


def _rule_for(
    name: str, markets: Mapping[str, RatesMarket], fx: Mapping[str, FxRate], inputs: Inputs
) -> tuple[IsJump, Observation | None]:
    """What a jump is in that series, and its level by today's market if the run has that."""
    today = inputs.today(name)
    if index := inputs.conventions.known_index(name):
        market = markets.get(index.currency)
        return is_rate_jump, _todays_rate(name, market, inputs) if market else None
    for market in markets.values():
        if prices := market.price_indices.get(name):
            return partial(is_price_jump, trend=prices.rate), _todays_level(prices, today)
    if pair_of_fixing(name):
        spot = known_price(fx, name[:3], name[3:], inputs.name)
        source = "today's rate under [fx]"
        return is_fx_jump, Observation(today, spot, source, False) if spot else None
    return partial(is_price_jump, trend=_USUAL_TREND if usual_terms(name) else _UNKNOWN_TREND), None


def _todays_rate(name: str, market: RatesMarket, inputs: Inputs) -> Observation:
    """The index's own curve gives it, or else the discount curve."""
    index, today = inputs.conventions.index(name), inputs.today(name)
    curve = market.indices.index(index) if index in market.indices else 0
    years = (index.tenor or _SHORT_RATE).years
    rate = float(np.expm1(-market.log_discount(curve, np.array(years))) / years)
    return Observation(today, rate, f"today's {index.currency} curve", False)


def _todays_level(index: PriceIndex, today: dt.date) -> Observation | None:
    if index.base_level is None:
        return None
    day = first_day(int(index.base_month(today)))
    return Observation(day, index.base_level, f"inflation.{index.name}.base_level", False)


def _problem(
    name: str, earlier: Observation, later: Observation, years: float, is_jump: IsJump
) -> str:
    fixing, other = (earlier, later) if earlier.is_fixing else (later, earlier)
    own, beside = (
        f"{one.value:.4%}" if is_jump is is_rate_jump else f"{one.value:g}"
        for one in (fixing, other)
    )
    remedy = "check their units and decimal points"
    if is_jump is is_fx_jump and is_inverted(earlier.value, later.value, years):
        remedy = f"one is inverted, as {name} is the {name[3:]} for one {name[:3]}"
    elif is_jump not in (is_rate_jump, is_fx_jump):
        remedy = "check their decimal points and base years"
    source = f"on {other.day} ({other.place})" if other.is_fixing else f"by {other.place}"
    cause = f"{name} is {own} on {fixing.day}, and {beside} {source}"
    return f"{fixing.place}: {cause}: {remedy}. {_CONFIRM}"
