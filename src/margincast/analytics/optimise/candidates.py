"""The trades that a plan may deal, each in any size and on either side."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from margincast.analytics.what_if.netting_set import annuity
from margincast.basics.arrays import Array
from margincast.basics.trees import leaves
from margincast.errors import raise_problems
from margincast.integration.grid import TimeGrid
from margincast.market.indices import Index
from margincast.market.pairs import market_pair
from margincast.market.tenors import BASIS_POINT, TENOR_LABELS, TENORS
from margincast.netting.claims import book_in, net_book
from margincast.netting.clearing import can_be_cleared, is_cleared
from margincast.netting.job import Job, RatesMarket
from margincast.netting.netting_set import NettingSet
from margincast.netting.scope import is_in_scope
from margincast.pricing.positions import sub_curve_of
from margincast.pricing.today import todays_risk
from margincast.simm.risk import FX_DELTA, IR_DELTA, Risk, RiskKey
from margincast.trades.base import Trade
from margincast.trades.products.bermudans import CancellableSwap
from margincast.trades.products.fx import FxForward
from margincast.trades.products.multi_leg import MultiLegSwap
from margincast.trades.products.swap import FixedForFloating, Swap

_NDF_TENORS = slice(1, 8)  # of SIMM's: from one month to five years
_UNIT = 1e8  # the notional of a usual candidate, which a plan scales
_AMOUNTS = ("notional", "other_notional", "near_notional", "premium")
_OPPOSITES = {"payer": "receiver", "receiver": "payer", "long": "short", "short": "long"}
_STRIKE_DIGITS = 7


class Candidate(NamedTuple):
    """A plan holds some multiple of this trade in each netting set, and those add up to 0."""

    trade: Trade
    worth: float  # its notional, in the run's currency
    cost_of_basis_point: float  # on its annuity if it has one, and otherwise on its notional


def usual_candidates(job: Job, groups: Sequence[NettingSet]) -> list[dict[str, Any]]:
    """The terms of a swap at each of SIMM's tenors on each sub-curve that these groups have risk
    on, and of NDFs in each foreign currency. None is longer than the first tenor past their end.
    """
    held = {key[:3] for one in groups for key in _keys_with_risk(one)}
    count = int(np.searchsorted(TENORS, max(one.netted.last_payment for one in groups) - 0.05)) + 1
    tenors, found = list(zip(TENOR_LABELS, TENORS.tolist(), strict=True))[:count], []
    for currency, market in job.rates.items():
        for index, frequencies in _swap_terms(job, market):
            if (IR_DELTA, currency, sub_curve_of(index)) in held:
                name, first = index.name if index else currency, index and index.tenor
                found += [
                    {
                        "id": f"{name} {label}",
                        "type": "swap",
                        "direction": "payer",
                        "notional": _UNIT,
                    }
                    | {"currency": currency, "fixed_rate": "par", **frequencies}
                    | ({"index": index.name} if index else {})
                    | (
                        {"start": "spot", "end": label}
                        if job.valuation_date
                        else {"start": 0.0, "end": years}
                    )
                    for label, years in tenors
                    if not first or years > first.years - 1e-3
                ]
        if currency != job.currency and (FX_DELTA, currency, "") in held:
            pair = market_pair(currency, job.currency)
            terms = {"type": "ndf", "position": "long", "pair": pair, "notional": _UNIT}
            found += [
                {"id": f"{pair} {label}", "end": label if job.valuation_date else years, **terms}
                | {"strike": job.fx_spot(pair[:3]) / job.fx_spot(pair[3:])}
                for label, years in tenors[_NDF_TENORS]
            ]
    return found


def _keys_with_risk(group: NettingSet) -> Iterator[RiskKey]:
    every = [group.todays.total.sensitivities]
    if run_off := group.netted.run_off:
        parts = run_off.risk(TimeGrid.of(np.zeros(1)), list(group.job.rates)).parts
        every += [part.sensitivities for part in parts.values()]
    return (key for blocks in every for key, block in blocks.items() if np.any(block))


def _swap_terms(job: Job, market: RatesMarket) -> Iterator[tuple[Index | None, dict[str, str]]]:
    """An index for each sub-curve, the book's own first. With no index, some frequencies."""
    own = [one for one in job.trades if one.paid_in(job.currency) == market.currency]
    swap = next((one for one in own if isinstance(one, FixedForFloating) and not one.index), None)
    every = [None] * bool(swap) + [index for one in own for index in getattr(one, "indices", ())]
    every += [*market.indices, *market.usual_indices * (len(market.indices) == 1)]
    by_sub_curve: dict[str, Index | None] = {}
    for index in every:
        is_own = index.currency == market.currency if index else job.valuation_date is None
        if is_own and not (index and index.ceased_by(job.valuation_date)):
            by_sub_curve.setdefault(sub_curve_of(index), index)
    keys = "fixed_frequency", "float_frequency"
    frequencies = {key: str(getattr(swap, key, "1Y")) for key in keys}
    return ((index, {} if index else frequencies) for index in by_sub_curve.values())


def at_market(job: Job, trades: Sequence[Trade], are_usual: bool) -> list[Trade]:
    """A swap at "par" gets today's rate, as a plan may be booked later. The usual NDFs get their
    forward rates and their fixing dates.
    """

    def trial(trade: Trade, rise: float) -> Trade:
        if isinstance(trade, Swap) and trade.fixed_rate == "par":
            return trade.model_copy(update={"fixed_rate": rise, "strike_offset": 0.0})
        if not (are_usual and isinstance(trade, FxForward)):
            return trade
        terms: dict[str, Any] = {"strike": trade.strike + rise}
        if isinstance(trade.end, dt.date):
            terms["fixing_date"] = job.conventions.pair(trade.pair).fixing_day(trade.end)
        return trade.model_copy(update=terms)

    lower, higher = ([trial(trade, rise) for trade in trades] for rise in (0.0, 1.0))
    values, found = [_by_trade(job, one).value for one in (lower, higher)], []
    for trade, first, low, high in zip(trades, lower, *values, strict=True):
        if first is not trade:  # its value is linear in its strike
            key = "fixed_rate" if isinstance(trade, Swap) else "strike"
            level = getattr(first, key) + low / (low - high) + getattr(trade, "strike_offset", 0.0)
            trade = first.model_copy(update={key: float(f"{level:.{_STRIKE_DIGITS}g}")})
        found.append(trade)
    return found


def _by_trade(job: Job, trades: Sequence[Trade]) -> Risk:
    plain = job.on_plain_terms
    book = net_book(plain, trades)
    currencies = tuple(dict.fromkeys([job.currency, *book.curves]))
    return todays_risk(book_in(plain, book, currencies), [one.id for one in trades]).by_trade


def sized(trade: Trade, multiple: float) -> Trade:
    """So many times the trade. A negative multiple takes its other side."""
    terms = {key: abs(multiple) * one for key in _AMOUNTS if (one := getattr(trade, key, None))}
    sides = [key for key in ("position", "direction") if getattr(trade, key, None) in _OPPOSITES]
    # An option's direction is that of its holder's swap, which is the same from both sides.
    for key in (sides if isinstance(trade, CancellableSwap) else sides[:1]) * (multiple < 0):
        terms[key] = _OPPOSITES[getattr(trade, key)]
    return trade.model_copy(update=terms)


def candidates_of(job: Job, trades: Sequence[Trade]) -> list[Candidate]:
    """Refuses a trade whose risk `sized` cannot scale, as its two sides would not offset."""
    own, doubled = (_by_trade(job, [sized(one, size) for one in trades]) for size in (1.0, -2.0))
    one, other = (np.vstack(leaves([risk.value, risk.sensitivities])) for risk in (own, doubled))
    is_off: Array = abs(2 * one + other).sum(axis=0) > 1e-6 * abs(one).sum(axis=0)
    causes = [_fault(trade, off) for trade, off in zip(trades, is_off, strict=True)]
    raise_problems(
        [f"{job.places[t.id]}: {one}" for t, one in zip(trades, causes, strict=True) if one]
    )
    plain = job.on_plain_terms
    worths = [trade.notional * job.fx_spot(trade.paid_in(job.currency)) for trade in trades]
    return [
        Candidate(trade, worth, BASIS_POINT * (annuity(plain, [trade]) or worth))
        for trade, worth in zip(trades, worths, strict=True)
    ]


def _fault(trade: Trade, is_off: bool) -> str | None:
    if trade.netting_set:
        return (
            "netting_set: a candidate can go to any set that deals: leave it out, and give `sets`"
        )
    if is_off or isinstance(trade, MultiLegSwap):
        return (
            "its size or its side is in more than its notional and direction: give a plainer trade"
        )
    if is_cleared(trade):
        return 'is cleared once it is exercised: give it settlement = "cash" or "physical"'
    if not is_in_scope(trade) or trade.is_wholly_exempt:
        return "has no initial margin, so it can cut none: leave it out"
    return None


def can_deal(job: Job, netting_set: str, trade: Trade) -> bool:
    """A clearing house takes plain swaps, in the currencies that its scenarios move."""
    house = job.agreements.houses.get(netting_set)
    is_plain = (
        getattr(trade, "cap_rate", None) is None and getattr(trade, "floor_rate", None) is None
    )
    return not house or (
        can_be_cleared(trade) and is_plain and trade.paid_in(job.currency) in house.moves
    )
