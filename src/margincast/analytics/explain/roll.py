"""The old run on the new run's date, if nothing had happened but the passing of time.

Curves and FX rates follow their forwards, volatilities and funding keep their values by tenor, and
a supplied CRIF ages. An option that expires in between is held as each of its two outcomes, by the
chance that it had. So time has no jump, and the step of trades has what the decision added.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from margincast.analytics.explain.pieces import (
    BOOK,
    CHANCES,
    CRIF,
    CURVES,
    DOLLAR,
    FX,
    INFLATION,
    Curves,
    Key,
    Pieces,
    years_apart,
)
from margincast.errors import InputError
from margincast.market.curves import Basis, Curve
from margincast.market.fixings import Fixings
from margincast.market.inflation import MONTHS_A_YEAR, PriceIndex
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.models.gaussian import decay_integral
from margincast.models.later import Forward
from margincast.models.options import normal_cdf
from margincast.netting.claims import book_in, net_book
from margincast.netting.clearing import feed_id, feeds
from margincast.netting.job import Job
from margincast.pricing.today import todays_risk
from margincast.simm.risk import IR_DELTA
from margincast.supplied.ageing import later_crif
from margincast.trades.base import Trade
from margincast.trades.products.bermudans import BermudanSwaption
from margincast.trades.products.swaptions import EuropeanSwaption, Swaption
from margincast.trades.settlement import PHYSICAL


def rolled(pieces: Pieces, old: Job, day: dt.date) -> Iterator[tuple[Key, Any]]:
    """Those of the old run's pieces that time moves, as they would be on that day."""
    today, years = old.valuation_date, years_apart(old.valuation_date, day)
    assert today
    for key, piece in pieces.items():
        if isinstance(piece, Curves):
            yield key, _forward_curves(piece, years)
        elif key[::2] == (CURVES, INFLATION):
            yield key, _forward_index(piece[0], piece[1], today, day)
        elif key == Key(FX, key.part):
            yield key, (_forward_rate(old, key.part, years), piece[1])
    if "USD" in old.rates:
        yield DOLLAR, 1 / _forward_rate(old, "USD", years)
    models = {name: market.rates.model for name, market in old.annuity_markets.items()}
    aged = {k: replace(v, crif=later_crif(v.crif, models, years)) for k, v in old.supplied.items()}
    yield CRIF, aged


def _forward_curves(curves: Curves, years: float) -> Curves:
    def forward(curve: Curve) -> Curve:
        return Forward(curve, np.float64(years))

    basis = curves.cross_currency_basis
    return curves._replace(
        discount=forward(curves.discount),
        bases=tuple(Basis(*map(forward, one)) for one in curves.bases),
        cross_currency_basis=None if basis is None else forward(basis),
    )


def _forward_index(
    index: PriceIndex, curve: Curve, today: dt.date, day: dt.date
) -> tuple[PriceIndex, Curve]:
    """Its curve starts at the month that a new swap reads, which moves on by whole months unless
    the index is interpolated. Every month keeps its projected level.
    """
    years = np.float64(index.base_month(day) - index.base_month(today)) / MONTHS_A_YEAR
    level = index.base_level and index.base_level * float(np.exp(-curve.log_discount(years)))
    return replace(index, base_level=level), Forward(curve, years)


def _forward_rate(job: Job, currency: str, years: float) -> float:
    """Units of the run's currency for one of this."""
    own, home = (
        job.rates[name].rates.fx_log_discount(np.float64(years))
        for name in (currency, job.currency)
    )
    return job.fx_spot(currency) * float(np.exp(own - home))


def fixings_between(old: Job, new: Job) -> Fixings:
    """The old run's, then the new run's, and for any other day in between the forward rate.

    A trade that has left the book needs those last, as the new run has no reason to give them.
    """
    rates = {**new.fixings.rates, **old.fixings.rates}
    levels = {**new.fixings.levels, **old.fixings.levels}
    first, last = old.valuation_date, new.valuation_date
    indices = {index for trade in old.trades for index in getattr(trade, "indices", ())}
    indices |= {one.cessation.overnight for one in indices if one.cessation} - {None}
    for number in range((last - first).days if first and last else 0):
        assert first
        day = first + dt.timedelta(number)
        years = years_apart(first, day)
        for index in indices:
            market, term = old.rates[index.currency], index.tenor.years if index.tenor else 1 / 365
            curve = market.indices.index(index) if index in market.indices else 0
            start, end = market.log_discount(curve, np.array([years, years + term]))
            rates.setdefault(
                (index.name, day), np.expm1(start - end) / term / market.yearly_accrual
            )
        for one, other in combinations(old.rates, 2):
            if (other + one, day) not in levels:
                rate = _forward_rate(old, one, years) / _forward_rate(old, other, years)
                levels.setdefault((one + other, day), frozenset([rate]))
    return Fixings(rates, levels)


def undecided(old: Job, day: dt.date, book: dict[str, Trade]) -> dict[str, tuple[dt.date, Trade]]:
    """By id, each swaption whose holder decides before that day: when, and the trade if it is
    exercised then for its swap.
    """
    found: dict[str, tuple[dt.date, Trade]] = {}
    for trade in book.values():
        if isinstance(trade, BermudanSwaption) and trade.exercised_at is None:
            every = list(zip(trade.decision_days, trade.expiry, strict=True))
        else:
            every = [(trade.expiry,) * 2] if isinstance(trade, EuropeanSwaption) else []
        for decision, expiry in every[::-1] if trade.dated else ():
            assert (
                isinstance(trade, Swaption) and isinstance(decision, dt.date) and old.valuation_date
            )
            if old.valuation_date <= decision < day and not trade.exercised:
                terms: dict[str, Any] = {"exercised": True, "settlement": PHYSICAL}
                if isinstance(trade, BermudanSwaption):
                    terms["exercised_at"] = expiry
                found[trade.id] = decision, trade.model_copy(update=terms)
    return found


def both_outcomes(old: Job, later: Job, book: dict[str, Trade]) -> Pieces:
    """The book, with each option that is decided by the `later` job's date as its two outcomes.

    A CRIF has one row for a trade and a risk factor, so a trade that it has takes the likelier.
    """
    assert later.valuation_date
    book, chances = dict(book), dict[str, float]()
    for name, (decision, entered) in undecided(old, later.valuation_date, book).items():
        trade = book[name]
        assert isinstance(trade, Swaption)
        book[name] = trade.model_copy(update={"exercised": False})
        chance = _chance_of_exercise(old, later, (entered, book[name]), decision)
        if any(name in one.ids for one in old.supplied.values()):
            book[name] = entered if chance > 0.5 and trade.is_physical else book[name]
            continue
        houses = feeds([trade], old.agreements.houses, dict(old.places))
        for home in [trade] * trade.is_physical + houses:
            own = {"id": f"{name} (exercised)", "netting_set": home.netting_set}
            book[f"{name} (exercised)"] = entered.model_copy(
                update=own | {"im_scope": home.im_scope}
            )
        chances |= {f"{name} (exercised)": chance, name: 1 - chance, feed_id(name): 1 - chance}
    return {BOOK: book, CHANCES: chances}


def _chance_of_exercise(
    old: Job, later: Job, outcomes: tuple[Trade, Trade], decision: dt.date
) -> float:
    """The holder's gain from exercise is nearly normal: its value at the forwards, plus its slope
    by the short rate times that rate's move until the decision.
    """
    entered, declined = (one.model_copy(update={"im_scope": "simm"}) for one in outcomes)
    currency = entered.paid_in(later.currency)
    alone = later.on_plain_terms
    try:
        gain = net_book(alone, [entered], [declined])
    except InputError:  # its netting set fails by name when it is valued
        return 0.5
    currencies = tuple(dict.fromkeys([later.currency, *gain.curves]))
    risk = todays_risk(book_in(alone, gain, currencies), [entered.id] * 2).total
    dynamics = old.rates[currency].rate_volatility.dynamics
    deltas = sum(one[:, 0] for key, one in risk.sensitivities.items() if key.risk_type == IR_DELTA)
    slope = np.sum(deltas * decay_integral(dynamics.a, TENORS) / TENORS) / BASIS_POINT
    move = dynamics.horizon(np.float64(years_apart(old.valuation_date, decision))).scale
    holder = getattr(entered, "held", 1.0)
    return float(normal_cdf(holder * risk.value[0] / max(abs(slope) * move, 1e-300)))
