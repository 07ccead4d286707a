"""A file of par quotes, in either layout, and the curve that it gives for an index."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from margincast.errors import InputError, raise_problems
from margincast.formats.market.history import DATE_NAMES
from margincast.formats.market.ore_quotes import OreQuotes
from margincast.formats.market.own_rows import OWNER_COLUMNS
from margincast.formats.market.quote_table import read_tenor_quotes
from margincast.formats.table import Table
from margincast.formats.unread import warn_of_unread_columns
from margincast.market.bootstrap import Bootstrapped, SamePillar, bootstrap
from margincast.market.calendars import advance
from margincast.market.conventions import Conventions
from margincast.market.curves import Curve
from margincast.market.dates import years_between
from margincast.market.day_counts import accruals
from margincast.market.fixings import Fixings
from margincast.market.indices import Index
from margincast.market.quantlib import to_numpy
from margincast.market.quotes import PeriodQuote, Quote
from margincast.models.convexity import Growths, RateVolatility

COLUMNS = {
    "date": DATE_NAMES,
    "key": ("datum id", "quote id"),
    "tenor": ("term", "maturity"),
    "instrument": ("type", "instrument type"),
    "quote": ("rate", "par rate", "swap rate", "mid", "value", "datum value"),
    "start": ("start date", "effective date", "forward start"),
    **OWNER_COLUMNS,
}
ORE_COLUMNS = ("date", "key", "quote")


@dataclass(frozen=True)
class Role:
    """What a curve is for. With no `discount`, it is the discount curve."""

    currency: str | None = None
    index: Index | None = None
    discount: Curve | None = None
    discount_index: Index | None = None
    volatility: RateVolatility | None = None  # for the convexity of futures


class Rules(NamedTuple):
    """How quotes become instruments."""

    swap_terms: Mapping[str, Any]  # fields of the curve's own index, where its quotes differ
    fixings: Fixings
    conventions: Conventions
    same_pillar: SamePillar | None
    quoted: Callable[[str, str, float], float]  # as `Inputs.quoted`


def without_skipped(table: Table, patterns: Sequence[str]) -> Table:
    column = next((name for name in ("key", "tenor") if name in table.columns), None)
    if column is None:
        raise InputError(f"{table.name}: quotes need the columns tenor and quote, or ORE's keys")
    names = [(name or "").casefold() for name in table.text(column)]
    skipped, problems = np.zeros(table.height, dtype=bool), []
    for pattern in patterns:
        matches = np.array([fnmatchcase(name, pattern.casefold()) for name in names], dtype=bool)
        if not matches.any():
            problems.append(f"{table.name}: skip: no {column} matches '{pattern}'")
        skipped |= matches
    raise_problems(problems)
    return table.filter(~skipped)


def bootstrap_table(table: Table, role: Role, today: dt.date, rules: Rules) -> Bootstrapped:
    """`table` holds the quotes of one day."""
    assert role.index
    quoted = replace(role.index, **rules.swap_terms)
    if "key" not in table.columns:
        quotes = as_quoted(read_tenor_quotes(table, quoted, today), role.index.name, rules.quoted)
        warn_of_unread_columns(table)
        return bootstrap(table.name, quotes, today, quoted, role.discount, rules.same_pillar)
    if rules.swap_terms.keys() & {"spot_lag", "calendar"}:
        raise InputError(
            f"{table.name}: ORE's keys give their own spot lag and take the index's calendar: "
            "change those under [indices] instead"
        )
    market = OreQuotes(table, role.index.currency, today, rules.fixings, rules.conventions)
    warn_of_unread_columns(table, harmless=("quote",))  # each index reads its own rows of it

    def solve(index: Index, users: tuple[Index, ...]) -> Bootstrapped:
        quotes = [
            _with_convexity(quote, index, today, role.volatility)
            for quote in as_quoted(market.quotes(index, curve_of, users), index.name, rules.quoted)
        ]
        terms = quoted if index == role.index else index
        return bootstrap(table.name, quotes, today, terms, role.discount, rules.same_pillar)

    def curve_of(index: Index, users: tuple[Index, ...]) -> Curve:
        if role.discount and index == role.discount_index:
            return role.discount
        return solve(index, users).curve

    return solve(role.index, ())


def as_quoted(
    quotes: Sequence[Quote], curve: str, quoted: Callable[[str, str, float], float]
) -> list[Quote]:
    """With each rate passed through `Inputs.quoted`. Quotes of one name are told by their rows."""
    counts = Counter(quote.name for quote in quotes)
    names = (quote.name if counts[quote.name] == 1 else str(quote) for quote in quotes)
    return [
        replace(one, rate=quoted(curve, name, one.rate))
        for one, name in zip(quotes, names, strict=True)
    ]


def _with_convexity(
    quote: Quote, index: Index, today: dt.date, volatility: RateVolatility | None
) -> Quote:
    """A future is settled daily, so its growth is the forward one times exp(c)."""
    if not (isinstance(quote, PeriodQuote) and quote.is_future and volatility):
        return quote
    start, end = to_numpy([quote.start]), to_numpy([quote.end])
    fixing = advance(start, -index.spot_lag, index.calendar) if index.tenor else start
    reset, first, last = np.maximum(years_between(today, np.stack([fixing, start, end])), 0.0)
    accrual = accruals(start, end, quote.day_count)
    growth = 1 + accrual * quote.rate
    log_factor = volatility.future(
        Growths(reset, first, last, np.array([index.tenor is None]), growth)
    )
    return replace(quote, convexity=(-growth * np.expm1(-log_factor) / accrual).item())
