"""The `[fx]` section. A rate that it does not quote is the cross of those that it does."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Count, FxLevel, FxVolatility, one_of
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.errors import InputError, raise_problems, warn
from margincast.formats.market.fx_volatilities import (
    QuotedVolatilities,
    SmileTerms,
    read_fx_volatilities,
)
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.correlation import Correlation, correlation_matrix
from margincast.market.conventions import CalendarName
from margincast.market.fx_volatilities import FxVolatilities
from margincast.market.pairs import StatedPairTerms, market_pair
from margincast.market.plausible import question_fx_rate
from margincast.models.cross_currency import Fx
from margincast.netting.job import FxMarket

_SAME_RATE = 1e-3  # how far a quoted cross may be from the one that follows from the other quotes

# The quoted pairs whose product is a rate, each with its power: 1, or -1 if it is the other way up.
Route = dict[str, int]


class FxRate(SmileTerms):
    """A pair's `spot` and, to simulate it, its `volatility`. A bare number is the spot rate.

    `volatilities` are the market's, at which options are priced: by expiry, and by delta if they
    have a smile. `spot_days`, `calendar` and `deliverable` replace the pair's usual terms. A cross
    needs no `spot` for those. `spot` may name a file of quotes, which then stands in `spot_file`.
    """

    spot: Read[FxLevel | None, str] = NOT_GIVEN
    spot_file: Read[TableSource | None, Any] = NOT_GIVEN
    # The day that `spot` is for. By default that is the spot date beside forwards or from a file.
    quoted_for: Annotated[str, one_of("day", {"today": (), "spot": ()})] | None = None
    volatility: FxVolatility | None = None
    volatilities: Read[QuotedVolatilities | None, Any] = NOT_GIVEN
    spot_days: Annotated[Count, Field(ge=0, le=5)] | None = None
    calendar: CalendarName | None = None
    deliverable: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _allow_bare_spot(cls, given: Any) -> Any:
        if isinstance(given, FxRate):
            return given
        keys = dict(given) if isinstance(given, Mapping) else {"spot": given}
        if _names_a_table(keys.get("spot")):
            keys["spot_file"] = keys.pop("spot")
        return keys

    @model_validator(mode="after")
    def _check_spot(self) -> Self:
        has_spot = self.spot is not None or self.spot_file is not None
        if not has_spot and (self.volatility is not None or self.quoted_for or not self.given()):
            raise ValueError("spot: is missing")
        if self.spot is not None and self.spot_file is not None:
            raise ValueError("give spot or spot_file, not both")
        if self.volatilities is None and (
            idle := self.model_fields_set & {*SmileTerms.model_fields}
        ):
            raise ValueError(f"{min(idle)}: says how `volatilities` are quoted, and none are given")
        return self

    @property
    def stated_terms(self) -> StatedPairTerms:
        return StatedPairTerms(self.spot_days, self.calendar, self.deliverable)


def _names_a_table(spot: Any) -> bool:
    if isinstance(spot, str):
        return any(letter.isalpha() for letter in spot.rpartition(".")[2].replace("e", ""))
    return isinstance(spot, Mapping | TableSource | os.PathLike) or hasattr(spot, "columns")


def route_between(quotes: Mapping[str, FxRate], foreign: str, home: str, name: str) -> Route | None:
    """The shortest from `foreign` to `home`."""
    routes: dict[str, Route] = {foreign: {}}
    reached = [foreign]
    for currency in reached:
        for pair, quote in quotes.items():
            for start, end, power in ((pair[:3], pair[3:], 1), (pair[3:], pair[:3], -1)):
                if start == currency and end not in routes and quote.spot:
                    routes[end] = routes[currency] | {pair: power}
                    reached.append(end)
    for pair in routes.get(home, ()):
        if (inverse := pair[3:] + pair[:3]) in quotes:
            first, second = sorted((pair, inverse), key=lambda one: not one.startswith(foreign))
            raise InputError(f"{name}: fx: give {first} or {second}, not both")
    return routes.get(home)


def known_price(quotes: Mapping[str, FxRate], foreign: str, home: str, name: str) -> float | None:
    """Units of `home` for one of `foreign`, if the quotes give that."""
    if (route := route_between(quotes, foreign, home, name)) is None:
        return None
    rate = 1.0
    for pair, power in route.items():
        spot = quotes[pair].spot or 1.0
        rate = rate * spot if power > 0 else rate / spot
    return rate


def price(quotes: Mapping[str, FxRate], foreign: str, home: str, name: str, why: str) -> float:
    """As `known_price`, where the rate is needed. Its quotes are questioned too."""
    if (rate := known_price(quotes, foreign, home, name)) is None:
        raise InputError(
            f"{name}: fx.{foreign}{home}: is missing: {why}, so give the {home} per {foreign} "
            "under [fx]"
        )
    for pair in route_between(quotes, foreign, home, name) or ():
        question_fx_rate(f"{name}: fx.{pair}", pair, quotes[pair].spot or 1.0)
    return rate


class Drivers(NamedTuple):
    """What a run says of the Brownian motions that move its market."""

    quotes: Mapping[str, FxRate]
    correlation: Correlation | None
    has_model: Mapping[str, bool]  # for all of its currencies
    price_indices: Collection[str]  # all of them


def driver_law(
    given: Drivers, currencies: Sequence[str], inputs: Inputs, indices: Sequence[str] = ()
) -> tuple[Float[Array, " foreign"], Float[Array, "driver driver"]]:
    """Each foreign currency's FX volatility against the first, and the correlations between every
    short rate, each of those FX rates, and these price indices.
    """
    (quotes, correlation, has_model, known), name, (home, *foreign) = given, inputs.name, currencies
    routes = [route_between(quotes, one, home, name) or {} for one in foreign]
    pairs = list(dict.fromkeys(pair for route in routes for pair in route))
    problems = [
        f"{name}: fx.{pair}.volatility: is missing: write "
        f"{pair} = {{ spot = {quotes[pair].spot}, volatility = 0.1 }}, with your own figure"
        for pair in pairs
        if quotes[pair].volatility is None
    ]
    drivers = [*(one for one in currencies if has_model[one]), *pairs, *indices]
    try:
        quoted = correlation_matrix(correlation, drivers, [*has_model, *quotes, *known], inputs)
    except InputError as error:
        problems.append(str(error))
    raise_problems(problems)
    # Each Brownian motion that we simulate, as a sum of the quoted ones.
    loadings: list[Any] = [[float(driver == one) for driver in drivers] for one in currencies]
    volatilities = []
    for route in routes:
        powers = np.array([route.get(driver, 0) for driver in drivers], float)
        scaled = powers * [quotes[one].volatility if one in route else 0.0 for one in drivers]
        volatilities.append(volatility := np.sqrt(max(scaled @ quoted @ scaled, 0.0)))
        loadings.append(powers if len(route) == 1 else scaled / (volatility or np.inf))
    loadings += [[float(driver == one) for driver in drivers] for one in indices]
    matrix = np.array(loadings) @ quoted @ np.array(loadings).T
    np.fill_diagonal(matrix, 1.0)
    return np.array(volatilities), matrix


def fx_market(given: Drivers, currencies: Sequence[str], inputs: Inputs) -> FxMarket:
    """For these currencies, the run's own first."""
    quotes, name, (home, *foreign) = given.quotes, inputs.name, currencies
    spots = [price(quotes, one, home, name, f"the book has trades in {one}") for one in foreign]
    routes = [route_between(quotes, one, home, name) or {} for one in foreign]
    fx = Fx(np.array(spots), *driver_law(given, currencies, inputs))
    names = [
        next(iter(route)) if len(route) == 1 else market_pair(one, home)
        for one, route in zip(foreign, routes, strict=True)
    ]
    pairs = {pair for route in routes for pair in route}
    _question_crosses(quotes, dict(zip(currencies, [1.0, *spots], strict=True)), pairs, name)
    return FxMarket(
        tuple(currencies), tuple(names), fx, _market_volatilities(quotes, currencies, inputs)
    )


def _question_crosses(
    quotes: Mapping[str, FxRate], spots: Mapping[str, float], used: Collection[str], name: str
) -> None:
    for pair, quote in quotes.items():
        if pair in used or not quote.spot or not {pair[:3], pair[3:]} <= spots.keys():
            continue
        cross = spots[pair[:3]] / spots[pair[3:]]
        if abs(quote.spot / cross - 1) > _SAME_RATE or quote.volatility is not None:
            warn(
                f"{name}: fx.{pair}: its spot and volatility are not used, as they follow from the "
                f"other pairs', which give {cross:.6g}. For its options, give `volatilities` alone"
            )


def _market_volatilities(
    quotes: Mapping[str, FxRate], currencies: Collection[str], inputs: Inputs
) -> dict[str, FxVolatilities]:
    found = {}
    for pair, quote in quotes.items():
        if quote.volatilities is None or not {pair[:3], pair[3:]} <= set(currencies):
            continue
        if (usual := market_pair(pair[:3], pair[3:])) in found:
            raise InputError(f"{inputs.name}: fx: give the volatilities of {usual} one way round")
        found[usual] = read_fx_volatilities(quote.volatilities, quote, pair, inputs)
    return found
