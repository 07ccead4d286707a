"""The whole paths of a run's market on the reported dates, which all its netting sets see.

They are drawn in spans of time that are fixed in advance, each with normals of its own. So a short
netting set sees the start of the very paths that a long one sees.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.models.base import Ability
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import Market, factor_name
from margincast.paths.bridge import Bridge, row_of
from margincast.paths.law import GaussianLaw, Law, TwoBrownianMotions
from margincast.paths.normals import GROUPS, Sampler
from margincast.runtime.memo import Memo

SPAN_ENDS = (2.0, 8.0, 16.0, 32.0, 64.0, np.inf)  # years
WHOLE = 0  # the first part of these paths' keys
_SOBOL_TIMES = 8  # in each span, with one currency
_MOST_PAIRS, _NUMBERS_A_BLOCK = 256, 1 << 22


def law_of(market: Market) -> Law:
    dynamics = [rates.model.dynamics for rates in market.rates]
    if Ability.GAUSSIAN_LAW not in dynamics[0].abilities:
        return TwoBrownianMotions()
    rates, factors = cast(list[GaussianDynamics], dynamics), market.factors
    if not factors:
        return GaussianLaw(rates, market.fx)
    fx = market.fx or Fx(np.zeros(0), np.zeros(0), np.ones((1, 1)))
    own, places = cast(Array, market.inflation_correlation), [len(rates)] * len(factors)
    others = np.delete(own, np.s_[len(rates) : len(rates) + len(factors)], axis=1)
    correlation = np.insert(
        np.insert(fx.correlation, places, others.T, axis=1), places, own, axis=0
    )
    every = [*rates, *(factor.dynamics for *_, factor in factors)]
    return GaussianLaw(
        every, fx._replace(correlation=correlation), tuple(one[0] for one in factors)
    )


def names_of(market: Market, currencies: Sequence[str]) -> list[str]:
    """Of the places in its law."""
    return [*currencies, *(factor_name(currencies[at], number) for at, number, _ in market.factors)]


@dataclass(frozen=True, eq=False)
class WholePaths:
    market: Market
    currencies: tuple[str, ...]  # of the market, the run's own first
    times: Float[Array, " time"]  # from 0. Sets share a span if they have all its times.
    sampler: Sampler

    @cached_property
    def law(self) -> Law:
        return law_of(self.market)

    @property
    def pairs_a_block(self) -> int:
        """Fewer where the dates are so close that a block would take much memory."""
        numbers = self.law.size * 32 / self.times[1] if len(self.times) > 1 else 1
        return int(np.clip(2 ** np.floor(np.log2(_NUMBERS_A_BLOCK / numbers)), GROUPS, _MOST_PAIRS))

    def block(self, number: int, memo: Memo) -> Float[Array, "time variable pair"]:
        """z on the pairs of this block."""
        key = "paths", self.currencies, self.times.tobytes(), self.sampler, number
        return memo.shared(key, lambda: self.drawn(number))

    def drawn(self, number: int) -> Float[Array, "time variable pair"]:
        size, count = self.law.size, self.pairs_a_block
        path, pairs = (
            np.zeros((len(self.times), size, count)),
            range(number * count, (number + 1) * count),
        )
        width = size * max(2 * _SOBOL_TIMES // size, 4)
        for span, (first, last, bridge) in enumerate(self._spans):
            dimensions = range(span * width, (span + 1) * width)
            normals = self.sampler.normals((WHOLE, span), bridge.shape, pairs, dimensions)
            drawn = bridge.drawn(path[first : first + 1], normals)
            path[first : last + 1] = drawn[bridge.rows(self.times[first : last + 1])]
        return path

    @cached_property
    def _spans(self) -> list[tuple[int, int, Bridge]]:
        ends, times = np.unique(row_of(self.times, np.array([0.0, *SPAN_ENDS]))), self.times
        return [
            (first, last, Bridge(self.law, times[first : first + 1], times[first : last + 1]))
            for first, last in pairwise(ends)
        ]
