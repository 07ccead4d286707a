"""The kinds of curve that a run file can name."""

import datetime as dt
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from margincast.basics.fields import MAX_YEARS, Number, Rate, one_of
from margincast.basics.terms import NOT_GIVEN, Read, Terms
from margincast.errors import InputError
from margincast.formats.market import quotes
from margincast.formats.market.curve_table import read_curve_table
from margincast.formats.market.history import check_day, only_rows, rows_by_day
from margincast.formats.market.own_rows import own_rows
from margincast.formats.market.quotes import Role
from margincast.formats.sources.files import Inputs, TableSource, as_list, by_type
from margincast.formats.unread import warn_of_unread_columns
from margincast.formats.vendors import ecb, treasury
from margincast.inputs.conventions import SwapTerms
from margincast.market.bootstrap import Pillar, SamePillar, bootstrap
from margincast.market.curves import Curve, Svensson
from margincast.market.nelson_siegel import NelsonSiegelFit, fit_nelson_siegel

Scale = Annotated[Number, Field(ge=1e-3, le=MAX_YEARS)]  # years
_LAMBDA = AliasChoices("lambda", "lambda_")  # Python keeps the first for itself


class BuiltCurve(NamedTuple):
    curve: Curve
    pillars: tuple[Pillar, ...] = ()  # of a bootstrap
    fit: NelsonSiegelFit | None = None
    has_futures: bool = False  # whether its file has any, whose convexity it may then need


# A curve is built only when its day is asked for.
Days = Mapping[dt.date, Callable[[], BuiltCurve]]


class FitSpec(Terms):
    type: Annotated[str, one_of("fit", {"nelson-siegel": ()})] = "nelson-siegel"
    lambda_: Scale | Literal["fitted"] = Field(Svensson().scale, validation_alias=_LAMBDA)

    @model_validator(mode="before")
    @classmethod
    def _allow_bare_type(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | FitSpec) else {"type": given}

    def apply(self, curve: Curve, place: str) -> NelsonSiegelFit:
        try:
            return fit_nelson_siegel(curve, None if self.lambda_ == "fitted" else self.lambda_)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None


class CurveSpec(Terms):
    type: str
    fit: Read[FitSpec | None, str | Mapping[str, Any]] = NOT_GIVEN

    def build(self, inputs: Inputs) -> Curve:
        return self.make(inputs, Role()).curve

    def make(self, inputs: Inputs, role: Role) -> BuiltCurve:
        built = self._read(inputs, role)
        if self.fit is None:
            return built
        fit = self.fit.apply(built.curve, f"{inputs.name}: fit")
        return built._replace(curve=fit.curve, fit=fit)

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        raise NotImplementedError


class FlatCurve(CurveSpec):
    """One zero `rate` at every maturity."""

    type: str = "flat"
    rate: Rate  # continuously compounded

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        return BuiltCurve(Svensson(self.rate))


class NelsonSiegelCurve(CurveSpec):
    """The zero rate β0 + β1 g + β2 (g - exp(-t/λ)), with g = (1 - exp(-t/λ)) λ / t."""

    type: str = "nelson-siegel"
    beta0: Rate
    beta1: Rate
    beta2: Rate
    lambda_: Scale = Field(Svensson().scale, validation_alias=_LAMBDA)

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        return BuiltCurve(Svensson(self.beta0, self.beta1, self.beta2, scale=self.lambda_))


class SvenssonCurve(CurveSpec):
    """Nelson-Siegel with a second hump, `beta3`, whose scale is `lambda2` years."""

    type: str = "svensson"
    beta0: Rate
    beta1: Rate
    beta2: Rate
    beta3: Rate
    lambda1: Scale
    lambda2: Scale

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        betas = self.beta0, self.beta1, self.beta2, self.beta3
        return BuiltCurve(Svensson(*betas, self.lambda1, self.lambda2))


class CurveTable(CurveSpec, TableSource):
    """Zero rates or discount factors, from a `file` or a DataFrame."""

    type: str = "table"

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        return BuiltCurve(read_curve_table(self, inputs, role))


class DailySpec(CurveSpec, TableSource):
    """A file that can hold a curve for each of many days."""

    def history(self, inputs: Inputs, role: Role) -> dict[dt.date, NelsonSiegelFit]:
        """Every day's Nelson-Siegel fit, oldest first."""
        name, days = self._some_days(inputs, role)
        fit = self.fit or FitSpec.model_validate({})
        return {day: fit.apply(days[day]().curve, f"{name}: {day}") for day in sorted(days)}

    def by_day(self, inputs: Inputs, role: Role) -> dict[dt.date, Callable[[], Curve]]:
        """What builds each day's curve, as a run of that day would have it."""
        name, days = self._some_days(inputs, role)

        def build(day: dt.date) -> Curve:
            curve = days[day]().curve
            return self.fit.apply(curve, f"{name}: {day}").curve if self.fit else curve

        return {day: partial(build, day) for day in days}

    def _read(self, inputs: Inputs, role: Role) -> BuiltCurve:
        name, days = self._days(inputs, role)
        today = inputs.today(name)
        check_day(name, today, days)
        return days[today]()

    def _some_days(self, inputs: Inputs, role: Role) -> tuple[str, Days]:
        name, days = self._days(inputs, role)
        if not days:
            raise InputError(f"{name}: the table has no figures")
        return name, days

    def _days(self, inputs: Inputs, role: Role) -> tuple[str, Days]:
        """The table's name, and its curves."""
        raise NotImplementedError


class QuotesCurve(DailySpec, SwapTerms):
    """Bootstrapped from the quotes in a `file` or a DataFrame, on its index's swap terms."""

    type: str = "quotes"
    skip: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()  # tenors or keys; * is wild
    same_pillar: SamePillar | None = None

    def _days(self, inputs: Inputs, role: Role) -> tuple[str, Days]:
        whole = inputs.table(self, quotes.COLUMNS, ("quote",), headerless=quotes.ORE_COLUMNS)
        if role.index is None:
            raise InputError(
                f"{whole.name}: quotes need an index, and this currency has none: define one under "
                "[indices]"
            )
        table = quotes.without_skipped(whole, self.skip)
        table = own_rows(table, role.currency, role.index, inputs.conventions, is_strict=True)

        def build(day: dt.date) -> BuiltCurve:
            part = only_rows(table, by_day[day])
            terms = quotes.Rules(
                self.changes(), inputs.fixings, inputs.conventions, self.same_pillar, inputs.quoted
            )
            has_futures = part.as_written("key").str.contains("(?i)_FUTURE/").any()
            return BuiltCurve(*quotes.bootstrap_table(part, role, day, terms), None, has_futures)

        if "date" in table.columns:
            by_day = rows_by_day(table)
            table.check()
        else:
            by_day = {inputs.today(table.name): list(range(table.height))}
        return table.name, {day: partial(build, day) for day in by_day}


class TreasuryCurve(DailySpec):
    """Bootstrapped from the US Treasury's `file` of daily par yields."""

    type: str = "us-treasury"

    def _days(self, inputs: Inputs, role: Role) -> tuple[str, Days]:
        table = inputs.table(self, treasury.COLUMNS, ("date",))
        yields = treasury.ParYields(table)
        warn_of_unread_columns(table)

        def build(day: dt.date) -> BuiltCurve:
            own = quotes.as_quoted(yields.quotes(day), "US Treasury", inputs.quoted)
            return BuiltCurve(*bootstrap(table.name, own, day))

        return table.name, {day: partial(build, day) for day in yields.rows}


class EcbCurve(DailySpec):
    """From the ECB's `file` of daily Svensson parameters."""

    type: str = "ecb-svensson"

    def _days(self, inputs: Inputs, role: Role) -> tuple[str, Days]:
        table = inputs.table(self, ecb.COLUMNS)
        parameters = ecb.read_parameters(table)
        warn_of_unread_columns(table, ecb.HARMLESS)

        def build(day: dt.date) -> BuiltCurve:
            return BuiltCurve(ecb.svensson(table.name, day, parameters[day]))

        return table.name, {day: partial(build, day) for day in parameters}


CURVES: dict[str, type[Terms]] = {
    "flat": FlatCurve,
    "nelson-siegel": NelsonSiegelCurve,
    "svensson": SvenssonCurve,
    "table": CurveTable,
    "quotes": QuotesCurve,
    "us-treasury": TreasuryCurve,
    "ecb-svensson": EcbCurve,
}
AnyCurve = Annotated[CurveSpec, by_type("curve type", CURVES)]
