"""What each input of a network changes in the market."""

from collections.abc import Sequence
from typing import NamedTuple

from margincast.arrays import Array, Float, namespace
from margincast.engine.compile import CompiledBook
from margincast.models.market import RatesModel
from margincast.models.moves import (
    CurveMove,
    MarketMove,
    RatesMove,
    moved_market,
    parameters_of,
)

BETAS = ("beta0", "beta1", "beta2")


class Input(NamedTuple):
    owner: str  # a currency, the foreign currency of an FX rate, or "" for the strike offset
    key: str
    shifts: bool = False  # a beta that adds to the curve
    inverted: bool = False  # a spot rate quoted as foreign units for one of the run's


def in_state(
    compiled: CompiledBook, inputs: Sequence[Input], state: Float[Array, " input"]
) -> CompiledBook:
    """The book in today's market with the inputs set to `state`, and its par trades struck there.

    Projection curves keep their spread over the discount curve.
    """
    market, currencies = compiled.market, compiled.shape.currencies
    given: dict[str, dict[str, Array]] = {owner: {} for owner in ("", *currencies)}
    for place, one in enumerate(inputs):
        if one.owner in given:
            given[one.owner][one.key] = 1 / state[place] if one.inverted else state[place]
    shifted = {one.owner for one in inputs if one.shifts}
    rates = tuple(
        _rates_move(today, given[currency], currency in shifted)
        for currency, today in zip(currencies, market.rates, strict=True)
    )
    foreign, fx = [given[currency] for currency in currencies[1:]], {}
    if market.fx:
        fx["spots"] = _column(foreign, "spot", market.fx.spots)
        fx["volatilities"] = _column(foreign, "volatility", market.fx.volatilities)
    moved = moved_market(market, MarketMove(rates, fx, market.usd_rate))
    return compiled.in_market(moved, given[""].get("strike_offset"))


def _rates_move(today: RatesModel, given: dict[str, Array], shifts: bool) -> RatesMove:
    present = parameters_of(today.model.dynamics)
    dynamics = {key: value for key, value in given.items() if key in present}
    if "sigma_scale" in given:
        dynamics["sigma"] = present["sigma"] * given["sigma_scale"]
    of_curve = {k: v for k, v in given.items() if k in (*BETAS, "theta", "r0") and k not in present}
    curve = CurveMove({}, nelson_siegel_shift=of_curve) if shifts else CurveMove(of_curve)
    return RatesMove(dynamics, curve)


def _column(given: list[dict[str, Array]], key: str, today: Array) -> Array:
    values = [own.get(key, today[place]) for place, own in enumerate(given)]
    return namespace(*values).stack(values)
