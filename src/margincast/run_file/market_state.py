"""Reads a run as one market of a trained network's book. Loads no JAX."""

import datetime as dt

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.netting.claims import net_book
from margincast.netting.job import Job
from margincast.network.anchor import Anchor
from margincast.network.funding import funding_of_sets
from margincast.network.model import Surrogate
from margincast.run_file.load import load_job
from margincast.run_file.source import RunSource
from margincast.states.coordinates import DAYS, MAX_DAYS, STRIKE_OFFSET
from margincast.states.fingerprints import fixed_terms
from margincast.states.readings import read_market
from margincast.trades.base import RatesTrade


def read_market_state(run: RunSource, model: Surrogate, anchor: Anchor) -> tuple[Job, Array, int]:
    """The job, its market's readings, and its days after the network's valuation date."""
    job = load_job(run)
    days = _days_after(job, model)
    anchor.check_terms(fixed_terms(job), job.name)
    # Netting the book also finds all that `dim` would refuse in it, such as a missing fixing.
    books = [net_book(one, one.trades) for one in job.by_group().values()]
    market = read_market(job, books, anchor.pieces, days / 365)
    if DAYS in anchor.sizes:
        market[DAYS] = np.array([days], dtype=float)
    if STRIKE_OFFSET in anchor.sizes:
        strikes = (one.strike for one in job.trades if isinstance(one, RatesTrade))
        offsets = {strike.offset for strike in strikes if strike.from_par}
        market[STRIKE_OFFSET] = np.array([offsets.pop() if len(offsets) == 1 else np.nan])
    return job, anchor.readings_of(market, job.name), days


def weights_in_market(job: Job, model: Surrogate) -> list[Array]:
    """Of the MVA of each of the network's sets, with this run's funding."""
    weights = {one.name: one.mva_weights for one in funding_of_sets(job, model.grid)}
    if model.named_sets:
        return [weights[one.funding.name] for one in model.sets]
    first, *others = weights.values()
    if any(not np.allclose(first, one, rtol=1e-12, atol=0.0) for one in others):
        raise InputError(
            f"{job.name}: csa.netting_sets: differ in their haircuts or funding spreads, and this "
            "network is from a release that gave only the sets' sum: train it again"
        )
    return [first]


def _days_after(job: Job, model: Surrogate) -> int:
    given = model.provenance["valuation_date"]
    trained, today = given and dt.date.fromisoformat(given), job.valuation_date
    if today == trained:
        return 0
    if not (today and trained and DAYS.key in model.domain.names):
        raise InputError(
            f"{job.name}: valuation_date: is {today or 'missing'}, and the network knows only "
            f"{trained or 'a run without one'}: train with days = [0, {MAX_DAYS}] under [domain]"
        )
    days: int = (today - trained).days
    if not 0 <= days <= MAX_DAYS:
        raise InputError(
            f"{job.name}: valuation_date: {today} is outside the network's domain, which starts "
            f"on {trained} and reaches at most {MAX_DAYS} days: train on this run"
        )
    return days
