"""Joins a netting set's supplied CRIF to its modelled trades.

A trade that is in both is modelled, and what runs off is only its gap: its supplied risk less its
modelled risk today. So today's risk is the CRIF's, and so is today's margin.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from margincast.errors import InputError, listed, warn
from margincast.models.base import Ability
from margincast.netting.claims import book_in
from margincast.netting.job import Job
from margincast.pricing.positions import NettedBook
from margincast.pricing.today import todays_risk
from margincast.simm.crif import RATES_DELTAS, RiskType, Rows, simm_name
from margincast.simm.risk import Sensitivities, set_and_name
from margincast.supplied.gaps import gaps_by_trade, modelled_rows
from margincast.supplied.moving import Struck
from margincast.supplied.portfolio import joined_members
from margincast.supplied.positions import positions_of
from margincast.supplied.run_off import RunOff

_LARGE_GAP = 0.1  # of the trade's own margin
_NEAR = 2.0  # the ratio of margin and threshold, either way, within which paths often cross
_MATERIAL = 0.25  # of margin
_USUAL_WEIGHT = 60.0  # of a rates delta in SIMM
_NEVER_MOVED = ("credit", "equity", "commodity", "schedule")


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
    return replace(book, run_off=replace(run_off, moving=_moving(job, run_off)))


def _moving(job: Job, run_off: RunOff) -> dict[str, Struck]:
    """The currencies whose supplied deltas follow the paths, as a Gaussian model moves them."""

    def is_gaussian(currency: str) -> bool:
        return Ability.GAUSSIAN_LAW in job.rates[currency].rates.model.dynamics.abilities

    def moves(currency: str) -> bool:
        kinds = [*RATES_DELTAS] * job.rates[currency].has_model
        kinds += [*RATES_DELTAS, RiskType.Risk_FX] * (currency != job.currency)
        return is_gaussian(currency) and bool(kinds) and run_off.has_deltas_in(currency, kinds)

    names = filter(moves, job.rates) if is_gaussian(job.currency) else ()
    return {name: Struck(job.rates[name].rates.model, job.fx_spot(name)) for name in names}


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


def check_crossing(job: Job, run_off: RunOff, today: Mapping[str, float]) -> None:
    """Risk that stands still never crosses a threshold, and so can miss all of the cost.

    `today` is the margin before that threshold, by type.
    """
    margin, threshold = sum(today.values()), job.margin.threshold
    if not 1 / _NEAR < margin / threshold < _NEAR:
        return
    names = {
        simm_name(name): name for name in (*run_off.crif.qualifiers, *job.rates) if len(name) == 3
    }
    gross = {name: run_off.gross_rates_delta(name) for name in names.values()}
    moving = [name for name in run_off.moving if job.rates[name].has_model]
    still = [name for name, size in gross.items() if size and name not in moving]
    of_rates = sum(one for name, one in today.items() if set_and_name(name)[1] == "delta")
    is_supplied = not job.trades or sum(gross.values()) * _USUAL_WEIGHT > _MATERIAL * margin
    near = f"{job.place}: margin of {margin:,.0f} could cross the threshold of {threshold:,.0f}"
    share = sum(gross[name] for name in still) / (sum(gross.values()) or 1.0)
    if is_supplied and share * of_rates > _MATERIAL * margin:
        sections = listed([f"[rates.{name}]" for name in sorted(still, key=lambda k: -gross[k])])
        raise InputError(
            f"{near}, and no model moves its supplied rates deltas: give {sections} a curve and "
            'model = { type = "hull-white", a = ..., sigma = ... }, and any other currency than '
            "the run's a volatility under [fx], and [correlation]"
        )
    others = sum(one for name, one in today.items() if set_and_name(name)[1] in _NEVER_MOVED)
    if others > _MATERIAL * margin:
        warn(
            f"{near}, and {others / margin:.0%} of it is credit, equity, commodity or Schedule "
            "margin, which no model moves: the chance of crossing is understated"
        )
