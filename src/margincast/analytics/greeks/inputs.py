"""The market inputs that Greeks are taken by: how each moves, and its name and bump."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from margincast.analytics.sets.answers import Greek
from margincast.basics.trees import mapped
from margincast.market.curves import Curve, Svensson, TableCurve
from margincast.market.steps import Steps
from margincast.market.tenors import BASIS_POINT, TENOR_LABELS, TENORS
from margincast.models.market import Market, RatesModel
from margincast.models.moves import (
    CurveMove,
    MarketMove,
    Parameters,
    RatesMove,
    parameters_of,
    with_parameters,
)
from margincast.netting.job import Job, RatesMarket
from margincast.pricing.book import Book

PERCENT = 1e-2


def unmoved(market: Market) -> MarketMove:
    """A move that changes nothing, with a place for every input. Each curve moves alone."""
    fx = {"spots": market.fx.spots, "volatilities": market.fx.volatilities} if market.fx else {}
    return MarketMove(tuple(map(unmoved_rates, market.rates)), fx, market.usd_rate)


def unmoved_rates(rates: RatesModel) -> RatesMove:
    """A move of one currency that changes nothing, with an entry for each of its inputs."""
    discount, *projections = map(_unmoved_curve, _curves_of(rates))
    basis = rates.cross_currency_basis
    return RatesMove(
        _as_floats(parameters_of(rates.model.dynamics)),
        discount,
        tuple(projections),
        None if basis is None else _unmoved_curve(basis),
        tuple(map(_unmoved_curve, rates.inflation)),
        inflation_volatilities=tuple(
            one and one.dynamics.sigma.values for one in rates.inflation_factors
        ),
    )


def _curves_of(rates: RatesModel) -> tuple[Curve, ...]:
    return rates.model.curve, *(basis.projection for basis in rates.bases)


def _unmoved_curve(curve: Curve) -> CurveMove:
    if isinstance(curve, TableCurve):
        return CurveMove({}, np.zeros(len(curve.times)))
    names = ["theta", "r0"]
    if isinstance(curve, Svensson):
        names = ["beta0", "beta1", "beta2", "beta3"][: 4 if curve.beta3 else 3]
    parameters = _as_floats({name: getattr(curve, name) for name in names})
    return CurveMove(parameters, np.zeros(len(TENOR_LABELS)))


def move_between(up: RatesModel, down: RatesModel) -> RatesMove:
    """How much each of `unmoved_rates`' entries rises from one market to the other."""

    def of_curve(new: Curve, old: Curve) -> CurveMove:
        parameters, before = _unmoved_curve(new).parameters, _unmoved_curve(old).parameters
        times = old.times if isinstance(old, TableCurve) else TENORS
        # What a formula's parameters leave unexplained, such as a fitted λ, goes to the tents.
        rest = with_parameters(old, parameters).log_discount(times) - new.log_discount(times)
        return CurveMove(mapped(np.subtract, parameters, before), rest / times)

    move = mapped(np.subtract, unmoved_rates(up), unmoved_rates(down))
    discount, *projections = map(of_curve, _curves_of(up), _curves_of(down))
    basis = up.cross_currency_basis, down.cross_currency_basis
    return move._replace(
        discount=discount,
        projections=tuple(projections),
        cross_currency_basis=of_curve(basis[0], basis[1]) if basis[0] and basis[1] else None,
        inflation=tuple(map(of_curve, up.inflation, down.inflation)),
    )


def _as_floats(parameters: Parameters) -> Parameters:
    return {name: np.asarray(value, dtype=float) for name, value in parameters.items()}


def list_greeks(
    job: Job,
    book: Book,
    by_move: MarketMove,
    by_supplied: dict[str, RatesMove],
    by_funding: Parameters,
) -> Iterator[Greek]:
    """From MVA's derivatives by the entries of `unmoved`, by those of the further currencies of a
    supplied CRIF, and by the funding's parameters.
    """
    for currency, derivatives in zip(book.currencies, by_move.rates, strict=True):
        yield from _rates_greeks(job.rates[currency], derivatives)
    yield from _of_fx(job, book, by_move)
    yield from _of_parameters("funding", job.funding, by_funding)
    for currency, derivatives in by_supplied.items():
        yield from _rates_greeks(job.annuity_markets[currency], derivatives)


def _rates_greeks(market: RatesMarket, derivatives: RatesMove) -> Iterator[Greek]:
    currency = market.currency
    names = [f"{currency} curve", *(index.name for index in market.indices[1:] if index)]
    by_curve = derivatives.discount, *(derivatives.projections or ())
    for name, curve, own in zip(names, _curves_of(market.rates), by_curve, strict=True):
        yield from _of_pillars(name, curve, own)
        yield from _of_parameters(name, curve, own.parameters)
    if (basis := market.rates.cross_currency_basis) and derivatives.cross_currency_basis:
        yield from _of_pillars(f"{currency} basis", basis, derivatives.cross_currency_basis)
    by_index = market.price_indices, market.rates.inflation, derivatives.inflation or ()
    for name, curve, own in zip(*by_index, strict=True):
        yield from _of_pillars(name, curve, own)
    for name, slope in zip(
        market.price_indices, derivatives.inflation_volatilities or (), strict=True
    ):
        if slope is not None:
            yield Greek(name, "volatility", "+1 bp", slope.item() * BASIS_POINT)
    if market.has_model:
        dynamics = market.rates.model.dynamics
        yield from _of_parameters(f"{currency} model", dynamics, derivatives.dynamics)


def added_by_input(greeks: Iterable[Greek]) -> list[Greek]:
    """One for each input. Netting sets share their seed, so their errors are added in full."""
    totals: dict[tuple[str, str], Greek] = {}
    for greek in greeks:
        if earlier := totals.get(key := (greek.group, greek.name)):
            errors = [error for error in (earlier.error, greek.error) if error is not None]
            error = sum(errors) if errors else None
            totals[key] = earlier._replace(value=earlier.value + greek.value, error=error)
        else:
            totals[key] = greek
    return list(totals.values())


def _of_pillars(group: str, curve: Curve, derivatives: CurveMove) -> Iterator[Greek]:
    is_table = isinstance(curve, TableCurve)
    pillars = [f"{time:.3f}y" for time in curve.times] if is_table else TENOR_LABELS  # type: ignore[attr-defined]
    for pillar, derivative in zip(
        pillars, np.asarray(derivatives.pillar_shifts).tolist(), strict=True
    ):
        yield Greek(group, f"zero rate {pillar}", "+1 bp", derivative * BASIS_POINT)


def _of_parameters(group: str, fields: Any, derivatives: Parameters) -> Iterator[Greek]:
    """Each piece of a term structure is an input of its own."""
    for name in (name for name in fields._fields if name in derivatives):
        value = getattr(fields, name)
        ends = [f" to {time:.3f}y" for time in value.breaks] if isinstance(value, Steps) else []
        pieces = [*ends, " after that"] if ends else [""]
        for piece, derivative in zip(pieces, np.ravel(derivatives[name]).tolist(), strict=True):
            yield Greek(group, name + piece, "+1 bp", derivative * BASIS_POINT)


def _of_fx(job: Job, book: Book, by_move: MarketMove) -> Iterator[Greek]:
    """Each spot rises by 1% as the user quoted it, which may be our rate's inverse."""
    market, currencies = book.market, book.currencies
    if job.fx and market.fx:
        for n, currency in enumerate(currencies[1:]):
            pair = job.fx.pair_of(currency)
            by_log = float(by_move.fx["spots"][n] * market.fx.spots[n])
            yield Greek(
                "fx", pair, "+1%", PERCENT * (by_log if pair.startswith(currency) else -by_log)
            )
            by_volatility = float(by_move.fx["volatilities"][n])
            yield Greek("fx", f"{pair} volatility", "+1 bp", BASIS_POINT * by_volatility)
    if "USD" not in currencies:
        # The dollar is not simulated, so its rate only converts SIMM's thresholds.
        pair = job.fx.pair_of("USD") if job.fx and "USD" in job.rates else f"{job.currency}USD"
        by_log = float(by_move.usd_rate * market.usd_rate)
        yield Greek("fx", pair, "+1%", PERCENT * (-by_log if pair.startswith("USD") else by_log))
