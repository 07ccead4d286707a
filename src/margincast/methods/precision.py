"""The precision in which a netting set is valued, and the whole paths of its run."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.market.steps import TIME_TOLERANCE
from margincast.measures.base import total
from margincast.methods.numerics import DEFAULT_TOLERANCE, Numerics, sampler_of
from margincast.models.base import Ability
from margincast.netting.job import Job
from margincast.netting.limits import bond_spread
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import NettingSet
from margincast.paths.whole import SPAN_ENDS, WholePaths
from margincast.pricing.book import Book
from margincast.simm.risk import under

_MANY_QUANTITIES, _MANY_PATHS = 300, 1 << 17
_MOST_OFFSET = 100.0  # the sum of the trades' own margins today, over the book's
_NARROW = 2.02  # a `bond_spread` at which the terms of a series do not yet cancel
_MOST_RISK = 1e17  # beyond which a margin's square could overflow in single precision
# A margin below this share of the trades' own margins is the rounding of an exact offset.
_ROUNDING = 2e-11


def margined_book(netting_set: NettingSet, numerics: Numerics) -> Book:
    """It keeps the trace of trades that offset, as paths are drawn at the times that the tables
    read, and `allocate` must have the very paths of `dim`.
    """
    book = netting_set.book.in_simm(with_traces=True)
    return _with_precision_for(book, netting_set, numerics)


def _with_precision_for(book: Book, netting_set: NettingSet, numerics: Numerics) -> Book:
    """For margin. Many states are valued in single precision, which takes half the time.

    Its rounding is a share of the trades' gross risk. So it is not used where those nearly offset.
    """
    margin, todays = margin_of(netting_set.job), netting_set.todays
    gross, net = (
        float(np.sum(total(margin.simm(under(None, risk.sensitivities), risk.usd_rate))))
        for risk in (todays.by_trade, todays.total)
    )
    is_large = book.quantities >= _MANY_QUANTITIES or (numerics.paths or 0) >= _MANY_PATHS
    is_loose = (numerics.tolerance or DEFAULT_TOLERANCE) >= DEFAULT_TOLERANCE
    is_single = (
        is_large
        and is_loose
        and (bond_spread(netting_set.job, netting_set.netted, netting_set.grid.times) <= _NARROW)
    )
    is_single = is_single and gross < _MOST_OFFSET * net < _MOST_RISK
    precision = np.float32 if is_single else np.float64
    return replace(book, precision=precision, rounding=_ROUNDING * gross)


def whole_paths(
    job: Job, book: Book, reported: Array, numerics: Numerics, are_shared: bool
) -> WholePaths:
    """Paths that `are_shared` with the run's other netting sets have all the run's currencies."""
    market, currencies = book.market, book.currencies
    joint = [
        currency
        for currency in (job.fx.currencies if job.fx else ())
        if currency in job.rates
        and Ability.JOINT_STEPS in job.rates[currency].rates.model.dynamics.abilities
    ]
    if are_shared and job.currency in joint:
        market, currencies = job.market(joint), tuple(joint)
    sampler = sampler_of(numerics)
    return WholePaths(market, currencies, _to_end_of_span(job, reported), sampler)


def _to_end_of_span(job: Job, reported: Array) -> Array:
    """With the further dates that a longer netting set has in the same span of the paths."""
    end = next(end for end in SPAN_ENDS if end > reported[-1] - TIME_TOLERANCE)
    if job.grid.every and end < np.inf and len(reported) > 1:
        with suppress(InputError):  # if that is past the limit on dates
            longer = job.grid.times(end, job.valuation_date)
            if np.array_equal(longer[: len(reported)], reported):
                return longer[longer < end + TIME_TOLERANCE]
    return reported
