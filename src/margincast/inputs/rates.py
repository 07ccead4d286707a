"""A `[rates.CCY]` section: one currency's model and curves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.terms import EMPTY_TABLE, NOT_GIVEN, Read, Terms
from margincast.errors import InputError, warn
from margincast.formats.market.quotes import Role
from margincast.formats.market.volatilities import VolatilitySource, read_volatilities
from margincast.formats.sources.files import Inputs
from margincast.inputs.calibration import Calibration
from margincast.inputs.cross_currency_basis import AnyBasis
from margincast.inputs.curves import AnyCurve, BuiltCurve, CurveSpec, QuotesCurve
from margincast.inputs.models import AnyModel, CalibratedHullWhite, HullWhite, ModelSpec
from margincast.market.conventions import Conventions, IndexField
from margincast.market.cross_currency_basis import yearly_accrual
from margincast.market.curves import Basis, Curve, TableCurve
from margincast.market.indices import Index
from margincast.market.surface import VolatilitySurface
from margincast.models.base import Model
from margincast.models.convexity import RateVolatility
from margincast.models.gaussian import GaussianDynamics, hull_white
from margincast.models.market import RatesModel
from margincast.netting.job import RatesMarket

Curves = dict[Index | None, BuiltCurve]  # by the index that each projects; the first discounts
Projections = Annotated[dict[IndexField, AnyCurve], Field(max_length=8)]
NO_MODEL = HullWhite(a=0.0, sigma=0.0)  # rates follow their forwards
_FUTURES_ROUNDS = 2  # each moves a calibrated σ by a hundredth as much as the one before


class Fitted(NamedTuple):
    curves: Curves
    model: Model
    calibration: Calibration | None
    surface: VolatilitySurface | None


class CurvesSpec(Terms):
    curve: AnyCurve | None = None
    index: Read[IndexField | None, str] = NOT_GIVEN  # of `curve`
    projection: Read[Projections, Mapping[str, CurveSpec]] = EMPTY_TABLE
    volatilities: Read[VolatilitySource | None, Any] = NOT_GIVEN  # that price options
    basis: Read[AnyBasis | None, Any] = NOT_GIVEN  # cross-currency, against the US dollar

    def indices(self, currency: str, inputs: Inputs) -> tuple[Index | None, ...]:
        place = f"{inputs.name}: rates.{currency}"
        indices = (
            self.index or self._default_index(currency, place, inputs.conventions),
            *self.projection,
        )
        for index in filter(None, indices):
            if index.currency != currency:
                raise InputError(f"{place}: {index.name} is not an index of {currency}")
            if indices.count(index) > 1:
                raise InputError(f"{place}.projection: `curve` already projects {index.name}")
        return indices

    def _default_index(self, currency: str, place: str, conventions: Conventions) -> Index | None:
        """Quotes must have one, which a lone curve's cannot guess where two are usual."""
        default = conventions.default_curve_index(currency, is_alone=not self.projection)
        if not isinstance(self.curve, QuotesCurve):
            return default
        overnight = conventions.overnight_index(currency)
        standard = conventions.standard_index(currency)
        if self.projection:
            return None if overnight in self.projection and not default else overnight
        is_settled = default and not conventions.default_curve_index(currency, is_alone=False)
        if overnight and standard and overnight != standard and not is_settled:
            raise InputError(
                f"{place}.index: is missing: say which swaps the curve's quotes are for, as in "
                f'index = "{overnight.name}" or "{standard.name}"'
            )
        return standard

    def curves(
        self,
        currency: str,
        inputs: Inputs,
        implied: Curve | None = None,
        volatility: RateVolatility | None = None,
    ) -> Curves:
        """`implied` discounts where a model's parameters stand in for `curve`."""
        first = self.indices(currency, inputs)[0]
        if self.curve:
            discount = _built(self.curve, Role(currency, first), volatility, inputs)
        else:
            assert implied
            discount = BuiltCurve(implied)
        return {first: discount} | {
            index: _built(spec, Role(currency, index, discount.curve, first), volatility, inputs)
            for index, spec in self.projection.items()
        }

    def fitted(self, model: ModelSpec, currency: str, inputs: Inputs) -> Fitted:
        """Its curves, and that model on them.

        Futures need the model's convexity, and a calibration needs the curves. So curves with
        futures are built again until the two agree, which takes a round or two.
        """
        implied = None if self.curve else model.build(None, inputs)
        curves = self.curves(currency, inputs, implied)
        surface = self._surface(currency, next(iter(curves)), inputs)
        for round_number in range(1 + _FUTURES_ROUNDS):
            discount = next(iter(curves.values())).curve
            calibration = _calibrated(model, curves, currency, inputs)
            if calibration:
                own = hull_white(*calibration.dynamics, discount)
            else:
                own = implied or model.build(discount, inputs)
            is_settled = round_number == (_FUTURES_ROUNDS if calibration else 1)
            if is_settled or not any(one.has_futures for one in curves.values()):
                break
            dynamics = GaussianDynamics(*own.dynamics.normal_terms)
            volatility = RateVolatility(dynamics, surface, _yearly_accrual(currency, inputs))
            curves = self.curves(currency, inputs, implied, volatility)
        inputs.notes += _notes_on_fits(currency, curves, calibration)
        return Fitted(curves, own, calibration, surface)

    def _surface(
        self, currency: str, own: Index | None, inputs: Inputs
    ) -> VolatilitySurface | None:
        """`own` is the index of `curve`."""
        if self.volatilities is None:
            return None
        if (index := inputs.conventions.standard_index(currency) or own) is None:
            raise InputError(f"{inputs.name}: rates.{currency}.volatilities: need an `index`")
        return read_volatilities(self.volatilities, index, inputs).surface


class Rates(CurvesSpec):
    """One currency's market: a `[rates.CCY]` section.

    `curve` discounts, and `index` is the one that it belongs to. `projection` has a curve for each
    other index, by name. Without it, `curve` projects every index. `volatilities` is the market's
    surface or cube, at which options are priced. `basis` is the cross-currency basis
    against the US dollar. With no `model`, its rates are deterministic: they follow their forwards.
    """

    model: AnyModel | None = None

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if self.model is None:
            if self.curve is None:
                raise ValueError("give a curve, a model, or both")
            return self
        if self.model.fits_curve and self.curve is None:
            raise ValueError(f"curve is missing: {self.model.type} is fitted to today's curve")
        if self.curve and not self.model.fits_curve:
            raise ValueError(
                f"curve is not used: {self.model.type}'s parameters imply today's curve. "
                "Remove it, or use hull-white"
            )
        return self

    def build(self, currency: str, usd_rate: float, inputs: Inputs) -> RatesMarket:
        if self.model is None:
            inputs.notes.append(f"{currency}: it has no model, so its rates are deterministic")
        built, model, calibration, surface = self.fitted(self.model or NO_MODEL, currency, inputs)
        for index in filter(None, built):
            if index.ceased_by(inputs.valuation_date):
                warn(
                    f"{inputs.name}: rates.{currency}: {index.name} has ceased, so its trades are "
                    "projected on the overnight index's curve plus a spread. To project them on "
                    f"its own, set ceased = false under [indices.{index.name}]"
                )
        if surface:
            inputs.notes.append(
                f"{currency}: options with no volatility of their own are priced at those of "
                f"{Path(surface.name).name}"
            )
        discount, *projections = curves = [one.curve for one in built.values()]
        ends = [one.times[-1] for one in curves if isinstance(one, TableCurve)]
        return RatesMarket(
            currency,
            RatesModel(model, tuple(Basis(projection, discount) for projection in projections)),
            tuple(built),
            usd_rate,
            last_pillar=min(ends, default=np.inf),
            usual_indices=inputs.conventions.usual_indices(currency, inputs.valuation_date),
            volatilities=surface,
            yearly_accrual=_yearly_accrual(currency, inputs),
            has_model=self.model is not None,
            calibration=calibration.inputs if calibration else None,
        )


def _yearly_accrual(currency: str, inputs: Inputs) -> float:
    return yearly_accrual(
        inputs.conventions.standard_index(currency) if inputs.valuation_date else None
    )


def _calibrated(
    model: ModelSpec, curves: Curves, currency: str, inputs: Inputs
) -> Calibration | None:
    if not isinstance(model, CalibratedHullWhite):
        return None
    plain = {index: built.curve for index, built in curves.items()}
    market = plain, currency, inputs.valuation_date, inputs.conventions
    key = "calibration", model, model.bermudan(currency, inputs), market
    return inputs.remember(key, partial(model.fit, model.a, plain, currency, inputs))


def _built(
    spec: CurveSpec, role: Role, volatility: RateVolatility | None, inputs: Inputs
) -> BuiltCurve:
    role = replace(role, volatility=volatility if isinstance(spec, QuotesCurve) else None)
    surface = role.volatility and role.volatility.surface
    sources = role.volatility and (role.volatility.dynamics, surface and vars(surface))
    # The memory holds the fixings too, so their identity stands for them and the conventions.
    key = (
        "curve",
        spec,
        vars(role) | {"volatility": sources},
        inputs.valuation_date,
        id(inputs.fixings),
    )
    return inputs.remember(key, lambda: spec.make(inputs, role))


def _notes_on_fits(currency: str, curves: Curves, calibration: Calibration | None) -> list[str]:
    notes = [
        f"{index.name if index else currency}: Nelson-Siegel fit to {len(fit.times)} zero rates: "
        f"{_errors(fit.rmse, fit.max_error)}"
        for index, built in curves.items()
        if (fit := built.fit)
    ]
    if calibration:
        a, sigma = calibration.dynamics
        low, high = (f"{1e4 * pick(sigma.values):.2f}" for pick in (np.min, np.max))
        notes.append(
            f"{currency}: Hull-White a = {a:.4f} and sigma = "
            f"{low if low == high else f'{low} to {high}'} bp fit {len(calibration.points):,} "
            f"swaption volatilities: {_errors(calibration.rmse, calibration.max_error)}"
        )
    return notes


def _errors(rmse: float, max_error: float) -> str:
    return f"RMSE {1e4 * rmse:.2f} bp, largest error {1e4 * max_error:.2f} bp"
