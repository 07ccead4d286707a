"""Each market input moved alone by a small step, and the netting set's book in that market."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from margincast.analytics.greeks.inputs import unmoved, unmoved_rates
from margincast.basics.arrays import Array
from margincast.basics.trees import leaves, with_leaves
from margincast.methods.monte_carlo.bumps import Bumped
from margincast.models.moves import MarketMove, RatesMove, moved_market, moved_rates
from margincast.netting.netting_set import NettingSet
from margincast.pricing.book import Book

# Of a rate, a volatility or a mean reversion; or a share of an FX rate. The forward difference
# that paths take then errs by about 1e-4 of the derivative.
STEP = 2e-6


class MarketInputs(NamedTuple):
    """A value for each input. With their present ones it is a move that changes nothing."""

    market: MarketMove
    supplied: dict[str, RatesMove]  # further currencies, whose curves only age a supplied CRIF


class Bump(NamedTuple):
    inputs: MarketInputs
    step: float
    currency: str | None  # whose curves, model or FX rate it moves
    moves_noise: bool  # whether it changes the law of the paths, and not just their drift


@dataclass(frozen=True)
class Bumps:
    """Gives a netting set's book with each input of its market moved alone by `step`."""

    netting_set: NettingSet
    book: Book
    step: float = STEP

    @property
    def inputs(self) -> MarketInputs:
        run_off, markets = self.netting_set.netted.run_off, self.netting_set.job.annuity_markets
        further = [
            name for name in (run_off.models if run_off else ()) if name not in self.book.currencies
        ]
        moves = {name: unmoved_rates(markets[name].rates) for name in further}
        return MarketInputs(unmoved(self.book.market), moves)

    def __iter__(self) -> Iterator[Bump]:
        """In the order of the entries of `inputs`."""
        inputs = self.inputs
        every = [np.asarray(leaf, float) for leaf in leaves(inputs)]
        kinds = list(self._kinds(inputs))
        for number, values in enumerate(every):
            for entry in range(values.size):
                currency, moves_noise, is_relative = kinds.pop(0)
                step = self.step * (values.flat[entry] if is_relative else 1.0)
                moved = values + step * (np.arange(values.size) == entry).reshape(values.shape)
                own = with_leaves(inputs, [*every[:number], moved, *every[number + 1 :]])
                yield Bump(own, step, currency, moves_noise)

    def shaped(self, by_bump: Sequence[float]) -> MarketInputs:
        """A figure for each bump, in the place of its input."""
        every, inputs = iter(by_bump), self.inputs
        shapes = map(np.shape, leaves(inputs))
        return with_leaves(
            inputs, [np.fromiter(every, float, int(np.prod(one))).reshape(one) for one in shapes]
        )

    def bumped(self, bump: Bump) -> Bumped:
        """The trades keep their fixed rates, also those that were struck at par."""
        market = moved_market(self.book.market, bump.inputs.market)
        book = self.book.in_market(market, bump.currency)
        if (run_off := book.run_off) and bump.currency in run_off.models:
            assert bump.currency
            if bump.currency in book.currencies:
                rates = market.rates[book.currencies.index(bump.currency)]
            else:
                unbumped = self.netting_set.job.annuity_markets[bump.currency].rates
                rates = moved_rates(unbumped, bump.inputs.supplied[bump.currency])
            book = replace(book, run_off=run_off.on_curve(bump.currency, rates.model))
        return Bumped(book, bump.currency, bump.moves_noise)

    def _kinds(self, inputs: MarketInputs) -> Iterator[tuple[str | None, bool, bool]]:
        """For each entry: its currency, whether it moves the noise, and whether by a share."""

        def of_rates(currency: str, move: RatesMove) -> list[tuple[str | None, bool, bool]]:
            of_curves = range(
                _entries(move.dynamics), _entries(move) - _entries(move.inflation_volatilities)
            )
            return [(currency, number not in of_curves, False) for number in range(_entries(move))]

        currencies = self.book.currencies
        for currency, move in zip(currencies, inputs.market.rates, strict=True):
            yield from of_rates(currency, move)
        for name in sorted(inputs.market.fx):
            yield from ((one, name != "spots", name == "spots") for one in currencies[1:])
        yield None, False, True  # the dollar's rate
        for currency in sorted(inputs.supplied):
            yield from of_rates(currency, inputs.supplied[currency])


def _entries(tree: Array) -> int:
    return sum(map(np.size, leaves(tree)))
