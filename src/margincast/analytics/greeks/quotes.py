"""Greeks by the market's own quotes: par rates, swaption volatilities and FX volatilities.

A quote reaches MVA in two ways. It moves the curves and the calibrated models, whose Greeks are
known, so the chain rule gives that part. A volatility also prices options directly, and that part
takes a bump of its own, for which the trades are resolved again.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.analytics.greeks.bumps import Bumps, MarketInputs
from margincast.analytics.greeks.inputs import move_between
from margincast.basics.arrays import Array, Float
from margincast.basics.trees import leaves, mapped
from margincast.market.fx_volatilities import FxVolatilities
from margincast.market.surface import QuotePoint, VolatilitySurface
from margincast.market.tenors import BASIS_POINT
from margincast.methods.monte_carlo.bumps import Bumped
from margincast.models.gaussian import GaussianDynamics
from margincast.models.moves import MarketMove, RatesMove
from margincast.netting.claims import net_book
from margincast.netting.job import Job, RatesMarket
from margincast.pricing.book import Book, Part
from margincast.runtime.cluster.recording import recorded_warnings

_POINT = 0.01  # of a lognormal volatility


class Requoted(NamedTuple):
    """What one basis point on a par quote does to the market."""

    curve: str
    name: str
    rates: dict[str, RatesMove]  # the rise in each entry, by currency
    log_usd_rates: dict[str, float]  # today's FX rates follow the curves, if quoted for spot

    @classmethod
    def between(
        cls, curve: str, name: str, up: Mapping[str, RatesMarket], down: Mapping[str, RatesMarket]
    ) -> "Requoted":
        rates = {one: move_between(up[one].rates, down[one].rates) for one in up}
        fx = {one: float(np.log(up[one].usd_rate / down[one].usd_rate)) for one in up}
        return cls(curve, name, rates, fx)


class QuoteGreek(NamedTuple):
    """A Greek as a sum of derivatives by the market's inputs, and by one bump of its own."""

    group: str
    name: str
    bump: str
    size: float  # of that bump
    by_input: Float[Array, " input"]  # each input's derivative by the quote
    # The job with the quote raised by a step, if any option reads it, and a currency of those.
    requoted: tuple[Callable[[float], Job], str] | None = None


def quote_greeks(bumps: Bumps, par_quotes: Sequence[Requoted]) -> list[QuoteGreek]:
    """For every quote of the netting set's currencies."""
    job, currencies = bumps.netting_set.job, bumps.book.currencies
    still = mapped(np.zeros_like, bumps.inputs)
    found = []
    for quote in par_quotes:
        if (rises := _of_par_quote(bumps, still, quote)).any():
            group = f"{quote.curve} quotes"
            found.append(QuoteGreek(group, quote.name, "+1 bp", BASIS_POINT, rises / BASIS_POINT))
    for place, currency in enumerate(currencies):
        found += _of_swaptions(job, currency, place, still)
    for pair, quoted in job.fx.volatilities.items() if job.fx else ():
        if {pair[:3], pair[3:]} <= set(currencies):
            found += _of_fx_options(job, pair, quoted, _flat(still))
    return found


def _flat(inputs: MarketInputs) -> Float[Array, " input"]:
    return np.concatenate([np.ravel(leaf) for leaf in leaves(inputs)])


def _of_par_quote(bumps: Bumps, still: MarketInputs, quote: Requoted) -> Float[Array, " input"]:
    (home, *foreign), market, logs = bumps.book.currencies, bumps.book.market, quote.log_usd_rates
    fx = dict(still.market.fx)
    if market.fx:
        fx["spots"] = market.fx.spots * np.array([logs[one] - logs[home] for one in foreign])
    move = MarketMove(
        tuple(quote.rates[one] for one in (home, *foreign)), fx, market.usd_rate * logs[home]
    )
    return _flat(MarketInputs(move, {one: quote.rates[one] for one in still.supplied}))


def _of_swaptions(job: Job, currency: str, place: int, still: MarketInputs) -> Iterator[QuoteGreek]:
    """One file may both price options and calibrate the model, or each may have its own."""
    market = job.rates[currency]
    pricing, fitted = (
        market.volatilities,
        market.calibration.surface if market.calibration else None,
    )
    responses, read = {}, _quotes_read(job, currency)
    if market.calibration:
        responses = market.calibration.responses(
            cast(GaussianDynamics, market.rates.model.dynamics)
        )
    surfaces = [pricing] if pricing == fitted else [pricing, fitted]
    for surface in filter(None, surfaces):
        group = f"{currency} volatilities" + " of the calibration" * (
            pricing not in (surface, None)
        )
        bump = ("+1 point", _POINT) if surface.is_lognormal else ("+1 bp", BASIS_POINT)
        for point, name in surface.quote_names().items():
            rates = list(still.market.rates)
            if surface == fitted and point in responses:
                rates[place] = rates[place]._replace(dynamics=responses[point])
            by_input = _flat(still._replace(market=still.market._replace(rates=tuple(rates))))
            own = partial(_with_quote, job, currency, point), currency
            is_read = surface is pricing and point in read
            yield QuoteGreek(group, name, *bump, by_input, own if is_read else None)


def _with_quote(job: Job, currency: str, point: QuotePoint, rise: float) -> Job:
    surface = job.rates[currency].volatilities
    assert surface
    return _with_surface(job, currency, surface.requoted(point, rise))


def _with_surface(job: Job, currency: str, surface: VolatilitySurface) -> Job:
    return replace(
        job, rates={**job.rates, currency: replace(job.rates[currency], volatilities=surface)}
    )


def _quotes_read(job: Job, currency: str) -> set[QuotePoint]:
    """Those that price any of the trades. A cube has thousands, and a book reads few of them."""
    read: set[QuotePoint] = set()

    class Watched(VolatilitySurface):
        def weights(self, *option: Any, **named: Any) -> dict[QuotePoint, float]:
            found = super().weights(*option, **named)
            read.update(point for point, weight in found.items() if weight)
            return found

    if surface := job.rates[currency].volatilities:
        with recorded_warnings():
            net_book(_with_surface(job, currency, Watched(**vars(surface))), job.trades)
    return read


def _of_fx_options(
    job: Job, pair: str, quoted: FxVolatilities, no_move: Array
) -> Iterator[QuoteGreek]:
    def with_quote(name: str, rise: float) -> Job:
        assert job.fx
        volatilities = {**job.fx.volatilities, pair: dict(quoted.each_requoted(rise))[name]}
        return replace(job, fx=replace(job.fx, volatilities=volatilities))

    foreign = pair[3:] if pair[:3] == job.currency else pair[:3]
    for name, _ in quoted.each_requoted(0.0):
        own = partial(with_quote, name), foreign
        yield QuoteGreek(f"{quoted.pair} volatilities", name, "+1 point", _POINT, no_move, own)


def requoted_book(book: Book, job: Job, currency: str) -> Bumped | None:
    """The book with its trades resolved in that job. None if that changes none of them."""
    with recorded_warnings():  # the user has had them
        positions = {one.layout: one for one in net_book(job, job.trades).positions}

    def moved(part: Part) -> Part:
        old, new = part.position, positions.get(part.layout, part.position)
        pairs = zip(
            *(leaves((one.holdings.terms, one.quantities)) for one in (old, new)), strict=True
        )
        if all(np.array_equal(*pair) for pair in pairs):
            return part
        return Part.of(new, book.market, book.currencies)._replace(quantities=new.traced_quantities)

    parts = [moved(part) for part in book.parts]
    is_same = all(map(operator.is_, parts, book.parts))
    return None if is_same else Bumped(replace(book, parts=parts), currency, moves_noise=False)
