"""The `[funding]` section."""

import os
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from margincast.basics.fields import LOOKS_LIKE_PERCENT, Fraction, Spread, rate_reader
from margincast.basics.terms import NOT_GIVEN, Read, Terms, explain, questioned
from margincast.errors import InputError, problems_error
from margincast.inputs.term_structure import TermStructure
from margincast.integration.funding import CreditFunding, FundingCost, SpreadFunding
from margincast.market.steps import Steps

# A weak name's can pass the size at which an interest rate is doubtful.
Intensity = Annotated[
    float, BeforeValidator(rate_reader(LOOKS_LIKE_PERCENT, doubtful=0.15)), Field(ge=0, le=10)
]
FUNDING_FORMS = "give either spread, or own_intensity and recovery"
_MAX_BYTES = 20_000_000


class Funding(Terms):
    """The yearly cost of posting a unit of margin: a `spread`, or else the credit form.

    That is ((1 - recovery) × own_intensity - im_spread) × the chance that both parties survive.
    Each input may be a `TermStructure`, and one that `Credit` states may be left out.
    """

    spread: Read[TermStructure[Spread] | None, float | str] = NOT_GIVEN
    own_intensity: Read[TermStructure[Intensity] | None, float | str] = NOT_GIVEN
    counterparty_intensity: Read[TermStructure[Intensity] | None, float | str] = NOT_GIVEN
    recovery: Read[TermStructure[Fraction] | None, float | str] = NOT_GIVEN
    im_spread: Read[TermStructure[Spread] | None, float | str] = NOT_GIVEN

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        credit = sorted(self.model_fields_set - {"spread"})
        if self.spread and credit:
            raise ValueError(f"spread and {credit[0]} belong to different forms: keep one form")
        return self

    def is_complete(self, from_credit: Collection[str] = ()) -> bool:
        """With these further keys, which `[credit]` states."""
        keys = {*from_credit, *(key for key, value in self if value)}
        return "spread" in keys or {"own_intensity", "recovery"} <= keys

    def build(self, from_credit: Mapping[str, Steps] | None = None) -> FundingCost:
        if self.spread:
            return SpreadFunding(self.spread.steps())
        known = {**(from_credit or {}), **{key: value.steps() for key, value in self if value}}
        return CreditFunding(
            *(known.get(key, Steps.constant(0.0)) for key in CreditFunding._fields)
        )


def read_funding(source: Funding | Mapping[str, Any] | str | os.PathLike[str]) -> FundingCost:
    """From the section's keys, or from any TOML file that has the section."""
    place, keys = "funding", source
    if isinstance(source, str | os.PathLike):
        from margincast.formats.text import read_text

        text, _ = read_text(Path(source), _MAX_BYTES)
        place = f"{os.fspath(source)}: funding"
        try:
            keys = tomllib.loads(text)["funding"]
        except KeyError:
            raise InputError(f"{place}: is missing: add a [funding] section") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{os.fspath(source)}: not valid TOML: {error}") from None
    try:
        funding = questioned(lambda: Funding.model_validate(keys), place)
    except ValidationError as error:
        raise problems_error(explain(error, place)) from None
    if not funding.is_complete():
        raise InputError(f"{place}: {FUNDING_FORMS}")
    return funding.build()
