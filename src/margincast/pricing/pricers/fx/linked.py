"""Payments in one currency whose amounts are in another, and convert at a future FX fixing.

Call them the paying and the linked currency. A fixing is the rate for its spot date T. Until it is
read, a flow is worth what it would be in the paying currency, times the forward rate
X(t) P_linked(t, T) / P_paying(t, T) and the factor of `models.fx_pair.linked_convexity`. That moves
with the linked currency alone, so the flow has its FX delta there, and rates deltas in both. From
the fixing on it is an ordinary flow, times that path's X then, carried to T at today's forwards.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int, over_states
from margincast.basics.trees import in_precision, take
from margincast.errors import check_limit
from margincast.integration.events import EventKind, Events, joined_events
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair, linked_convexity
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Holdings, Pricer, Reads, Setting, prices
from margincast.pricing.pricers.cash_flows.ladder import YEARS_PER_FX_DELTA, flow_events
from margincast.pricing.pricers.cash_flows.pricer import delta_count, local_risk
from margincast.pricing.pricers.fx.slots import added_up, apart, in_chunks, live_slots, slot_shares
from margincast.pricing.pricers.rows import MAX_ROW_DATES, by_row, check_running, net_rows
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import summed
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import (
    Fixing,
    PricedFlows,
    price_fixings,
    price_fx_flows,
)
from margincast.pricing.valuation.formulas import FlowValuation, RunningCoupons, expected_growths
from margincast.simm.risk import LocalRisk
from margincast.trades.cashflows import CashFlows, FlowKind, is_after, payments
from margincast.trades.fx_claims import FxLinkedFlows


class LinkedTerms(NamedTuple):
    flows: CashFlows  # of one unit each. The last row is all 0, and empty slots point to it.
    fixing: Float[Array, " row"]
    deliveries: CashFlows  # one unit, paid on the spot date of each row's fixing
    until: Float[Array, " row"]
    has_convexity: Bool[Array, " row"] | None  # None if no row has
    basis_accruals: tuple[Array | None, Array | None]  # as in `FlowBasis`: linked, then paying


class PricedLinks(NamedTuple):
    flows: PricedFlows
    coupon_fixing: Fixing
    fixing: Float[Array, " row"]
    linked_bond: PricedFlows  # one unit on the spot date of each fixing
    paying_bond: PricedFlows
    carry: Float[Array, " row"]  # the forward rate for that date, over that for the fixing's own
    until: Float[Array, " row"]


class FxConvexity(NamedTuple):
    applies: Bool[Array, "*row"]
    pair: FxPair
    dynamics: tuple[GaussianDynamics, ...]

    def factors(self, tables: PricedLinks, now: Array) -> Float[Array, "*row"]:
        bonds = tables.flows.pay.time, tables.flows.start.time, tables.flows.end.time
        times = now, tables.fixing, tables.linked_bond.pay.time
        logs = linked_convexity(self.pair, self.dynamics, *times, bonds)
        return np.exp(self.applies * logs)


class Forwards(NamedTuple):
    """Flows whose FX rate is not fixed yet. They run along the last axis of every array."""

    value: Float[Array, "*row"]  # in the linked currency, where both states are at their centres
    decays: tuple[Array, Array]  # in the linked currency's state, and in the paying one's
    multiples: tuple[Array, Array]  # of that value: the figures in each of the two


class LinksOnDates(NamedTuple):
    ahead: Forwards  # nothing of these is fixed, so they depend on the date's states alone
    # The rest are the flows whose FX rate, or coupon, or both, have been fixed on the path.
    fixings: Float[Array, "*slot"]  # the time at which each reads the FX rate, or 0 until then
    carry: Float[Array, "*slot"]  # as in `PricedLinks`, or 0 while the FX rate is not fixed
    projected: FlowTerms  # coupons that have not reset, and known amounts
    running: RunningCoupons
    running_forwards: Forwards  # those coupons before their FX fixing, without the path's growth


class LinkedTables(NamedTuple):
    ahead: list[tuple[Forwards, Array]]  # with the quantity in each slot
    links: LinksOnDates
    begun: Int[Array, "date slot"]  # likewise, for its other flows

    @property
    def reads(self) -> Reads:
        return Reads((), self.links.running.times_read, [self.links.fixings])

    def figures(self, states: Sequence[States]) -> tuple[Sequence[Array], Sequence[Array]]:
        ahead = added_up(forward_figures(some, states, summed) for some, _ in self.ahead)
        return ahead, begun_figures(self.links, states, summed)

    def risks(self, figures: Sequence[Array], states: Sequence[States]) -> Sequence[LocalRisk]:
        return linked_risks(figures[0], figures[1], states)

    def add_shares(self, ledger: Ledger, slopes: Sequence[Array], states: Sequence[States]) -> None:
        for some, quantity in self.ahead:
            ledger.add(quantity, slot_shares(forward_figures(some, states, apart), slopes[0]))
        begun = begun_figures(self.links, states, apart)
        ledger.add(self.begun, slot_shares(begun, slopes[1]))


@prices(FxLinkedFlows)
class FxLinkedPricer(Pricer[FxLinkedFlows]):
    """Each distinct flow costs one exponential on each path."""

    description = "FX-linked flows"
    has_vega = False
    numbers_a_quantity, quantities_a_pricer = 100, 15

    def __init__(self, claims: Sequence[FxLinkedFlows], setting: Setting) -> None:
        super().__init__(claims, setting)
        terms = [
            (*one.links, np.full(len(one.flows.pay), one.has_convexity), *one.flows[:6])
            for one in claims
        ]
        self.rows = net_rows(terms, [one.flows.amount for one in claims])
        fixing, delivery, until, has_basis_risk, is_convex, *columns = self.rows.columns
        flows = CashFlows._make([*columns, np.ones(len(fixing)), np.zeros(len(fixing))])
        linked, paying = (
            accrual * has_basis_risk if accrual and has_basis_risk.any() else None
            for accrual in claims[0].basis_accruals
        )
        convex = is_convex if is_convex.any() else None
        self.linked = LinkedTerms(
            flows, fixing, payments(delivery, 1.0), until, convex, (linked, paying)
        )
        # From then until it ends, a flow's worth depends on the path.
        self.first_fixing = np.minimum(fixing, flows.reset)

    @property
    def last_time(self) -> float:
        flows = self.linked.flows
        return float(np.max([flows.pay, flows.start, flows.end, self.linked.deliveries.pay]))

    @property
    def last_payment(self) -> float:
        return float(self.linked.flows.pay.max())

    @property
    def reads_path(self) -> bool:
        return True

    def needs(self) -> Mapping[Ability, tuple[str, int]]:
        abilities = [Ability.JOINT_STEPS]
        if np.any(self.linked.flows.kind == FlowKind.COMPOUNDED):
            abilities.append(Ability.INTEGRAL_OF_RATE)
        return dict.fromkeys(abilities, ("FX-linked flows, such as those of", 0))

    def holdings(self, rates: Sequence[RatesModel], par_offset: Array | None = None) -> Holdings:
        return Holdings(self.linked, self.rows.size, self.rows.ownership)

    def events(self, quantities: Array, rates: Sequence[RatesModel]) -> Events:
        """At its fixing a flow's FX delta passes to the paying currency, or ends if it lapses."""
        held, fixing = self.linked.flows._replace(amount=quantities), self.linked.fixing
        growths = expected_growths(held, rates[1])
        is_paid = self.linked.until >= held.pay
        moved = quantities * growths * YEARS_PER_FX_DELTA
        # A resetting swap's principal lapses with no FX delta left, but with its rates delta.
        lapsed = quantities * (held.pay - self.linked.until)
        paying_is_foreign = self.claims[0].other_currency != self.setting.run_currency
        return joined_events(
            [
                Events.of(EventKind.JUMP, fixing, moved).where(is_paid),
                Events.of(EventKind.JUMP, self.linked.until, abs(lapsed)).where(~is_paid),
                flow_events(held.where(is_paid), growths[is_paid], paying_is_foreign),
            ]
        )

    def check_size(self, times: Array, curves: int) -> None:
        check_running(self.first_fixing, self.linked.until, times, curves)
        size = len(times) * self.rows.size * curves
        check_limit(size, MAX_ROW_DATES, "dates × FX-linked flows × curves", "use fewer dates")

    def in_market(
        self, terms: LinkedTerms, rates: Sequence[RatesModel], fx: FxPair | None
    ) -> tuple[PricedLinks, FxConvexity | None]:
        assert fx
        linked, paying = rates
        flows = price_fx_flows(terms.flows, paying, terms.basis_accruals[1])
        at_fixing, at_delivery = (
            linked.fx_log_discount(time) - paying.fx_log_discount(time)
            for time in (terms.fixing, terms.deliveries.pay)
        )
        tables = PricedLinks(
            flows,
            price_fixings(flows, paying.model, self.setting.on_pillars),
            terms.fixing,
            price_fx_flows(terms.deliveries, linked, terms.basis_accruals[0]),
            price_fx_flows(terms.deliveries, paying, terms.basis_accruals[1]),
            np.exp(at_delivery - at_fixing),
            terms.until,
        )
        if terms.has_convexity is None:
            return tables, None
        dynamics = tuple(cast(GaussianDynamics, one.model.dynamics) for one in rates)
        return tables, FxConvexity(terms.has_convexity, fx, dynamics)

    def tables(self, priced: Any, quantities: Array, stretches: Sequence[Stretch]) -> LinkedTables:
        now, terms = stretches[0].times, self.linked
        is_live = is_after(terms.until, now) & (quantities != 0)
        ahead = live_slots(is_live & is_after(terms.fixing, now))
        begun = live_slots(is_live & ~is_after(self.first_fixing, now))
        links = _on_dates(priced, quantities, [one.dense for one in stretches], ahead, begun)
        # The times at which paths are read stay in double precision.
        own = in_precision(links, stretches[0].precision)
        running = links.running._replace(terms=own.running.terms)
        own = own._replace(fixings=links.fixings, running=running)
        return LinkedTables(in_chunks(own.ahead, ahead), own, begun)

    def unit_risks(
        self, priced: Any, todays: Sequence[FlowValuation], states: Sequence[States]
    ) -> Sequence[LocalRisk]:
        rows = np.arange(self.rows.size)
        links = _on_dates(priced, np.ones(len(rows)), todays, rows, rows)
        ahead = forward_figures(links.ahead, states, by_row)
        return linked_risks(ahead, begun_figures(links, states, by_row), states)


def _on_dates(
    tables: tuple[PricedLinks, FxConvexity | None],
    quantities: Array,
    valuations: Sequence[FlowValuation],
    ahead: Int[Array, "*date row"],
    begun: Int[Array, "*date slot"],
) -> LinksOnDates:
    """`ahead` are the rows whose FX rate may be unfixed, and `begun` those that may read a path."""
    (every, convexity), now, paying = tables, valuations[0].date.time, valuations[1]

    def held(rows: Array) -> PricedLinks:
        some = take(every, rows)
        amounts = some.flows.amount * quantities[rows] * is_after(some.until, now)
        if convexity:
            own_convexity = convexity._replace(applies=convexity.applies[rows])
            amounts = amounts * own_convexity.factors(some, now)
        return some._replace(flows=some.flows._replace(amount=amounts))

    open_rows, own = held(ahead), held(begun)
    is_fixed = ~is_after(own.fixing, now)
    running = paying.running(own.flows, own.coupon_fixing, every.flows.compounds.any())
    return LinksOnDates(
        ahead=_forwards(paying.projected(open_rows.flows), open_rows, valuations),
        fixings=np.where(is_fixed, own.fixing, 0.0),
        carry=is_fixed * own.carry,
        projected=paying.projected(own.flows),
        running=running,
        running_forwards=_forwards(running.terms, own, valuations),
    )


def _forwards(
    flows: FlowTerms, tables: PricedLinks, valuations: Sequence[FlowValuation]
) -> Forwards:
    """`flows` times the ratio of the two bonds. That is 0 once the FX rate is fixed."""
    linked = valuations[0].known(tables.linked_bond)
    paying = valuations[1].known(tables.paying_bond)
    counts = flows.multiples[0]
    multiples = flows.multiples - counts * paying.multiples
    if not valuations[
        0
    ].par:  # a finite bump moves a ratio by (1 + m) / (1 + n) - 1 = (m - n) / (1 + n)
        is_delta = np.arange(len(multiples)) <= delta_count(multiples)
        multiples = multiples / (1 + over_states(is_delta, counts) * paying.multiples)
    is_open = is_after(tables.fixing, valuations[0].date.time)
    return Forwards(
        value=is_open * flows.value * linked.value / np.where(paying.value > 0, paying.value, 1.0),
        decays=(linked.decay, flows.decay - paying.decay),
        multiples=(counts * linked.multiples, multiples),
    )


def forward_figures(
    forwards: Forwards,
    states: Sequence[States],
    combine: Callable[[Array, Array], Array],
    growths: Array = None,
) -> tuple[Array, ...]:
    """Those of each currency, both in units of the linked one."""
    offsets = np.stack(np.broadcast_arrays(*(one.offset for one in states)), axis=-2)
    factors = np.exp(-np.stack(forwards.decays, axis=-1) @ offsets)
    factors = factors if growths is None else factors * growths
    return tuple(combine(forwards.value * own, factors) for own in forwards.multiples)


def begun_figures(
    links: LinksOnDates, states: Sequence[States], combine: Callable[[Array, Array], Array]
) -> tuple[Array, ...]:
    """The slots' `forward_figures`, then the paying currency's of two kinds of fixed flow."""
    linked, paying = states
    times = links.fixings
    rates = links.carry[..., None] * linked.fx_rate_at(times) / paying.fx_rate_at(times)
    projected, running = links.projected, links.running
    growths = paying.coupon_growths(running)
    moved = np.exp(-projected.decay[..., None] * paying.offset[..., None, :])
    fixed = (
        combine(projected.figures, rates * moved),
        combine(running.terms.figures, rates * growths),
    )
    # The growths have the coupons' own decay in them already.
    linked_decay, paying_decay = links.running_forwards.decays
    forwards = links.running_forwards._replace(
        decays=(linked_decay, paying_decay - running.terms.decay)
    )
    return *forward_figures(forwards, states, combine, growths), *fixed


def linked_risks(
    ahead: Sequence[Array], begun: Sequence[Array], states: Sequence[States]
) -> list[LocalRisk]:
    linked, paying = states
    rate = linked.fx_rate_at(linked.time) / paying.fx_rate_at(paying.time)
    return [
        local_risk(ahead[0] + begun[0], linked),
        local_risk(rate * (ahead[1] + begun[1]) + begun[2] + begun[3], paying),
    ]
