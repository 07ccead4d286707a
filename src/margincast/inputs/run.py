"""The keys of a run file."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from margincast.basics.fields import Count, Currency, Date, Pair, Tenor, TenorField, one_of
from margincast.basics.terms import EMPTY_LIST, EMPTY_TABLE, NOT_GIVEN, Read, Terms
from margincast.formats.market.fixings import FixingsSource
from margincast.formats.sources.files import TableSource, as_list
from margincast.inputs.clearing import MAX_HOUSES, Clearing
from margincast.inputs.conventions import UsesConventions
from margincast.inputs.correlation import Correlation
from margincast.inputs.credit import Credit
from margincast.inputs.csa import Csa
from margincast.inputs.funding import FUNDING_FORMS, Funding
from margincast.inputs.fx import FxRate
from margincast.inputs.inflation import Inflation
from margincast.inputs.rates import Rates
from margincast.inputs.supplied import Supplied
from margincast.integration.grid import EXACT, SUM
from margincast.market.conventions import Conventions
from margincast.market.inflation import PriceIndexName
from margincast.market.pairs import StatedPairTerms, market_pair
from margincast.netting.job import MAX_DATES
from margincast.trades.base import Label

BOTH = "both"
MONTHLY = Tenor(months=1)
MAX_RATES_SECTIONS, MAX_PAIRS, MAX_PRICE_INDICES = 200, 500, 100

FxRates = Annotated[dict[Pair, FxRate], Field(max_length=MAX_PAIRS)]


def _read_trades(given: Any) -> TableSource | list[Any]:
    return list(given) if isinstance(given, list | tuple) else TableSource.model_validate(given)


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, float) else given


TradesField = Annotated[
    TableSource | list[Any],
    PlainValidator(_read_trades, json_schema_input_type=str | TableSource | list[Any]),
]


class SimmSettings(Terms):
    """The `[simm]` section: which margin, and on which sensitivities."""

    version: Annotated[str | None, BeforeValidator(_as_text)] = None  # or a parameter file
    mpor: Literal[10, 1] = 10
    sensitivities: Annotated[str, one_of("sensitivities", {"par": (), "zero": ()})] = "par"
    valuation_curve: Annotated[str, one_of("valuation curve", {"model": (), "pillars": ()})] = (
        "model"
    )
    side: Annotated[str, one_of("side", {"post": (), "collect": ("call",), BOTH: ()})] = "post"
    # Whether cross-currency swaps have basis risk. By default they do, unless the run is an
    # idealised one, with neither a valuation date nor any basis.
    basis_risk: bool | None = None

    @property
    def first_side(self) -> str:
        """With both sides, every figure is of the one that posts, and `dim` adds the other."""
        return "post" if self.side == BOTH else self.side


class Grid(Terms):
    """The dates that are reported, and the `integration` that turns the profile into MVA."""

    steps: Annotated[Count, Field(ge=1, le=MAX_DATES)] | None = None
    every: Read[TenorField | None, str] = NOT_GIVEN
    integration: Annotated[str, one_of("integration", {EXACT: (), SUM: ()})] | None = None

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if (self.steps and self.every) or not (self.steps or self.every or self.integration):
            raise ValueError('give either steps, as in steps = 100, or every, as in every = "1M"')
        return self


class Run(UsesConventions):
    """A whole job, with the keys of a run file. It is accepted wherever a run file is.

    Each section may be its class or a mapping. `trades` is a list of trades or of mappings, a file
    or a DataFrame. It is optional beside a `supplied` CRIF. `replace` gives a changed copy, of this
    and of every class in it.
    """

    valuation_date: Date | None = None
    currency: Currency
    trades: Read[TradesField | None, Any] = NOT_GIVEN
    supplied: Supplied | None = None
    # Ids and netting sets that are nearly the same as another of these, and are meant to be.
    distinct_names: Read[list[Label], Sequence[str]] = EMPTY_LIST
    fixings: Read[Annotated[list[FixingsSource], BeforeValidator(as_list)], Any] = EMPTY_LIST
    rates: Annotated[dict[Currency, Rates], Field(max_length=MAX_RATES_SECTIONS)]
    fx: Read[FxRates, Mapping[str, FxRate | float]] = EMPTY_TABLE
    correlation: Correlation | None = None
    inflation: dict[PriceIndexName, Inflation] = Field(
        default_factory=dict, max_length=MAX_PRICE_INDICES
    )
    simm: SimmSettings = Field(default_factory=SimmSettings)
    grid: Grid = Field(default_factory=lambda: Grid(every=MONTHLY))
    funding: Funding = Field(default_factory=Funding)
    credit: Credit | None = None
    csa: Csa = Field(default_factory=Csa)
    clearing: dict[Label, Clearing] = Field(default_factory=dict, max_length=MAX_HOUSES)
    domain: Mapping[str, Any] = Field(default_factory=dict)  # read only where states are

    def conventions(self) -> Conventions:
        """With what `[fx]` states of its pairs."""
        stated = (
            (market_pair(pair[:3], pair[3:]), one.stated_terms) for pair, one in self.fx.items()
        )
        pairs = tuple((pair, terms) for pair, terms in stated if terms != StatedPairTerms())
        return dataclasses.replace(super().conventions(), pairs=pairs)

    @model_validator(mode="after")
    def _check_book(self) -> Self:
        if self.trades is None and self.supplied is None:
            raise ValueError("trades: is missing: give them, or a CRIF under [supplied]")
        if not (self.credit or self.funding.is_complete()):
            absent = "" if "funding" in self.model_fields_set else "is missing: "
            raise ValueError(f"funding: {absent}{FUNDING_FORMS}")
        return self
