"""What adding or unwinding trades does to one netting set's DIM and MVA.

It is the profile of one measure, `MarginChange`, of two books: the netting set and the trades that
move it. So before and after share their dates and their nodes or paths, and most of the error
cancels.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from margincast.analytics.quote_layout import QUOTE_PADDING
from margincast.analytics.sample_trades import linear_samples, netted_samples, simulated_samples
from margincast.analytics.stored_book import StoredBook, store_book
from margincast.analytics.stored_paths.dates import dates_to_store, unaveraged
from margincast.analytics.stored_paths.profile import grid_for, profile_of_change
from margincast.analytics.stored_paths.quote import PATH_QUOTE_PADDING, PATHS, StoredPaths
from margincast.analytics.stored_paths.store import store_paths
from margincast.arrays import Array, Float
from margincast.engine.book import STANDARD_PADDING, NettedBook, net_book
from margincast.engine.compile import CompiledBook, compile_book, warn_of_short_curves
from margincast.engine.currencies import quadrature_obstacle, simulated_currencies
from margincast.engine.estimate import estimate
from margincast.engine.figures import Standing
from margincast.engine.integration import (
    DOUBTFUL,
    TimeAccuracy,
    margin_events,
    refined,
    time_accuracy,
    time_grid,
    time_tolerance,
)
from margincast.engine.measures import margin_of
from margincast.engine.netting_set import continued_times, net_netting_set
from margincast.engine.prepare import prepare_book
from margincast.engine.reconcile import with_run_off
from margincast.engine.run_off_share import standing
from margincast.engine.solve import method_of
from margincast.engine.summary import SetSummary, set_summary
from margincast.errors import InputError
from margincast.events import Events
from margincast.job import Job
from margincast.kernel import DatedBook
from margincast.measures.margin import MarginChange
from margincast.measures.time_error import Margined, time_error_of_change
from margincast.measures.time_grid import SUM, TimeGrid
from margincast.methods.base import Integrand, Profile
from margincast.methods.numerics import Numerics
from margincast.methods.quadrature.method import Quadrature
from margincast.models.base import Ability
from margincast.pricers.base import Padding
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.progress import Progress, no_progress
from margincast.trades.base import Trade

# A prepared book is ready for trades that end within this many years, or within its own life.
READY_FOR = 51.0
# Past this many dates, keeping the book at every node or path would take too much memory.
_MOST_STORED_DATES = 3000
# A quote from stored paths stands if its error is within that of the book's own MVA, or within this
# share of ∫|f ΔDIM|, which is its cost unless the change in DIM changes sign. That error is two or
# three standard errors, as the error from time takes the dates' own noise for roughness.
_STORED_PATHS_ERROR = 0.02


@dataclass(frozen=True)
class Cost:
    """DIM on the reported dates and MVA, with their errors: of a netting set, or of a change."""

    times: Float[Array, " date"]
    dim: Float[Array, " date"]
    error: Float[Array, " date"]
    mva: float
    mva_error: float
    numerics: Numerics  # settled
    standing: Standing | None = None  # of a netting set


def own_cost(
    job: Job,
    progress: Progress,
    execution: Execution,
    *,
    numerics: Numerics,
    is_asked: bool = False,
) -> Cost:
    """Of a netting set as it stands. Unless that `is_asked` for itself, a later question may use
    the settings that this one does not, so they get no warning.
    """
    netting_set = net_netting_set(job, numerics.method)
    numerics = numerics.for_book(netting_set.today.book.has_options)
    numerics = numerics if is_asked else numerics.only_for(netting_set.obstacle)
    found = estimate(netting_set, numerics, progress, execution)
    grid, profile = found.grid, found.profile
    by_date = profile.mean[grid.reported], profile.error[grid.reported]
    own = standing(netting_set, found.numerics, found.mva)
    return Cost(grid.reported_times, *by_date, found.mva, found.mva_error, found.numerics, own)


class _Question(NamedTuple):
    job: Job  # the set's, with a market for every currency and a place for every trade
    moves: NettedBook  # the added trades less the unwound ones
    currencies: tuple[str, ...]
    numerics: Numerics  # settled
    reported: Array


@dataclass
class PreparedSet:
    """A netting set with its own cost found, and whatever earlier questions have built."""

    job: Job
    before: Cost
    numerics: Numerics  # as the user gave them
    stored: StoredBook | None = None  # after quadrature
    paths: StoredPaths | None = None  # after Monte Carlo
    # The book on the last question's grid, which the next one may share.
    prepared: tuple[TimeGrid, tuple[str, ...], DatedBook] | None = None

    @cached_property
    def book(self) -> NettedBook:
        with recorded_warnings():  # its own cost has raised them
            return with_run_off(self.job, net_book(self.job, self.job.trades, never_empty=True))

    @cached_property
    def summary(self) -> SetSummary:
        assert self.before.standing
        return set_summary(self.job, self.before.standing.spot_im)

    def get_ready(self, for_every_kind: bool) -> None:
        """Stores the book's risk for quotes: at quadrature's nodes, or on some paths.

        With `for_every_kind` it is ready for the usual indices and, on paths, for options too.
        """
        # A model too volatile to reach so far is left to build what each question needs.
        with suppress(InputError):
            if self.before.numerics.method == "mc":
                self._store_paths(for_every_kind)
            elif not self.book.has_options:
                self._store_nodes(for_every_kind)

    def change(self, job: Job, added: Sequence[Trade], unwind: Collection[str]) -> Cost:
        """`job` is this set's, with a market for every currency and a place for every trade."""
        before, run_off = self.before, self.book.run_off
        unwound = [trade for trade in self.job.trades if trade.id in unwind]
        if not added and not run_off and len(unwound) == len(self.job.trades):
            return replace(before, dim=-before.dim, mva=-before.mva)
        padding = self._padding(len(added) + len(unwound))
        moves = net_book(job, added, unwound, padding, never_empty=True)
        if run_off and not run_off.supplied.ids.isdisjoint(unwind):
            moves = replace(moves, run_off=run_off.without(unwind))
        warn_of_short_curves(job, moves)
        books = self.book, moves
        currencies = simulated_currencies(job, books, self.numerics.method)
        asked = self.numerics.for_book(self.book.has_options or moves.has_options)
        obstacle = quadrature_obstacle(job, books, currencies)
        if (obstacle or asked.method == "mc") and before.numerics.method == "quadrature":
            asked = replace(asked, tolerance=None)  # it served the set's own cost
        numerics = asked.settled(obstacle)
        reported = self._reported_times(moves.last_payment)
        question = _Question(job, moves, currencies, numerics, reported)
        if from_paths := self._from_paths(question):
            return from_paths
        events = margin_events(job, [moves])
        tolerance = time_tolerance(numerics.tolerance, events)
        if quoted := self._from_store(question):
            cost, accuracy = quoted
            if accuracy.error <= accuracy.allowed(tolerance):
                return cost
        return refined(lambda level: self._on_own_grid(question, level), tolerance, events)

    def _reported_times(self, horizon: float) -> Array:
        return continued_times(self.job, self.before.times, horizon)

    def _compiled_on(self, grid: TimeGrid) -> CompiledBook:
        return compile_book(self.job, self.book, grid, (self.job.currency,))

    def _padding(self, trades: int) -> Padding:
        """For a question of so many trades: one that lets it share its kernels with others."""
        if self.paths:
            return PATH_QUOTE_PADDING
        is_one_on_paths = self.before.numerics.method == "mc" and trades == 1
        return QUOTE_PADDING if self.stored or is_one_on_paths else STANDARD_PADDING

    def _store_nodes(self, for_every_index: bool) -> None:
        job, measure = self.job, margin_of(self.job)
        for horizon in (max(READY_FOR, self.book.last_payment), self.book.last_payment):
            grid = time_grid(job, [self.book], self._reported_times(horizon), horizon)
            if len(grid.times) <= _MOST_STORED_DATES:
                self.stored = store_book(job, self._compiled_on(grid), measure, horizon)
                samples = linear_samples(job, for_every_index)
                for moves in netted_samples(job, samples, QUOTE_PADDING):
                    self.stored.change(measure, moves, 1)
                return

    def _store_paths(self, with_options: bool) -> None:
        """Not if the user chose the paths, which every quote must then run. Nor with a supplied
        CRIF, which is too dear to age on so many dates.
        """
        job, seed = self.job, self.before.numerics.seed or 0
        if self.numerics.paths or self.numerics.sampler == "pseudo" or self.book.run_off:
            return
        with recorded_warnings():  # its own cost has raised them
            currencies = simulated_currencies(job, [self.book], self.numerics.method)
        models = (job.rates[currency].rates.model for currency in currencies)
        if any(Ability.GAUSSIAN_LAW not in model.dynamics.abilities for model in models):
            return
        times = self._reported_times(max(READY_FOR, self.book.last_payment))
        times = times if job.grid.integration == SUM else dates_to_store(times)
        if len(times) <= _MOST_STORED_DATES:
            self.paths = store_paths(job, self.book, currencies, times, seed)
        if self.paths:
            samples = simulated_samples(job, currencies, with_options)
            for moves in netted_samples(job, samples, PATH_QUOTE_PADDING):
                self.paths.change(margin_of(job), moves, np.arange(1))

    def _from_paths(self, question: _Question) -> Cost | None:
        """None if the stored paths cannot value the trades, or are too coarse for them."""
        job, stored, books = question.job, self.paths, (self.book, question.moves)
        end = question.moves.last_payment
        if not stored or question.currencies != stored.layout.currencies or end > stored.times[-1]:
            return None
        grid = grid_for(job, stored, books, question.reported)
        if not (found := profile_of_change(job, stored, books, grid)):
            return None
        profile, reading_error = found
        cost, accuracy = self._cost(question, grid, profile, averages_jumps=False)
        error = cost.mva_error + reading_error
        if error > max(_STORED_PATHS_ERROR * accuracy.size, self.before.mva_error):
            return None
        return replace(cost, mva_error=error, numerics=replace(cost.numerics, paths=PATHS))

    def _store_for(self, question: _Question) -> StoredBook | None:
        """The stored book, if it can answer this question."""
        is_linear = not (question.moves.has_options or question.moves.run_off)
        if self.stored and question.numerics.method == "quadrature" and is_linear:
            return self.stored if question.moves.last_payment <= self.stored.horizon else None
        return None

    def _from_store(self, question: _Question) -> tuple[Cost, TimeAccuracy] | None:
        if not (stored := self._store_for(question)):
            return None
        grid, reported = stored.compiled.grid, question.reported
        if not np.array_equal(grid.reported_times[: len(reported)], reported):
            return None
        profile = self._quoted(question, stored)
        return self._cost(question, grid, profile) if profile else None

    def _on_own_grid(self, question: _Question, level: int) -> tuple[Cost, TimeAccuracy]:
        job, moves, reported = question.job, question.moves, question.reported
        is_quadrature = question.numerics.method == "quadrature"
        if is_quadrature:  # once the trades have ended they change nothing
            reported = reported[: np.searchsorted(reported, moves.last_payment) + 1]
        grid = time_grid(job, [self.book, moves], reported, moves.last_payment, level)
        profile = None
        if (stored := self._store_for(question)) and grid.is_cell.any():
            profile = self._quoted(
                question, stored.on_other_dates(self._compiled_on(grid), margin_of(job))
            )
        if profile is None:
            compiled = compile_book(job, moves, grid, question.currencies)
            books = self._prepared_on(grid, question), prepare_book(compiled)
            measure, weights = MarginChange(margin_of(job)), grid.weights(job.funding)
            integrand = Integrand(measure, books, compiled.market, question.currencies)
            method = method_of(question.numerics, compiled)
            profile = method.expect(integrand, weights, no_progress, IN_PROCESS)
        return self._cost(question, grid, profile)

    def _prepared_on(self, grid: TimeGrid, question: _Question) -> DatedBook:
        last, currencies = self.prepared, question.currencies
        if not (last and all(map(np.array_equal, grid, last[0])) and last[1] == currencies):
            compiled = compile_book(question.job, self.book, grid, currencies)
            last = self.prepared = grid, currencies, prepare_book(compiled)
        return last[2]

    def _quoted(self, question: _Question, stored: StoredBook) -> Profile | None:
        """By quadrature's first rule. None if that is too coarse, or the trades do not fit."""
        job, grid, tolerance = question.job, stored.compiled.grid, question.numerics.tolerance
        assert tolerance
        count = max(
            int(np.flatnonzero(grid.cell_starts < question.moves.last_payment).max(initial=0)) + 1,
            1,
        )
        sums = stored.change(margin_of(job), question.moves, count)
        if sums is None:
            return None
        means, error = sums.estimate(blocks=1)
        discounts = np.exp(stored.compiled.market.rates[0].model.log_discount(grid.times[:count]))

        def discounted(by_date: Array) -> Array:
            return np.pad(by_date * discounts, (0, len(grid.times) - count))

        by_figure = {name: discounted(mean) for name, mean in means.items()}
        if discounted(error).max() > tolerance * max(
            by_figure["after"].max(), self.before.dim.max()
        ):
            return None
        weights, blocks = grid.weights(job.funding), np.ones(len(grid.times), int)
        return Quadrature(tolerance).profile(by_figure, discounted(error), weights, blocks)

    def _cost(
        self, question: _Question, grid: TimeGrid, profile: Profile, averages_jumps: bool = True
    ) -> tuple[Cost, TimeAccuracy]:
        """`averages_jumps` says whether the pricers averaged resets over the grid's cells."""
        job, weights, error = question.job, grid.weights(question.job.funding), 0.0

        def events_of(*books: NettedBook) -> Events:
            events = margin_events(job, books)
            return events if averages_jumps else unaveraged(events)

        if grid.is_cell.any():
            after, before = profile.by_figure["after"], -profile.by_figure["less before"]
            error = time_error_of_change(
                grid,
                weights,
                Margined(before, events_of(self.book)),
                Margined(after, events_of(self.book, question.moves)),
                events_of(question.moves),
                job.rates[job.currency].rates.model,
            )

        def on_reported(by_date: Array) -> Array:
            found = by_date[grid.reported][: len(question.reported)]
            return np.pad(found, (0, len(question.reported) - len(found)))

        cost = Cost(
            times=question.reported,
            dim=on_reported(profile.mean),
            error=on_reported(profile.error),
            mva=float(weights @ profile.mean),
            mva_error=profile.weighted_error + error,
            numerics=question.numerics,
        )
        accuracy = time_accuracy(error, weights, profile)
        # A quote that is already closer than the book's own MVA is not worth seconds more.
        size = max(accuracy.size, self._cost_alone(question) if self.book.run_off else 0.0)
        beside_book = min(self.before.mva_error, DOUBTFUL * size)
        return cost, accuracy._replace(tolerable=max(accuracy.tolerable, beside_book))

    def _cost_alone(self, question: _Question) -> float:
        """Roughly the trades' MVA on their own: the size of each event, funded until its time.

        A large CRIF can diversify nearly all of that away. To find the little that is left to
        0.5% of itself would mean ageing the whole CRIF again, on each finer grid.
        """
        events = margin_events(question.job, [question.moves])
        return float(abs(events.size) @ abs(question.job.funding.cost_until(events.time)))


def annuity(job: Job, trades: Sequence[Trade]) -> float:
    """Today's value, in the run's currency, of a rate of 1 a year on each of these trades.

    That is on a swap's fixed leg, a basis swap's paid leg, or an option's underlying.
    """
    book = net_book(job, trades, padding=None)
    total = 0.0
    for one in book.positions:
        counts = [claim.has_annuity for claim in one.pricer.claims]
        annuities = np.abs(one.pricer.annuities(one.rates_in(book.rates)))
        total += float(annuities @ counts) * job.fx_spot(one.layout.currencies[0])
    return total
