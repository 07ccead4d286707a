"""Joins a netting set's supplied CRIF to its modelled trades.

A trade that is in both is modelled, and what runs off is only its gap: its supplied risk less its
modelled risk today. So today's risk is the CRIF's, and so is today's margin.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from margincast.errors import listed, warn
from margincast.netting.claims import book_in
from margincast.netting.job import Job
from margincast.pricing.positions import NettedBook
from margincast.pricing.today import todays_risk
from margincast.simm.crif import Rows, simm_name
from margincast.simm.risk import Sensitivities
from margincast.supplied.gaps import gaps_by_trade, modelled_rows
from margincast.supplied.portfolio import joined_members
from margincast.supplied.positions import positions_of
from margincast.supplied.run_off import RunOff

_LARGE_GAP = 0.1  # of the trade's own margin


def with_run_off(job: Job, book: NettedBook) -> NettedBook:
    """`book` has the trades of the job's one netting set or group."""
    if not job.supplied:
        return book
    by_set = {name or "": one for name, one in job.supplied.items()}
    supplied = joined_members(by_set) if job.margin.members else next(iter(by_set.values()))
    ids, sign, parameters = (
        [trade.id for trade in book.trades],
        job.margin.sign,
        job.margin.parameters,
    )
    in_both = supplied.modellable.keys() & ids
    modelled = modelled_rows(supplied, _risk_by_trade(job, book) if in_both else {}, ids, sign)
    is_modelled = np.array([name in in_both for name in supplied.crif.trades], bool)
    gaps = gaps_by_trade(modelled, is_modelled, parameters, sign) if in_both else []
    _warn_of_large(job, gaps)
    rows = Rows.joined(supplied.crif.rows, modelled.rows._replace(amount=-modelled.rows.amount))
    held = modelled.crif.qualifiers
    models = {
        currency: market.rates.model
        for currency, market in job.annuity_markets.items()
        if currency == job.currency or simm_name(currency) in held
    }
    positions = positions_of(rows)
    run_off = RunOff(
        supplied, modelled.crif, positions, is_modelled, gaps, models, parameters, sign
    )
    return replace(book, run_off=run_off)


def _risk_by_trade(job: Job, book: NettedBook) -> Sensitivities:
    currencies = tuple(name for name in job.rates if name == job.currency or name in book.curves)
    ids = [trade.id for trade in book.trades]
    return todays_risk(book_in(job, book, currencies), ids).by_trade.sensitivities


def _warn_of_large(job: Job, gaps: list[dict[str, Any]]) -> None:
    large = [
        one["trade"]
        for one in gaps
        if one["margin"] > _LARGE_GAP * max(one["supplied_margin"], one["modelled_margin"])
    ]
    if large:
        warn(
            f"the supplied and the modelled risk of {listed(large)} differ by over "
            f"{_LARGE_GAP:.0%} of the trade's own margin: check how it is booked, in dim's `gaps`"
        )
