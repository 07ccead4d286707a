"""A `[clearing.NAME]` section: how that clearing house finds its initial margin."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import Amount, Count, Currency, Number
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError, warn
from margincast.formats.market.quotes import Role
from margincast.formats.market.scenarios import MAX_SCENARIOS, read_scenarios
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.curves import AnyCurve, DailySpec
from margincast.inputs.rates import Rates
from margincast.market.historical import scaled_moves
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.measures.house import House

MAX_HOUSES = 100


class Clearing(Terms):
    """Our account at the house is the netting set that has this section's name.

    Its margin is the mean of the `worst` losses under the `scenarios`, which are a table with
    columns such as `USD 5y`. A `history` has instead, by currency, a curve's file of many days. Its
    last `lookback` moves over `days` days are scaled towards today's volatility, which has this
    `decay`. `margin_today` scales the whole profile to start at this morning's call.
    """

    scenarios: Read[TableSource | None, Any] = NOT_GIVEN
    history: Read[AnyCurve | dict[Currency, AnyCurve] | None, Any] = NOT_GIVEN
    worst: Annotated[Count, Field(ge=1, le=1000)] = 6
    lookback: Annotated[Count, Field(ge=1, le=MAX_SCENARIOS)] = 2500
    days: Annotated[Count, Field(ge=1, le=250)] = 5
    decay: Annotated[Number, Field(gt=0, le=1)] = 0.992
    margin_today: Annotated[Amount, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.scenarios is None) == (self.history is None):
            raise ValueError("give either scenarios or a history")
        if self.scenarios and (idle := self.model_fields_set & {"lookback", "days", "decay"}):
            raise ValueError(f"{min(idle)}: is for a history, and scenarios are used as they are")
        return self

    def build(self, name: str, rates: Mapping[str, Rates], currency: str, inputs: Inputs) -> House:
        """`currency` is the run's, whose a history is if it names none."""
        place = f"{inputs.name}: clearing.{name}"
        if self.scenarios:
            moves = read_scenarios(inputs.table(self.scenarios, {}))
        else:
            by_currency = (
                self.history if isinstance(self.history, dict) else {currency: self.history}
            )
            moves = self._from_history(by_currency, rates, f"{place}.history", inputs)
        if (count := len(next(iter(moves.values())))) < self.worst:
            raise InputError(
                f"{place}.worst: is {self.worst}, and there are only {count} scenarios"
            )
        inputs.notes.append(
            f"The margin at {name} is the mean of the {self.worst} worst first-order losses under "
            f"{count:,} scenarios. It is a proxy for the house's own model"
        )
        in_basis_points = {own: one / BASIS_POINT for own, one in moves.items()}
        return House(in_basis_points, self.worst, self.margin_today)

    def _from_history(
        self, sources: Mapping[str, Any], rates: Mapping[str, Rates], place: str, inputs: Inputs
    ) -> dict[str, Array]:
        """On the days that every currency has, up to the valuation date."""
        curves = {}
        for currency, source in sources.items():
            if not isinstance(source, DailySpec) or currency not in rates:
                raise InputError(
                    f"{place}: needs [rates.{currency}], and a file of many days: of the type "
                    "us-treasury, ecb-svensson or quotes"
                )
            role = Role(currency, rates[currency].indices(currency, inputs)[0])
            curves[currency] = source.by_day(inputs, role)
        common = set.intersection(*map(set, curves.values())) if curves else set()
        days = sorted(day for day in common if day <= (inputs.valuation_date or dt.date.max))
        days = days[-self.lookback - self.days :]
        if len(days) <= self.days:
            raise InputError(f"{place}: has {len(days)} days up to the valuation date: give more")
        if len(days) - self.days < self.lookback:
            warn(
                f"{place}: has {len(days) - self.days:,} moves of the {self.lookback:,} in "
                f"`lookback`, so its {self.worst} worst lie less far in the tail: give more days, "
                "or set `lookback` and `worst`"
            )
        return {
            currency: scaled_moves(
                np.array([-own[day]().log_discount(TENORS) / TENORS for day in days]),
                self.days,
                self.decay,
            )
            for currency, own in curves.items()
        }
