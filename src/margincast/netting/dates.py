"""The dates on which some books' MVA is found: the reported ones, and the cells of its integral."""

import math
from collections.abc import Sequence

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError
from margincast.integration.cells import cell_edges
from margincast.integration.events import Events, joined_events, netted_events
from margincast.integration.grid import SUM, TimeGrid
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import BASIS_POINT, TENOR_LABELS
from margincast.netting.job import Job
from margincast.pricing.positions import NettedBook

_MOST_ADDED_STEPS = 1000


def margin_events(job: Job, books: Sequence[NettedBook]) -> Events:
    """Of these books together, in order of time, each sized as margin in the run's currency."""
    parameters, parts = job.margin.parameters.rates, []
    for currency in job.rates:
        own = netted_events(
            joined_events(b.events[currency] for b in books if currency in b.curves)
        )
        weights = parameters.delta_weights[parameters.weight_groups.index(currency)]
        typical_weight = weights[TENOR_LABELS.index("1y")]
        parts.append(own.scaled(BASIS_POINT * typical_weight * job.fx_spot(currency)))
    events = joined_events([*parts, *(book.run_off.events for book in books if book.run_off)])
    return events.where(np.argsort(events.time, kind="stable"))


def time_grid(
    job: Job,
    books: Sequence[NettedBook],
    reported: Float[Array, " reported"],
    horizon: float,
    level: int = 0,
) -> TimeGrid:
    """The reported dates and, for the exact integral, cells to `horizon` that suit every book."""
    if job.grid.integration == SUM or horizon <= 0:
        return TimeGrid.of(reported)
    events = [margin_events(job, [book]) for book in books]
    return TimeGrid.of(reported, cell_edges(events, horizon, job.cost.breaks, level))


def reported_times(job: Job, last_payment: float) -> Array:
    try:
        return job.grid.times(last_payment, job.valuation_date)
    except InputError as error:
        raise InputError(f"{job.name}: {error}") from None


def continued_times(job: Job, own: Array, horizon: float) -> Array:
    """A book's `own` reported times, continued to `horizon` for the sake of new trades.

    With `steps` they keep their spacing. To spread them over a longer life would change the book's
    own sum, and charge the new trades for that.
    """
    if job.grid.every or len(own) == 1:
        return max(own, reported_times(job, horizon), key=len)
    step = max(own[1], (horizon - own[-1]) / _MOST_ADDED_STEPS)
    count = max(math.ceil((horizon - own[-1] - TIME_TOLERANCE) / step), 0)
    return np.append(own, own[-1] + step * np.arange(1, count + 1))
