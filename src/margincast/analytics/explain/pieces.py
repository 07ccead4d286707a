"""A run as separate pieces, any of which can be replaced by another run's.

Each piece belongs to one step of an explanation. A run in between two others takes some pieces from
each. Where one of the two lacks a piece, such as a currency's curves, the other's serves for both.
"""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.market.curves import Basis, Curve
from margincast.market.dates import years_between
from margincast.market.fx_volatilities import FxVolatilities
from margincast.market.indices import Index
from margincast.market.inflation import PriceIndex
from margincast.market.pairs import market_pair
from margincast.measures.house import House
from margincast.models.base import Model
from margincast.models.cross_currency import Fx
from margincast.models.market import RatesModel, factor_name
from margincast.netting.agreements import Agreement, Agreements
from margincast.netting.clearing import feeds, is_feed
from margincast.netting.job import FxMarket, Job, RatesMarket
from margincast.netting.netting_set import on_common_steps
from margincast.trades.base import Trade

STEPS = TIME, TRADES, CURVES, FX, VOLATILITY, FUNDING, TERMS = (
    *("time", "trades", "curves", "fx", "volatility", "funding", "terms"),
)


class Key(NamedTuple):
    """Names a piece."""

    step: str
    part: str  # of that step, as a result names it. Pieces of one part move together.
    kind: str = ""
    name: str = ""  # of a price index, or of the currency of an FX volatility


DATE, BOOK, CHANCES, CRIF = (
    Key(TIME, "date"),
    *(Key(TRADES, n) for n in ("book", "chances", "CRIF")),
)
FIXINGS, DOLLAR = Key(CURVES, "fixings"), Key(FX, "USD", "for thresholds")
CORRELATIONS, MODELLED = Key(VOLATILITY, "correlations"), Key(VOLATILITY, "modelled currencies")
RUN_FUNDING, SPREADS = Key(FUNDING, "the run's funding"), Key(FUNDING, "netting sets' spreads")
SIMM, GRID, CONVENTIONS = Key(TERMS, "SIMM"), Key(TERMS, "grid"), Key(TERMS, "conventions")
PLACINGS, HOUSES = Key(TERMS, "agreements"), Key(TERMS, "agreements", "houses")
INFLATION = "inflation"

Pieces = dict[Key, Any]


class Curves(NamedTuple):
    """One currency's."""

    discount: Curve
    bases: tuple[Basis, ...]
    indices: tuple[Index | None, ...]
    cross_currency_basis: Curve | None


class Placing(NamedTuple):
    """One netting set's group, and its terms but for its funding spread."""

    group: str
    threshold: float
    agreement: Agreement


def pieces_of(job: Job) -> Pieces:
    """Within each step they are in the order in which they are replaced."""
    terms, sets = job.agreements, job.netting_sets or [""]
    pieces: Pieces = {
        DATE: job.valuation_date,
        BOOK: _by_id(one for one in job.trades if not is_feed(one, terms.houses)),
        CHANCES: {},
        CRIF: dict(job.supplied),
    }
    for market in job.annuity_markets.values():
        pieces |= _of_currency(market)
    for currency, market in job.rates.items() if job.fx else ():
        if currency != job.currency:
            pieces |= _of_foreign_currency(job, market)
    return pieces | {
        FIXINGS: replace(job.fixings, to_check={}),
        DOLLAR: job.rates[job.currency].usd_rate,
        CORRELATIONS: dict(sorted(_correlations(job))),
        MODELLED: (sorted(job.rates), sorted(job.supplied_rates)),
        RUN_FUNDING: job.funding,
        SPREADS: {name: terms.of(name).spread for name in sorted(sets)},
        SIMM: replace(job.margin, threshold=0.0),
        PLACINGS: {name: _placing(terms, name) for name in sorted({*sets, *terms.houses})},
        HOUSES: dict(terms.houses),
        GRID: replace(job.grid, horizon=None),
        CONVENTIONS: job.conventions,
    }


def _by_id(trades: Iterator[Trade]) -> dict[str, Trade]:
    return {trade.id: trade for trade in trades}


def _placing(terms: Agreements, name: str) -> Placing:
    group = terms.group_of(name) or ""
    return Placing(group, terms.threshold_of(group), terms.of(name)._replace(spread=None))


def _of_currency(market: RatesMarket) -> Iterator[tuple[Key, Any]]:
    currency, rates = market.currency, market.rates
    curves = Curves(rates.model.curve, rates.bases, market.indices, rates.cross_currency_basis)
    yield Key(CURVES, currency), curves
    surface = market.volatilities and replace(market.volatilities, name=currency)
    yield Key(VOLATILITY, currency), (rates.model.dynamics, market.has_model, surface)
    for index, curve in zip(market.price_indices.values(), rates.inflation, strict=True):
        plain = replace(index, number=0, volatility=None, correlations={})
        yield Key(CURVES, currency, INFLATION, index.name), (plain, curve)
        yield Key(VOLATILITY, currency, INFLATION, index.name), index.volatility


def _of_foreign_currency(job: Job, market: RatesMarket) -> Iterator[tuple[Key, Any]]:
    """A cross's quoted volatilities go with its first currency."""
    assert job.fx
    currency, own = market.currency, job.fx.among([job.currency, market.currency])
    yield Key(FX, currency), (float(own.spots[0]), job.fx.has_spot_lag)
    quoted = {
        pair: replace(one, name=pair)
        for pair, one in sorted(job.fx.volatilities.items())
        if pair.replace(job.currency, "")[:3] == currency
    }
    key = Key(VOLATILITY, market_pair(currency, job.currency), FX, currency)
    yield key, (float(own.volatilities[0]), quoted)


def _correlations(job: Job) -> Iterator[tuple[tuple[str, str], float]]:
    """Between drivers that are named by a currency, as in "EUR" and "fx EUR", or a price index."""
    if job.fx:
        drivers = _drivers(job.fx.currencies)
        yield from zip(
            product(drivers, drivers), job.fx.fx.correlation.ravel().tolist(), strict=True
        )
    indices = {
        factor_name(currency, index.number): index
        for currency, market in job.rates.items()
        for index in market.price_indices.values()
    }
    for index in indices.values():
        for driver, value in index.correlations.items():
            yield (index.name, indices[driver].name if driver in indices else driver), float(value)


def _drivers(currencies: Sequence[str]) -> list[str]:
    return [*currencies, *(f"fx {one}" for one in currencies[1:])]


def with_lacking(own: Pieces, other: Pieces) -> Pieces:
    """With what the other run has and this one lacks: markets, and the terms of netting sets.

    A netting set that this run lacks joins the group of any set that shares its threshold there.
    """
    pieces = {key: own.get(key, other.get(key)) for key in own | other}
    for key, curves in own.items():
        if isinstance(curves, Curves) and curves.bases and key in other:
            theirs = zip(other[key].indices[1:], other[key].bases, strict=True)
            lacking = {index: basis for index, basis in theirs if index not in curves.indices}
            indices, bases = (*curves.indices, *lacking), (*curves.bases, *lacking.values())
            pieces[key] = curves._replace(indices=indices, bases=bases)
    placings, theirs = dict(own[PLACINGS]), other[PLACINGS]
    mates = {one.group: placings[name] for name, one in theirs.items() if name in placings}
    for name in theirs.keys() - placings.keys():
        mate = mates.get(theirs[name].group, theirs[name])
        placings[name] = mate._replace(agreement=theirs[name].agreement)
    if own[CORRELATIONS].items() <= other[CORRELATIONS].items():
        pieces[CORRELATIONS] = other[CORRELATIONS]
    spreads = other[SPREADS] | own[SPREADS]
    return pieces | {
        PLACINGS: dict(sorted(placings.items())),
        SPREADS: dict(sorted(spreads.items())),
    }


class Assembly(NamedTuple):
    """What the runs between two others share."""

    old: Job
    new: Job

    def job(self, pieces: Pieces) -> Job:
        """It has a market for every currency of either run. `in_use` says which are its own."""
        book: list[Trade] = [trade for _, trade in sorted(pieces[BOOK].items())]
        houses, home = self._houses(pieces, book), self.new.currency
        places = dict.fromkeys(pieces[BOOK], self.old.name) | {**self.old.places, **self.new.places}
        currencies = [home, *sorted(key.part for key in pieces if key == Key(FX, key.part))]
        annuities = {name: self._market(pieces, name, [home]) for name in pieces[MODELLED][1]}
        job = replace(
            self.new,
            valuation_date=pieces[DATE],
            trades=(*book, *feeds(book, houses, places)),
            places=places,
            chances=pieces[CHANCES],
            supplied=pieces[CRIF],
            rates={name: self._market(pieces, name, currencies) for name in currencies},
            supplied_rates=annuities,
            fx=_fx_market(pieces, currencies),
            fixings=pieces[FIXINGS],
            funding=pieces[RUN_FUNDING],
            margin=pieces[SIMM],
            grid=pieces[GRID],
            conventions=pieces[CONVENTIONS],
            credit=None,
        )
        return on_common_steps(replace(job, agreements=_agreements(pieces, job, houses)))

    def _houses(self, pieces: Pieces, book: Sequence[Trade]) -> dict[str, House]:
        """A house that only the new run has comes in with the first trade that needs it."""
        houses: dict[str, House] = pieces[HOUSES]
        needed = {trade.netting_set for trade in book}
        needed |= {getattr(trade, "clearing_house", None) for trade in book if houses}
        needed -= {*self.old.netting_sets}
        return {k: one for k, one in self.new.agreements.houses.items() if k in needed} | houses

    def _market(self, pieces: Pieces, currency: str, currencies: Sequence[str]) -> RatesMarket:
        curves: Curves = pieces[Key(CURVES, currency)]
        dynamics, has_model, surface = pieces[Key(VOLATILITY, currency)]
        model, spot = Model(dynamics, curves.discount), pieces.get(Key(FX, currency), (1.0,))[0]
        market = replace(
            (self.old.annuity_markets | self.new.annuity_markets)[currency],
            rates=RatesModel(model, curves.bases, curves.cross_currency_basis),
            indices=curves.indices,
            usd_rate=pieces[DOLLAR] * spot,
            volatilities=surface,
            has_model=has_model,
            calibration=None,
        )
        indices = {name: _price_indices(pieces, name) for name in {currency, *currencies}}
        moving = {
            factor_name(name, index.number): index.name
            for name in currencies
            for index, _ in indices[name]
            if index.volatility is not None
        }
        drivers = {name: name for name in _drivers(currencies)} | moving
        correlations = {
            index: {driver: _correlation(pieces, index, name) for driver, name in drivers.items()}
            for index in moving.values()
        }
        return market.with_price_indices(indices[currency], correlations)


def in_use(pieces: Pieces, job: Job) -> set[str]:
    """The currencies that this job would have a market for, if it were read from a run file."""
    traded = (name for trade in job.trades for name in trade.traded_currencies(job.currency))
    return {*pieces[MODELLED][0], *traded}


def _price_indices(pieces: Pieces, currency: str) -> list[tuple[PriceIndex, Curve]]:
    keys = sorted(key for key in pieces if key[:3] == (CURVES, currency, INFLATION))
    found = []
    for number, key in enumerate(keys):
        (index, curve), volatility = pieces[key], pieces[key._replace(step=VOLATILITY)]
        found.append((replace(index, number=number, volatility=volatility), curve))
    return found


def _correlation(pieces: Pieces, one: str, other: str) -> float:
    """A driver that the run lacks is independent of its own, which keeps the matrix valid."""
    return float(pieces[CORRELATIONS].get((one, other), one == other))


def _fx_market(pieces: Pieces, currencies: Sequence[str]) -> FxMarket | None:
    (home, *foreign), drivers = currencies, _drivers(currencies)
    if not foreign:
        return None
    pairs = tuple(market_pair(name, home) for name in foreign)
    spots, has_lags = zip(*(pieces[Key(FX, name)] for name in foreign), strict=True)
    keys = (Key(VOLATILITY, pair, FX, name) for pair, name in zip(pairs, foreign, strict=True))
    volatilities, quoted = zip(*(pieces[key] for key in keys), strict=True)
    matrix: Array = [[_correlation(pieces, one, other) for other in drivers] for one in drivers]
    surfaces: dict[str, FxVolatilities] = {k: v for one in quoted for k, v in one.items()}
    fx = Fx(np.array(spots), np.array(volatilities), np.array(matrix))
    return FxMarket(tuple(currencies), pairs, fx, surfaces, any(has_lags))


def _agreements(pieces: Pieces, job: Job, houses: Mapping[str, House]) -> Agreements:
    """Of the netting sets that the job has. Each group takes the name of its first one."""
    members, own = dict[str, list[str]](), {}
    for name in sorted(job.netting_sets or [""]):
        placing: Placing = pieces[PLACINGS][name]
        members.setdefault(placing.group, []).append(name)
        own[name] = placing.agreement._replace(spread=pieces[SPREADS].get(name))
    return Agreements(
        thresholds={names[0]: pieces[PLACINGS][names[0]].threshold for names in members.values()},
        groups={names[0]: tuple(names) for names in members.values() if names[1:]},
        by_netting_set=own,
        houses=houses,
    )


def years_apart(old: dt.date | None, new: dt.date | None) -> float:
    return float(years_between(old, new)) if old and new else 0.0
