"""The pricer of fixed and floating cash flows. Its quantities are the ladder's net amounts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int, namespace
from margincast.events import Events
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair
from margincast.models.market import RatesModel
from margincast.pricers.base import Holdings, Ownership, Pricer, Setting, Style, prices
from margincast.pricers.cash_flows.basis import local_risk
from margincast.pricers.cash_flows.ladder import flow_events, make_ladder
from margincast.pricers.cash_flows.tables import (
    Fixing,
    TabulatedFlows,
    tabulate_fixings,
    tabulate_flows,
)
from margincast.pricers.cash_flows.valuation import (
    FlowValuation,
    expected_growths,
    flow_payments,
    present_values,
)
from margincast.pricers.dates import PricingDate, longest_decay
from margincast.pricers.series import Series, series_terms
from margincast.pricers.slots import check_running, live_slots, most_alive, most_ever_alive
from margincast.pricers.state import RatesState, RunningCoupons
from margincast.risk import LocalRisk
from margincast.runtime.kernels import jit
from margincast.runtime.padding import standard_size
from margincast.runtime.trees import take
from margincast.trades.cashflows import CashFlows, FlowKind
from margincast.trades.claims import CashFlowClaim

_TILE = 128  # rows, where no padding says otherwise


class LadderTables(NamedTuple):
    """The ladder's rows, for an amount of 1 each. Its quantities are in this order too."""

    known: TabulatedFlows
    coupons: TabulatedFlows  # the last row is always padding, which empty slots point to
    fixing: Fixing  # of the coupons

    def held(self, quantities: Float[Array, " quantity"]) -> tuple[TabulatedFlows, TabulatedFlows]:
        """The known flows and the coupons, at these net amounts."""
        count = len(self.known.amount)
        return (
            self.known._replace(amount=self.known.amount * quantities[:count]),
            self.coupons._replace(amount=self.coupons.amount * quantities[count:]),
        )


class PreparedFlows(NamedTuple):
    settled: Series  # the value and zero deltas of all the flows that depend on x(t) alone
    running: RunningCoupons


@prices(CashFlowClaim)
class CashFlowPricer(Pricer[CashFlowClaim]):
    """Once a date is prepared, a state costs the same for any number of trades, apart from one
    exponential for each running coupon.
    """

    description = "cash flows"
    has_vega = False

    def __init__(self, claims: Sequence[CashFlowClaim], setting: Setting) -> None:
        super().__init__(claims, setting)
        self.ladder = make_ladder([one.flows for one in claims], [one.fixed_rate for one in claims])
        rows, known = self.ladder.rows, self.ladder.known_count
        sizes = max(known, 1), len(rows.pay) - known + 1
        if setting.padding:
            sizes = (standard_size(max(sizes), setting.padding.rows),) * 2
        self._known = _padded(rows, slice(known), sizes[0])
        self._coupons = _padded(rows, slice(known, None), sizes[1])
        # Each of the ladder's rows, numbered among the padded ones.
        numbers = np.arange(len(rows.pay))
        self._quantity_of_row = np.where(numbers < known, numbers, numbers - known + sizes[0])

    @property
    def last_time(self) -> float:
        return float(self.ladder.rows.pay.max(initial=0.0))

    @property
    def is_struck_from_par(self) -> bool:
        return bool(self.ladder.from_par.any())

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        entries = self.ladder.entries
        owners = entries.claim[self.ladder.rows.kind[entries.row] == FlowKind.COMPOUNDED]
        if not owners.size:
            return {}
        what = "compounded overnight coupons, such as those of"
        return {Ability.INTEGRAL_OF_RATE: (what, int(owners[0]))}

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        values = self._unit_values(rates) if self.is_struck_from_par else None
        entries = self.ladder.entries
        amounts = self.ladder.struck(self.ladder.fixed_rates(values, par_offset))
        ownership = Ownership(entries.claim, self._quantity_of_row[entries.row], amounts)
        count = len(self._known.pay) + len(self._coupons.pay)
        return Holdings((self._known, self._coupons), count, ownership)

    def annuities(self, rates: Sequence[RatesModel]) -> Array:
        return self.ladder.by_claim(self._unit_values(rates), self.ladder.entries.per_strike)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        held = self.ladder.rows._replace(amount=quantities[self._quantity_of_row])
        return flow_events(held, expected_growths(held, rates[0]), self.is_foreign)

    def payments(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        held = self.ladder.rows._replace(amount=quantities[self._quantity_of_row])
        return flow_payments(held, rates[0])

    def check_size(self, times: Array, curves: int) -> None:
        check_running(self._coupons.reset, self._coupons.pay, times, curves)

    def slots(self, times: Array) -> Int[Array, "date slot"]:
        """The coupons that have reset and are unpaid."""
        lives, padding = (self._coupons.reset, self._coupons.pay, times), self.setting.padding
        if padding is None:
            return live_slots(*lives, max(most_alive(*lives), 1))
        return live_slots(*lives, standard_size(max(most_ever_alive(*lives), 1), padding.running))

    def _unit_values(self, rates: Sequence[RatesModel]) -> Array:
        return present_values(self.ladder.rows, rates[0], self.setting.on_pillars)

    @staticmethod
    def tabulate(
        terms: Any, rates: Sequence[RatesModel], fx: FxPair | None, style: Style
    ) -> LadderTables:
        known, coupons = (tabulate_flows(flows, rates[0]) for flows in terms)
        fixing = tabulate_fixings(coupons, rates[0].model, style.on_pillars)
        return LadderTables(known, coupons, fixing)

    @staticmethod
    def prepare(
        tables: LadderTables,
        quantities: Array,
        dates: Sequence[PricingDate],
        slots: Int[Array, " slot"],
        style: Style,
    ) -> PreparedFlows:
        (date,), (known, coupons) = dates, tables.held(quantities)
        middle = _middle_decay(known, coupons, date)
        settled = Series(middle, _coefficients(known, coupons, date, middle, style))
        return PreparedFlows(settled, _running(*take((coupons, tables.fixing), slots), date, style))

    @classmethod
    def prepare_dates(
        cls, tables: Any, quantities: Array, dates: Sequence[PricingDate], slots: Any, style: Style
    ) -> PreparedFlows:
        """In two kernels, so that a new book compiles only the part whose shape is new."""
        (date,), (known, coupons) = dates, tables.held(quantities)
        # The series does not depend on whether coupons compound.
        settled = _series_by_date(known, coupons, date, style._replace(compounding=False))
        running = _running_by_date(*take((coupons, tables.fixing), slots), date, style)
        return PreparedFlows(settled, running)

    @staticmethod
    def risk(prepared: PreparedFlows, states: Sequence[RatesState]) -> Sequence[LocalRisk]:
        (state,) = states
        figures = prepared.settled.at(state.offset) + state.coupon_figures(prepared.running)
        return [local_risk(figures, state)]

    @classmethod
    def unit_risks(
        cls,
        tables: LadderTables,
        count: int,
        dates: Sequence[PricingDate],
        slots: Any,
        style: Style,
        states: Sequence[RatesState],
    ) -> Sequence[LocalRisk]:
        valuation = FlowValuation(dates[0], style.par)
        known = valuation.known(tables.known).figures
        figures = np.hstack([known, valuation.today(tables.coupons, tables.fixing)])
        return [local_risk(figures, states[0])]


def _padded(rows: CashFlows, part: slice, size: int) -> CashFlows:
    """The added rows have no amount, and are paid at time 0."""
    return CashFlows(*(np.pad(column[part], (0, size - len(column[part]))) for column in rows))


def _middle_decay(known: TabulatedFlows, coupons: TabulatedFlows, date: PricingDate) -> Array:
    """Half the fastest decay, which is that of the last time that any flow reads."""
    times = known.pay.time, coupons.pay.time, coupons.start.time
    last = namespace(*times).concatenate(times).max()
    return longest_decay(date.model, last) / 2


def _coefficients(
    known: TabulatedFlows, coupons: TabulatedFlows, date: PricingDate, middle: Array, style: Style
) -> Float[Array, "power figure"]:
    """Of the series of the known flows and of the coupons that have not reset."""
    valuation = FlowValuation(date, style.par)
    total = 0.0
    for flows in (valuation.known(known), valuation.projected(coupons)):
        terms = series_terms(flows.decay, middle, style.series_length) * flows.value
        total = total + terms @ flows.multiples.T
    return total


def _running(
    coupons: TabulatedFlows, fixing: Fixing, date: PricingDate, style: Style
) -> RunningCoupons:
    return FlowValuation(date, style.par).running(coupons, fixing, style.compounding)


@jit("style", compile_sooner=True)
def _running_by_date(
    coupons: TabulatedFlows, fixing: Fixing, dates: PricingDate, style: Style
) -> RunningCoupons:
    import jax

    return jax.vmap(lambda *one: _running(*one, style))(coupons, fixing, dates)  # type: ignore[call-arg]


@jit("style", compile_sooner=True)
def _series_by_date(
    known: TabulatedFlows, coupons: TabulatedFlows, dates: PricingDate, style: Style
) -> Series:
    """Flows are in order of payment, so whole tiles of them fall behind and are skipped."""
    import jax
    import jax.numpy as jnp

    middles = jax.vmap(lambda date: _middle_decay(known, coupons, date))(dates)

    def add(total: Array, tile: tuple[TabulatedFlows, TabulatedFlows]) -> tuple[Array, None]:
        def of_date(date: PricingDate, middle: Array) -> Array:
            return _coefficients(*tile, date, middle, style)

        last = jnp.maximum(tile[0].pay.time.max(), tile[1].reset.max())
        is_ahead = last > dates.cell.start.min()
        added = jax.lax.cond(
            is_ahead, lambda: total + jax.vmap(of_date)(dates, middles), lambda: total
        )
        return added, None

    rows = max(len(known.reset), len(coupons.reset))
    count = -(-rows // (style.padding.tile if style.padding else _TILE))

    def tiled(column: Array) -> Array:
        return jnp.pad(column, (0, -len(column) % count)).reshape(count, -1)

    tiles = jax.tree.map(tiled, (known, coupons))
    has_basis_risk = known.basis is not None and known.basis.yearly_accrual is not None
    figures = 1 + dates.knots[0].size + 2 * has_basis_risk
    nothing = jnp.zeros((len(middles), style.series_length, figures), middles.dtype)
    # For derivatives, forming a tile again is far quicker than storing every tile.
    total, _ = jax.lax.scan(jax.checkpoint(add, prevent_cse=False), nothing, tiles)
    return Series(middles, total)
