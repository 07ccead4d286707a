"""The one routine that moves a market. Greeks' bumps and a network's inputs both go through it."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeVar

from margincast.basics.arrays import Array, namespace
from margincast.market.curves import Basis, Curve, TableCurve
from margincast.market.steps import Steps
from margincast.market.tenors import TENORS, tents
from margincast.models.base import Dynamics, Model
from margincast.models.gaussian import VasicekCurve
from margincast.models.market import Market, RatesModel

Parameters = Mapping[str, Array]  # by field; for a term structure, the value of each piece
Fields = TypeVar("Fields")


class CurveMove(NamedTuple):
    parameters: Parameters  # new values, for a curve that is a formula
    # Added to the zero rate: at a table's own pillars, or else by a tent at each SIMM tenor.
    pillar_shifts: Array | None = None
    added: tuple[Curve, ...] = ()  # curves whose zero rates are added to its own


class RatesMove(NamedTuple):
    dynamics: Parameters  # new values
    discount: CurveMove
    # Each projection curve's own move. With None they keep their spreads over the discount curve.
    projections: tuple[CurveMove, ...] | None = None
    # With None, these stay as they are.
    cross_currency_basis: CurveMove | None = None
    inflation: tuple[CurveMove, ...] | None = None
    spreads: tuple[CurveMove, ...] | None = None  # of the projection curves, in place of their own
    inflation_volatilities: tuple[Array | None, ...] | None = None  # new values


class MarketMove(NamedTuple):
    rates: tuple[RatesMove, ...]  # for each of the market's currencies
    fx: Parameters  # new `spots` and `volatilities`
    usd_rate: Array


class _Tents(NamedTuple):
    """A zero rate that is linear between SIMM's tenors."""

    heights: Array

    def log_discount(self, time: Array) -> Array:
        xp = namespace(time, self.heights)
        return -time * xp.tensordot(self.heights, tents(xp.asarray(time), TENORS), axes=1)


class _Shifted(NamedTuple):
    """A curve with another's zero rates added to its own."""

    base: Curve
    shift: Curve

    def log_discount(self, time: Array) -> Array:
        return self.base.log_discount(time) + self.shift.log_discount(time)


def parameters_of(fields: Any) -> dict[str, Array]:
    """The present values of a named tuple of numbers and term structures."""
    return {
        name: value.values if isinstance(value, Steps) else value
        for name, value in fields._asdict().items()
    }


def with_parameters(fields: Fields, parameters: Parameters) -> Fields:
    """The same named tuple with these values. A term structure keeps its times."""
    changed: Any = fields
    for name, value in parameters.items():
        if isinstance(today := getattr(fields, name), Steps):
            value = today._replace(values=namespace(value).reshape(value, today.values.shape))
        changed = changed._replace(**{name: value})
    result: Fields = changed
    return result


def moved_market(market: Market, move: MarketMove) -> Market:
    rates = tuple(moved_rates(*pair) for pair in zip(market.rates, move.rates, strict=True))
    fx = market.fx and with_parameters(market.fx, move.fx)
    return market._replace(rates=rates, fx=fx, usd_rate=move.usd_rate)


def moved_rates(rates: RatesModel, move: RatesMove) -> RatesModel:
    dynamics = with_parameters(rates.model.dynamics, move.dynamics)
    discount = _moved_curve(rates.model.curve, move.discount, dynamics)
    bases = rates.bases
    if move.projections is not None:
        bases = tuple(
            Basis(_moved_curve(basis.projection, own, dynamics), discount)
            for basis, own in zip(bases, move.projections, strict=True)
        )
    if move.spreads is not None:
        bases = tuple(
            basis._replace(projection=_moved_curve(basis.projection, own, dynamics))
            for basis, own in zip(bases, move.spreads, strict=True)
        )
    cross_currency_basis, inflation = rates.cross_currency_basis, rates.inflation
    if cross_currency_basis is not None and move.cross_currency_basis is not None:
        cross_currency_basis = _moved_curve(
            cross_currency_basis, move.cross_currency_basis, dynamics
        )
    if move.inflation is not None:
        pairs = zip(inflation, move.inflation, strict=True)
        inflation = tuple(_moved_curve(curve, own, dynamics) for curve, own in pairs)
    factors = rates.inflation_factors
    if move.inflation_volatilities is not None:
        factors = tuple(
            one and one._replace(dynamics=with_parameters(one.dynamics, {"sigma": sigma}))
            for one, sigma in zip(factors, move.inflation_volatilities, strict=True)
        )
    return RatesModel(Model(dynamics, discount), bases, cross_currency_basis, inflation, factors)


def _moved_curve(curve: Curve, move: CurveMove, dynamics: Dynamics) -> Curve:
    if isinstance(curve, VasicekCurve):  # it follows from the dynamics, and so moves with them
        curve = with_parameters(curve, {"dynamics": dynamics})
    curve = with_parameters(curve, move.parameters)
    if move.pillar_shifts is not None and isinstance(curve, TableCurve):
        curve = curve._replace(log_discounts=curve.log_discounts - curve.times * move.pillar_shifts)
    elif move.pillar_shifts is not None:
        curve = _Shifted(curve, _Tents(move.pillar_shifts))
    return reduce(_Shifted, move.added, curve)
