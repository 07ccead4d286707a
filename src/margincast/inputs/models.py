"""The short-rate models that a run file can name."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from margincast.basics.fields import Rate, rate_reader, squash
from margincast.basics.terms import Read, Terms, doubt
from margincast.formats.sources.files import Inputs, by_type
from margincast.inputs.calibration import CalibrationTerms
from margincast.inputs.term_structure import TermStructure
from margincast.market.curves import Curve
from margincast.models.base import Model
from margincast.models.cir import CirDynamics
from margincast.models.gaussian import hull_white, vasicek


def _question_fast_reversion(a: float) -> float:
    if a > 1:
        doubt(f'{a:g} is mean reversion of {a:.0%} a year; for {a:g} percent write "{a:g}%"')
    return a


Reversion = Annotated[
    float,
    BeforeValidator(rate_reader(suspicious=20.0)),
    Field(ge=0, le=20),
    AfterValidator(_question_fast_reversion),
]
# No currency's rates have had a normal volatility of 500 bp.
Volatility = Annotated[
    float, BeforeValidator(rate_reader(0.1, doubtful=0.05, is_often_bp=True)), Field(ge=0, le=1)
]


class ModelSpec(Terms):
    fits_curve: ClassVar[bool] = True  # else its parameters imply today's curve

    type: str

    def build(self, curve: Curve | None, inputs: Inputs) -> Model:
        raise NotImplementedError


class HullWhite(ModelSpec):
    """Mean reversion `a` and normal volatility `sigma`, fitted exactly to today's curve."""

    type: str = "hull-white"
    a: Reversion
    sigma: Read[TermStructure[Volatility], float | str]

    def build(self, curve: Curve | None, inputs: Inputs) -> Model:
        assert curve
        return hull_white(self.a, self.sigma.steps(), curve)


class CalibratedHullWhite(ModelSpec, CalibrationTerms):
    """Hull-White, calibrated to the swaption `volatilities` in a file or a DataFrame."""

    type: str = "hull-white"
    a: Reversion | None = None  # None: fitted too


class Vasicek(ModelSpec):
    """The short rate reverts from `r0` to `theta`. That implies today's curve, so give none."""

    fits_curve = False

    type: str = "vasicek"
    a: Reversion
    sigma: Read[TermStructure[Volatility], float | str]
    theta: Rate
    r0: Rate

    def build(self, curve: Curve | None, inputs: Inputs) -> Model:
        return vasicek(self.a, self.sigma.steps(), self.theta, self.r0)


class CirPlusPlus(ModelSpec):
    """A square-root process from `x0` towards `theta`, shifted to fit today's curve exactly."""

    type: str = "cir++"
    a: Annotated[Reversion, Field(ge=1e-4)]
    # It multiplies the root of a rate, so it is several times a Gaussian model's.
    sigma: Annotated[float, BeforeValidator(rate_reader(suspicious=1.0)), Field(ge=1e-3, le=2)]
    theta: Annotated[Rate, Field(ge=1e-6)]
    x0: Annotated[Rate, Field(ge=0)]

    def build(self, curve: Curve | None, inputs: Inputs) -> Model:
        assert curve
        return Model(CirDynamics(self.a, self.sigma, self.theta, self.x0), curve)


MODELS: dict[str, type[Terms]] = {
    "hull-white": HullWhite,
    "vasicek": Vasicek,
    "cir++": CirPlusPlus,
}
_BY_TYPE: Any = by_type("model type", MODELS)


def _read_model(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, ModelSpec):
        return given
    is_calibrated = isinstance(given, Mapping) and "volatilities" in given
    if is_calibrated and squash(str(given.get("type"))) == "hullwhite":
        keys = {**given, "type": "hull-white"}
        return CalibratedHullWhite.model_validate(keys, context=info.context)
    return _BY_TYPE.func(given, info)


AnyModel = Annotated[
    ModelSpec,
    PlainValidator(
        _read_model, json_schema_input_type=_BY_TYPE.json_schema_input_type | CalibratedHullWhite
    ),
]
