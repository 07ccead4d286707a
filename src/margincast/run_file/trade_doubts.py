"""Warnings about trades that need the rest of their run: its date, currency and CSA."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import chain

from margincast.errors import InputError, warn, warn_once_each
from margincast.inputs.fx import known_price
from margincast.inputs.run import Run
from margincast.market.plausible import least_dollars
from margincast.trades.base import RatesTrade, Trade
from margincast.trades.products.cross_currency import CrossCurrencySwap
from margincast.trades.products.fx import FxTrade

_LARGEST_NOTIONAL = 1e12  # dollars
# A threshold this small beside such a notional was meant in millions.
_SMALL_THRESHOLD, _REAL_NOTIONAL = 1e3, 1e7
# Logs of an agreed FX rate over spot: suspect if its inverse is much nearer, and suspect anyway.
_ODD_STRIKE, _FAR_STRIKE = 0.2, 1.5


def question_trades(trades: Mapping[str, Trade], run: Run) -> None:
    @cache
    def spot_of(pair: str) -> float | None:
        with suppress(InputError):  # building the market says why
            return known_price(run.fx, pair[:3], pair[3:], "")
        return None

    warn_once_each(
        (place, doubt)
        for place, trade in trades.items()
        for doubt in chain(
            _doubts(trade, trade.paid_in(run.currency), run.valuation_date),
            _fx_doubts(trade, spot_of),
        )
    )


def _doubts(trade: Trade, currency: str, today: dt.date | None) -> Iterator[str]:
    if least_dollars(trade.notional, currency) > _LARGEST_NOTIONAL:
        yield f"notional: {trade.notional:.3g} is over {_LARGEST_NOTIONAL:.0e} dollars: check it"
    for index in trade.indices if isinstance(trade, RatesTrade) else ():
        if (ceased := index.ceased_by(today)) and ceased.overnight and ceased.spread is not None:
            yield (
                f"{index.name} ceased on {ceased.day}, so its later coupons are compounded "
                f"{ceased.overnight.name} plus {1e4 * ceased.spread:g} bp"
            )


def _fx_doubts(trade: Trade, spot_of: Callable[[str], float | None]) -> Iterator[str]:
    if isinstance(trade, FxTrade):
        key, rate = "strike", trade.strike
    elif isinstance(trade, CrossCurrencySwap):
        key, rate = "other_notional over notional", trade.other_notional / trade.notional
    else:
        return
    if (spot := spot_of(trade.pair)) is None:
        return
    distance, inverted = abs(math.log(rate / spot)), abs(math.log(rate * spot))
    if distance > _FAR_STRIKE or (distance > _ODD_STRIKE and inverted < distance / 4):
        yield (
            f"{key}: is far from {trade.pair} at {spot:.6g}: check that it is {trade.pair[3:]} for "
            f"one {trade.pair[:3]}"
        )


def question_thresholds(trades: Mapping[str, Trade], run: Run, name: str) -> None:
    named = {f"thresholds.{key}": value for key, value in run.csa.thresholds.items()}
    for key, value in {"threshold": run.csa.threshold, **named}.items():
        if 0 < value < _SMALL_THRESHOLD and any(
            trade.notional >= _REAL_NOTIONAL for trade in trades.values()
        ):
            warn(
                f'{name}: csa.{key}: is {value:g} {run.currency}: for millions, write "{value:g}m"'
            )
            return
