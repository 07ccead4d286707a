"""Takes paths to every time that one stretch's tables read.

All the variables step together to the dates, the FX fixings, and a few times that are spread among
the earlier expiries and resets. Each currency's x is then bridged alone to its own expiries and
resets, with ∫x if any of its coupons compound. That leaves out only the correlation with the other
variables' moves within one such step. One currency that reads few times steps to them all.
"""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from margincast.arrays import Array, Float
from margincast.models.base import Paths
from margincast.models.gaussian import step_starts
from margincast.paths.bridge import Bridge, distinct_times, neighbours, row_of
from margincast.paths.law import GaussianLaw, StateAlone
from margincast.paths.normals import Key, Sampler
from margincast.paths.states import CurrencyPaths, MarketStates, Simulated, mirrored
from margincast.paths.whole import WholePaths, law_of
from margincast.pricing.book import Book, BookTables

_SOBOL_VARIABLES = 48
_JOINT_EXPIRIES, _JOINT_RESETS = 16, 3
_FEW_TIMES = 64  # that one currency reads, and steps to with no bridge of its own


class Simulation:
    """Of paths that start today or, given `whole` paths, that pass through those."""

    def __init__(self, book: Book, tables: BookTables, whole: WholePaths | None) -> None:
        market, currencies, self._precision = book.market, book.currencies, book.precision
        self._market, self._dates, self._whole = market, tables.grid.times, whole
        # The dollar's rate converts SIMM's thresholds, even where no dollar trade is left.
        self._currencies = [
            name for name in currencies if name in (currencies[0], "USD", *tables.rates)
        ]
        self._rates = [market.rates[currencies.index(name)] for name in self._currencies]
        self._law, self._drift = law_of(market), market.rates[0].model.drift_integral(self._dates)
        if isinstance(self._law, GaussianLaw):
            self._law = self._law.among([currencies.index(name) for name in self._currencies])
        known = whole.times if whole else np.zeros(1)
        joint, own = self._times_read(tables)
        self._read = distinct_times(joint)
        joint = np.concatenate([joint, *(known[neighbours(known, times)] for times in own)])
        self._joint = Bridge(self._law, known, joint)
        self._stepped = np.sort(self._joint.times)
        compounds = [
            name in book.curves and book.curves[name].style.compounding for name in self._currencies
        ]
        self._own = [
            self._own_bridge(place, own[place], compounds[place]) for place in range(len(own))
        ]
        if isinstance(self._law, GaussianLaw):
            self._means = {
                (bridge, place): self._law.means(place, bridge.times)
                for place, alone in enumerate(self._own)
                for bridge in (self._joint, alone)
                if bridge
            }
            self._trends = self._log_fx_trends(self._law)

    def states(
        self, sampler: Sampler, key: Key, pairs: range, lanes: int = 1, through: Array = None
    ) -> MarketStates:
        """`pairs` are shared between the `lanes`. `through` is z on the whole paths."""
        joint, law = self._joint, self._law
        if self._whole is None:
            known, dimensions = np.zeros((1, law.size, len(pairs))), range(_SOBOL_VARIABLES)
        else:
            known, dimensions = (
                through[np.ix_(joint.sources, self._variables(self._whole))],
                range(0),
            )
        # On whole paths a pair's normals do not depend on how many pairs are drawn with it.
        unit = self._whole.pairs_a_block if self._whole else len(pairs)

        def normals(number: int, bridge: Bridge, precision: type = np.float64) -> Array:
            given = dimensions if bridge is joint else range(0), precision
            units = (pairs[first : first + unit] for first in range(0, len(pairs), unit))
            found = [sampler.normals((*key, number), bridge.shape, one, *given) for one in units]
            return np.concatenate(found, axis=-1) if found[1:] else found[0]

        path = joint.drawn(known, normals(0, joint))
        if not isinstance(law, GaussianLaw):
            return self._states([self._driven(path, lanes)], lanes)
        count, found = len(self._currencies), []

        def simulated(bridge: Bridge, means: Array, noise: Array) -> Simulated:
            return Simulated(bridge.rows, mirrored(means, noise, lanes, self._precision))

        for place, own in enumerate(self._own):
            rates = path[:, place :: 2 * count - 1]  # x and ∫x
            given = [(joint, self._means[joint, place][n], rates[:, n]) for n in (0, 1)]
            if own:
                size, rows = own.shape[1], joint.rows(self._stepped[own.sources])
                # Only a bridge of x alone is well enough conditioned for single precision.
                precision = self._precision if size == 1 else np.float64
                at_joint = rates[rows, :size].astype(precision, copy=False)
                drawn = own.drawn(at_joint, normals(1 + place, own, precision))
                given[:size] = [(own, self._means[own, place][n], drawn[:, n]) for n in range(size)]
            log_fx = None
            if place:
                noise = path[:, count - 1 + place] + path[:, -count] - path[:, place - count]
                log_fx = simulated(joint, self._trends[place], noise)
            found.append(CurrencyPaths(simulated(*given[0]), simulated(*given[1]), log_fx))
        return self._states(found, lanes)

    def _states(self, paths: Sequence[CurrencyPaths], lanes: int) -> MarketStates:
        by_currency = dict(zip(self._currencies, paths, strict=True))
        return MarketStates(
            self._dates, lanes, by_currency, self._drift, self._market.usd_rate, self._precision
        )

    def _times_read(self, tables: BookTables) -> tuple[Array, list[Array]]:
        """By all the currencies together, and by each alone."""
        joint, expiries, resets = [np.zeros(1), self._dates], [np.zeros(0)], list[Array]()
        own = {name: [np.zeros(0)] for name in self._currencies}
        for currency, reads in tables.reads:
            joint += map(np.ravel, reads.fx_fixings)
            expiries += map(np.ravel, reads.expiries)
            resets += (times[times > 0] for times in reads.resets)
            own[currency] += map(np.ravel, (*reads.expiries, *reads.resets))
        by_currency = [np.concatenate(times) for times in own.values()]
        is_few = len(np.unique(by_currency[0])) <= _FEW_TIMES
        if len(by_currency) == 1 and (is_few or not isinstance(self._law, GaussianLaw)):
            return np.concatenate([*joint, *by_currency]), [np.zeros(0)]
        every = distinct_times(np.concatenate(expiries))
        chosen = every[:: -(-len(every) // _JOINT_EXPIRIES) or 1]
        first_reset = np.concatenate([self._dates[:1], *resets]).min()
        chosen = np.append(chosen, np.linspace(first_reset, self._dates[0], _JOINT_RESETS))
        return np.concatenate([*joint, chosen]), by_currency

    def _own_bridge(self, place: int, times: Array, compounds: bool) -> Bridge | None:
        """A change of measure that adds a constant drift does not alter a bridge."""
        if not times.size:
            return None
        law = GaussianLaw([cast(GaussianLaw, self._law).dynamics[place]])
        return Bridge(
            law if compounds else StateAlone(law),
            self._stepped,
            np.concatenate([self._dates, times]),
        )

    def _variables(self, whole: WholePaths) -> list[int]:
        if not isinstance(whole.law, GaussianLaw):
            return [0, 1]
        return whole.law.variables([whole.currencies.index(name) for name in self._currencies])

    def _log_fx_trends(self, law: GaussianLaw) -> dict[int, Float[Array, " time"]]:
        """The mean of ln X, for dX / X = (r_home - r) dt + v dW."""
        if law.fx is None:
            return {}
        times = self._joint.times
        # A forward rate is the spot rate times a ratio of discount factors, basis included.
        accrued = [
            one.model.drift_integral(times) + law.means(n, times)[1] - one.basis_log_discount(times)
            for n, one in enumerate(self._rates)
        ]
        variances = law.fx.volatilities[:, None] ** 2 * np.maximum(times - law.fx.start, 0.0)
        trends = np.log(law.fx.spots)[:, None] + accrued[0] - np.array(accrued[1:]) - variances / 2
        return dict(enumerate(trends, start=1))

    def _driven(self, path: Array, lanes: int) -> CurrencyPaths:
        """A model that is not Gaussian takes exact steps, each from the motions' own increments."""
        times = self._read
        lengths = np.maximum(times - step_starts(times), 1e-300)[:, None, None]
        normals = np.diff(path[self._joint.rows(times)], axis=0, prepend=0.0) / np.sqrt(lengths)
        normals = mirrored(np.zeros(normals.shape[:2]), normals, lanes).swapaxes(0, 1)
        drawn: Paths = self._rates[0].model.dynamics.simulate(
            times, normals.reshape(2, len(times), -1)
        )
        rows = partial(row_of, times)
        state, integral = (
            one.reshape(len(times), lanes, -1).astype(self._precision) for one in drawn
        )
        return CurrencyPaths(Simulated(rows, state), Simulated(rows, integral), None)
