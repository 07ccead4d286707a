"""Refuses ids and names that may be one trade or one netting set, written in two ways.

To take them as two would count a trade twice, or give one netting set two thresholds.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from margincast.errors import InputError, raise_problems, warn
from margincast.formats import near_names as near
from margincast.formats.netting_sets import near_sets
from margincast.formats.sources.files import Inputs
from margincast.market.dates import DAYS_A_YEAR, years_between
from margincast.netting.scope import COVERS_ALL, Supplied, is_in_scope, lacking_from
from margincast.simm.groups import latest
from margincast.supplied.portfolio import NO_ID, SuppliedSet
from margincast.trades.base import Trade
from margincast.trades.products.ends import end_of

_SURE = (near.CASE_OR_SPACING, *near.NUMBERS, near.PREFIX)
# FX1 and X1 are as likely two trades as one, so these need their terms or their ends to agree too.
_POSSIBLE = (*_SURE, *near.SLIPS, *near.JOINED_PREFIXES, near.SUFFIX)
_SAME_END = 10 / DAYS_A_YEAR  # one system gives the last payment, and another the unadjusted end
_TELLING_KEYS = ("netting_set", "type", "notional", "end", "fixed_rate")  # few trades share all
_ONE_ID = "use one id in both files"


def check_set_names(trades: Collection[Trade], unread: Collection[str], inputs: Inputs) -> None:
    """`unread` are the netting sets that have a bad trade, which is not among these."""
    names = dict.fromkeys(filter(None, [*(trade.netting_set for trade in trades), *unread]))
    raise_problems(
        [
            f"{inputs.name}: trades: the netting sets {near.refusal(pair, 'spell them alike')}"
            for pair in near_sets(names, inputs.distinct_names)
        ]
    )


def check_trade_ids(
    trades: Mapping[str, Trade], distinct: Collection[str], book: Collection[Trade] = ()
) -> None:
    """Of some trades by place, among themselves and with those of a `book` that they would join."""
    places = {trade.id: place for place, trade in trades.items()}
    every = {trade.id: trade for trade in (*book, *trades.values())}
    pairs = near.near_pairs(places, [near.CASE_OR_SPACING], every, distinct)
    twins: dict[tuple[object, ...], list[str]] = {}
    for name, trade in every.items():
        terms = (getattr(trade, key, None) for key in _TELLING_KEYS)
        twins.setdefault(tuple(terms), []).append(name)
    rules = (*near.NUMBERS, near.PREFIX, *near.SLIPS)
    for group in twins.values():
        if group[1:] and (own := [name for name in group if name in places]):
            pairs += [
                pair._replace(difference=f"{pair.difference}, and their terms are the same")
                for pair in near.near_pairs(own, rules, group, distinct)
                if _terms(every[pair.one]) == _terms(every[pair.other])
            ]
    first = {frozenset(pair[:2]): pair for pair in reversed(pairs)}
    raise_problems(
        [
            f"{places[pair.one]}: the ids {near.refusal(pair, 'keep only one')}"
            for pair in reversed(first.values())
        ]
    )


def _terms(trade: Trade) -> dict[str, object]:
    return {key: value for key, value in trade if key != "id"}


def check_supplied_ids(
    trades: Collection[Trade], supplied: Supplied, covers: str | None, file: str, inputs: Inputs
) -> None:
    """The CRIF's ids that no modelled trade has, against the modelled ones and each other."""
    by_set: dict[str | None, dict[str, Trade]] = {}
    for trade in trades:
        by_set.setdefault(trade.netting_set, {})[trade.id] = trade
    lacking = {trade.id: trade for trade in trades if lacking_from(supplied, trade)}
    _check_rows_without_ids(supplied, by_set, lacking, covers, file)
    distinct, ends, pairs = inputs.distinct_names, dict[str, float](), list[near.NearPair]()
    for name, one in supplied.items():
        modelled = by_set.get(name, {})
        own = {k: end for k, end in _ends(one).items() if k not in modelled and k != NO_ID}
        pairs += near.near_pairs(own, [near.CASE_OR_SPACING], [*own, *modelled], distinct)
        # A trade whose rows are partly under another id. A suffix there marks a trade of its own.
        pairs += _with_same_end(modelled, own, _POSSIBLE[:-1], inputs)
        ends |= own
    pairs += near.near_pairs(lacking, _SURE, ends, distinct)
    pairs += _with_same_end(lacking, ends, _POSSIBLE, inputs)
    once = {frozenset(pair[:2]): pair for pair in pairs}
    raise_problems([f"{file}: TradeID: {near.refusal(pair, _ONE_ID)}" for pair in once.values()])


def _ends(supplied: SuppliedSet) -> dict[str, float]:
    """Of each of its trades, in years. NaN where no row that counts states one."""
    crif = supplied.crif
    ends = latest(crif.rows.end, crif.rows.trade, len(crif.trades))
    return dict(zip(crif.trades, ends.tolist(), strict=True))


def _with_same_end(
    modelled: Mapping[str, Trade],
    ends: Mapping[str, float],
    rules: tuple[near.Rule, ...],
    inputs: Inputs,
) -> Iterator[near.NearPair]:
    """The near pairs whose two trades are not known to end at different times."""
    for pair in near.near_pairs(modelled, rules, ends, inputs.distinct_names):
        trade, today = modelled[pair.one], inputs.valuation_date
        own = [
            end if isinstance(end, float) else float(years_between(today, end)) if today else np.nan
            for end in (end_of(trade), getattr(trade, "end", None))
            if end is not None
        ]
        if not own or not all(abs(end - ends[pair.other]) > _SAME_END for end in own):
            yield pair


def _check_rows_without_ids(
    supplied: Supplied,
    by_set: Mapping[str | None, Mapping[str, Trade]],
    lacking: Mapping[str, Trade],
    covers: str | None,
    file: str,
) -> None:
    """Such rows may be a modelled trade's. Only a CRIF with no ids at all can be said not to be."""
    has_ids = any(one.trades_with_risk not in ([], [NO_ID]) for one in supplied.values())
    for name, one in supplied.items():
        modelled = by_set.get(name, {}).values()
        if NO_ID not in one.modellable or not any(map(is_in_scope, modelled)):
            continue
        doubt = f"{file}: TradeID: is missing in some RatesFX rows{f' of {name}' if name else ''}"
        if has_ids or covers == COVERS_ALL:
            raise InputError(f"{doubt}, which may be those of a modelled trade: fill it in")
        if lacking and covers:
            warn(f"{doubt}: if they are of a modelled trade, its risk is counted twice")
