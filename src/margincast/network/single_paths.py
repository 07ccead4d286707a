"""The paper's labels for a book of plain cash flows: one path in each of millions of states.

Tables repay their cost over many paths, and here each market has one. So JAX maps the cash flows'
own formulas over the markets, and values each flow directly on its one path.
"""

from dataclasses import replace
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import mapped, take
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import BASIS_POINT
from margincast.measures.base import total
from margincast.models.base import Ability, Dynamics, Paths
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.network.jax_settings import own_settings
from margincast.network.problem import Problem
from margincast.paths.bridge import distinct_times, row_of
from margincast.pricing.tables.weights import slots_of
from margincast.pricing.valuation.dates import PricingDate, TimeCell, model_date
from margincast.pricing.valuation.flows import PricedFlows, price_fixings, price_flows
from margincast.pricing.valuation.formulas import FlowValuation, RunningCoupons
from margincast.simm.risk import IR_DELTA, Risk, RiskKey, netted
from margincast.states.variation import Variation
from margincast.trades.cashflows import CashFlows, FlowKind, is_after

_ROWS_AT_ONCE = 1 << 14  # states × cash flows


def single_path_labels(
    problem: Problem, markets: Float[Array, "state coordinate"], generator: np.random.Generator
) -> Float[Array, "state set date"]:
    """The discounted margin along a path of each market's own."""
    labels = np.zeros((len(markets), len(problem.sets), len(problem.times)))
    for number, book in enumerate(_plain_books(problem)):
        size = min(max(_ROWS_AT_ONCE // len(book.rows.pay), 8), 256)
        for first in range(0, len(markets), size):
            # Every call has the same number of states, so that JAX compiles once.
            some = np.resize(markets[first : first + size], (size, markets.shape[1]))
            normals = generator.standard_normal((size, 2, len(book.steps), 1))
            with own_settings(float64=True):
                found = np.asarray(book.margins(some, book.paths(some, normals)))
            labels[first : first + size, number] = found[: len(markets) - first]
    return labels


@lru_cache(maxsize=4)
def _plain_books(problem: Problem) -> list["PlainBook"]:
    return [PlainBook(member, problem.variation) for member in problem.members]


class PlainBook:
    """One netting set of cash flows in the run's currency, with its formulas compiled."""

    def __init__(self, netting_set: NettingSet, variation: Variation) -> None:
        self._netting_set, self._variation = netting_set, variation
        (position,), grid = netting_set.netted.positions, netting_set.grid
        self.rows: CashFlows = position.holdings.terms
        self._stretch = netting_set.book.stretches(grid, netting_set.book.parts)[
            netting_set.job.currency
        ]
        is_coupon = self.rows.kind != FlowKind.KNOWN
        self._known, self._coupons = np.flatnonzero(~is_coupon), np.flatnonzero(is_coupon)
        reset, pay, end = take((self.rows.reset, self.rows.pay, self.rows.end), self._coupons)
        now = grid.times[:, None]
        self._slots = slots_of(is_after(pay, now) & ~is_after(reset, now))[0]
        compounds = self.rows.kind[self._coupons] == FlowKind.COMPOUNDED
        read = np.concatenate([grid.times, reset, end[compounds]])
        self.steps = distinct_times(np.clip(read, 0.0, grid.times[-1]))
        self.margins = jax.jit(jax.vmap(self._margins))
        self._dynamics = jax.jit(jax.vmap(self._dynamics_in))
        self._simulated = jax.jit(jax.vmap(self._simulated_in))

    def paths(self, markets: Array, normals: Float[Array, "state 2 step 1"]) -> Paths:
        """With arrays [state, step]."""
        if Ability.GAUSSIAN_LAW in self._stretch.rates.model.dynamics.abilities:
            found: Paths = self._simulated(markets, normals)
            return found
        # JAX lacks the quantiles that other steps need, so NumPy takes each state as a path.
        dynamics = mapped(np.asarray, self._dynamics(markets))
        return Paths(
            *(one.T for one in dynamics.simulate(self.steps, np.moveaxis(normals[..., 0], 0, -1)))
        )

    def _moved(self, market: Array) -> NettingSet:
        # A state may move only a part of the market, and NumPy's arrays take no traced index.
        on_jax = replace(
            self._netting_set, market=jax.tree.map(jnp.asarray, self._netting_set.market)
        )
        return self._variation.moved(on_jax, market)

    def _dynamics_in(self, market: Array) -> Dynamics:
        return self._moved(market).market.rates[0].model.dynamics

    def _simulated_in(self, market: Array, normals: Array) -> Paths:
        return take(self._dynamics_in(market).simulate(self.steps, normals), np.s_[:, 0])

    def _margins(self, market: Array, path: Paths) -> Float[Array, " date"]:
        moved, stretch = self._moved(market), self._stretch
        rates, grid, curves = moved.market.rates[0], stretch.grid, stretch.curves
        flows = price_flows(self.rows, rates)
        flows = flows._replace(amount=flows.amount * moved.netted.positions[0].quantities)
        known, coupons = take(flows, self._known), take(flows, self._coupons)
        fixing = price_fixings(coupons, rates.model, curves.on_pillars)
        state, integral = take(path, row_of(self.steps, grid.times))
        # With the path's own state as the centre, each flow's term is its value.
        model = model_date(rates.model, grid.times, curves.on_pillars)._replace(centre=state)
        dates = PricingDate(model, stretch.knots, TimeCell(grid.cell_starts, grid.cell_ends))
        instruments = [price_flows(one.flows, rates) for one in stretch.instruments]

        def deltas_on(given: tuple[PricingDate, Array, list[PricedFlows]]) -> Array:
            date, slots, par_flows = given
            valuation = FlowValuation(date, curves.par)
            own, own_fixing = take(jax.tree.map(jnp.asarray, (coupons, fixing)), slots)
            running = valuation.running(own, own_fixing, curves.compounding)
            figures = running.terms.figures @ self._growths(running, path)
            for terms in (valuation.known(known), valuation.projected(coupons)):
                figures += terms.multiples @ terms.value
            return (
                self._par_deltas(figures[1:], valuation, par_flows) if curves.par else figures[1:]
            )

        deltas = jax.lax.map(deltas_on, (dates, self._slots, instruments))
        by_curve = zip(curves.sub_curves, jnp.split(deltas.T, len(curves.indices)), strict=True)
        blocks = netted(
            {RiskKey(IR_DELTA, moved.job.currency, name): one} for name, one in by_curve
        )
        margin = total(margin_of(moved.job).figures([Risk(0.0, blocks, moved.market.usd_rate)]))
        return margin * jnp.exp(-model.drift_integral - integral)

    def _growths(self, coupons: RunningCoupons, path: Paths) -> Float[Array, " slot"]:
        def at(times: Array) -> Paths:
            return take(path, jnp.searchsorted(self.steps, times + 2 * TIME_TOLERANCE) - 1)

        log_growth = coupons.on_reset * at(coupons.reset).state
        if accrual := coupons.compounding:
            log_growth += accrual.applies * (
                at(accrual.until).integral - at(coupons.reset).integral
            )
        return jnp.exp(log_growth)

    def _par_deltas(
        self, zero_deltas: Array, valuation: FlowValuation, flows: list[PricedFlows]
    ) -> Array:
        """The hedge of `pricing.par.conversion`, as one linear system."""
        units = []
        for own, instruments in zip(flows, self._stretch.instruments, strict=True):
            figures = valuation.forward(own.with_unit_amounts()).figures
            floating, annuity = (
                figures * leg @ instruments.holds.T for leg in (own.amount, own.per_strike)
            )
            # The zero deltas of each par swap whose own par delta is 1.
            units.append(
                (floating - floating[0] / annuity[0] * annuity)[1:] / (BASIS_POINT * annuity[0])
            )
        return jnp.linalg.solve(jnp.hstack(units), zero_deltas)
