"""A pair's `volatilities`: at the money, with any risk reversals and butterflies by delta."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.fields import FxVolatility, Tenor, one_of, rate_reader, read_tenor
from margincast.basics.terms import Terms
from margincast.errors import InputError, raise_problems
from margincast.formats.market.by_tenor import (
    TENOR_NAMES,
    ByTenor,
    by_tenor,
    check_one_each,
    shortest_first,
    tenors_in_keys,
)
from margincast.formats.market.ore_keys import check_column, keyed_pair_rows, todays_quotes
from margincast.formats.market.own_rows import PAIR_NAMES, pairs_rows
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.unread import unread_columns, warn_of_unread_columns
from margincast.market.dates import years_between
from margincast.market.fx_volatilities import (
    FxVolatilities,
    SmileConventions,
    Wings,
    usual_conventions,
)

_LOWEST, _HIGHEST = 1e-3, 2.0
_DELTAS = (5, 10, 15, 25, 35)  # percent, of a table's columns
_WING_WORDS = {"rr": ("rr", "risk reversal"), "bf": ("bf", "fly", "butterfly", "str", "strangle")}
_WING_COLUMNS = {
    f"{kind}{delta}": tuple(
        spelling
        for word in words
        for label in (f"{delta}", f"{delta}d", f"{delta} delta")
        for spelling in (f"{label} {word}", f"{word} {label}")
    )
    for kind, words in _WING_WORDS.items()
    for delta in _DELTAS
}
_COLUMNS = {
    "tenor": TENOR_NAMES,
    "pair": PAIR_NAMES,
    "volatility": ("vol", "implied vol", "implied volatility", "quote", "atm", "atm vol"),
    **_WING_COLUMNS,
}
_LOOKS_LIKE_SMILE = re.compile(r"(?i)strike|delta|\d\s*d?\s*(rr|bf|c|p|call|put)\b|\b(rr|bf)")
_ORE_KEY = "FX_OPTION/RATE_LNVOL/{}/([^/]+)/(.+)"
_ORE_STRIKE = re.compile(r"ATM|([1-4]?\d)(RR|BF|C|P)")

# For each expiry, its figures by name: atm, and those such as rr25 and bf25.
FxQuotes = dict[Tenor, dict[str, float]]
AtTheMoney = Annotated[FxVolatility, Field(ge=_LOWEST)]
Wing = Annotated[float, BeforeValidator(rate_reader(suspicious=0.1)), Field(ge=-1, le=1)]


class ExpiryQuotes(Terms):
    """One expiry's volatilities. A bare figure is `atm`."""

    atm: AtTheMoney
    rr25: Wing | None = None
    bf25: Wing | None = None
    rr10: Wing | None = None
    bf10: Wing | None = None

    @model_validator(mode="before")
    @classmethod
    def _allow_bare_figure(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | ExpiryQuotes) else {"atm": given}


QuotedVolatilities = Annotated[ByTenor[ExpiryQuotes], by_tenor(AtTheMoney, ExpiryQuotes)]


class SmileTerms(Terms):
    """How a pair's smile is quoted. What is left out is as is usual for the pair."""

    delta: Annotated[str, one_of("delta", {"spot": (), "forward": ()})] | None = None
    premium_adjusted: bool | None = None
    atm: Annotated[str, one_of("atm", {"delta_neutral": ("dns",), "forward": ("atmf",)})] | None = (
        None
    )
    butterfly: Annotated[str, one_of("butterfly", {"smile": (), "broker": ("market",)})] = "smile"

    def conventions(self, pair: str) -> SmileConventions:
        stated: dict[str, Any] = {
            "spot_delta_until": self.delta and (math.inf if self.delta == "spot" else 0.0),
            "is_premium_adjusted": self.premium_adjusted,
            "is_atm_forward": self.atm and self.atm == "forward",
            "has_broker_butterflies": self.butterfly == "broker",
        }
        given = {key: value for key, value in stated.items() if value is not None}
        return usual_conventions(pair)._replace(**given)


def read_fx_volatilities(
    given: ByTenor[ExpiryQuotes], terms: SmileTerms, pair: str, inputs: Inputs
) -> FxVolatilities:
    name, quotes = f"{inputs.name}: fx.{pair}.volatilities", FxQuotes()
    if isinstance(given, TableSource):
        table = todays_quotes(given, inputs, _COLUMNS, "volatility")
        quotes, pair = (_from_keys if "key" in table.columns else _from_columns)(table, pair)
        name = table.name
    elif isinstance(given, float):
        quotes = {Tenor(12): {"atm": given}}
    else:
        quotes = {at: one.model_dump(exclude_none=True) for at, one in given.items()}
    raise_problems(
        [f"{name}: {pair} at {at}: {cause}" for at in quotes for cause in _faults(quotes[at])]
    )
    by_years, labels = _by_years(shortest_first(quotes), pair, name, inputs)
    wings = {}
    for delta in {key[2:] for one in quotes.values() for key in one if key != "atm"}:
        rows = [
            (at, one[f"rr{delta}"], one[f"bf{delta}"])
            for at, one in by_years.items()
            if f"rr{delta}" in one
        ]
        wings[int(delta) / 100] = Wings(*np.array(rows).T)
    at_the_money = np.array([one["atm"] for one in by_years.values()])
    return FxVolatilities(
        name, pair, np.array([*by_years]), at_the_money, wings, terms.conventions(pair), labels
    )


def _by_years(
    quotes: FxQuotes, pair: str, name: str, inputs: Inputs
) -> tuple[dict[float, dict[str, float]], dict[float, str]]:
    """With each one's label. A tenor expires when a trade of that tenor does."""
    today, rules = inputs.valuation_date, inputs.conventions.pair(pair)
    found: dict[float, dict[str, float]] = {}
    labels: dict[float, str] = {}
    for tenor, own in quotes.items():
        years = (
            float(years_between(today, rules.expiry_day(today, tenor))) if today else tenor.years
        )
        if found.setdefault(years, own) != own:
            raise InputError(f"{name}: {tenor} expires with the tenor before it: keep one")
        labels.setdefault(years, str(tenor))
    return dict(sorted(found.items())), labels


def _faults(quotes: Mapping[str, float]) -> list[str]:
    if (atm := quotes.get("atm")) is None:
        return ["there is no volatility at the money"]
    faults = []
    for delta in sorted({key[2:] for key in quotes if key != "atm"}):
        risk_reversal, butterfly = quotes.get(f"rr{delta}"), quotes.get(f"bf{delta}")
        if risk_reversal is None or butterfly is None:
            faults.append(f"{delta} delta needs both a risk reversal and a butterfly")
        elif not atm / 3 < atm + butterfly - abs(risk_reversal) / 2 < 2 * atm:
            faults.append(
                f"a risk reversal of {risk_reversal:.2%} and a butterfly of {butterfly:.2%} are "
                f"too large beside {atm:.2%} at the money: check their unit"
            )
    return faults


def _check_levels(table: Table, volatilities: Any) -> None:
    is_outside = (volatilities < _LOWEST) | (volatilities > _HIGHEST)
    table.reject(is_outside, "volatility", f"is not from {_LOWEST:.1%} to {_HIGHEST:.0%}")


def _from_columns(table: Table, pair: str) -> tuple[FxQuotes, str]:
    check_column(table, "tenor")
    table, pair = pairs_rows(table, pair)
    tenors, figures = (
        table.each("tenor", _read_expiry),
        {"atm": table.rates("volatility", required=True)},
    )
    _check_levels(table, figures["atm"])
    has_unit = np.isnan(table.unitless("volatility"))
    for column in (one for one in _WING_COLUMNS if one in table.columns):
        figures[column] = table.rates(column, usual="decimal")
        is_bare = np.nan_to_num(table.unitless(column)) != 0
        table.reject(has_unit & is_bare, column, "has no unit, though the volatility beside it has")
    check_one_each(table, tenors, "tenor")
    if unread := list(filter(_LOOKS_LIKE_SMILE.search, unread_columns(table))):
        raise InputError(
            f"{table.name}: the column '{unread[0]}' looks like part of a smile, which we read as "
            "risk reversals and butterflies: head those as in 25RR and 25BF"
        )
    warn_of_unread_columns(table)
    return {
        tenor: {key: column[row] for key, column in figures.items() if column[row] is not None}
        for row, tenor in enumerate(tenors)
    }, pair


def _read_expiry(text: str) -> Tenor:
    return read_tenor("1D" if text.upper().replace("/", "") == "ON" else text)


def _from_keys(table: Table, pair: str) -> tuple[FxQuotes, str]:
    table, keys, pair = keyed_pair_rows(table, _ORE_KEY, pair)
    if not keys:
        example = f"FX_OPTION/RATE_LNVOL/{pair[:3]}/{pair[3:]}/1Y/ATM"
        raise InputError(f"{table.name}: there are no volatilities of {pair}, such as {example}")
    tenors = tenors_in_keys(table, [key[1].replace("ON", "1D") for key in keys])
    strikes = [_ORE_STRIKE.fullmatch(key[2]) for key in keys]
    cause = "is not quoted as we read a smile: ATM, with 25RR and 25BF or with 25C and 25P"
    table.reject(np.array([strike is None for strike in strikes]), "key", cause)
    values = table.rates("volatility", required=True, usual="decimal")
    is_level = np.array([key[2] == "ATM" for key in keys])
    _check_levels(table.filter(is_level), values.filter(is_level))
    check_one_each(table, [(at, key[2]) for at, key in zip(tenors, keys, strict=True)], "key")
    quotes: defaultdict[Any, dict[str, float]] = defaultdict(dict)
    for tenor, strike, value in zip(tenors, filter(None, strikes), values, strict=True):
        quotes[tenor][f"{strike[2].lower()}{strike[1]}" if strike[1] else "atm"] = value
    return {tenor: _as_wings(own) for tenor, own in quotes.items()}, pair


def _as_wings(quotes: dict[str, float]) -> dict[str, float]:
    """The volatilities of a call and a put, such as c25 and p25, as rr25 and bf25."""
    found = {key: value for key, value in quotes.items() if key[0] not in "cp"}
    for delta in {key[1:] for key in quotes if key[0] in "cp"}:
        call, put = (quotes.get(side + delta) for side in "cp")
        found.setdefault(f"rr{delta}", (call or 0.0) - (put or 0.0))
        if call and put and "atm" in quotes:  # else the lack of a butterfly is reported
            found.setdefault(f"bf{delta}", (call + put) / 2 - quotes["atm"])
    return found
