"""The `[csa]` section: the terms on which margin is exchanged."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field

from margincast.basics.fields import Amount, Count, Currency, Fraction, Spread, one_of
from margincast.basics.terms import EMPTY_TABLE, NOT_GIVEN, Read, Terms
from margincast.formats.sources.files import as_list
from margincast.trades.base import Label

MAX_GROUPS = 200_000

Threshold = Annotated[Amount, Field(ge=0)]
Haircut = Annotated[Fraction, Field(lt=1)]
Members = Annotated[list[Label], BeforeValidator(as_list), Field(min_length=1)]


class AgreementTerms(Terms):
    """One netting set's own terms, in place of the run's. `funding_spread` is flat."""

    haircut: Read[Haircut | None, float | str] = NOT_GIVEN
    funding_spread: Read[Spread | None, float | str] = NOT_GIVEN
    im_minimum_transfer: Read[Threshold | None, float | str] = NOT_GIVEN


class Csa(Terms):
    """Only initial margin above `threshold` is exchanged. Each of the `groups` shares one.

    By default the netting sets of one counterparty are a group. `thresholds` has those of named
    groups, and the fixed shares of netting sets, which then leave their groups. Posting takes
    1 / (1 - `haircut`) times the margin. The last four keys serve exposure alone.
    """

    threshold: Threshold = 0.0
    thresholds: dict[str, Threshold] = Field(default_factory=dict)
    # Of every amount of initial margin here, if not the run's, or by group or netting set.
    threshold_currency: Currency | dict[str, Currency] | None = None
    groups: Read[
        Annotated[dict[Label, Members], Field(max_length=MAX_GROUPS)], Mapping[str, Sequence[str]]
    ] = EMPTY_TABLE
    haircut: Read[Haircut | None, float | str] = NOT_GIVEN
    im_minimum_transfer: Threshold = 0.0
    netting_sets: dict[Label, AgreementTerms] = Field(default_factory=dict)
    vm_threshold: Threshold = 0.0  # of variation margin, for both parties
    minimum_transfer: Threshold = 0.0  # likewise
    close_out_days: Annotated[Count, Field(ge=0, le=365)] = 14  # calendar days
    flows_in_close_out: Annotated[str, one_of("choice", {"paid": (), "unpaid": ()})] = "paid"
