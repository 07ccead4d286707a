"""Refuses a book whose tables would be too large, or whose model is too volatile to integrate."""

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError, check_limit, warn
from margincast.integration.grid import TimeGrid
from margincast.market.tenors import TENORS
from margincast.netting.job import Job
from margincast.pricing.positions import NettedBook
from margincast.pricing.valuation.dates import longest_decay, model_date

MAX_PAR_DATES = 100_000  # dates × curves²
_WIDEST_SPREAD = 5.37  # of a bond's log price, for one standard deviation of the short rate


def check_limits(job: Job, book: NettedBook, grid: TimeGrid) -> None:
    """Raises InputError, before any table is formed, if the book is past a limit on this grid."""
    try:
        _check_sizes(job, book, grid)
        check_spread(job, book, grid.times)
    except InputError as error:
        raise type(error)(f"{job.name}: {error}") from None


def bond_spread(job: Job, book: NettedBook, times: Array) -> float:
    """The most that one standard deviation of a short rate moves a bond's log price on these dates.

    The bonds are those that the book reads, and the longest par instrument's.
    """
    par_life, spread = TENORS[-1] if job.margin.sensitivities == "par" else 0.0, 0.0
    for currency in book.curves:
        dates = model_date(book.rates[currency].model, times, job.margin.on_pillars)
        longest = np.maximum(book.last_time(currency), times + par_life)
        spread = max(spread, float(np.max(longest_decay(dates, longest) * dates.horizon.scale)))
    return spread


def check_spread(job: Job, book: NettedBook, times: Array) -> None:
    """Past this limit the terms of a series in the state cancel, and lose all their digits."""
    if not (spread := bond_spread(job, book, times)) <= _WIDEST_SPREAD:
        raise InputError(
            f"model: one standard deviation of the short rate moves bond prices by a factor of "
            f"exp({spread:.1f}) over this book's life, which is past what we can integrate: "
            "check a and sigma"
        )


def warn_of_short_curves(job: Job, book: NettedBook) -> None:
    for currency in book.curves:
        last_pillar, last = job.rates[currency].last_pillar, book.last_time(currency)
        if last > last_pillar + 1 / 12:
            warn(
                f"the {currency} curve ends at {last_pillar:.2f} years and the book at "
                f"{last:.2f}: its last forward rate is held flat"
            )


def _check_sizes(job: Job, book: NettedBook, grid: TimeGrid) -> None:
    """The limits hold for the reported dates, and apart from them for the cells of the integral."""
    for times in (grid.reported_times, grid.times[grid.is_cell]):
        if job.margin.sensitivities == "par":
            size = len(times) * sum(len(job.rates[name].indices) ** 2 for name in book.curves)
            remedy = 'use fewer dates or curves, or sensitivities = "zero"'
            check_limit(size, MAX_PAR_DATES, "dates × curves²", remedy)
        for position in book.positions:
            position.pricer.check_size(times, len(book.curves[position.layout.currencies[0]]))
