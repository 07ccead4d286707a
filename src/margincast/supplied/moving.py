"""How supplied risk moves with the market, in a currency that the run models.

A rates delta is a position in that tenor's swap, struck at today's par rate K. With A the swap's
annuity in a later state, S its par rate and D the annuity's mean time, its delta is then

    A (1 - (S - K) D) exp(-S / 2).

The last term is there as A and S are continuous, and a par swap pays yearly.

Ageing has already put the forward annuity in place of that, and converted it at the forward FX
rate. So a state multiplies the aged delta by the ratio of the two, and by its own FX rate over that
forward. An FX delta takes only the second.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import in_precision
from margincast.market.tenors import TENORS
from margincast.models.base import Model

# Simpson's rule between SIMM's tenors: the nodes, and their weights in the integral to each tenor.
_EDGES = np.append(0.0, TENORS)
_NODES = np.append(_EDGES, (_EDGES[1:] + _EDGES[:-1]) / 2)
_SPANS = np.tril(np.diff(_EDGES) * np.ones((len(TENORS), 1))) / 6
_WEIGHTS = np.hstack(
    [np.pad(_SPANS, ((0, 0), (1, 0))) + np.pad(_SPANS, ((0, 0), (0, 1))), 4 * _SPANS]
)
_STEP = 1 / 12  # years, of today's annuities


class Struck(NamedTuple):
    """The market in which a currency's supplied risk was found. It stays as other markets move."""

    model: Model
    fx_spot: float  # units of the run's currency


class MovingDeltas(NamedTuple):
    """One currency's swaps at SIMM's tenors, on some dates."""

    log_bonds: Float[Array, "node date 1"]  # where the state is at its centre
    decays: Float[Array, "node date 1"]
    strikes: Float[Array, "tenor date 1"]
    forward_rates: Float[Array, "tenor date 1"]  # par rates, where the struck market is forward
    aged: Float[Array, "tenor date 1"]  # the annuities that ageing has taken
    forward_fx: Float[Array, "date 1"]

    @classmethod
    def of(
        cls, model: Model, aged_on: tuple[Model, Model], struck: Struck, times: Array, centre: Array
    ) -> "MovingDeltas":
        """`model` is the market's. Ageing has read this currency's curve, and then the run's own,
        from the models that it was `aged_on`.
        """
        own, home = aged_on
        ends = times + _NODES[:, None]
        logs, decays = model.bond(times + 0.0 * ends, ends)
        forward = _WEIGHTS @ np.exp(own.log_discount(ends) - own.log_discount(times))
        maturities = ends[1 : len(_EDGES)]
        now, then = (_annuities(one, maturities) for one in (own, struck.model))
        strikes = -np.expm1(struck.model.log_discount(maturities)) / then
        fx = struck.fx_spot * np.exp(own.log_discount(times) - home.log_discount(times))
        bonds = np.exp(struck.model.log_discount(ends) - struck.model.log_discount(times))
        par_rates = (1 - bonds[1 : len(_EDGES)]) / (_WEIGHTS @ bonds)
        every = logs - decays * centre, decays, strikes, par_rates, forward * then / now, fx
        return cls(*(one[..., None] for one in every))

    def factors(
        self, offset: Float[Array, "date state"], fx_rate: Array | None
    ) -> tuple[Array, Array]:
        """For the rates deltas [tenor, date, state], and for the FX delta [1, date, state]."""
        own = in_precision(self, offset.dtype.type)
        weights, timed = in_precision((_WEIGHTS, _WEIGHTS * _NODES), offset.dtype.type)
        bonds = np.exp(own.log_bonds - own.decays * offset)
        annuities, moments = (np.tensordot(one, bonds, 1) for one in (weights, timed))
        par_rates = (1 - bonds[1 : len(_EDGES)]) / annuities
        by_fx = (1.0 if fx_rate is None else fx_rate / own.forward_fx) * np.ones_like(offset)
        deltas = annuities - (par_rates - own.strikes) * moments
        deltas *= np.exp((own.forward_rates - par_rates) / 2)
        return deltas / own.aged * by_fx, by_fx[None]


def _annuities(model: Model, maturities: Array) -> Array:
    """Today's, from 0 to each. At the tenors themselves they are Simpson's, as a state's are."""
    knots = _STEP * np.arange(int(maturities.max() / _STEP) + 2)
    middles = np.exp(model.log_discount(knots[1:] - _STEP / 2))
    so_far = np.append(0.0, np.cumsum(middles)) * _STEP
    found, at_tenors = (np.interp(ends, knots, so_far) for ends in (maturities, TENORS))
    return found * (_WEIGHTS @ np.exp(model.log_discount(_NODES)) / at_tenors)[:, None]
