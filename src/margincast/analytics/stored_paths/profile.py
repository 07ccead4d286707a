"""A quote's profile on the grid that suits its trades, from a book's stored paths."""

import numpy as np

from margincast.analytics.stored_paths.dates import (
    breaks_between,
    dates_to_value,
    interpolation,
    misplaced_jumps,
)
from margincast.analytics.stored_paths.quote import StoredPaths
from margincast.arrays import Array, segment_sum
from margincast.engine.book import NettedBook
from margincast.engine.integration import margin_events, time_grid
from margincast.engine.measures import margin_of
from margincast.job import Job
from margincast.measures.base import total
from margincast.measures.cells import large_events
from margincast.measures.time_grid import TimeGrid
from margincast.methods.base import Profile
from margincast.methods.monte_carlo.sampling import standard_error

# With fewer dates than this, as for a trade of a few days, the errors cannot be estimated.
_LEAST_DATES = 8
# A short trade takes finer cells, for as long as they need no more dates than this.
_MOST_DATES, _FINEST_LEVEL = 256, 2


def grid_for(
    job: Job, stored: StoredPaths, books: tuple[NettedBook, NettedBook], reported: Array
) -> TimeGrid:
    """The finest that a quote has time for. More dates also bring more independent paths."""
    end = books[1].last_payment
    grid = time_grid(job, books, reported, end)
    for level in range(1, _FINEST_LEVEL + 1):
        finer = time_grid(job, books, reported, end, level)
        dates = dates_to_value(stored.times, finer, end)
        if dates is None or len(dates) > _MOST_DATES:
            break
        grid = finer
    return grid


def profile_of_change(
    job: Job, stored: StoredPaths, books: tuple[NettedBook, NettedBook], grid: TimeGrid
) -> tuple[Profile, float] | None:
    """`books` are the stored one and the trades that move it. With the profile comes the error in
    MVA from reading it between stored dates. None if the stored paths do not suit the trades.
    """
    book, moves = books
    end, weights = moves.last_payment, grid.weights(job.funding)
    dates = dates_to_value(stored.times, grid, end)
    if dates is None or (grid.is_cell.any() and len(dates) < _LEAST_DATES):
        return None
    if (means := stored.change(margin_of(job), moves, dates)) is None:
        return None
    valued, change = stored.times[dates], total(means)
    own, moved = margin_events(job, [book]), margin_events(job, [moves])
    breaks = breaks_between(valued, moved, own.where(np.isin(own.time, large_events(own, 0))))
    between = interpolation(valued, grid, breaks, end)
    # Stretches are independent, so their variances add. That is a far steadier estimate than the
    # spread of so few groups' totals.
    stretches = stored.history.stretch_of_date[dates]
    weighted = between.weights(weights, len(dates))[:, None] * change
    by_stretch = segment_sum(weighted, stretches, stretches[-1] + 1)
    on_grid = between.on_grid(change)
    profile = Profile(
        mean=on_grid.mean(axis=1),
        error=standard_error(on_grid),
        by_figure={name: between.on_grid(one.mean(axis=1)) for name, one in means.items()},
        weighted_error=float(np.linalg.norm(standard_error(by_stretch))),
    )
    if not grid.is_cell.any():
        return profile, 0.0
    jumps, placed = misplaced_jumps(valued, breaks, moved, end)
    funded = job.funding.cost_until(placed) - job.funding.cost_until(jumps.time)
    return profile, between.error(weights, change.mean(axis=1)) + abs(jumps.size) @ abs(funded)
