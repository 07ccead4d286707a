"""The part of a pricer that serves any rows whose amounts do not depend on the state."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from margincast.arrays import Array, Float
from margincast.pricers.base import ClaimKind, Pricer, Style
from margincast.pricers.dates import PricingDate, longest_decay
from margincast.pricers.series import Series, series_terms
from margincast.pricers.state import FlowTerms, RatesState
from margincast.risk import LocalRisk


class KnownFlowPricer(Pricer[ClaimKind]):
    """On each date all its rows add up to one series in the state. Its tables have `flows`."""

    @staticmethod
    @abstractmethod
    def unit_flows(tables: Any, date: PricingDate, style: Style) -> FlowTerms:
        """One unit of each row, on that date."""

    @staticmethod
    @abstractmethod
    def local_risk(figures: Float[Array, " figure *state"], state: RatesState) -> LocalRisk:
        """From the figures that `unit_flows` gives."""

    @classmethod
    def prepare(
        cls, tables: Any, quantities: Array, dates: Sequence[PricingDate], slots: Any, style: Style
    ) -> Series:
        (date,) = dates
        flows = cls.unit_flows(tables, date, style)
        middle = longest_decay(date.model, tables.flows.pay.time.max()) / 2
        terms = series_terms(flows.decay, middle, style.series_length) * flows.value * quantities
        return Series(middle, terms @ flows.multiples.T)

    @classmethod
    def risk(cls, prepared: Series, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        return [cls.local_risk(prepared.at(states[0].offset), states[0])]

    @classmethod
    def unit_risks(
        cls,
        tables: Any,
        count: int,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        return [cls.local_risk(cls.unit_flows(tables, dates[0], style).figures, states[0])]
