"""One netting set's profile of a measure, and its integral, from tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.finite import require_finite
from margincast.basics.trees import take
from margincast.errors import warn
from margincast.integration.grid import TimeGrid
from margincast.integration.time_error import Margined, time_error
from margincast.measures.base import BEFORE_THRESHOLD, SLIGHT, Measure, total
from margincast.methods.attribution import Attribution
from margincast.methods.monte_carlo.cells import CellStretch
from margincast.methods.monte_carlo.method import MonteCarlo, Plan
from margincast.methods.monte_carlo.runner import PathRunner
from margincast.methods.numerics import Numerics
from margincast.methods.precision import margined_book, whole_paths
from margincast.methods.profile import LEVELS, Profile, Sampled
from margincast.methods.quadrature.method import Quadrature, usual_stretches
from margincast.methods.time_accuracy import TimeAccuracy, refined, time_accuracy, time_tolerance
from margincast.models.market import Market
from margincast.netting.dates import margin_events, time_grid
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.pricing.book import Book
from margincast.pricing.positions import NettedBook
from margincast.pricing.tables.states import Scenario
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.memo import Memo
from margincast.runtime.progress import Progress, no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD

_DOUBTFUL = 0.05  # an error past this share of MVA gets a warning
# The chance of being over a threshold is at most this many times the mean excess, as a share of it,
# if margin scatters by 3% or more.
_CHANCE_AN_EXCESS = 100.0


@dataclass(frozen=True)
class Estimate:
    """Arrays by date run over the grid, cells included."""

    numerics: Numerics  # settled. For Monte Carlo, `paths` are those that every date has.
    grid: TimeGrid
    weights: Float[Array, " date"]  # of MVA
    profile: Profile
    time_error: float  # 0 with the paper's sum, which is not an estimate of the integral
    plan: Plan | None = None  # of Monte Carlo
    level: int = 0  # how often `Estimator.integrated` halved every cell

    @property
    def mva(self) -> float:
        """Each date's funding cost times its DIM, which is discounted already."""
        return float(self.weights @ self.profile.mean)

    @property
    def mva_error(self) -> float:
        return self.profile.weighted_error + self.time_error


def estimate(
    netting_set: NettingSet,
    numerics: Numerics,
    progress: Progress = no_progress,
    execution: Execution = IN_PROCESS,
    measure: Measure | None = None,
    attribution: Attribution | None = None,
    kept_paths: int = 0,
) -> Estimate:
    """Refines until the errors are small. The default measure is margin.

    With an `attribution`, the profile has its shares too, and is otherwise the same. Monte Carlo
    keeps the measure on up to `kept_paths` of the run's whole paths.
    """
    job, netted = netting_set.job, netting_set.netted
    numerics = numerics.for_book(netted.has_options).to_tolerance(netting_set.obstacle)
    with ONE_BLAS_THREAD:
        book = netting_set.book.held() if measure else margined_book(netting_set, numerics)
        question = Estimator(netting_set, book, measure or margin_of(job), attribution, kept_paths)
        if numerics.method == "mc" and netted.currencies:
            return question.simulated(numerics, progress, execution)
        return question.integrated(numerics, progress, execution.memo)


def estimate_again(netting_set: NettingSet, before: Estimate) -> Estimate:
    """Its margin in another market, on the dates and the very paths that were found before."""
    book = margined_book(netting_set, before.numerics)
    return Estimator(netting_set, book, margin_of(netting_set.job)).as_before(before)


@dataclass(frozen=True)
class Estimator:
    """A measure of a netting set, whose `book` may be in another market than today's."""

    netting_set: NettingSet
    book: Book
    measure: Measure
    attribution: Attribution | None = None
    kept_paths: int = 0

    def integrated(self, numerics: Numerics, progress: Progress, memo: Memo | None) -> Estimate:
        """By quadrature or on a fixed number of paths. Each finer level halves every cell."""
        job, netted, first = (
            self.netting_set.job,
            self.netting_set.netted,
            self.netting_set.grid,
        )

        def attempt(level: int) -> tuple[Estimate, TimeAccuracy]:
            grid = first
            if level:
                grid = time_grid(job, [netted], first.reported_times, netted.last_payment, level)
                check_limits(job, netted, grid)
            # Few books need a finer grid, so the first takes the whole bar.
            found = self.on_grid(grid, numerics, no_progress if level else progress, memo)
            accuracy = time_accuracy(
                found.time_error, found.weights, found.profile, self.measure.least_size
            )
            return replace(found, level=level), accuracy

        events = margin_events(job, [netted])
        tolerance = numerics.tolerance if numerics.method == "quadrature" else None
        return refined(attempt, time_tolerance(tolerance, events), events)

    def simulated(self, numerics: Numerics, progress: Progress, execution: Execution) -> Estimate:
        """On the paths that `numerics` gives, or on as many as its tolerance needs."""
        grid = self.netting_set.grid
        run = self._simulation(grid.reported_times, numerics, execution)
        if numerics.paths:
            run.on_paths(numerics.paths, grid.edges, progress)
        else:
            assert numerics.tolerance
            todays = self.measure.with_gross([self.netting_set.todays.total])
            gross = float(np.max(todays.pop(BEFORE_THRESHOLD, 0.0)))
            run.to_tolerance(
                numerics.tolerance, grid.edges, abs(total(todays)).max(), gross, progress
            )
        progress(1.0)
        found = self._found_by(run, numerics)
        # Margin that stays far below its threshold has an error that is large only beside 0.
        if found.mva_error > _DOUBTFUL * abs(found.mva) and found.mva_error > 5e-6 * run.size:
            warn(
                f"MVA is {found.mva:,.4g} with an error of {found.mva_error:,.2g}, which is over "
                f"{_DOUBTFUL:.0%} of it, as few paths carry the margin: use more paths"
            )
        return found

    def as_before(self, before: Estimate) -> Estimate:
        """On the dates, and the very paths, that an earlier estimate came to."""
        if before.plan is None:
            return self.on_grid(before.grid, before.numerics)
        run = self._simulation(before.plan.reported, before.numerics, IN_PROCESS)
        run.as_planned(before.plan, no_progress)
        return self._found_by(run, before.numerics)

    def on_grid(
        self,
        grid: TimeGrid,
        numerics: Numerics,
        progress: Progress = no_progress,
        memo: Memo | None = None,
        stretches: Sequence[Array] | None = None,
    ) -> Estimate:
        """On these very dates, with no cell cut.

        `numerics` name the method, with a tolerance for quadrature or the paths for Monte Carlo.
        `stretches` are the places of the dates that quadrature values together, if not the usual.
        """
        job, netted = self.netting_set.job, self.netting_set.netted
        weights = grid.weights(job.cost)
        if not netted.currencies:
            profile = self.with_no_state(grid, with_quantiles=numerics.method == "mc")
        elif numerics.method == "mc":
            assert numerics.paths
            run = self._simulation(grid.reported_times, numerics, IN_PROCESS)
            if grid.is_cell.any():
                run.integral.cut_at(grid.edges)
            cells: list[CellStretch] = run.integral.stretches
            paths = [numerics.paths] * len(run.reported.stretches)
            run.as_planned(Plan(grid.reported_times, paths, cells, numerics.paths), progress)
            return self._found_by(run, numerics)
        else:
            assert numerics.tolerance
            method = Quadrature(
                [self.book], self.measure, numerics.tolerance, memo, self.attribution
            )
            profile = method.profile(
                grid, stretches or usual_stretches(self.book, grid), weights, progress
            )
        require_finite({"times": grid.times, "DIM": profile.mean}, job.place, job.valuation_date)
        error = error_from_time(job, netted, self.book.market, grid, profile.mean)
        return Estimate(numerics, grid, weights, profile, error)

    def with_no_state(self, grid: TimeGrid, with_quantiles: bool = False) -> Profile:
        """With no risk that moves, it is P(0,t) times the measure."""
        market, tables = self.book.market, self.book.on(grid)
        discounts = np.exp(market.rates[0].model.log_discount(grid.times))
        scenario = cast(Scenario, _NoStates(market.usd_rate))
        accounts = self.attribution.accounts(tables) if self.attribution else None
        risk = accounts.risk(scenario, discounts[:, None]) if accounts else tables.risk(scenario)
        figures = tables.in_shape(self.measure.with_gross([risk]), (len(discounts), 1))
        gross = figures.pop(BEFORE_THRESHOLD, total(figures))
        by_figure = {name: discounts * figure[:, 0] for name, figure in figures.items()}
        shares, sampled = accounts.closed() if accounts else None, None
        if with_quantiles:
            by_set = take(self.measure.by_netting_set(figures), grid.reported)
            quantiles = {name: np.repeat(one.T, len(LEVELS), 0) for name, one in by_set.items()}
            sampled = Sampled(quantiles, total(by_set), gross[grid.reported])
        return Profile(total(by_figure), 0.0 * discounts, by_figure, 0.0, sampled, shares=shares)

    def _simulation(self, reported: Array, numerics: Numerics, execution: Execution) -> MonteCarlo:
        job, are_shared = self.netting_set.job, execution.memo is not None
        whole = whole_paths(job, self.book, reported, numerics, are_shared)
        runner = PathRunner(
            self.book,
            self.measure,
            whole,
            execution.memo or Memo(),
            self.attribution,
            self.kept_paths,
        )
        events = margin_events(job, [self.netting_set.netted])
        return MonteCarlo.of(runner, reported, job.cost, events, execution)

    def _found_by(self, run: MonteCarlo, numerics: Numerics) -> Estimate:
        job, grid, profile = self.netting_set.job, run.grid, run.profile
        require_finite({"times": grid.times, "DIM": profile.mean}, job.place, job.valuation_date)
        numerics = replace(numerics, paths=min(run.reported.paths))
        return Estimate(numerics, grid, grid.weights(job.cost), profile, run.time_error, run.plan)


def error_from_time(
    job: Job, netted: NettedBook, market: Market, grid: TimeGrid, profile: Float[Array, " date"]
) -> float:
    """Of this profile's integral, or 0 with the paper's sum."""
    if not grid.is_cell.any():
        return 0.0
    events = margin_events(job, [netted])
    if job.margin.threshold:  # an event counts only in the states that are over it
        around = np.pad(abs(profile), 2, "edge")
        later = np.searchsorted(grid.times, events.time)
        excess = np.max([around[later + step] for step in range(4)], axis=0) / job.margin.threshold
        events = events.scaled(np.minimum(_CHANCE_AN_EXCESS * excess + SLIGHT, 1.0))
    margined = Margined(profile, events)
    return time_error(grid, grid.weights(job.cost), margined, market.rates[0].model)


@dataclass(frozen=True)
class _NoStates:
    """All that a `Scenario` is asked by a book with no modelled trade."""

    todays_usd_rate: Array
    state_axes = 2

    def usd_rate(self, time: Array) -> Array:
        return self.todays_usd_rate
