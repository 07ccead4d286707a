"""A table of FX forwards and cross-currency basis swaps, or those in ORE's market data file."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.fields import Tenor, one_of, read_date, read_tenor, squash
from margincast.errors import InputError, check_limit, warn
from margincast.formats.market.ore_keys import (
    check_column,
    keyed_pair_rows,
    keyed_rows,
    read_in_keys,
    todays_quotes,
)
from margincast.formats.market.own_rows import PAIR_NAMES, own_rows, pairs_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.unread import warn_of_unread_columns
from margincast.inputs.fx_spots import spot_time
from margincast.market.bootstrap import MAX_QUOTES
from margincast.market.cross_currency_basis import (
    ParFlows,
    Quarters,
    basis_swap_flows,
    fx_swap_flows,
    yearly_accrual,
)
from margincast.market.curves import Curve
from margincast.market.dates import years_between
from margincast.market.indices import Index
from margincast.market.pairs import market_pair, usual_pip
from margincast.netting.job import RatesMarket

_COLUMNS = {
    "currency": ("ccy",),
    "pair": PAIR_NAMES,
    "tenor": ("term", "maturity"),
    "instrument": ("type", "instrument type"),
    "quote": ("rate", "mid"),
}
_INSTRUMENTS: Any = one_of(
    "instrument",
    {
        "basis_swap": ("basis", "swap", "cross currency swap", "xccy"),
        "forward": ("fx forward", "outright"),
        "points": ("forward points", "fx points", "fx swap"),
    },
)
_SHORT_DATES: Any = {
    "on": "ON",
    "overnight": "ON",
    "tn": "TN",
    "tomnext": "TN",
    "sn": "SN",
    "spotnext": "SN",
}
# The dollar's leg and then the currency's, each with its rate's tenor, then any name and the term.
_ORE_SWAP = "CC_BASIS_SWAP/BASIS_SPREAD/USD/([^/]+)/{}/([^/]+)/(?:[^/]+/)?([^/]+)"
_FARTHEST_FORWARD = 20.0  # times the spot rate
# Points are suspect if they are this many times the curves' carry, or as far below it, and the gap
# is a rate of at least this much.
_FAR_FROM_CARRY, _LEAST_GAP = 5.0, 0.004

Term = Tenor | str | dt.date  # from spot; ON, TN or SN; or a day of delivery


class Forward(NamedTuple):
    term: Term
    quote: float
    is_points: bool  # else it is the outright rate
    place: str


class BasisSwap(NamedTuple):
    tenor: Tenor
    spread: float  # on the currency's leg
    rate_tenors: tuple[Tenor | None, Tenor | None] = (
        None,
        None,
    )  # its, the dollar's. None: overnight


class BasisMarket(NamedTuple):
    """What a currency's basis is read against."""

    own: RatesMarket
    dollar: Callable[[], RatesMarket | None]  # None if the run has no such market
    spot: float  # dollars for one unit of the currency, on the spot date


class QuotedBasis(NamedTuple):
    name: str  # of the table
    pair: str  # as its forwards are quoted
    forwards: list[Forward]
    swaps: list[BasisSwap]


def read_basis_quotes(
    source: TableSource, currency: str, pair: str | None, inputs: Inputs
) -> QuotedBasis:
    table = todays_quotes(source, inputs, _COLUMNS, "quote")
    pair = pair or market_pair(currency, "USD")
    if {pair[:3], pair[3:]} != {currency, "USD"}:
        raise InputError(f"{table.name}: pair: must be {currency} against USD, not {pair}")
    read = _from_keys if "key" in table.columns else _from_columns
    quoted = read(table, currency, pair, inputs)
    if not (quoted.forwards or quoted.swaps):
        raise InputError(f"{table.name}: there are no quotes to build a basis for {currency} from")
    return quoted


def _from_columns(table: Table, currency: str, pair: str, inputs: Inputs) -> QuotedBasis:
    for column in ("tenor", "instrument"):
        check_column(table, column)
    table, pair = pairs_rows(
        own_rows(table, currency, None, inputs.conventions, is_strict=True), pair
    )
    check_limit(table.height, MAX_QUOTES, "basis quotes", place=table.name)
    kinds = np.array(table.each("instrument", _INSTRUMENTS.func))
    swaps, forwards = table.filter(kinds == "basis_swap"), table.filter(kinds != "basis_swap")
    spreads = zip(swaps.each("tenor", read_tenor), swaps.rates("quote", required=True), strict=True)
    is_points = (kinds[kinds != "basis_swap"] == "points").tolist()
    found = _forwards(forwards, forwards.each("tenor", _read_term), is_points)
    warn_of_unread_columns(table)
    return QuotedBasis(table.name, pair, found, [BasisSwap(*one) for one in spreads])


def _from_keys(table: Table, currency: str, pair: str, inputs: Inputs) -> QuotedBasis:
    """Of basis swaps on several rates, those on the shortest are read. Forwards come first."""
    forwards, forward_keys, pair = keyed_pair_rows(table, "FXFWD/RATE/{}/([^/]+)", pair)
    swaps, swap_keys = keyed_rows(table, _ORE_SWAP.format(currency))
    check_limit(forwards.height + swaps.height, MAX_QUOTES, "basis quotes", place=table.name)
    terms = read_in_keys(forwards, [key[1] for key in forward_keys], _read_term)
    lengths, dollars, own = (
        read_in_keys(swaps, [key[part] for key in swap_keys], read_tenor) for part in (3, 1, 2)
    )
    spreads = swaps.rates("quote", required=True)
    found = _forwards(forwards, terms, [True] * len(terms))
    rates = [
        tuple(one if one.months else None for one in both)
        for both in zip(own, dollars, strict=True)
    ]
    shortest = min(rates, key=lambda both: sum(one.months for one in both if one), default=None)
    reach = max((one.years for one in terms if isinstance(one, Tenor)), default=0.0)
    kept = [
        BasisSwap(length, spread, (both[0], both[1]))
        for length, spread, both in zip(lengths, spreads, rates, strict=True)
        if both == shortest and length.years > reach
    ]
    return QuotedBasis(table.name, pair, found, kept)


def _read_term(text: str) -> Term:
    if "-" in text:
        return read_date(text)
    short: str | None = _SHORT_DATES.get(squash(text))
    return short or read_tenor("1W" if squash(text) == "sw" else text)


def _forwards(table: Table, terms: Sequence[Term], is_points: Sequence[bool]) -> list[Forward]:
    quotes = table.numbers("quote", required=True)
    table.check()
    places = map(table.place, range(table.height))
    return list(map(Forward, terms, quotes, is_points, places))


def forward_flows(
    quoted: QuotedBasis, pip: float | None, market: BasisMarket, inputs: Inputs
) -> list[ParFlows]:
    """An FX swap between each two neighbouring days that have a rate."""
    if not quoted.forwards:
        return []
    if (dollar := market.dollar()) is None:
        raise InputError(
            f"{inputs.name}: rates.USD: is missing, and {market.own.currency}'s FX forwards need it"
        )
    pair, power = quoted.pair, -1 if quoted.pair.startswith("USD") else 1
    spot, start = market.spot**power, spot_time(pair, inputs)
    has_points = any(one.is_points for one in quoted.forwards)
    pip = pip or usual_pip(pair, spot)
    if pip is None and has_points:
        raise InputError(
            f"{quoted.name}: we do not hold the size of a forward point in {pair}: give `pip` "
            "beside `file`, as in pip = 0.01"
        )
    pip = pip or 0.0
    rates = {start: ("spot", spot)}
    for forward, outright in _outrights(quoted.forwards, spot, pip, pair, inputs):
        if not spot / _FARTHEST_FORWARD < outright < spot * _FARTHEST_FORWARD:
            raise InputError(
                f"{forward.place}: {forward.quote:g} is no forward of {pair} at {spot:g}: check "
                "its instrument"
            )
        time = _delivery_time(forward, pair, inputs)
        if time == start and forward.term in ("ON", "TN"):
            continue  # that day is the spot date, as tomorrow is after a holiday
        if rates.setdefault(time, (str(forward.term), outright))[1] != outright:
            raise InputError(f"{quoted.name}: two quotes end at {forward.term}: keep one")
    curves = market.own.rates.model.curve, dollar.rates.model.curve
    if has_points and (last := max(rates)) > start:
        by_curves = power * np.diff([one.log_discount(np.array([start, last])) for one in curves])
        _question_points(
            quoted, rates[last], spot, (by_curves[0] - by_curves[1]).item(), last - start, pip
        )
    return [
        fx_swap_flows(
            rates[far][0],
            np.array([near, far]),
            np.array([rates[near][1], rates[far][1]]) ** power,
            curves[1],
        )
        for near, far in pairwise(sorted(rates))
    ]


def _outrights(
    forwards: Sequence[Forward], spot: float, pip: float, pair: str, inputs: Inputs
) -> list[tuple[Forward, float]]:
    """Points are added to spot, but those of days before the spot date lead back from it.

    So TN gives the rate for tomorrow, and ON the one for today.
    """
    rules = inputs.conventions.pair(pair)
    before_spot = ("ON", "TN")[: rules.spot_days]
    given = {one.term: one for one in forwards}
    found, later = [], spot
    for term in reversed(before_spot):
        if forward := given.get(term):
            later = later - pip * forward.quote if forward.is_points else forward.quote
            found.append((forward, later))
        elif (
            term == "TN" and "ON" in given and given["ON"].is_points and _has_tom_next(pair, inputs)
        ):
            raise InputError(f"{given['ON'].place}: ON needs TN too, as both lead back from spot")
    later = spot
    for forward in sorted(forwards, key=lambda one: one.term != "ON"):
        if forward.term not in before_spot:
            # With no spot lag, TN runs on from where ON ends.
            base = later if forward.term == "TN" else spot
            found.append(
                (forward, base + pip * forward.quote if forward.is_points else forward.quote)
            )
            later = found[-1][1] if forward.term == "ON" else later
        elif given[forward.term] is not forward:
            raise InputError(f"{forward.place}: {forward.term} is quoted twice: keep one")
    return found


def _has_tom_next(pair: str, inputs: Inputs) -> bool:
    """Whether a deal can settle on a day between today and the spot date."""
    rules, today = inputs.conventions.pair(pair), inputs.today("a quote for ON")
    return rules.next_day(today) < rules.spot_day(today)


def _delivery_time(forward: Forward, pair: str, inputs: Inputs) -> float:
    term, rules = forward.term, inputs.conventions.pair(pair)
    if isinstance(term, Tenor) and inputs.valuation_date is None:
        return term.years
    today = inputs.today(f"the quote for {term}")
    if isinstance(term, Tenor):
        day = rules.delivery_day(today, term)
    elif isinstance(term, dt.date):
        day = term
    elif term == "SN":
        day = rules.next_day(rules.spot_day(today))
    else:
        # Before the spot date the rate is that of the near day, and after it that of the far one.
        days = [today, tomorrow := rules.next_day(today), rules.next_day(tomorrow)]
        near = ("ON", "TN").index(term)
        day = days[near + (near >= rules.spot_days)]
    if day < today:
        raise InputError(f"{forward.place}: {day} is before the valuation date")
    return float(years_between(today, day))


def _question_points(
    quoted: QuotedBasis,
    longest: tuple[str, float],
    spot: float,
    carry: float,
    years: float,
    pip: float,
) -> None:
    """`carry` is the log of that forward over spot, as the curves alone would have it."""
    term, implied = longest[0], np.log(longest[1] / spot)
    is_far = not abs(carry) / _FAR_FROM_CARRY <= abs(implied) <= abs(carry) * _FAR_FROM_CARRY
    if (is_far or carry * implied < 0) and abs(implied - carry) > _LEAST_GAP * years:
        warn(
            f"{quoted.name}: {quoted.pair} at {term} is {(longest[1] - spot) / pip:.4g} points of "
            f"{pip:g}, where the curves' carry is {spot * np.expm1(carry) / pip:.4g}: check `pip`"
        )


def swap_flows(
    quoted: QuotedBasis, payment_lag: int | None, market: BasisMarket, inputs: Inputs
) -> list[ParFlows]:
    """Each swap is the `cross_currency_swap` from spot that a trade with its terms would be."""
    today, conventions, own = inputs.valuation_date, inputs.conventions, market.own
    pair, found = f"{own.currency}USD", []
    for tenor, stated, rate_tenors in quoted.swaps:
        spread = inputs.quoted(f"{own.currency} basis", str(tenor), stated)
        legs = zip((own.currency, "USD"), rate_tenors, strict=True)
        indices = [_index_of_leg(*leg, inputs) if today else None for leg in legs]
        quarters = Quarters.undated(tenor)
        if today:
            usual_lag = max(index.payment_lag if index else 0 for index in indices)
            lag = usual_lag if payment_lag is None else payment_lag
            spot_day, calendar = (
                conventions.pair(pair).spot_day(today),
                conventions.swap_calendar(pair),
            )
            quarters = Quarters.dated(today, spot_day, tenor, calendar, lag)
        dollar_loan = 0.0
        if dollar := market.dollar():
            curves = _projection(dollar, indices[1]), dollar.rates.model.curve
            dollar_loan = quarters.worth_at_start(*curves)
        name = f"the {tenor} basis swap at {spread:.4%}"
        yearly = spread * yearly_accrual(indices[0])
        found.append(
            basis_swap_flows(name, quarters, _projection(own, indices[0]), yearly, dollar_loan)
        )
    return found


def _index_of_leg(currency: str, rate_tenor: Tenor | None, inputs: Inputs) -> Index | None:
    """The term rate of that tenor if it is still published, and otherwise the overnight one."""
    conventions = inputs.conventions
    family = conventions.term_index(currency)
    if rate_tenor and family and not family.ceased_by(inputs.valuation_date):
        by_tenor: Mapping[Any, Index] = {one.tenor: one for one in conventions.tenors_of(family)}
        return by_tenor.get(rate_tenor, family)
    return conventions.overnight_index(currency) or family


def _projection(market: RatesMarket, index: Index | None) -> Curve:
    """The run's curve for that index, or else its discount curve."""
    if index in market.indices[1:]:
        return market.rates.bases[market.indices.index(index) - 1].projection
    return market.rates.model.curve
