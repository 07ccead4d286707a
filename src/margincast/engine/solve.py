"""Stage 4: one netting set's profile of a measure and its integral, by the method that suits it."""

from dataclasses import dataclass, replace

from margincast.arrays import Array, Float
from margincast.engine.compile import CompiledBook
from margincast.engine.integration import (
    TimeAccuracy,
    margin_events,
    refined,
    time_accuracy,
    time_tolerance,
)
from margincast.engine.measures import margin_of
from margincast.engine.netting_set import CompiledNettingSet
from margincast.engine.prepare import prepare_book
from margincast.finite import require_finite
from margincast.job import Job
from margincast.kernel import BookByDate, DatedBook
from margincast.measures.base import Measure
from margincast.measures.time_error import Margined, time_error
from margincast.methods.base import Integrand, Method, Profile
from margincast.methods.deterministic import Deterministic
from margincast.methods.monte_carlo.method import MonteCarlo
from margincast.methods.numerics import Numerics
from margincast.methods.quadrature.method import Quadrature
from margincast.runtime.execution import IN_PROCESS, Execution
from margincast.runtime.progress import Progress, no_progress, part_of

_PREPARING = 0.2  # of the progress


@dataclass(frozen=True)
class Solved:
    """A netting set with its profile found. Arrays by date run over its grid, cells included."""

    job: Job
    compiled: CompiledBook
    numerics: Numerics  # settled
    level: int  # of its grid
    integrand: Integrand
    weights: Float[Array, " date"]  # of MVA
    profile: Profile
    time_error: float  # 0 with the paper's sum, which is not an estimate of the integral

    @property
    def method(self) -> Method:
        return method_of(self.numerics, self.compiled)

    @property
    def mva(self) -> float:
        return float(self.weights @ self.profile.mean)

    @property
    def mva_error(self) -> float:
        return self.profile.weighted_error + self.time_error


def method_of(numerics: Numerics, compiled: CompiledBook) -> Method:
    """`numerics` must be settled."""
    if not compiled.book.positions:
        return Deterministic(with_quantiles=numerics.method == "mc")
    if numerics.tolerance:
        return Quadrature(numerics.tolerance)
    assert numerics.paths and numerics.seed is not None
    return MonteCarlo(numerics.paths, numerics.seed, numerics.sampler == "sobol")


def solve(
    netting_set: CompiledNettingSet,
    numerics: Numerics,
    progress: Progress = no_progress,
    execution: Execution = IN_PROCESS,
    measure: Measure | None = None,
) -> Solved:
    """Refines the grid until the error from time is small. The default measure is margin."""
    has_options = netting_set.compiled.book.has_options
    numerics = numerics.for_book(has_options).settled(netting_set.obstacle)

    def attempt(level: int) -> tuple[Solved, TimeAccuracy]:
        own = netting_set.on_level(level) if level else netting_set
        # Few books need a finer grid, so the first takes the whole bar.
        shown, kept = no_progress if level else progress, execution.within(f"level {level}")
        solved = solve_on_grid(own.job, own.compiled, numerics, shown, kept, measure, level)
        return solved, time_accuracy(solved.time_error, solved.weights, solved.profile)

    events = margin_events(netting_set.job, [netting_set.compiled.book])
    return refined(attempt, time_tolerance(numerics.tolerance, events), events)


def solve_on_grid(
    job: Job,
    compiled: CompiledBook,
    numerics: Numerics,
    progress: Progress = no_progress,
    execution: Execution = IN_PROCESS,
    measure: Measure | None = None,
    level: int = 0,
) -> Solved:
    """`numerics` must be settled."""
    if measure is not None:  # unlike margin, it may read the value of what SIMM exempts
        compiled = replace(compiled, shape=compiled.shape._replace(values_exempt=True))
    measure, method = measure or margin_of(job), method_of(numerics, compiled)

    def integrand_of(book: DatedBook) -> Integrand:
        return Integrand(measure, (book,), compiled.market, compiled.shape.currencies)

    def first_use(book: BookByDate) -> None:
        method.rehearse(integrand_of(book), execution)

    preparing = part_of(progress, 0.0, _PREPARING)
    integrand = integrand_of(prepare_book(compiled, preparing, execution.memo, first_use))
    grid, rest = compiled.grid, part_of(progress, _PREPARING, 1.0)
    weights = grid.weights(job.funding)
    profile = method.expect(integrand, weights, rest, execution)
    require_finite({"times": grid.times, "DIM": profile.mean}, job.place, job.valuation_date)
    error = error_from_time(job, compiled, profile.mean)
    return Solved(job, compiled, numerics, level, integrand, weights, profile, error)


def error_from_time(job: Job, compiled: CompiledBook, profile: Float[Array, " date"]) -> float:
    """The estimate for this profile's integral, or 0 with the paper's sum."""
    grid, model = compiled.grid, compiled.market.rates[0].model
    if not grid.is_cell.any():
        return 0.0
    book = Margined(profile, margin_events(job, [compiled.book]))
    return time_error(grid, grid.weights(job.funding), book, model)
