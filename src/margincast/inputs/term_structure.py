"""An input that may change over time. Loads no table reader or QuantLib."""

from collections.abc import Mapping
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from pydantic import Field, ValidationError, model_validator

from margincast.basics.fields import MAX_YEARS, Number
from margincast.basics.terms import Terms, explain
from margincast.market.steps import Steps

Value = TypeVar("Value")


class TermStructure(Terms, Generic[Value]):
    """values[k] holds up to and including times[k], in years. The last value holds for ever.

    Where one is expected, a constant will do too.
    """

    times: list[Annotated[Number, Field(gt=0, le=MAX_YEARS)]] = Field(max_length=1000)
    values: list[Value] = Field(min_length=1)

    @model_validator(mode="wrap")
    @classmethod
    def _allow_constant(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, TermStructure) and type(given) is not cls:
            given = dict(given)  # only now is it known what its values must be
        if isinstance(given, Mapping | TermStructure):
            return validate(given)
        if isinstance(given, list | tuple):
            raise ValueError("write a term structure as { times = [1, 5], values = [0.01, 0.02] }")
        try:
            return validate({"times": [], "values": [given]})
        except ValidationError as error:
            raise ValueError(explain(error, "")[0].removeprefix("values[1]: ")) from None

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(self.values) - len(self.times) not in (0, 1):
            raise ValueError("needs as many values as times, or one more for after the last time")
        if np.any(np.diff(self.times) <= 0):
            raise ValueError("times must increase")
        return self

    def steps(self) -> Steps:
        return Steps(np.array(self.times[: len(self.values) - 1], float), np.array(self.values))
