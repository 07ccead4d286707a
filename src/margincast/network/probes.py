"""Builds a network's anchor: how its inputs move a market, and what other moves are worth."""

from collections.abc import Callable

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.network.anchor import Anchor
from margincast.network.labels import Shard, labels_of
from margincast.network.problem import Problem
from margincast.runtime.batches import Batches
from margincast.states.coordinates import CURVE, QUOTES, Quantity, packed
from margincast.states.fingerprints import fixed_terms
from margincast.states.readings import beta_curve, zero_rates

# A bump must flip enough paths' exercise to stand out from their noise. These are rises in the
# coordinate, and shares of its value. Any other coordinate is a rate.
_RISES = {"a": 0.005, "sigma": 1e-4, "volatility": 1e-3, QUOTES: 0.0}
_SHARES = {"sigma": 0.05, "volatility": 0.05, QUOTES: 0.05}
_LEVELS, _LEVEL_SHARE, _RATE_RISE = ("spot", "inverse spot", "usd_rate"), 0.02, 0.002
_PROBES_A_SHARD = 15

# From bumps [probe, coordinate] of the domain's centre to MVA [probe], and to MVA without them.
Prober = Callable[[Float[Array, "probe coordinate"]], tuple[Array, Array]]


def probe(
    problem: Problem,
    shard: Shard,
    weights: Float[Array, "set date"],
    batches: Batches,
    bumps: Array,
) -> tuple[Array, Array]:
    """A `Prober` on the dates and paths of a shard, whose one market is the domain's centre."""
    shards = [
        shard._replace(markets=shard.markets + np.pad(some, ((1, 0), (0, 0))))
        for some in np.split(bumps, range(_PROBES_A_SHARD, len(bumps), _PROBES_A_SHARD))
    ]
    mva = [
        np.sum(one.dim * weights, axis=(1, 2))
        for one in labels_of(problem, shards, "probes", batches)
    ]
    return np.concatenate([one[1:] for one in mva]), mva[0][0]


def anchor_of(problem: Problem, prober: Prober) -> Anchor:
    variation = problem.variation
    coordinates, job = variation.coordinates, variation.job
    sizes = {
        name: len(value) for name, value in coordinates.today.items() if not beta_curve(job, name)
    }

    def read(change: Array) -> Array:
        """From a change in the coordinates to that in the readings, which see betas in a curve."""
        changes = coordinates.unpacked(change)
        for name, value in tuple(changes.items()):
            if shape := beta_curve(job, name):
                curve = Quantity(name.owner, CURVE)
                changes[curve] = changes[curve] + value * zero_rates(shape)
        return packed({name: changes[name] for name in sizes})

    today = packed({name: coordinates.today[name] for name in sizes})
    base = today + read(coordinates.base - packed(coordinates.today))
    loadings = np.array([read(row) for row in coordinates.loadings])
    places = coordinates.unpacked(np.arange(len(coordinates.base)))
    slopes = _slopes(problem, packed({name: places[name] for name in sizes}), loadings, prober)
    return Anchor(sizes, base, loadings, slopes, variation.pieces, fixed_terms(job))


def _slopes(problem: Problem, places: Array, loadings: Array, prober: Prober) -> Array:
    """`places` are the readings' among the coordinates. An input leaves nothing of its own."""
    is_input = loadings[np.count_nonzero(loadings, axis=1) == 1].any(axis=0)
    centre = problem.variation.coordinates.unpacked(problem.centre)
    rises = packed({name: _bump(name, value) for name, value in centre.items()})
    wanted, slopes = places[~is_input], np.zeros(len(places))
    if len(wanted):
        bumped, plain = prober(np.diag(rises)[wanted])
        slopes[~is_input] = (
            safe_ratio((bumped - plain) * np.sign(plain), abs(plain)) / rises[wanted]
        )
    return slopes


def _bump(quantity: Quantity, values: Array) -> Array:
    if quantity.key in _LEVELS:
        return _LEVEL_SHARE * values
    return _RISES.get(quantity.key, _RATE_RISE) + _SHARES.get(quantity.key, 0.0) * values
