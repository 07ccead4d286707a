"""Reads a job's market as coordinates. Loads no JAX, so that `predict` starts quickly."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.curves import Curve, Svensson
from margincast.market.steps import Steps
from margincast.models.gaussian import VasicekCurve
from margincast.netting.job import Job, RatesMarket
from margincast.pricing.positions import NettedBook
from margincast.states.coordinates import (
    BASIS,
    BETAS,
    CURVE,
    INFLATION,
    KNOTS,
    QUOTES,
    SPREAD,
    USD_RATE,
    Quantity,
)

# Quoted volatilities have a mean level between each two of these expiries, in years. The edges
# are at noon, so that no expiry changes its span by rounding as the valuation date moves.
_EXPIRY_EDGES = np.array([45.5, 400.5, 1200.5, 2700.5]) / 365

Pieces = Mapping[str, Sequence[float]]  # by currency: the edges in years between which σ is read


def expiry_span(years: Array) -> Array:
    """The number of each expiry's span. Those of the next weeks count with the first."""
    return np.maximum(np.searchsorted(_EXPIRY_EDGES, years) - 1, 0)


def zero_rates(curve: Curve) -> Float[Array, " knot"]:
    return -curve.log_discount(KNOTS) / KNOTS


def spread_quantities(market: RatesMarket) -> list[Quantity]:
    """Of each projection curve."""
    return [Quantity(index.name, SPREAD) for index in market.indices[1:] if index]


def spot_quantity(job: Job, currency: str) -> Quantity:
    """A spot rate is read as it is quoted, and that may be the inverse of the engine's."""
    assert job.fx
    is_inverse = job.fx.pair_of(currency).startswith(job.currency)
    return Quantity(currency, "inverse spot" if is_inverse else "spot")


def sigma_pieces(job: Job, life: float) -> dict[str, list[float]]:
    """Those of each Gaussian model, of which the last ends with the book."""
    pieces = {}
    for currency, market in job.rates.items():
        if isinstance(sigma := getattr(market.rates.model.dynamics, "sigma", None), Steps):
            edges = [0.0, *sigma.breaks.tolist()]
            pieces[currency] = [*edges, max(life, edges[-1] + 1.0)]
    return pieces


def read_market(
    job: Job, books: Sequence[NettedBook], pieces: Pieces, elapsed: float = 0.0
) -> dict[Quantity, Array]:
    """The job's market, whose date is `elapsed` years after the one that `pieces` count from.

    A coordinate that the market does not show, such as a piece of σ that has passed, is NaN.
    """
    values: dict[Quantity, Any] = {}
    for currency, market in job.rates.items():
        edges = np.maximum(np.array(pieces.get(currency, ())) - elapsed, 0.0)
        values |= _of_rates(market, edges)
    if job.fx:
        for currency, spot, volatility in zip(job.fx.currencies[1:], *job.fx.fx[:2], strict=True):
            quantity = spot_quantity(job, currency)
            values[quantity] = spot if quantity.key == "spot" else 1 / spot
            values[Quantity(currency, "volatility")] = volatility
    if "USD" not in job.rates:
        values[USD_RATE] = job.rates[job.currency].usd_rate
    values |= _quoted_levels(books, elapsed)
    return {name: np.atleast_1d(np.asarray(value, float)) for name, value in values.items()}


def _of_rates(market: RatesMarket, sigma_edges: Array) -> Iterator[tuple[Quantity, Any]]:
    currency, rates = market.currency, market.rates
    dynamics: Any = rates.model.dynamics
    for key, value in dynamics._asdict().items():
        is_steps = isinstance(value, Steps)
        yield Quantity(currency, key), _mean_sigma(value, sigma_edges) if is_steps else value
    if isinstance(curve := rates.model.curve, VasicekCurve):
        yield from ((Quantity(currency, key), getattr(curve, key)) for key in ("theta", "r0"))
    else:
        yield Quantity(currency, CURVE), zero_rates(curve)
    yield from zip(spread_quantities(market), map(zero_rates, rates.bases), strict=True)
    if rates.cross_currency_basis is not None:
        yield Quantity(currency, BASIS), zero_rates(rates.cross_currency_basis)
    for name, growth in zip(market.price_indices, rates.inflation, strict=True):
        yield Quantity(name, INFLATION), zero_rates(growth)
        if (volatility := market.price_indices[name].volatility) is not None:
            yield Quantity(name, "volatility"), volatility


def _mean_sigma(sigma: Steps, edges: Array) -> Array:
    """Its root mean square between each two edges."""
    lower, upper = sigma.pieces(edges[:-1], edges[1:])
    with np.errstate(invalid="ignore"):
        shares = (upper - lower) / np.diff(edges)[:, None]
    return np.sqrt(shares @ sigma.values**2)


def _quoted_levels(books: Sequence[NettedBook], elapsed: float) -> dict[Quantity, Array]:
    """The mean volatility in each span of expiries. Options about to expire take no part."""
    quotes: dict[str, list[tuple[Array, Array]]] = {}
    for position in (one for book in books for one in book.positions):
        quotes.setdefault(position.underlying, []).append(position.pricer.quoted_volatilities())
    levels = {}
    for underlying, parts in quotes.items():
        years, volatilities = map(np.concatenate, zip(*parts, strict=True))
        if len(years):
            spans, counts = expiry_span(years + elapsed), years + elapsed > _EXPIRY_EDGES[0]
            total, number = (
                np.bincount(spans, counts * part, len(_EXPIRY_EDGES)) for part in (volatilities, 1)
            )
            levels[Quantity(underlying, QUOTES)] = total / np.where(number > 0, number, np.nan)
    return levels


def beta_curve(job: Job, quantity: Quantity) -> Curve | None:
    """For a Nelson-Siegel beta, the curve that a rise of 1 in it adds. Otherwise None."""
    beta = quantity.key.removeprefix("added ")
    if beta not in BETAS:
        return None
    own: Any = job.rates[quantity.owner].rates.model.curve
    return Svensson(**{beta: 1.0}, scale=own.scale if beta == quantity.key else Svensson().scale)
