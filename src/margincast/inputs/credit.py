"""The `[credit]` section, and what it shares with the credit form of `[funding]`."""

from collections.abc import Callable, Collection
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import Fraction, Tenor, rate_reader, read_tenor
from margincast.basics.terms import EMPTY_TABLE, NOT_GIVEN, Read, Terms
from margincast.errors import InputError
from margincast.formats.market.by_tenor import (
    TENOR_NAMES,
    ByTenor,
    by_tenor,
    quotes_by_tenor,
    shortest_first,
)
from margincast.formats.market.history import DATE_NAMES, todays_rows
from margincast.formats.netting_sets import no_such_set
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.funding import FUNDING_FORMS, Funding, Intensity
from margincast.inputs.term_structure import TermStructure
from margincast.integration import credit
from margincast.integration.funding import FundingCost
from margincast.market.cds import implied_intensity
from margincast.market.dates import years_of
from margincast.market.steps import Steps

_MOST_SPREAD = 1.0
_CDS_COLUMNS = {"date": DATE_NAMES, "tenor": TENOR_NAMES, "spread": ("cds", "quote")}
_CdsSpread = Annotated[
    float,
    BeforeValidator(rate_reader(0.2, doubtful=0.1, is_often_bp=True)),
    Field(ge=0, le=_MOST_SPREAD),
]
CdsQuotes = Annotated[ByTenor[float], by_tenor(_CdsSpread)]
# The key of `[funding]` that states the same as each of these.
_IN_FUNDING = {
    "own_intensity": "own_intensity",
    "own_recovery": "recovery",
    "counterparty_intensity": "counterparty_intensity",
}


class Counterparty(Terms):
    """An intensity of default a year, or the CDS spreads that imply one, and a recovery rate."""

    counterparty_intensity: Read[TermStructure[Intensity] | None, float | str] = NOT_GIVEN
    counterparty_cds: Read[CdsQuotes | None, Any] = NOT_GIVEN
    counterparty_recovery: Read[TermStructure[Fraction] | None, float | str] = NOT_GIVEN

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        for party in ("counterparty", "own"):
            if getattr(self, f"{party}_intensity", None) and getattr(self, f"{party}_cds", None):
                raise ValueError(f"give {party}_intensity or {party}_cds, not both")
        return self


class Credit(Counterparty):
    """The `[credit]` section: the counterparty's default for CVA, and our own for DVA.

    An intensity or a recovery may be a `TermStructure`. CDS spreads are by tenor, or a table.
    `netting_sets` has the `counterparty_` keys of each named set whose counterparty differs.
    """

    own_intensity: Read[TermStructure[Intensity] | None, float | str] = NOT_GIVEN
    own_cds: Read[CdsQuotes | None, Any] = NOT_GIVEN
    own_recovery: Read[TermStructure[Fraction] | None, float | str] = NOT_GIVEN
    netting_sets: Read[dict[str, Counterparty], Any] = EMPTY_TABLE


def credit_and_funding(
    section: Credit | None,
    funding: Funding,
    netting_sets: Collection[str],
    log_discount: Callable[[Array], Array],
    inputs: Inputs,
) -> tuple[credit.Credit | None, FundingCost]:
    """A figure that both sections need may be stated in either. Stated in both, it must agree."""
    if section is None:
        return None, funding.build()
    reader = _Reader(log_discount, inputs)
    shared = {
        key: own.steps() for key, name in _IN_FUNDING.items() if (own := getattr(funding, name))
    }
    known = reader.figures(section, "credit", shared)
    for key, steps in shared.items():
        if not _agree(steps, known[key]):
            raise InputError(
                f"{inputs.name}: funding.{_IN_FUNDING[key]}: differs from what [credit] states: "
                "keep one of the two, as the sections share it"
            )
    by_set = {}
    for name, own in section.netting_sets.items():
        place = f"credit.netting_sets.{name}"
        if name not in netting_sets:
            raise InputError(f"{inputs.name}: {place}: {no_such_set(name, netting_sets)}")
        if not (party := reader.party(reader.figures(own, place, known), "counterparty", place)):
            raise InputError(f"{inputs.name}: {place}: counterparty_intensity is missing")
        by_set[name] = party
    parties = (reader.party(known, party, "credit") for party in ("counterparty", "own"))
    from_credit = {name: known[key] for key, name in _IN_FUNDING.items() if key in known}
    if not funding.is_complete(from_credit):
        raise InputError(f"{inputs.name}: funding: {FUNDING_FORMS}, here or under [credit]")
    return credit.Credit(next(parties), next(parties), by_set), funding.build(from_credit)


def _agree(one: Steps, other: Steps) -> bool:
    inside_each_piece = np.concatenate([one.breaks, other.breaks, [np.inf]])
    return np.allclose(one.at(inside_each_piece), other.at(inside_each_piece), 1e-12, 0.0)


class _Reader:
    def __init__(self, log_discount: Callable[[Array], Array], inputs: Inputs) -> None:
        self._log_discount, self._inputs = log_discount, inputs

    def figures(self, terms: Counterparty, place: str, rest: dict[str, Steps]) -> dict[str, Steps]:
        """Intensities and recoveries by key, with those of the `rest` that `terms` lacks."""
        given = terms.given()
        known = rest | {k: v.steps() for k, v in given.items() if isinstance(v, TermStructure)}
        for party in ("counterparty", "own"):
            if quotes := given.get(f"{party}_cds"):
                recovery = self._recovery(known, party, place)
                known[f"{party}_intensity"] = self._implied(quotes, recovery, place, party)
        return known

    def party(self, known: dict[str, Steps], party: str, place: str) -> credit.Party | None:
        intensity = known.get(f"{party}_intensity")
        return intensity and credit.Party(intensity, self._recovery(known, party, place))

    def _recovery(self, known: dict[str, Steps], party: str, place: str) -> Steps:
        if (key := f"{party}_recovery") not in known:
            raise InputError(f'{self._inputs.name}: {place}.{key}: is missing: give it, as "40%"')
        return known[key]

    def _spreads(self, given: ByTenor[float]) -> dict[Tenor, float]:
        if not isinstance(given, TableSource):
            return shortest_first(given if isinstance(given, dict) else {read_tenor("1Y"): given})
        table = self._inputs.table(given, _CDS_COLUMNS, ("tenor", "spread"))
        table = todays_rows(table, "date", self._inputs)
        tenors = table.each("tenor", read_tenor)
        return quotes_by_tenor(table, tenors, "spread", (0.0, _MOST_SPREAD))

    def _implied(self, given: ByTenor[float], recovery: Steps, place: str, party: str) -> Steps:
        inputs, quotes = self._inputs, self._spreads(given)
        spreads = {years_of(tenor, inputs.valuation_date): one for tenor, one in quotes.items()}
        try:
            return implied_intensity(spreads, recovery, self._log_discount)
        except InputError as error:
            raise InputError(f"{inputs.name}: {place}.{party}_cds: {error}") from None
