"""A profile by quadrature: P(0,t) E^t[measure] under the t-forward measure.

With one Gaussian state that is an integral over x(t), and over the residual of the running coupons.
So the states have the axes [layer, date, node]. The layers have the residual at its mean, at the
node's own draw and at that draw's mirror image. What depends on x(t) alone has one layer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import ClassVar, cast

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import added, chunks, concatenate, in_precision, spans, take
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Measure, total
from margincast.methods.attribution import Attribution
from margincast.methods.profile import Profile
from margincast.methods.quadrature.error import RuleSums, converged, summed_by_rule
from margincast.methods.quadrature.residual import Residual, residual_law
from margincast.methods.quadrature.rule import Nodes, nodes, scores_at
from margincast.pricing.book import Book, BookTables
from margincast.pricing.pricers.cash_flows.pricer import FlowTables
from margincast.pricing.tables.ledger import row_shares
from margincast.pricing.tables.series import Series
from margincast.pricing.tables.states import WEIGHTS_AT_ONCE, Coupons, States, StretchRates
from margincast.pricing.tables.weights import product
from margincast.runtime.cluster import Map
from margincast.runtime.memo import Memo
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress

_DATES = 64  # of a stretch, at most. It is valued on this many blocks of nodes at once.
_IN_MEAN = np.array([0.0, 0.5, 0.5])[:, None, None]  # each layer's weight


@dataclass(frozen=True)
class _NodeStates:
    """Some nodes on each date of a stretch. It is the scenario, and its currency's states."""

    currency: str
    time: Float[Array, " date"]
    laws: dict[Coupons, Residual]
    offset: Float[Array, "date node"]
    scale: Float[Array, "date 1"]  # the standard deviation of x
    scores: Float[Array, "date node"]  # x, in those from its centre
    noise: Float[Array, "direction node"]
    todays_usd_rate: Array
    state_axes: ClassVar[int] = 3
    _bases: dict[Series, Array] = field(default_factory=dict)

    def rates_state(self, currency: str, rates: StretchRates) -> States:
        return cast(States, self)

    def fx_rate(self, currency: str, time: Array) -> None:
        return None

    def usd_rate(self, time: Array) -> Array:
        return self.todays_usd_rate

    def basis(self, series: Series) -> Float[Array, "date power node"]:
        if series not in self._bases:
            self._bases[series] = series.basis(self.offset)
        return self._bases[series]

    def with_coupons(self, figures: Array, coupons: Coupons) -> Float[Array, "figure 3 date node"]:
        layers = np.repeat(figures[:, None], 3, axis=1)
        for layer, _, entries, growths in self._growths(coupons):
            coupons.kept.add(layers[:, layer], product(entries, growths))
        return layers

    def coupon_shares(self, slopes: Array, coupons: Coupons) -> Float[Array, "date slot"]:
        shares, kept = np.zeros(coupons.quantity.shape), slopes[coupons.kept.numbers]
        for layer, slots, entries, growths in self._growths(coupons):
            shares[:, slots] += row_shares(entries.swapaxes(0, 1), growths, kept[:, layer])
        return shares

    def _growths(self, coupons: Coupons) -> Iterator[tuple[int, slice, Array, Array]]:
        """For each layer and some slots at a time: their entries, and their weights."""
        (log_mean, slope, loadings), entries = self.laws[coupons], coupons.entries
        slope = slope - coupons.running.terms.decay * self.scale
        # The drift is what lets the draws keep the mean.
        drifted = entries * np.exp(-np.sum(loadings**2, axis=1, keepdims=True) / 2)
        every = log_mean[..., None], slope[..., None], loadings.swapaxes(1, 2), drifted
        log_mean, slope, loadings, drifted = in_precision(every, entries.dtype.type)
        for at in spans(slope.shape[1], WEIGHTS_AT_ONCE // self.scores.size):
            growths = np.exp(log_mean[:, at] + slope[:, at] * self.scores[:, None])
            drawn = np.exp(loadings[:, at] @ self.noise)
            yield 0, at, entries[..., at], growths
            yield 1, at, drifted[..., at], growths * drawn
            yield 2, at, drifted[..., at], growths / drawn


def usual_stretches(book: Book, grid: TimeGrid) -> list[Int[Array, " _"]]:
    """The places of each one's dates. Other books have the same reported dates, and so can share
    what is found for stretches of those alone.
    """
    size, kinds = book.dates_a_stretch(_DATES), (grid.reported, np.flatnonzero(grid.is_cell))
    return [dates[at : at + size] for dates in kinds for at in range(0, len(dates), size)]


@dataclass(frozen=True)
class Quadrature:
    """Averages a measure over the short rate's state, with more nodes where needed."""

    books: Sequence[Book]  # in one market. The measure takes the risk of each.
    measure: Measure
    tolerance: float  # of each date, as a share of the profile's peak
    memo: Memo | None = None
    attribution: Attribution | None = None  # for one book alone
    spread: Map = on_all_cores

    def profile(
        self,
        grid: TimeGrid,
        stretches: Sequence[Array],
        weights: Float[Array, " date"],
        progress: Progress,
    ) -> Profile:
        """`stretches` are the places of the dates to value together at first, each in order of
        time. `weights` are those of MVA.
        """
        shares: dict[int, Array] = {}  # by date, from its finest rule

        def sums_on(dates: Array, blocks: int, progress: Progress) -> RuleSums:
            own, found = stretches, list[RuleSums]()
            if blocks > 1:
                in_order = dates[np.argsort(grid.times[dates], kind="stable")]
                own = chunks(in_order, self.books[0].dates_a_stretch(_DATES))
            work = partial(self._rule_sums, blocks)
            for sums, by_date in self.spread(work, [take(grid, some) for some in own]):
                shares.update(zip(own[len(found)].tolist(), by_date, strict=True))
                found.append(sums)
                progress(len(found) / len(own))
            return take(concatenate(_with_same_figures(found)), np.argsort(np.concatenate(own)))

        discounts = np.exp(self.books[0].market.rates[0].model.log_discount(grid.times))
        profile = converged(
            sums_on, discounts, weights, self.tolerance, progress, self.measure.least_size
        )
        return replace(profile, shares=discounts[:, None] * [shares[n] for n in sorted(shares)])

    def mean(self, grid: TimeGrid, blocks: Int[Array, " date"]) -> Float[Array, " date"]:
        """With no refinement, on so many blocks of nodes."""
        found, book = np.zeros(len(blocks)), self.books[0]
        for count in np.unique(blocks).tolist():
            for dates in chunks(np.flatnonzero(blocks == count), book.dates_a_stretch(_DATES)):
                found[dates] = total(
                    self._rule_sums(count, take(grid, dates))[0].estimate(count)[0]
                )
        return found * np.exp(book.market.rates[0].model.log_discount(grid.times))

    def _rule_sums(
        self, blocks: int, grid: TimeGrid
    ) -> tuple[RuleSums, Float[Array, "date column"]]:
        """With the shares of the mean, or one column of 0."""
        book, dates = self.books[0], len(grid.times)
        memo = self.memo if self.memo and blocks == 1 else Memo()
        every, (currency,) = [one.on(grid, memo) for one in self.books], book.currencies
        rates = [one.rates[currency] for one in every if one.rates]
        scale = rates[0].horizon.scale if rates else np.zeros(dates)
        longest = np.max([0.0 * scale, *(one.longest_decay for one in rates)], axis=0)
        laws = _residuals(every, self.measure, currency)
        rule = nodes(blocks, max((law.loadings.shape[1] for law in laws.values()), default=1))
        accounts = self.attribution.accounts(every[0]) if self.attribution else None

        def of(some: Array) -> RuleSums:
            own = Nodes(rule.position[some].ravel(), np.hstack(rule.noise[some]))
            scores = scores_at(own.position, longest[:, None], scale[:, None])
            given = scale[:, None] * scores, scale[:, None], scores, own.noise, book.market.usd_rate
            states = _NodeStates(currency, grid.times, laws, *in_precision(given, book.precision))
            weights = np.exp(-(scores**2) / 2)
            if accounts:
                risks = [accounts.risk(states, _IN_MEAN * weights)]
            else:
                risks = [tables.risk(states) for tables in every]
            figures = every[0].in_shape(self.measure.figures(risks), (3, *weights.shape))
            return summed_by_rule(figures, weights)

        sums = reduce(added, map(of, chunks(np.arange(blocks), _DATES // dates)))
        shares = accounts.closed() if accounts else np.zeros((dates, 1))
        return sums, shares / sums.weight.sum(axis=1, keepdims=True)


def _with_same_figures(every: list[RuleSums]) -> list[RuleSums]:
    """A stretch lacks a type of margin once every trade that has it has ended."""
    names = dict.fromkeys(name for sums in every for name in sums.figures)
    return [
        sums._replace(figures={name: sums.figures.get(name, 0 * sums.weight) for name in names})
        for sums in every
    ]


def _residuals(
    books: Sequence[BookTables], measure: Measure, currency: str
) -> dict[Coupons, Residual]:
    """All the running coupons have one joint law."""
    by_book = [
        [one.coupons for one in book.tables if isinstance(one, FlowTables) and one.coupons]
        for book in books
    ]
    every = [coupons for book in by_book for coupons in book]
    if not every:
        return {}
    rates = next(book.rates[currency] for book in books if book.rates)
    law = residual_law(
        [[one.running for one in book] for book in by_book if book],
        rates,
        measure.delta_weights(currency),
    )
    ends = np.cumsum([coupons.quantity.shape[1] for coupons in every])
    own = (take(law, (..., slice(*span))) for span in zip([0, *ends], ends, strict=False))
    return dict(zip(every, own, strict=True))
