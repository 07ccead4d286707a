"""Where each path's close-outs are drawn, by importance sampling.

Net of 99% margin, a loss takes a move of three or four standard deviations, which few plain paths
would show. But given a path, the move of each driver over the window is a standard normal. So on
each path the book is first valued at the close-out with no move. Its deltas give the
direction in which it gains fastest, and by how much: σ.

The close-out is then drawn three times: as it comes, and shifted along that direction to where the
book would cross each party's cover. With z a draw's moves, and m the shifts,

    weight = 1 / Σ_m exp(m · z - |m|² / 2).

That is exact for any direction and shifts, so the deltas' linear picture can add noise but no bias.
For a quote the two shifts are to our own cover, before the new trades and after them.
Each draw is a full revaluation, with the coupons that reset and the options that expire meanwhile.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio, safe_sqrt
from margincast.basics.trees import take
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.measures.exposure import Cover
from margincast.paths.states import MarketStates
from margincast.pricing.book import BookTables
from margincast.pricing.keyed import converted
from margincast.simm.risk import INFLATION, LocalRisk, RiskKey

_LARGEST_SHIFT = 5.0  # standard deviations


class LinearPicture(NamedTuple):
    """A book's worth at the close-out with no move, and about what each driver's move adds."""

    centre: Float[Array, "date path"]
    slopes: Float[Array, "date driver path"]

    def shift_to(self, worth: Array, sign: float) -> Float[Array, "date driver path"]:
        """The shortest move that takes it up to this worth or, with a `sign` of -1, down to it."""
        deviation = safe_sqrt(np.sum(self.slopes**2, axis=1))
        length = np.clip(safe_ratio(sign * (worth - self.centre), deviation), 0.0, _LARGEST_SHIFT)
        return safe_ratio(sign * length, deviation)[:, None] * self.slopes


def linear_picture(
    tables: BookTables,
    figures: list[Any],
    states: MarketStates,
    values: Mapping[str, Array],
    responses: Mapping[str, Sequence[Array | None]],
    shape: Sequence[int],
) -> LinearPicture:
    """From the pricers' figures at the start, and each currency's `values` with no move.

    A value is its own derivative by the log of its FX rate.
    """
    slopes, gradients = np.zeros(shape), _gradients(tables, figures, states)
    for name, (by_state, by_fx) in responses.items():
        for response, gradient in ((by_state, gradients.get(name)), (by_fx, values.get(name))):
            if response is not None and gradient is not None:
                slopes += response * np.broadcast_to(gradient, slopes[:, 0].shape)[:, None]
    return LinearPicture(sum(values.values(), 0.0 * slopes[:, 0]), slopes)


def shifted_draws(
    pictures: Sequence[LinearPicture],
    covers: Sequence[Cover],
    moves: Float[Array, "date driver path"],
) -> tuple[Float[Array, "draw date driver path"], Float[Array, "draw date path"]]:
    """The drivers' moves and their weights, for one book or for a quote's before and after."""
    shifts = [one.shift_to(cover.upper, 1.0) for one, cover in zip(pictures, covers, strict=True)]
    if len(shifts) == 1:
        shifts.append(pictures[0].shift_to(covers[0].lower, -1.0))
    every, slopes = np.stack([0.0 * moves, *shifts]), pictures[-1].slopes
    # A reflection keeps the moves' law, and turns the first driver's, which Sobol points cover
    # best, into the direction of gain. With no such direction it is the first driver's own.
    direction = safe_ratio(slopes, safe_sqrt(np.sum(slopes**2, axis=1, keepdims=True)))
    normal = np.eye(moves.shape[1], 1) - direction
    along = safe_ratio(np.sum(normal * moves, axis=1), np.sum(normal**2, axis=1))
    draws = moves - 2 * along[:, None] * normal + every
    exponents = np.einsum("mdvp,ndvp->mndp", every, draws) - np.sum(every**2, axis=2)[:, None] / 2
    return draws, 1 / np.exp(exponents).sum(axis=0)


def risks_by_currency(
    tables: BookTables, figures: list[Any], states: MarketStates
) -> dict[str, list[LocalRisk]]:
    parts: dict[str, list[LocalRisk]] = {}
    for layout, risks in zip(tables.layouts, tables.local_risks(figures, states), strict=True):
        for currency, risk in zip(layout.currencies, risks, strict=True):
            parts.setdefault(currency, []).append(risk)
    return parts


def _gradients(tables: BookTables, figures: list[Any], states: MarketStates) -> dict[str, Array]:
    """[date, path]: about the value's derivative by each short rate and each inflation factor."""
    found = {}
    for currency, risks in risks_by_currency(tables, figures, states).items():
        scale = converted(1 / BASIS_POINT, states.fx_rate(currency, states.times))
        # A rise in x raises the zero rate at a tenor by B / tenor.
        on_tenors = take(tables.rates[currency].horizon, np.s_[:, None]).bond(TENORS)[1] / TENORS
        deltas = reduce(add, (risk.zero_deltas for risk in risks))
        by_tenor = deltas.reshape(-1, len(TENORS), *deltas.shape[1:]).sum(axis=0)
        found[currency] = scale * np.einsum("dk,kdp->dp", on_tenors, by_tenor)
        # Where a currency has several price indices, each is taken to have all of this delta.
        by_inflation = sum(one.others.get(RiskKey(INFLATION, currency), [0.0])[0] for one in risks)
        factors = [name for name in states.paths if name.startswith(currency) and name != currency]
        found |= dict.fromkeys(factors, scale * by_inflation)
    return found
