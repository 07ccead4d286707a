"""Reads paths that were drawn for one book at the further times that some other trades need.

Each such time is bridged between the nearest that the book has read. So the book's risk on those
paths still holds, and a trade that offsets one of the book's sees the very same past.
"""

from typing import cast

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.paths.bridge import Bridge, distinct_times
from margincast.paths.law import GaussianLaw
from margincast.paths.simulation import Draws, Simulation, times_read
from margincast.paths.states import CurrencyPaths, MarketStates, StoredPaths, mirrored
from margincast.pricing.book import BookTables

_FURTHER = 1 << 10  # the first number of these normals, which is past any of the simulation's own


def refined_states(
    simulation: Simulation,
    path: Float[Array, "time variable pair"],
    draws: Draws,
    tables: BookTables,
    lanes: Int[Array, " date"] | None = None,
) -> MarketStates:
    """In the currencies of these `tables`, which have the simulation's dates unless each date is
    given one of its `lanes`.

    The simulation must be of a Gaussian market and open to later trades, and `path` its joint one.
    """
    law, reads, dates = cast(GaussianLaw, simulation.law), times_read([tables]), tables.grid.times
    places = {name: simulation.currencies.index(name) for name in tables.rates}

    def bridged(
        number: int, own: GaussianLaw, times: Array, noise: Array, wanted: Array
    ) -> tuple[Bridge, Array]:
        order = np.argsort(times)
        bridge = Bridge(own, times[order], np.concatenate([dates, wanted]))
        normals = draws.normals(_FURTHER + number, bridge)
        return bridge, bridge.drawn(noise[order[bridge.sources]], normals)

    def simulated(bridge: Bridge, means: Array, noise: Array) -> StoredPaths:
        values = mirrored(means, noise, draws.lanes)
        return StoredPaths(bridge.rows, values if lanes is None else values[:, lanes])

    if any(places.values()) or reads.factors:
        joint, moves = bridged(0, law, simulation.joint.times, path, reads.fixings)
        trends = simulation.log_fx_trends(joint.times)
    found = {}
    for name, place in places.items():
        times, noise = simulation.joint.times, law.own_noise(place, path)
        wanted = distinct_times(reads.by_currency.get(name, dates))
        if (own := simulation.own[place]) and not np.isin(wanted, times).all():
            drawn = slice(len(own.sources), None)
            times = np.append(times, own.times[drawn])
            noise = np.concatenate([noise, simulation.bridged_noise(place, path, draws)[drawn]])
        bridge, noise = bridged(1 + place, GaussianLaw([law.dynamics[place]]), times, noise, wanted)
        rates = (
            simulated(bridge, *one)
            for one in zip(law.means(place, bridge.times), noise.swapaxes(0, 1), strict=True)
        )
        log_fx = simulated(joint, trends[place], law.fx_noise(place, moves)) if place else None
        found[name] = CurrencyPaths(next(rates), next(rates), log_fx)
    for name in reads.factors:
        place = simulation.names.index(name)
        pairs = zip(
            law.means(place, joint.times), law.own_noise(place, moves).swapaxes(0, 1), strict=True
        )
        factor, integral = (simulated(joint, *pair) for pair in pairs)
        found[name] = CurrencyPaths(factor, integral, None)
    return simulation.as_states(found, draws.lanes if lanes is None else len(lanes), dates)
