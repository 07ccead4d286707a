"""A curve that reprices its quotes: QuantLib's bootstrap, log-linear in discount factors."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import QuantLib as ql

from margincast.basics.fields import DOUBTFUL_SPREAD
from margincast.errors import InputError, raise_problems, warn
from margincast.market.curves import Curve, TableCurve
from margincast.market.dates import Rolling, adjust, years_between
from margincast.market.indices import Index
from margincast.market.plausible import ODD_RATE, odd_rates
from margincast.market.quantlib import to_quantlib
from margincast.market.quotes import BasisQuote, Quote
from margincast.market.rate_helpers import as_of, curve_handle, rate_error, rate_helper

SamePillar = Literal["first", "last"]

MAX_QUOTES = 1000
_TOLERANCE = 1e-8  # in rate: 0.0001 bp


class Pillar(NamedTuple):
    quote: Quote
    day: dt.date
    error: float  # the curve's rate for the instrument less the quoted one


class Bootstrapped(NamedTuple):
    curve: TableCurve
    pillars: tuple[Pillar, ...]


def bootstrap(
    place: str,
    quotes: Sequence[Quote],
    today: dt.date,
    index: Index | None = None,
    discount: Curve | None = None,
    same_pillar: SamePillar | None = None,
) -> Bootstrapped:
    """With no `discount`, the curve discounts its own instruments.

    Pillars are at the instruments' last payments. An overnight swap is paid days after its end,
    and holidays can put that payment on or past the next swap's end. Such a strip cannot be
    solved on those pillars, so its pillars are the ends of accrual.
    """
    if not quotes:
        raise InputError(f"{place}: there are no quotes to build a curve from")
    if len(quotes) > MAX_QUOTES:
        raise InputError(f"{place}: {len(quotes):,} quotes are past the limit of {MAX_QUOTES:,}")
    # On a holiday the instruments are those of the next business day.
    with as_of(adjust(today, Rolling(index.calendar, "following")) if index else today):
        for at_accrual_end in (False, True):
            helpers = _helpers(place, quotes, today, index, discount, at_accrual_end)
            kept = _one_each(place, helpers, same_pillar)
            can_solve = at_accrual_end or _each_sets_its_pillar(kept)
            solved = _solve(kept, today) if can_solve else None
            if solved:
                break
        if solved is None:
            count = next(n for n in range(1, len(kept) + 1) if _solve(kept[:n], today) is None)
            quote = kept[count - 1][0]
            raise InputError(
                f"{place}: no curve reprices {quote} at {quote.rate:.4%} and the shorter quotes "
                "too: check its value, and rate_unit"
            )
    _question_odd_quotes(place, [pillar.quote for pillar in solved.pillars])
    return solved


def _question_odd_quotes(place: str, quotes: Sequence[Quote]) -> None:
    outright = [quote for quote in quotes if not isinstance(quote, BasisQuote)]
    odd = np.flatnonzero(odd_rates(np.array([quote.rate for quote in outright])))
    spreads = [q for q in quotes if isinstance(q, BasisQuote) and abs(q.rate) >= DOUBTFUL_SPREAD]
    for quote in [*(outright[at] for at in odd), *spreads][:1]:
        warn(f"{place}: {quote} at {quote.rate:.4%} {ODD_RATE}")


def _helpers(
    place: str,
    quotes: Sequence[Quote],
    today: dt.date,
    index: Index | None,
    discount: Curve | None,
    at_accrual_end: bool,
) -> list[tuple[Quote, Any]]:
    handle, helpers, problems = curve_handle(discount, today), [], []
    for quote in sorted(quotes, key=lambda quote: quote.row):
        try:
            helpers.append((quote, rate_helper(quote, index, today, handle, at_accrual_end)))
        except RuntimeError as error:
            problems.append(f"{place}: {quote} is not an instrument that can be priced: {error}")
    raise_problems(problems)
    return helpers


def _one_each(
    place: str, helpers: Sequence[tuple[Quote, Any]], same_pillar: SamePillar | None
) -> list[tuple[Quote, Any]]:
    """One quote for each pillar, in order of pillar."""
    by_day: dict[dt.date, list[tuple[Quote, Any]]] = {}
    for quote, helper in helpers:
        by_day.setdefault(helper.pillarDate().to_date(), []).append((quote, helper))
    if same_pillar is None:
        # A long holiday can make one instrument of two tenors, which then have the same rate.
        raise_problems(
            [
                f"{place}: {' and '.join(str(quote) for quote, _ in rivals)} share the pillar "
                f'{day}: keep one, with same_pillar = "first" or "last", or '
                f'skip = ["{rivals[-1][0].name}"]'
                for day, rivals in by_day.items()
                if len({_instrument(*rival) for rival in rivals}) > 1
            ]
        )
    return [by_day[day][-1 if same_pillar == "last" else 0] for day in sorted(by_day)]


def _each_sets_its_pillar(helpers: Sequence[tuple[Quote, Any]]) -> bool:
    """Whether each instrument accrues past the pillar before its own."""
    pairs = pairwise(helper for _, helper in helpers)
    return all(later.maturityDate() > earlier.pillarDate() for earlier, later in pairs)


def _instrument(quote: Quote, helper: Any) -> tuple[type, int, float]:
    return type(quote), helper.earliestDate().serialNumber(), quote.rate


def _solve(helpers: Sequence[tuple[Quote, Any]], today: dt.date) -> Bootstrapped | None:
    try:
        built = ql.PiecewiseLogLinearDiscount(
            to_quantlib(today),
            [helper for _, helper in helpers],
            ql.Actual365Fixed(),
            ql.IterativeBootstrap(accuracy=1e-14, maxAttempts=3),
        )
        days, factors = zip(*built.nodes()[1:], strict=True)
        pillars = tuple(
            Pillar(quote, day.to_date(), rate_error(quote, helper))
            for (quote, helper), day in zip(helpers, days, strict=True)
        )
    except RuntimeError:
        return None
    if not all(abs(pillar.error) < _TOLERANCE for pillar in pillars):
        return None
    times = years_between(today, np.array([pillar.day for pillar in pillars], "datetime64[D]"))
    return Bootstrapped(TableCurve(times, np.log(factors)), pillars)
