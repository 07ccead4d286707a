"""A netting set's supplied risk on any dates, in the form that `Margin` takes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, segment_sum
from margincast.basics.trees import chunks, concatenate, mapped, round_up, take
from margincast.integration.events import EventKind, Events, joined_events
from margincast.integration.grid import TimeGrid
from margincast.models.base import Model
from margincast.runtime.threads import in_parallel
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import (
    FX_RISKS,
    RATES_DELTAS,
    RATES_VEGAS,
    Crif,
    RiskType,
    Rows,
    among,
    simm_name,
)
from margincast.simm.groups import Groups
from margincast.simm.margin import standalone_margins
from margincast.simm.risk import Parts, SuppliedRisk
from margincast.supplied.ageing import Ageing, Netted, aged_amounts, kept_shares, netted_positions
from margincast.supplied.moving import Struck
from margincast.supplied.portfolio import MODELLED_CLASS, SuppliedSet
from margincast.supplied.positions import Positions, Rule, rules_of
from margincast.supplied.summary import SummaryTerms, summary

_ENTRIES_AT_ONCE = 1 << 21  # positions or rows, times dates
_MOST_DATES_AT_ONCE = 1024
# The relative step of a central difference. Its error and its rounding are both about 1e-10.
_GROWTH_STEP = 1e-5


@dataclass(frozen=True)
class RunOff:
    supplied: SuppliedSet
    crif: Crif  # the set's own, with any further names that modelled trades need
    positions: Positions
    is_modelled: np.ndarray  # [trade]: if so, its positions are only its gap to the model
    gaps: list[dict[str, Any]]  # as `gaps_by_trade` lists them
    models: Mapping[str, Model]  # whose curves give the annuities, by currency; the run's first
    parameters: SimmParameters
    side: float
    # For a question that unwinds some trades, their positions. Only those change the margin.
    unwound: Positions | None = None
    moving: Mapping[str, Struck] = field(default_factory=dict)  # the currencies that have a model

    @property
    def trades(self) -> list[str]:
        """The ids of those that are known only by their rows."""
        return [self.crif.trades[code] for code in np.flatnonzero(~self.is_modelled)]

    @property
    def last_time(self) -> float:
        return float((self.unwound or self.positions).last_time.max(initial=0.0))

    @cached_property
    def netted(self) -> Netted:
        return netted_positions(self.positions, self.crif, tuple(map(simm_name, self.models)))

    def without(self, ids: Collection[str]) -> "RunOff":
        goes = np.array([name in ids for name in self.crif.trades], bool)[self.positions.rows.trade]
        return replace(
            self, positions=self.positions.take(~goes), unwound=self.positions.take(goes), moving={}
        )

    def on_curve(self, currency: str, model: Model) -> "RunOff":
        """With this model's curve for that currency's annuities."""
        moved = replace(self, models={**self.models, currency: model})
        vars(moved)["netted"] = self.netted  # which is costly, and does not depend on the curves
        return moved

    def has_deltas_in(self, currency: str, kinds: Collection[RiskType]) -> bool:
        """Of these risk types, in the product class that modelled trades have."""
        rows = self.positions.rows.of(*kinds)
        return bool(np.any(self._is_in(currency, rows) & (rows.product_class == MODELLED_CLASS)))

    def gross_rates_delta(self, currency: str) -> float:
        rows = self.positions.rows.of(*RATES_DELTAS)
        return float(abs(rows.amount) @ self._is_in(currency, rows))

    def _is_in(self, currency: str, rows: Rows) -> Array:
        """For each row, whether its qualifier is that currency."""
        is_own = np.array([name == simm_name(currency) for name in (*self.crif.qualifiers, "")])
        return is_own[rows.qualifier]

    @cached_property
    def events(self) -> Events:
        """Each is sized by the margin, on its own, of all that ends at that time."""
        positions = self.unwound or self.positions
        rows, stays = positions.rows, rules_of(positions.rows) == Rule.STAYS
        cut_off = np.where(stays, 1.0, np.maximum(1 - rows.end / positions.maturity, 0.0))
        parts = []
        for kind, share in ((EventKind.AVERAGED_JUMP, cut_off), (EventKind.BEND, 1 - cut_off)):
            own = rows._replace(amount=rows.amount * share, end=positions.last_time).take(share > 0)
            times, groups = np.unique(own.end, return_inverse=True)
            sizes = standalone_margins(own, groups, len(times), self.crif, self.parameters)
            parts.append(Events.of(kind, times, sizes).where(sizes != 0))
        return joined_events(parts)

    def risk(self, grid: TimeGrid, currencies: Sequence[str]) -> SuppliedRisk:
        """With the dates first. `currencies` are those in which modelled risk may net with it."""
        return SuppliedRisk(grid.times, self._by_date(grid, currencies, self.netted.ageing))

    def growths(self, grid: TimeGrid, currencies: Sequence[str]) -> tuple[Parts, ...]:
        """As `SuppliedRisk.growths`: of all the positions, and perhaps of all but the gaps."""
        kinds = (True, False) if self.is_modelled.any() else (True,)
        return tuple(self.growth(grid, currencies, of_gaps) for of_gaps in kinds)

    def growth(self, grid: TimeGrid, currencies: Sequence[str], of_gaps: bool = True) -> Parts:
        """The derivative of `risk` as all the positions grow together, or all but the gaps.

        An aggregate's is not the aggregate itself once a concentration threshold is passed.
        """
        netted, rows = self.netted, self.positions.rows
        grows = rows.amount * (of_gaps | ~self.is_modelled[rows.trade])
        step = _GROWTH_STEP * segment_sum(grows, netted.place, len(netted.ageing.amount))
        up, down = (
            self._by_date(grid, currencies, netted.ageing._replace(amount=amount))
            for amount in (netted.ageing.amount + step, netted.ageing.amount - step)
        )
        found: Parts = mapped(lambda one, other: (one - other) / (2 * _GROWTH_STEP), up, down)
        return found

    @cached_property
    def horizon(self) -> int:
        """Years, by which every position has matured."""
        return round_up(int(self.positions.maturity.max(initial=0.0)) + 1, 10)

    def aged_rows(self, ageing: Ageing, grid: TimeGrid) -> Rows:
        """The CRIF that these netted positions leave on a few dates."""
        alive = ageing.head(int(np.sum(ageing.life >= grid.cell_starts.min())))
        kept = kept_shares(alive, grid.times, list(self.models.values()), self.horizon)
        rows = self.netted.rows
        return rows._replace(
            amount=aged_amounts(alive, alive.amount[:, None] * kept, grid, rows.size)
        )

    def parts(self, rows: Rows, currencies: Sequence[str]) -> Parts:
        """From `aged_rows`, with the dates first. Their amounts may be Autograd's."""
        names = {simm_name(currency): currency for currency in currencies}
        terms = SummaryTerms(self.crif, self.parameters, self.side, names)
        found = {
            str(one.name): summary(rows, one, terms)
            for one in self.supplied.regulations(self.crif, rows)
        }
        by_date: Parts = mapped(lambda leaf: leaf.T, found)
        return by_date

    def _by_date(self, grid: TimeGrid, currencies: Sequence[str], ageing: Ageing) -> Parts:
        def work(chunk: Array) -> Parts:
            rows = self.aged_rows(ageing, take(grid, chunk))
            return self.parts(_without_ended(rows), currencies)

        largest, count = max(len(ageing.amount), self.netted.rows.size, 1), len(grid.times)
        size = min(max(_ENTRIES_AT_ONCE // largest, 8), _MOST_DATES_AT_ONCE, count)
        return concatenate(in_parallel(work, chunks(np.arange(count), size)))


def _without_ended(rows: Rows) -> Rows:
    """Without the rows that have no amount left, but for those that give the summary its shape."""
    is_kept = rows.amount.any(axis=1)
    has_key = among(rows.risk_type, (*RATES_DELTAS, *RATES_VEGAS, *FX_RISKS))
    keys = rows.qualifier * has_key, rows.label * has_key
    is_kept[Groups(rows.regulations, rows.product_class, rows.risk_type, *keys).sample] = True
    return rows.take(is_kept)
