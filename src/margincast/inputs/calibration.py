"""A Hull-White model that a run file asks to have calibrated."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import Tenor, TenorField, one_of
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError, raise_problems, suggest, warn
from margincast.formats.market.volatilities import Volatilities, VolatilitySource, read_volatilities
from margincast.formats.sources.files import Inputs, as_list
from margincast.inputs.swaptions import SwapMarket, normal_volatility
from margincast.market.conventions import IndexField
from margincast.market.curves import Curve
from margincast.market.dates import years_between
from margincast.market.indices import Index
from margincast.models.calibration import (
    REVERSION_RANGE,
    SIGMA_RANGE,
    CalibrationInputs,
    fit_hull_white,
    model_volatilities,
)
from margincast.models.gaussian import GaussianDynamics
from margincast.trades.base import Label
from margincast.trades.products.bermudans import BermudanSwaption

Point = tuple[Tenor, Tenor]  # expiry and tenor
Tenors = Annotated[tuple[TenorField, ...], BeforeValidator(as_list), Field(min_length=1)]


@dataclass(frozen=True)
class Calibration:
    dynamics: GaussianDynamics
    fitted_a: bool
    index: Index
    points: tuple[Point, ...]
    market: Array  # [point]: normal volatilities
    model: Array
    inputs: CalibrationInputs

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean((self.model - self.market) ** 2)))

    @property
    def max_error(self) -> float:
        return float(np.max(np.abs(self.model - self.market)))


class CalibrationTerms(Terms):
    volatilities: Read[VolatilitySource, Any]
    sigma: Annotated[
        str, one_of("shape of a calibrated sigma", {"constant": (), "piecewise": ()})
    ] = "constant"
    index: Read[IndexField | None, str] = NOT_GIVEN  # of the swaptions
    expiries: Read[Tenors | None, Sequence[str]] = NOT_GIVEN
    tenors: Read[Tenors | None, Sequence[str]] = NOT_GIVEN
    coterminal: Label | None = None  # the id of a Bermudan, whose own swaptions are fitted

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.coterminal and (self.expiries or self.tenors):
            raise ValueError("coterminal chooses the swaptions, so give no expiries or tenors")
        return self

    def bermudan(self, currency: str, inputs: Inputs) -> BermudanSwaption | None:
        """The one that `coterminal` names."""
        if self.coterminal is None:
            return None
        own = {
            trade.id: trade
            for trade in inputs.trades
            if isinstance(trade, BermudanSwaption) and trade.paid_in(currency) == currency
        }
        if self.coterminal not in own:
            remedy = f": {suggest(self.coterminal, list(own)[:1000])}" if own else ""
            raise InputError(
                f"{inputs.name}: rates.{currency}.model.coterminal: no Bermudan in {currency} has "
                f"the id '{self.coterminal}'{remedy}"
            )
        return own[self.coterminal]

    def fit(
        self, a: float | None, curves: Mapping[Index | None, Curve], currency: str, inputs: Inputs
    ) -> Calibration:
        """`curves` are by the index that each projects. The first also discounts."""
        place = f"{inputs.name}: rates.{currency}.model"
        market = self._market(curves, currency, inputs, place)
        quoted = read_volatilities(self.volatilities, market.index, inputs)
        bermudan = self.bermudan(currency, inputs)
        points = _coterminal(bermudan, inputs, place) if bermudan else self._chosen(quoted)
        given = _normal_quotes(quoted, points, market, a is None)
        swaptions, volatilities = given.swaptions, given.volatilities
        expiries = np.unique([one.expiry for one in swaptions])
        breaks = expiries[:-1] if self.sigma == "piecewise" else np.zeros(0)
        if a is None and len(points) <= len(breaks) + 1:
            raise InputError(
                f"{place}: sigma alone fits these {len(points)} volatilities, so they say nothing "
                "of a: give it, as in a = 0.03, or add other tenors"
            )
        try:
            dynamics = fit_hull_white(swaptions, volatilities, a, breaks)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        _warn_of_bounds(dynamics, a is None, place)
        fitted = model_volatilities(dynamics, swaptions)
        return Calibration(dynamics, a is None, market.index, points, volatilities, fitted, given)

    def _market(
        self, curves: Mapping[Index | None, Curve], currency: str, inputs: Inputs, place: str
    ) -> SwapMarket:
        first, discount = next(iter(curves.items()))
        usual = inputs.conventions.standard_index(currency)
        index = self.index or (first if first and usual not in curves else usual)
        if index is None:
            raise InputError(f"{place}: swaptions need an index, and this currency has none")
        if index.currency != currency or (len(curves) > 1 and index not in curves):
            raise InputError(f"{place}.index: no curve projects {index.name}")
        return SwapMarket(index, discount, curves.get(index, discount), inputs.valuation_date)

    def _chosen(self, quoted: Volatilities) -> tuple[Point, ...]:
        points = tuple(
            (expiry, tenor)
            for expiry, tenor in quoted.smiles
            if expiry in (self.expiries or [expiry]) and tenor in (self.tenors or [tenor])
        )
        raise_problems(
            [
                f"{quoted.name}: {key}: there is no volatility to fit at {wanted}"
                for side, key in enumerate(("expiries", "tenors"))
                for wanted in getattr(self, key) or ()
                if all(point[side] != wanted for point in points)
            ]
        )
        return points


def _coterminal(bermudan: BermudanSwaption, inputs: Inputs, place: str) -> tuple[Point, ...]:
    """From each expiry that is ahead to the Bermudan's end, in whole months."""

    def months_to(moment: dt.date | float) -> int:
        if isinstance(moment, dt.date):
            moment = float(years_between(inputs.today("a trade with dates"), moment))
        return round(12 * moment)

    end, waits = months_to(bermudan.end), sorted(set(map(months_to, bermudan.expiry)))
    points = tuple((Tenor(wait), Tenor(end - wait)) for wait in waits if 0 < wait < end)
    if not points:
        raise InputError(f"{place}.coterminal: {bermudan.id} has no expiry a month or more ahead")
    return points


def _normal_quotes(
    quoted: Volatilities, points: Sequence[Point], market: SwapMarket, is_a_fitted: bool
) -> CalibrationInputs:
    """At the money."""
    swaptions, volatilities, problems, by_quote, surface = [], [], [], [], quoted.surface
    # A Bermudan's last swaps are shorter than any that is quoted, and take the shortest quote.
    longest = max(tenor.years for _, tenor in points)
    for expiry, tenor in points:
        try:
            swaption, forward = market.swaption(expiry, tenor)
        except InputError as error:
            problems.append(f"{quoted.name}: {error}: choose `expiries` and `tenors`")
            continue
        if not surface.covers(expiry.years, longest):
            problems.append(f"{quoted.name}: {expiry} × {tenor} is far outside its quotes")
        volatility = surface.at(expiry.years, tenor.years, strike=forward, forward=forward)
        slope, weights = 1.0, surface.weights(expiry.years, tenor.years, forward, forward)
        if quoted.lognormal:
            slope = (forward + quoted.shift) * np.exp(-(volatility**2) * swaption.expiry / 8)
            volatility = normal_volatility(volatility, forward + quoted.shift, swaption.expiry)
        if volatility <= 0:
            problems.append(
                f"{quoted.name}: {expiry} × {tenor} has a forward rate of {forward:.3%}, so no "
                "lognormal volatility: give normal ones"
            )
        swaptions.append(swaption)
        volatilities.append(volatility)
        by_quote.append({quote: slope * weight for quote, weight in weights.items()})
    raise_problems(problems)
    return CalibrationInputs(surface, swaptions, np.array(volatilities), by_quote, is_a_fitted)


def _warn_of_bounds(dynamics: GaussianDynamics, fitted_a: bool, place: str) -> None:
    if fitted_a and min(abs(dynamics.a - bound) for bound in REVERSION_RANGE) < 1e-7:
        warn(f"{place}: the fitted a stopped at its bound, {dynamics.a:.0f}: consider giving `a`")
    vanishing = np.flatnonzero(dynamics.sigma.values < 10 * SIGMA_RANGE[0])
    if vanishing.size:
        starts = ", ".join(f"{time:.2f}" for time in np.append(0, dynamics.sigma.breaks)[vanishing])
        warn(
            f"{place}: the fitted sigma is 0 in the pieces that start at {starts} years, as the "
            "volatilities fall faster than the model can: give a larger `a`, or fewer `expiries`"
        )
