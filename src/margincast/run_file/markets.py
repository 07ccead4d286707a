"""Builds the markets that a run's trades need: each currency's, and the FX rates between them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError, check_limit, warn
from margincast.formats.sources.files import Inputs
from margincast.inputs.basis_quotes import BasisMarket
from margincast.inputs.fx import (
    Drivers,
    FxRate,
    driver_law,
    fx_market,
    known_price,
    price,
    route_between,
)
from margincast.inputs.fx_spots import for_value_today, pairs_for_spot_date, spot_time
from margincast.inputs.inflation import with_inflation
from margincast.inputs.run import Run
from margincast.netting.job import FxMarket, RatesMarket

MAX_CURRENCIES = 50
_MOST_ROUNDS, _SETTLED = 60, 1e-12  # each round cuts the gap by a factor of two or far more

Markets = tuple[dict[str, RatesMarket], FxMarket | None]


def build_markets(spec: Run, inputs: Inputs, traded: Collection[str]) -> Markets:
    """For the run's own currency, the traded ones, and the dollar if the run can simulate it.

    SIMM's thresholds are in dollars, so the dollar matters even where nobody trades it.
    """
    in_use = {spec.currency, *traded}
    check_limit(len(in_use), MAX_CURRENCIES, "currencies in use", place=inputs.name)
    if "USD" in spec.rates and spec.rates["USD"].basis:
        raise InputError(
            f"{inputs.name}: rates.USD.basis: a basis is against the dollar: give it under the "
            "other currency"
        )
    if "USD" not in {spec.currency, *traded} and _models_dollar(spec, inputs, traded):
        try:
            return _markets(spec, inputs, {*traded, "USD"})
        except InputError as error:
            markets = _markets(spec, inputs, traded)
            warn(f"SIMM's dollar thresholds convert at today's rate, as the dollar fails: {error}")
            return markets
    return _markets(spec, inputs, traded)


def _models_dollar(spec: Run, inputs: Inputs, traded: Collection[str]) -> bool:
    """Whether the run has the dollar's rates, FX volatility and correlations."""
    if "USD" not in spec.rates:
        return False
    try:
        fx_market(_drivers(spec), _in_order(spec, {*traded, "USD"}), inputs)
    except InputError:
        return False
    return True


def _in_order(spec: Run, currencies: Collection[str]) -> list[str]:
    """The run's own first, then as the run file has them."""
    return list(dict.fromkeys([spec.currency, *(one for one in spec.rates if one in currencies)]))


def _drivers(spec: Run) -> Drivers:
    has_model = {currency: one.model is not None for currency, one in spec.rates.items()}
    return Drivers(spec.fx, spec.correlation, has_model, list(spec.inflation))


def _markets(spec: Run, inputs: Inputs, wanted: Collection[str]) -> Markets:
    currencies = _in_order(spec, wanted)
    why = "SIMM's concentration thresholds are in USD"
    price(spec.fx, spec.currency, "USD", inputs.name, why)
    fx = fx_market(_drivers(spec), currencies, inputs) if currencies[1:] else None
    curves = _Curves(spec, inputs)
    quotes = curves.fit_bases(currencies)
    usd_rate, *spots = (
        known_price(quotes, *pair, inputs.name) or 1.0
        for pair in [(spec.currency, "USD"), *((one, spec.currency) for one in currencies[1:])]
    )
    rates = {
        currency: replace(curves.built[currency], usd_rate=usd_rate * spot)
        for currency, spot in zip(currencies, [1.0, *spots], strict=True)
    }

    def correlations(indices: Sequence[str]) -> Array:
        return driver_law(_drivers(spec), currencies, inputs, indices)[1]

    rates = with_inflation(rates, spec.inflation, correlations, inputs)
    if fx is None:
        return rates, None
    today = fx.fx._replace(spots=np.array(spots))
    return rates, replace(fx, fx=today, has_spot_lag=quotes != spec.fx)


class _Curves:
    """Each currency's curves with its basis, and the FX rates for value today that follow."""

    def __init__(self, spec: Run, inputs: Inputs) -> None:
        self._spec, self._inputs = spec, inputs
        self.built: dict[str, RatesMarket] = {}

    def fit_bases(self, currencies: Sequence[str]) -> Mapping[str, FxRate]:
        """Builds these currencies, and returns the run's FX quotes for value today.

        A basis needs its currency's dollar rate on the spot date, and today's rate needs the basis.
        Where that dollar rate is quoted itself, one round settles both. A cross takes a few.
        """
        spec, inputs = self._spec, self._inputs
        routes = [
            route_between(spec.fx, one, spec.currency, inputs.name) for one in (*currencies, "USD")
        ]
        used = {pair for route in routes for pair in route or ()}
        named = {*currencies, *(one for pair in used for one in (pair[:3], pair[3:]))}
        bases = {
            one: basis for one in spec.rates if one in named and (basis := spec.rates[one].basis)
        }
        with_forwards = [one for one, basis in bases.items() if basis.has_forwards(one, inputs)]
        pairs = [one for one in pairs_for_spot_date(spec.fx, with_forwards, inputs) if one in used]
        for currency in currencies:
            self._market(currency)
        spots = {one: self._dollar_price(spec.fx, one) for one in bases}
        for _ in range(_MOST_ROUNDS):
            for currency, basis in bases.items():
                own = self._market(currency)
                assert own
                curve = basis.build(
                    inputs, BasisMarket(own, partial(self._market, "USD"), spots[currency])
                )
                self.built[currency] = replace(
                    own, rates=own.rates._replace(cross_currency_basis=curve)
                )
            quotes = for_value_today(spec.fx, pairs, self._log_discount, inputs)
            found = {one: self._spot_date_rate(quotes, one) for one in with_forwards}
            if all(abs(found[one] / spots[one] - 1) < _SETTLED for one in found):
                break
            spots |= found
        return quotes

    def _market(self, currency: str) -> RatesMarket | None:
        if currency not in self.built and currency in self._spec.rates:
            self.built[currency] = self._spec.rates[currency].build(currency, np.nan, self._inputs)
        return self.built.get(currency)

    def _log_discount(self, currency: str, time: float) -> Array:
        """A currency with no curve takes the run's own: it cancels in a cross, or has no carry."""
        market = self._market(currency) or self.built[self._spec.currency]
        return market.rates.fx_log_discount(time)

    def _dollar_price(self, quotes: Mapping[str, FxRate], currency: str) -> float:
        return known_price(quotes, currency, "USD", self._inputs.name) or 1.0

    def _spot_date_rate(self, todays: Mapping[str, FxRate], currency: str) -> float:
        time = spot_time(f"{currency}USD", self._inputs)
        carry = self._log_discount(currency, time) - self._log_discount("USD", time)
        return float(self._dollar_price(todays, currency) * np.exp(carry))
