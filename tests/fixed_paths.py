"""Paths that a test chooses, as the states in which the engine reads a book's tables."""

from typing import NamedTuple

import numpy as np

from margincast.paths.bridge import lower_factors
from margincast.paths.states import CurrencyPaths, MarketStates
from margincast.paths.whole import law_of


class Given(NamedTuple):
    """One variable of the market, on one lane of paths."""

    on_paths: object  # from times [*shape] to values [*shape, path]
    precision: type = np.float64

    def at(self, times, lanes):
        return self.on_paths(np.asarray(times)).astype(self.precision)

    def on_every_lane(self, times):
        return self.at(times, 0)[:, None]


def looked_up(times, values):
    """For paths [time, path] that have every time that will be read."""

    def on_paths(wanted):
        rows = np.searchsorted(times, wanted + 1e-9) - 1
        assert np.all(wanted - times[rows] < 1e-8), "the paths lack a time that is read"
        return values[rows]

    return on_paths


def waves(currency, kind, size, level=0.0):
    """Four paths that grow as the root of time, and wind so that no two times are alike."""
    generator = np.random.default_rng([*currency.encode(), kind])
    speeds, phases = generator.uniform(0.3, 3.0, 4), generator.uniform(0, 2 * np.pi, 4)
    return lambda t: level + size * np.sqrt(t[..., None]) * np.sin(speeds * t[..., None] + phases)


def winding_paths(currencies, spots):
    """For each currency its x, its ∫x and, but for the first, the log of its FX rate."""
    logs = [
        None,
        *(waves(c, 2, 0.15, np.log(s)) for c, s in zip(currencies[1:], spots, strict=True)),
    ]
    return {
        name: (waves(name, 0, 0.007), waves(name, 1, 0.02), log_fx)
        for name, log_fx in zip(currencies, logs, strict=True)
    }


def states_on(paths, book, times):
    """`paths` are as `winding_paths` gives them."""
    given = {
        name: CurrencyPaths(*(one and Given(one, book.precision) for one in own))
        for name, own in paths.items()
    }
    drift = book.market.rates[0].model.drift_integral(times)
    return MarketStates(times, 1, given, drift, book.market.usd_rate, book.precision)


def stepped_paths(book, steps, normals):
    """Risk-neutral paths, one step after another from `normals` [variable, step, path].

    They have the shape that `winding_paths` gives, and only the times 0 and `steps`.
    """
    law, times, rates = law_of(book.market), np.append(0.0, steps), book.market.rates
    roots = lower_factors(law.covariance(times[:-1], steps))
    noise = [np.zeros((law.size, normals.shape[-1]))]
    for carry, root, own in zip(
        law.carry(np.diff(times)), roots, normals.swapaxes(0, 1), strict=True
    ):
        noise.append(carry @ noise[-1] + root @ own)
    noise, count, paths, accrued = np.array(noise), len(rates), {}, []
    for n, name in enumerate(book.currencies):
        state, integral = (
            noise[:, row] + mean[:, None]
            for row, mean in zip((n, n - count), law.means(n, times), strict=True)
        )
        drift = rates[n].model.drift_integral(times) - rates[n].basis_log_discount(times)
        accrued.append(drift[:, None] + integral)
        log_fx = None
        if n:
            spot, volatility = book.market.fx.spots[n - 1], book.market.fx.volatilities[n - 1]
            trend = np.log(spot) - volatility**2 * times[:, None] / 2
            log_fx = looked_up(times, trend + accrued[0] - accrued[n] + noise[:, count - 1 + n])
        paths[name] = looked_up(times, state), looked_up(times, integral), log_fx
    return paths


def on_date(risk, date):
    """One date's part of a risk whose arrays end in [date, path]."""
    rate = risk.usd_rate[date] if np.ndim(risk.usd_rate) else risk.usd_rate
    blocks = {key: block[:, date] for key, block in risk.sensitivities.items()}
    return risk._replace(value=risk.value[date], sensitivities=blocks, usd_rate=rate)
