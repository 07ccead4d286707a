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
    field_validator,
    model_validator,
)

from margincast.errors import InputError
from margincast.fields import (
    MAX_YEARS,
    Count,
    Currency,
    Moment,
    Number,
    Rate,
    RateCell,
    Spread,
    Tenor,
    one_of,
    read_tenor,
)
from margincast.market.dates import (
    DAYS_A_YEAR,
    TIME_TOLERANCE,
    CalendarName,
    DayCount,
    Roll,
    Rolling,
    Stub,
    accruals,
    adjust,
    advance,
    schedule,
    time_schedule,
    years_between,
)
from margincast.market.indices import Index, IndexField
from margincast.terms import NOT_GIVEN, Read, Terms, explain
from margincast.trades.cashflows import CashFlows, Context, is_after
from margincast.trades.checks import checked_flows
from margincast.trades.claims import CashFlowClaim, Claim, FixedRate
from margincast.trades.legs import Growth, Periods, floating_leg, index_growth

MAX_NOTIONAL = 1e18
_RATE = TypeAdapter[float](Annotated[Rate, Field(allow_inf_nan=False)])
_DAY_COUNT = TypeAdapter[str](DayCount)


def _read_strike(value: Any) -> float | Literal["par"]:
    return "par" if str(value).strip().casefold() == "par" else _RATE.validate_python(value)


def _read_label(value: Any) -> Any:
    is_whole_number = isinstance(value, int) and not isinstance(value, bool)
    return str(value).strip() if is_whole_number or isinstance(value, str) else value


def _read_steps(value: Any) -> Any:
    if isinstance(value, str):
        return [step.split(":") for step in value.split(";") if step.strip()]
    return list(value.items()) if isinstance(value, Mapping) else value


Strike = Annotated[
    float | Literal["par"],
    PlainValidator(_read_strike, json_schema_input_type=float | str),
    RateCell(words=("par",)),
]
Label = Annotated[str, BeforeValidator(_read_label), Field(min_length=1)]
Lag = Annotated[Count, Field(ge=0, le=30)]  # business days
Direction = Annotated[str, one_of("direction", {"payer": ("pay",), "receiver": ("receive", "rec")})]
NotionalSteps = Annotated[
    tuple[tuple[Moment, Annotated[Number, Field(ge=0, le=MAX_NOTIONAL)]], ...],
    BeforeValidator(_read_steps),
]


class Trade(Terms):
    """The terms that every product has. A product is a subclass that resolves itself into claims.

    Its fields are the keys of `[[trades]]` and the columns of a trade table.
    """

    id: Label
    type: str
    currency: Currency | None = None  # the default is its index's, or else the run's
    netting_set: Label | None = None
    notional: Annotated[Number, Field(gt=0, le=MAX_NOTIONAL)]  # in its currency

    @field_validator("type")
    @classmethod
    def _check_type(cls, given: str) -> str:
        own = cls.model_fields["type"].default
        if isinstance(own, str) and given != own:
            raise ValueError(f"must be '{own}' for this class, not '{given}'")
        return given

    def resolve(self, context: Context) -> Sequence[Claim]:
        """What it still pays, as plain data in model time. Raises InputError if that is unknown."""
        raise NotImplementedError

    def paid_in(self, default: str) -> str:
        """The trade's currency, given the run's."""
        return self.currency or default

    @property
    def period_count(self) -> float:
        """About how many periods its legs have, found without building their schedules."""
        return 0.0


class RatesTrade(Trade):
    """An interest-rate trade from `start` to `end`. A linear one needs only `cash_flows`."""

    # Keys that mean nothing without dates.
    date_keys: ClassVar[tuple[str, ...]] = ("calendar", "business_day_convention", "fixing_lag")

    direction: Direction
    start: Moment
    end: Moment
    index: Read[IndexField | None, str] = NOT_GIVEN
    calendar: CalendarName | None = None
    business_day_convention: Roll = "modified_following"
    fixing_lag: Lag | None = None

    @model_validator(mode="after")
    def _check_term(self) -> Self:
        if isinstance(self.start, dt.date) != isinstance(self.end, dt.date):
            raise ValueError("start and end must both be dates, or both be times in years")
        if _number(self.end) <= _number(self.start) + TIME_TOLERANCE:
            raise ValueError(f"end ({self.end}) must be after start ({self.start})")
        if self.dated and self.index is None:
            raise ValueError(
                "a trade with dates needs an index, such as EUR-EURIBOR-6M or USD-SOFR"
            )
        if not self.dated and (idle := sorted(self.model_fields_set & set(self.date_keys))):
            raise ValueError(f"{', '.join(idle)}: not used when start and end are in years")
        if self.fixing_lag and not any(index.tenor for index in self.indices):
            raise ValueError("fixing_lag: an overnight rate with a lookback is not supported")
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

    @property
    def period_count(self) -> float:
        years = (_number(self.end) - _number(self.start)) / (DAYS_A_YEAR if self.dated else 1)
        return sum(years / frequency.years for frequency in self._frequencies if frequency)

    @property
    def _frequencies(self) -> tuple[Tenor | None, ...]:
        return ()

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
        return self._periods(context, tenor, day_count)

    def floating_leg(self, context: Context, periods: Periods, spread: float = 0.0) -> CashFlows:
        """The index's coupons on each period's notional, with any past fixings applied."""
        growth = index_growth(periods, self.index, context, self.fixing_lag)
        return floating_leg(periods, growth, spread, context.curve_of(self.index))

    def _periods(
        self,
        context: Context,
        frequency: Tenor,
        day_count: str | None,
        stub: str = "short_back",
        end_of_month: bool = False,
        payment_lag: int = 0,
        notional_steps: Sequence[tuple[Any, float]] = (),
    ) -> Periods:
        """One leg's periods that are still to be paid, with the sign of the floating leg."""
        bounds: Any
        steps: list[tuple[Any, float]]
        if isinstance(self.start, dt.date) and isinstance(self.end, dt.date):
            assert self.index and day_count
            if years_between(context.today, self.end) > MAX_YEARS:
                raise InputError(f"end ({self.end}) is past the limit of {MAX_YEARS} years")
            calendar = self.calendar or self.index.swap_calendar
            rolling = Rolling(calendar, self.business_day_convention, stub, end_of_month)
            bounds = schedule(self.start, self.end, frequency, rolling)
            if len(bounds) < 2:
                raise InputError("start and end move to the same business day: nothing accrues")
            pay = years_between(context.today, advance(bounds[1:], payment_lag, calendar))
            due = is_after(pay, 0.0)
            accrual = accruals(bounds[:-1][due], bounds[1:][due], day_count)
            # A step dated on a holiday belongs to the period whose start was moved off that day.
            steps = [(min(day, adjust(day, rolling)), amount) for day, amount in notional_steps]
        else:
            bounds = time_schedule(_number(self.start), _number(self.end), frequency, stub)
            pay = bounds[1:]
            due = is_after(pay, 0.0)
            accrual = np.diff(bounds)[due]
            steps = [(_number(time) - TIME_TOLERANCE, amount) for time, amount in notional_steps]
        start, end = bounds[:-1][due], bounds[1:][due]
        notional = np.full(len(start), self.notional)
        for earliest, amount in steps:
            notional[start >= earliest] = amount
        return Periods(start, end, pay[due], accrual, np.sign(self.floating_notional) * notional)


def _number(moment: dt.date | float) -> float:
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


class TwoLegTrade(RatesTrade):
    """Terms of the products that exchange two legs."""

    date_keys = (*RatesTrade.date_keys, "end_of_month", "payment_lag")

    stub: Stub = "short_back"
    end_of_month: bool = False
    payment_lag: Lag | None = None
    notional_steps: NotionalSteps = ()

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if not self.notional_steps:
            return self
        moments = [self.start, *(moment for moment, _ in self.notional_steps), self.end]
        alike = all(isinstance(moment, dt.date) == self.dated for moment in moments)
        if not alike or np.any(np.diff([_number(moment) for moment in moments]) <= 0):
            raise ValueError("notional_steps must be in order, after start and before end")
        return self

    @property
    def _frequencies(self) -> tuple[Tenor | None, ...]:
        """Each leg's own or, where it gives none, at most its index's floating one."""
        usual = self.index.float_frequency if self.index else None
        given = [value for key, value in vars(self).items() if key.endswith("_frequency")]
        return tuple(frequency or usual for frequency in given)

    def _leg_periods(self, context: Context, frequency: Tenor, day_count: str | None) -> Periods:
        usual_lag = max((index.payment_lag for index in self.indices), default=0)
        lag = usual_lag if self.payment_lag is None else self.payment_lag
        return self._periods(
            context, frequency, day_count, self.stub, self.end_of_month, lag, self.notional_steps
        )

    def _floating_periods(
        self, context: Context, index: Index | None, frequency: Tenor | None, day_count: str | None
    ) -> tuple[Periods, Growth]:
        frequency = frequency or (index.float_frequency if index else None)
        assert frequency
        day_count = day_count or (index.day_count if index else None)
        periods = self._leg_periods(context, frequency, day_count)
        own_tenor = bool(index and index.tenor != frequency)
        return periods, index_growth(periods, index, context, self.fixing_lag, own_tenor)

    def _floating_leg(
        self,
        context: Context,
        index: Index | None,
        frequency: Tenor | None,
        day_count: str | None,
        spread: float,
        sign: int = 1,
    ) -> CashFlows:
        periods, growth = self._floating_periods(context, index, frequency, day_count)
        periods = periods._replace(notional=sign * periods.notional)
        return floating_leg(periods, growth, spread, context.curve_of(index))
