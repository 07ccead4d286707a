"""Puts a book in the market that some coordinates describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from margincast.basics.arrays import Array, Float, namespace
from margincast.errors import InputError, raise_problems
from margincast.integration.grid import SUM
from margincast.market.curves import Curve, Svensson, TableCurve
from margincast.models.base import Ability
from margincast.models.later import starting_at
from margincast.models.market import Market
from margincast.models.moves import (
    CurveMove,
    MarketMove,
    RatesMove,
    moved_market,
    parameters_of,
)
from margincast.netting.job import Job, RatesMarket
from margincast.netting.netting_set import NettingSet
from margincast.pricing.positions import NettedBook
from margincast.states.coordinates import (
    BASIS,
    BETAS,
    CURVE,
    DAYS,
    INFLATION,
    KNOTS,
    QUOTES,
    STRIKE_OFFSET,
    USD_RATE,
    Coordinates,
    Input,
    Quantity,
    Values,
)
from margincast.states.readings import (
    Pieces,
    expiry_span,
    read_market,
    sigma_pieces,
    spot_quantity,
    spread_quantities,
)

_LEAST_SHARE = 1e-6  # of a quoted variance that is left, as none at all would mean the model's
_OF_CURVES = (CURVE, BASIS, QUOTES, *BETAS, *(f"added {key}" for key in BETAS))


@dataclass(frozen=True)
class Variation:
    """A job's market, with coordinates for all that can move and for each input."""

    job: Job
    inputs: tuple[Input, ...]
    coordinates: Coordinates
    pieces: Pieces

    @classmethod
    def of(cls, job: Job, books: Sequence[NettedBook], inputs: Sequence[Input]) -> "Variation":
        life = max(book.last_payment for book in books)
        pieces = sigma_pieces(job, life)
        # A span with no quoted volatility takes any level, as only ratios to it are used.
        read = read_market(job, books, pieces).items()
        today = {name: np.nan_to_num(value, nan=1.0) for name, value in read}
        # A beta, the strike offset and the date are coordinates only where they are inputs.
        for quantity in (one.quantity for one in inputs if one.quantity not in today):
            if quantity.key == QUOTES:
                raise InputError(
                    f"{job.name}: {quantity.owner}.volatility_scale: scales quoted volatilities, "
                    "and no option of the book has one: vary the model's volatility instead"
                )
            curve = job.rates[quantity.owner].rates.model.curve if quantity.key in BETAS else None
            today[quantity] = np.full(1, getattr(curve, quantity.key, 0.0))
        if DAYS in today:
            _check_dated(job)
        return cls(job, tuple(inputs), Coordinates.of(today, inputs), pieces)

    def moved(self, netting_set: NettingSet, vector: Float[Array, " coordinate"]) -> NettingSet:
        """With its par trades struck there. Projection curves move with the discount curve."""
        values = self.coordinates.unpacked(vector)
        market = self._market(netting_set.market, netting_set.currencies, values)
        start = values[DAYS][0] / 365 if DAYS in values else 0.0
        if DAYS in values:
            market = starting_at(market, start)
        rates = dict(zip(netting_set.currencies, market.rates, strict=True))
        par_offset = values[STRIKE_OFFSET][0] if STRIKE_OFFSET in values else None
        factors = {
            name.owner: partial(_quote_factor, self.coordinates.today[name], levels, start)
            for name, levels in values.items()
            if name.key == QUOTES
        }
        netted = netting_set.netted.struck_in(rates, par_offset).requoted(factors)
        return replace(netting_set, netted=netted, market=market)

    def only_curves_moved(self, before: Array, after: Array) -> str | None:
        """The currency, if two markets differ in its curves and quoted volatilities alone.

        The paths of the one are then those of the other, but for their drifts.
        """
        moved = [
            name for name, one in self.coordinates.unpacked(after - before).items() if one.any()
        ]
        owners = {name.owner if name.key in _OF_CURVES else "" for name in moved}
        return owners.pop() if len(owners) == 1 and owners <= self.job.rates.keys() else None

    def _market(self, today: Market, currencies: Sequence[str], values: Values) -> Market:
        xp, foreign = namespace(*values.values()), currencies[1:]
        rates = tuple(self._rates_move(self.job.rates[name], values) for name in currencies)
        fx = {}
        if today.fx:
            fx["spots"] = xp.stack([self._spot(name, values) for name in foreign])
            fx["volatilities"] = xp.stack(
                [values[Quantity(name, "volatility")][0] for name in foreign]
            )
        usd_rate = values[USD_RATE][0] if USD_RATE in values else today.usd_rate
        if self.job.currency != "USD" and USD_RATE not in values:
            usd_rate = 1 / self._spot("USD", values)
        return moved_market(today, MarketMove(rates, fx, usd_rate))

    def _spot(self, currency: str, values: Values) -> Array:
        quantity = spot_quantity(self.job, currency)
        return values[quantity][0] if quantity.key == "spot" else 1 / values[quantity][0]

    def _rates_move(self, market: RatesMarket, values: Values) -> RatesMove:
        def change(quantity: Quantity) -> CurveMove:
            rates = values[quantity] - self.coordinates.today[quantity]
            return CurveMove({}, added=(TableCurve(KNOTS, -KNOTS * rates),))

        currency, present = market.currency, parameters_of(market.rates.model.dynamics)
        own = {name.key: value for name, value in values.items() if name.owner == currency}
        dynamics = {key: own[key].reshape(np.shape(value)) for key, value in present.items()}
        formula = [key for key in (*BETAS, "theta", "r0") if key in own and key not in present]
        added: tuple[Curve, ...] = change(Quantity(currency, CURVE)).added if CURVE in own else ()
        if betas := {key: own[f"added {key}"][0] for key in BETAS if f"added {key}" in own}:
            added += (Svensson(**betas),)
        return RatesMove(
            dynamics,
            CurveMove({key: own[key][0] for key in formula}, added=added),
            cross_currency_basis=change(Quantity(currency, BASIS)) if BASIS in own else None,
            inflation=tuple(change(Quantity(name, INFLATION)) for name in market.price_indices),
            spreads=tuple(map(change, spread_quantities(market))),
            inflation_volatilities=tuple(
                values.get(Quantity(name, "volatility")) for name in market.price_indices
            ),
        )


def _check_dated(job: Job) -> None:
    problems = [
        f"{job.places[trade.id]}: has times in years, which do not age: give it dates"
        for trade in job.trades
        if not trade.dated
    ]
    if job.grid.integration == SUM:
        problems.append(
            f"{job.name}: grid: the paper's sum moves its dates with the valuation date, while a "
            'network keeps them: set integration = "exact"'
        )
    for currency, market in job.rates.items():
        if Ability.GAUSSIAN_LAW not in (dynamics := market.rates.model.dynamics).abilities:
            problems.append(f"{job.name}: rates.{currency}: is {dynamics.name}: use hull-white")
    raise_problems([f"{problem}, or leave out the input days" for problem in problems])


def check_no_decision(job: Job, books: Sequence[NettedBook], days: float) -> None:
    """What an option is after its expiry hangs on a decision that no state of the market tells."""
    decisions = [
        (round(365 * time), book.trades[trade].id)
        for book in books
        for position in book.positions
        for time, trade in zip(position.pricer.decisions(), position.trade_of_claim, strict=True)
        if np.isfinite(time)
    ]
    if decisions and (first := min(decisions))[0] <= days:
        raise InputError(
            f"{job.places[first[1]]}: can be exercised in {first[0]} days, and the book is "
            f"another one after that: keep the input days below {first[0]}"
        )


def _quote_factor(today: Array, levels: Array, start: Array, years: Array) -> Array:
    """A volatility moves with its span's level, and runs from `start` on, not from today."""
    xp = namespace(levels, start)
    left = xp.maximum(1 - start / np.maximum(years, _LEAST_SHARE), _LEAST_SHARE)
    return (levels / today)[expiry_span(years)] * xp.sqrt(left)
