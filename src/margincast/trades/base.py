"""Terms that all products share, and the schedules that follow from them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from margincast.basics.fields import (
    MAX_YEARS,
    Amount,
    Currency,
    Moment,
    Rate,
    RateCell,
    Spread,
    Tenor,
    read_tenor,
)
from margincast.basics.terms import NOT_GIVEN, Read, Terms, explain, fields_of
from margincast.errors import InputError
from margincast.market.conventions import CalendarName, Conventions, IndexField
from margincast.market.dates import TIME_TOLERANCE, Roll
from margincast.market.day_counts import DayCount
from margincast.market.indices import Index
from margincast.trades.cashflows import CashFlows, Context
from margincast.trades.checks import checked_flows
from margincast.trades.claims import CashFlowClaim, Claim, FixedRate
from margincast.trades.directions import Direction
from margincast.trades.floating import index_leg
from margincast.trades.im_scope import SIMM, ImScope
from margincast.trades.schedules import (
    Lag,
    LegRules,
    Periods,
    StepsByDate,
    dated_periods,
    undated_periods,
)
from margincast.trades.typed_dates import with_plain_dates

MAX_NOTIONAL = 1e18
_RATE = TypeAdapter[float](Annotated[Rate, Field(allow_inf_nan=False)])
_DAY_COUNT = TypeAdapter[str](DayCount)


def _read_strike(value: Any) -> float | Literal["par"]:
    is_par = not isinstance(value, float) and str(value).strip().casefold() == "par"
    return "par" if is_par else _RATE.validate_python(value)


def _read_label(value: Any) -> Any:
    is_whole_number = isinstance(value, int) and not isinstance(value, bool)
    return str(value).strip() if is_whole_number or isinstance(value, str) else value


Strike = Annotated[
    float | Literal["par"],
    PlainValidator(_read_strike, json_schema_input_type=float | str),
    RateCell(words=("par",)),
]
Label = Annotated[str, BeforeValidator(_read_label), Field(min_length=1)]


class Trade(Terms):
    """The terms that every product has. A product is a subclass that resolves itself into claims.

    Its fields are the keys of `[[trades]]` and the columns of a trade table.
    """

    id: Label
    type: str
    currency: Currency | None = None  # the default is its index's, or else the run's
    netting_set: Label | None = None
    # With `none`, as for a legacy trade, it counts in value and exposure and not in initial margin.
    im_scope: ImScope = SIMM
    notional: Annotated[Amount, Field(gt=0, le=MAX_NOTIONAL)]  # in its currency

    @field_validator("type")
    @classmethod
    def _check_type(cls, given: str) -> str:
        own = fields_of(cls)["type"].default
        if isinstance(own, str) and given != own:
            raise ValueError(f"must be '{own}' for this class, not '{given}'")
        return given

    def resolve(self, context: Context) -> Sequence[Claim]:
        """What it still pays, as plain data in model time. Raises InputError if that is unknown."""
        raise NotImplementedError

    def announce(self, context: Context) -> None:
        """Called on all of a book's trades before any is resolved, so that they can share work."""

    def paid_in(self, default: str) -> str:
        """The trade's currency, given the run's."""
        return self.currency or default

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        """Every currency that it needs a market for, its own first."""
        return (self.paid_in(default),)

    def has_exempt_principal(self, default: str) -> bool:
        """Whether its terms exchange principal that SIMM does not count."""
        return False

    @property
    def is_wholly_exempt(self) -> bool:
        """Whether the margin rules exempt every one of its payments."""
        return False

    @property
    def dated(self) -> bool:
        """Whether its terms are dates, rather than times in years."""
        return False

    @property
    def period_count(self) -> float:
        """About how many periods its legs have, found without building their schedules."""
        return 0.0


class RatesTrade(Trade):
    """An interest-rate trade from `start` to `end`. A linear one needs only `cash_flows`."""

    # Keys that mean nothing without dates.
    date_keys: ClassVar[tuple[str, ...]] = ("calendar", "business_day_convention", "fixing_lag")
    # Whether a `start` of spot counts from the first expiry, if it has one, rather than from today.
    starts_on_exercise: ClassVar[bool] = True
    needs_index: ClassVar[bool] = True  # if it has dates

    direction: Direction
    start: Moment
    end: Moment
    index: Read[IndexField | None, str] = NOT_GIVEN
    calendar: CalendarName | None = None
    business_day_convention: Roll = "modified_following"
    fixing_lag: Lag | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_tenors(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping):
            return given
        return with_plain_dates(given, cls.starts_on_exercise, cls._dating_index, info.context)

    @classmethod
    def _dating_index(cls, given: Mapping[str, Any], conventions: Conventions) -> Index | None:
        """The index on whose calendar `spot` and tenors are counted."""
        return conventions.index(given["index"]) if given.get("index") else None

    @model_validator(mode="after")
    def _check_term(self) -> Self:
        dated = self.dated
        if dated != isinstance(self.end, dt.date):
            raise ValueError("start and end must both be dates, or both be times in years")
        if as_number(self.end) <= as_number(self.start) + TIME_TOLERANCE:
            raise ValueError(f"end ({self.end}) must be after start ({self.start})")
        if dated and self.needs_index and self.index is None:
            raise ValueError(
                "a trade with dates needs an index, such as EUR-EURIBOR-6M or USD-SOFR"
            )
        if not dated and (idle := sorted(self.model_fields_set & set(self.date_keys))):
            raise ValueError(f"{', '.join(idle)}: not used when start and end are in years")
        if self.fixing_lag and not any(index.tenor for index in self.indices):
            raise ValueError(
                "fixing_lag: only a term rate has one: for an overnight rate, give lookback"
            )
        return self

    @property
    def dated(self) -> bool:
        return isinstance(self.start, dt.date)

    @property
    def indices(self) -> tuple[Index, ...]:
        return (self.index,) if self.index else ()

    def paid_in(self, default: str) -> str:
        """The trade's currency or, if it names none, its index's."""
        return self.currency or (self.index.currency if self.index else default)

    @property
    def floating_notional(self) -> float:
        """Positive for a payer, who pays fixed and receives floating."""
        return self.notional if self.direction == "payer" else -self.notional

    @property
    def strike(self) -> FixedRate:
        return FixedRate()

    def resolve(self, context: Context) -> Sequence[Claim]:
        flows = self.cash_flows(context)
        # Our own products are tested instead, which spares a large book this work.
        if not self.cash_flows.__module__.startswith("margincast."):
            fixed_rate = self.strike if isinstance(self, FixedRateTrade) else None
            flows = checked_flows(flows, fixed_rate, self.dated)
        return [CashFlowClaim(currency=context.currency, flows=flows, fixed_rate=self.strike)]

    def cash_flows(self, context: Context) -> CashFlows:
        """The payments that are still due, seen from our side."""
        raise NotImplementedError

    def periods(
        self, context: Context, frequency: str | None = None, day_count: str | None = None
    ) -> Periods:
        """The periods from `start` to `end` that are still to be paid, each at its end.

        With no `frequency`, such as "6M", there is one period. With dates they follow the trade's
        `calendar` and `business_day_convention`. The calendar and day count default to the index's.
        """
        try:
            tenor = read_tenor(frequency or f"{MAX_YEARS}Y")
            day_count = day_count and _DAY_COUNT.validate_python(day_count)
        except ValueError as error:
            raise InputError(explain(error, "periods")[0]) from None
        if not day_count and self.index:
            day_count = self.index.day_count
        return self._periods(context, tenor, day_count, self._rules)

    def floating_leg(self, context: Context, periods: Periods, spread: float = 0.0) -> CashFlows:
        """The index's coupons on each period's notional, with any past fixings applied."""
        return index_leg(periods, self.index, context, spread, self.fixing_lag)

    @property
    def _rules(self) -> LegRules:
        calendar = self.calendar or (self.index.swap_calendar if self.index else "none")
        return LegRules(calendar, self.business_day_convention, self.fixing_lag)

    def _periods(
        self,
        context: Context,
        frequency: Tenor,
        day_count: str | None,
        rules: LegRules,
        steps: StepsByDate = (),
    ) -> Periods:
        """One leg's periods that are still to be paid, with the sign of the floating leg."""
        if isinstance(self.start, dt.date) and isinstance(self.end, dt.date):
            assert day_count
            periods = dated_periods(
                (self.start, self.end),
                frequency,
                day_count,
                rules,
                self.notional,
                steps,
                context.today,
            )
        else:
            term = as_number(self.start), as_number(self.end)
            periods = undated_periods(term, frequency, rules, self.notional, steps)
        return periods._replace(notional=np.sign(self.floating_notional) * periods.notional)


def as_number(moment: dt.date | float) -> float:
    return moment.toordinal() if isinstance(moment, dt.date) else moment


class FixedRateTrade(RatesTrade):
    """Terms of the products that have a fixed rate."""

    fixed_rate: Strike
    strike_offset: Spread = 0.0

    @model_validator(mode="after")
    def _check_offset(self) -> Self:
        if self.strike_offset and self.fixed_rate != "par":
            raise ValueError('strike_offset is added to the par rate: it needs fixed_rate = "par"')
        return self

    @property
    def strike(self) -> FixedRate:
        if self.fixed_rate == "par":
            return FixedRate(self.strike_offset, from_par=True)
        return FixedRate(self.fixed_rate)
