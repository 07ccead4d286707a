"""Open European options on a stretch of dates: each leg is a series in the state, and Bachelier's
formula gives its weight.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, in_precision, take
from margincast.market.tenors import TENORS, tents
from margincast.models.gaussian import GaussianDynamics
from margincast.models.options import NO_DEVIATION, expiry_law
from margincast.pricing.pricers.base import Reads, option_risk
from margincast.pricing.pricers.european.valuation import HeldOptions, PricedEuropeans, leg_amounts
from margincast.pricing.pricers.european.volatility import (
    NEVER_AT_THE_MONEY,
    AtExpiry,
    fit_deviation,
    solved_at_nodes,
)
from margincast.pricing.pricers.options.exercised import HeldSwaps, Underlyings
from margincast.pricing.pricers.options.groups import OptionTerms
from margincast.pricing.pricers.options.open import OpenBook, Slotted
from margincast.pricing.tables.flow_sums import summed_flows
from margincast.pricing.tables.ledger import Ledger, row_shares
from margincast.pricing.tables.states import States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import SeriesTable, summed
from margincast.runtime.threads import in_parallel
from margincast.simm.risk import LocalRisk

_SHARES = (1 + chebyshev.chebpts1(10)) / 2  # of the deviation that x(expiry) has today
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _SHARES - 1, len(_SHARES) - 1))
_SOLVED_AT_ONCE = 16  # options


class ImpliedDeviations(NamedTuple):
    """Each option's `solved_at_nodes` on any date.

    That depends on the date only through δ, the deviation that x(expiry) has left. The log of
    their ratio is smooth in δ, so it is solved for ten values of δ and interpolated.
    """

    todays: Float[Array, " option"]  # δ
    coefficients: Float[Array, "option degree node"]

    @classmethod
    def of(cls, options: PricedEuropeans, dynamics: GaussianDynamics) -> "ImpliedDeviations":
        todays = expiry_law(dynamics, 0.0, options.expiry)[2]
        is_uncertain = options.is_open(0.0) & (todays > NO_DEVIATION)
        is_uncertain &= abs(options.at_expiry.break_even) < NEVER_AT_THE_MONEY
        todays = np.where(is_uncertain, todays, 1.0)
        # Options with about as many flows go together, so that little padding is valued.
        widths = np.count_nonzero(options.flows.pay.time, axis=1)
        order = np.argsort(widths, kind="stable")

        def solved(some: Array) -> Array:
            each, flows = np.repeat(some, len(_SHARES)), slice(max(widths[some].max(), 1))
            swap, annuity, root = options.at_expiry
            own = AtExpiry(*take((swap, annuity), (each, flows)), root[each])
            deviations = np.where(is_uncertain[each], np.outer(todays[some], _SHARES).ravel(), 0.01)
            logs = np.log(solved_at_nodes(own, deviations, is_uncertain[each]) / deviations)
            return _TO_COEFFICIENTS @ logs.T.reshape(len(some), len(_SHARES), -1)

        together = chunks(order, _SOLVED_AT_ONCE * max(16 // max(widths.max(), 1), 1))
        return cls(todays, np.concatenate(list(in_parallel(solved, together)))[np.argsort(order)])

    def solve(self, deviation: Float[Array, "date option"], _: Array) -> Array:
        place = np.minimum(2 * deviation / self.todays - 1, 1.0)
        logs = chebyshev.chebvander(place.T, len(_SHARES) - 1) @ self.coefficients
        return deviation * np.exp(logs.T)


class PricedGroup(NamedTuple):
    """One group of options in one market."""

    terms: OptionTerms
    dynamics: GaussianDynamics
    options: PricedEuropeans
    deviations: ImpliedDeviations
    underlyings: Underlyings


class _Open(NamedTuple):
    """Some open options, in slots [date, slot]."""

    table: SeriesTable  # with a row for each leg of each slot, the legs first
    values: Float[Array, "date row power"]  # the first of its figures
    held: HeldOptions
    expiry_shares: Float[Array, "tenor date slot"]  # of vega

    def add_to(self, figures: Array, offset: Array, basis: Array) -> None:
        on_legs, vegas = self._weights(offset, basis)
        self.table.add_to(figures, basis, on_legs)
        figures[-len(TENORS) :] += summed(self.expiry_shares, vegas)

    def shares(self, slopes: Array, offset: Array, basis: Array) -> Float[Array, "date slot"]:
        (on_legs, vegas), (dates, slots) = self._weights(offset, basis), self.held.sign.shape
        of_legs = self.table.shares(slopes, basis, on_legs).reshape(dates, -1, slots).sum(axis=1)
        return of_legs + row_shares(self.expiry_shares, vegas, slopes[-len(TENORS) :])

    def _weights(self, offset: Array, basis: Array) -> tuple[Array, Array]:
        """On the table's rows, and on each option's vega."""
        dates, slots = self.held.sign.shape
        legs = (self.values @ basis).reshape(dates, -1, slots, offset.shape[1]).swapaxes(0, 1)
        vegas, *on_legs = self.held.replicated(legs, offset)
        return np.concatenate(on_legs, axis=1), vegas


def open_europeans(
    stretch: Stretch,
    group: PricedGroup,
    positions: Float[Array, " option"],
    some: Int[Array, " some"],
) -> Slotted:
    """Tabulates `some` of the group's options, of which we hold these `positions`."""
    options, valuation, now = take(group.options, some), stretch.valuation, stretch.times
    amounts = leg_amounts(options)
    owner, flow = np.nonzero(amounts.any(axis=0))
    flows = take(options.flows, (owner, flow)).with_unit_amounts()
    legs = amounts[:, owner, flow].T
    sums = summed_flows(stretch.series, valuation, valuation.projected, flows, owner, legs)
    expiry, is_open = np.maximum(options.expiry, now), options.is_open(now)
    solve, root = take(group.deviations, some).solve, options.at_expiry.break_even
    deviation = fit_deviation(root, solve, expiry, is_open, group.dynamics, stretch.dates.model)

    def slotted(dates: Array, slots: Array, counts: Array) -> _Open:
        at = dates[:, None], slots
        own = take((options.sign, positions[some], options.strike), slots)
        terms = take((options.scaling, options.par_yield), slots)
        held = HeldOptions(counts, *own, take(deviation, at), *terms)
        rows = np.moveaxis(sums[at], 3, 1).reshape(len(slots), -1, stretch.figures, sums.shape[-1])
        parts = rows[:, :, 0].copy(), held, tents((expiry - now)[at], TENORS)
        return _Open(SeriesTable(rows, stretch.precision), *in_precision(parts, stretch.precision))

    return slotted


class EuropeanTables(NamedTuple):
    open: OpenBook
    swaps: list[HeldSwaps]

    @property
    def reads(self) -> Reads:
        every = [one.reads for one in self.swaps]
        return Reads(
            *([times for part in kind for times in part] for kind in zip(*every, strict=True))
        )

    def figures(self, states: Sequence[States]) -> Array:
        figures = self.open.figures_in(states[0])
        for swaps in self.swaps:
            swaps.add_to(figures, states[0])
        return figures

    def risks(self, figures: Array, states: Sequence[States]) -> Sequence[LocalRisk]:
        return [option_risk(figures, states[0].currency)]

    def add_shares(self, ledger: Ledger, slopes: Array, states: Sequence[States]) -> None:
        self.open.add_shares(ledger, slopes, states[0])
        for swaps in self.swaps:
            swaps.add_shares(ledger, slopes, states[0])
