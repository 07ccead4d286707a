"""Rules by which a notional is repaid, in place of a list of its steps."""

import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Amount, Fraction, Moment, Rate, Tenor, TenorField, one_of
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.market.dates import Rolling, schedule, time_schedule
from margincast.trades.schedules import LegRules, StepsByDate

_NEEDS = {"linear": None, "amount": "amount", "share": "share", "annuity": "rate"}


class Amortisation(Terms):
    """The notional falls on each date of a schedule, for the periods that start on or after it.

    `linear` repays equal parts until nothing is left at the trade's end. `amount` repays that much
    each time, and `share` that share of what is left. `annuity` keeps interest at `rate` plus
    repayment level. Where one is expected, its `type` alone will do.
    """

    type: Annotated[str, one_of("amortisation", dict.fromkeys(_NEEDS, ()))]
    amount: Annotated[Amount, Field(gt=0)] | None = None
    share: Fraction | None = None
    rate: Rate | None = None
    frequency: Read[TenorField | None, str] = NOT_GIVEN  # the default is the longest of the legs'
    first: Moment | None = None  # nothing is repaid before this

    @model_validator(mode="before")
    @classmethod
    def _allow_bare_type(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | Amortisation) else {"type": given}

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in filter(None, _NEEDS.values()):
            if (key == _NEEDS[self.type]) == (getattr(self, key) is None):
                cause = "is missing" if getattr(self, key) is None else "is not used"
                raise ValueError(f"{key}: {cause} for the type {self.type}")
        return self

    def steps(
        self, term: tuple[Any, Any], notional: float, usual: Tenor, rules: LegRules
    ) -> StepsByDate:
        """`term` is the trade's start and end, both dates or both years."""
        frequency = self.frequency or usual
        if isinstance(term[0], dt.date):
            rolling = Rolling("none", "unadjusted", rules.stub, rules.end_of_month)
            bounds = schedule(*term, frequency, rolling).tolist()
        else:
            bounds = time_schedule(*term, frequency, rules.stub).tolist()
        moments = [one for one in bounds[1:-1] if self.first is None or one >= self.first]
        left = self._left(notional, len(moments) + 1, frequency.years)
        return list(zip(moments, left.tolist(), strict=True))

    def _left(self, notional: float, count: int, years: float) -> Float[Array, " repayment"]:
        """After each of `count` repayments but the last, which are `years` apart."""
        done = np.arange(1, count)
        if self.amount is not None:
            return np.maximum(notional - done * self.amount, 0.0)
        if self.share is not None:
            return notional * (1 - self.share) ** done
        if not self.rate:
            return notional * (1 - done / count)
        growth = 1 + self.rate * years
        return notional * (growth**count - growth**done) / (growth**count - 1)
