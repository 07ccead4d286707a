"""The market of a run file, with no need of its trades or funding."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from margincast.basics.fields import Currency, Date
from margincast.basics.terms import Terms
from margincast.formats.market.fixings import FixingsSource
from margincast.formats.sources.files import Inputs, as_list
from margincast.formats.trades.read import read_trades
from margincast.inputs.calibration import CalibrationTerms
from margincast.inputs.conventions import UsesConventions
from margincast.inputs.rates import CurvesSpec, Rates
from margincast.inputs.run import Run, TradesField
from margincast.run_file.source import RunSource, read_keys, start_reading, validated


def _read_section(given: Any, info: ValidationInfo) -> CurvesSpec:
    if isinstance(given, CurvesSpec):
        return given
    has_model = isinstance(given, Mapping) and "model" in given
    return (Rates if has_model else CurvesSpec).model_validate(given, context=info.context)


class MarketSpec(UsesConventions):
    valuation_date: Date | None = None
    fixings: Annotated[list[FixingsSource], BeforeValidator(as_list)] = Field(default_factory=list)
    rates: dict[Currency, Annotated[CurvesSpec, PlainValidator(_read_section)]] = Field(
        min_length=1
    )
    trades: Any = None  # read only if a calibration names one

    @model_validator(mode="before")
    @classmethod
    def _pass_over_the_rest(cls, given: Any) -> Any:
        rest = Run.model_fields.keys() - cls.model_fields.keys()
        return {key: value for key, value in given.items() if key not in rest}


class _Trades(Terms):
    trades: TradesField


def read_market(source: RunSource) -> tuple[MarketSpec, Inputs]:
    spec, inputs = read_keys(source, MarketSpec)
    spec = inputs.conventions.applied_to(spec)
    start_reading(inputs, spec.valuation_date, spec.fixings)
    models = (one.model for one in spec.rates.values() if isinstance(one, Rates))
    if spec.trades is not None and any(
        isinstance(one, CalibrationTerms) and one.coterminal for one in models
    ):
        with inputs.reading():
            inputs.trades = read_trades(
                validated(_Trades, {"trades": spec.trades}, inputs).trades, inputs
            ).values()
    return spec, inputs
