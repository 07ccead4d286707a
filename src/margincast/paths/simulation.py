"""Takes paths to every time that one stretch's tables read.

All the variables step together to the dates, the fixings of FX rates and price indices, and a few
times that are spread among the earlier expiries and resets. Each currency's x is then bridged alone
to its own expiries and resets, with ∫x if any of its coupons compound. That leaves out only the
correlation with the other variables' moves within one such step. One currency that reads few times
steps to them all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.steps import TIME_TOLERANCE
from margincast.models.base import Paths
from margincast.models.later import starting_at
from margincast.models.market import Market, RatesModel, factor_name
from margincast.paths.bridge import Bridge, distinct_times, neighbours, row_of
from margincast.paths.law import GaussianLaw, StateAlone
from margincast.paths.normals import Key, Sampler
from margincast.paths.states import CurrencyPaths, MarketStates, StoredPaths, mirrored
from margincast.paths.whole import WholePaths, law_of, names_of
from margincast.pricing.book import Book, BookTables

_JOINT_EXPIRIES, _JOINT_RESETS = 16, 3
_FEW_TIMES = 64  # that one currency reads, and steps to with no bridge of its own


class Draws(NamedTuple):
    """Which paths to draw. The `pairs` are shared between the `lanes`."""

    sampler: Sampler
    key: Key
    pairs: range
    lanes: int = 1
    unit: int | None = None  # if given, a pair's normals do not depend on the pairs drawn with it
    sobol_variables: int = 48  # of the joint path, where the sampler has Sobol points

    @classmethod
    def of(cls, sampler: Sampler, key: Key, paths: range, lanes: int = 1) -> "Draws":
        """These `paths` in each lane."""
        return cls(sampler, key, range(paths.start * lanes // 2, paths.stop * lanes // 2), lanes)

    def normals(
        self,
        number: int,
        bridge: Bridge,
        dimensions: range = range(0),
        precision: type = np.float64,
    ) -> Float[Array, "time variable pair"]:
        """Each `number` has its own. `dimensions` are those of any Sobol points."""
        pairs, unit = self.pairs, self.unit or len(self.pairs)
        found = [
            self.sampler.normals(
                (*self.key, number), bridge.shape, pairs[at : at + unit], dimensions, precision
            )
            for at in range(0, len(pairs), unit)
        ]
        return np.concatenate(found, axis=-1) if found[1:] else found[0]


class TimesRead(NamedTuple):
    """The dates of some tables, and the earlier times at which they read the paths."""

    dates: Array
    fixings: Array  # of FX rates and of price indices
    expiries: Array
    resets: Array
    by_currency: dict[str, Array]  # its expiries and resets
    factors: set[str]  # the names of the inflation factors that are read
    currencies: set[str]  # whose states are read
    compounded: set[str]  # those whose coupons read ∫x


def times_read(tables: Sequence[BookTables], starts: Sequence[float] = ()) -> TimesRead:
    """The times at which these tables read the market's past, which paths must therefore visit.

    `starts` are the tables' valuation dates, in years, if those are not all today.
    """
    dated = list(zip(tables, starts or [0.0] * len(tables), strict=True))
    every = [(name, reads, start) for one, start in dated for name, reads in one.reads]

    def joined(parts: Iterable[tuple[Sequence[Array], float]]) -> Array:
        shifted = (np.ravel(times) + start for part, start in parts for times in part)
        return np.concatenate([np.zeros(0), *shifted])

    by_currency = {
        name: joined(((*one.expiries, *one.resets), at) for own, one, at in every if own == name)
        for name in dict.fromkeys(name for name, *_ in every)
    }
    levels = [
        (factor_name(name, number), np.minimum(times, one.grid.times[:, None]) + start)
        for one, start in dated
        for name, reads in one.reads
        for number, times in reads.price_levels
    ]
    fixings = [(one.fx_fixings, start) for _, one, start in every]
    return TimesRead(
        joined(([one.grid.times], start) for one, start in dated),
        joined([*fixings, ([times for _, times in levels], 0.0)]),
        joined((one.expiries, start) for _, one, start in every),
        joined((one.resets, start) for _, one, start in every),
        by_currency,
        {name for name, _ in levels},
        {name for one in tables for name in one.rates},
        {name for one in tables for name in one.compounded},
    )


class Simulation:
    """Of paths that start today or, given `whole` paths, that pass through those.

    The `tables` are in the `book`'s market, and the states are on the first one's dates. If it
    `is_open`, other trades may read its paths later, so it has every currency, and ∫x wherever it
    has x.

    Books in different markets have common paths if each one's simulation is given the times that
    all of them read, as `reads`. A book whose valuation date is `start` years after the origin of
    those times has no noise until then, and its states count time from there.
    """

    def __init__(
        self,
        book: Book,
        tables: Sequence[BookTables],
        whole: WholePaths | None = None,
        is_open: bool = False,
        reads: TimesRead | None = None,
        start: float = 0.0,
    ) -> None:
        self._market, self._dates, self._whole = book.market, tables[0].grid.times, whole
        self._start, self.precision, reads = start, book.precision, reads or times_read(tables)
        market, currencies = self._from_origin(book.market), book.currencies
        # The dollar's rate converts SIMM's thresholds, even where no dollar trade is left.
        needed, every = {currencies[0], "USD", *reads.currencies}, names_of(market, currencies)
        self.currencies = [name for name in currencies if is_open or name in needed]
        factors = [name for name in every[len(currencies) :] if is_open or name in reads.factors]
        self.names = [*self.currencies, *factors]  # of the places in its law
        self._rates = [market.rates[currencies.index(name)] for name in self.currencies]
        self._every_date = reads.dates
        self.law, self._drifts = law_of(market), dict[bytes, Array]()
        if isinstance(self.law, GaussianLaw):
            self.law = self.law.among([*map(every.index, self.names)])
        known = whole.times if whole else np.zeros(1)
        joint, own = self._times(reads)
        self._read = distinct_times(joint)
        joint = np.concatenate([joint, *(known[neighbours(known, times)] for times in own)])
        self.joint = Bridge(self.law, known, joint)
        self._stepped = np.sort(self.joint.times)
        self.own = [
            self._own_bridge(place, own[place], is_open or name in reads.compounded)
            for place, name in enumerate(self.names)
        ]
        if isinstance(self.law, GaussianLaw):
            self._means = {
                (bridge, place): self.law.means(place, bridge.times)
                for place, alone in enumerate(self.own)
                for bridge in (self.joint, alone)
                if bridge
            }
            self._trends = self.log_fx_trends(self.joint.times)

    def states(self, draws: Draws, through: Array = None) -> MarketStates:
        """`through` is z on the whole paths."""
        return self.states_on(self.joint_path(draws, through), draws)

    def joint_path(self, draws: Draws, through: Array = None) -> Float[Array, "time variable pair"]:
        joint = self.joint
        if self._whole is None:
            known = np.zeros((1, self.law.size, len(draws.pairs)))
            return joint.drawn(known, draws.normals(0, joint, range(draws.sobol_variables)))
        known = through[np.ix_(joint.sources, self._variables(self._whole))]
        return joint.drawn(known, draws.normals(0, joint))

    def states_on(self, path: Array, draws: Draws) -> MarketStates:
        """The market on each path, from its `joint_path` and each short rate's own bridge."""
        joint, lanes, found = self.joint, draws.lanes, {}
        if not isinstance(self.law, GaussianLaw):
            motions = mirrored(np.zeros(path.shape[:2]), path, lanes)
            return self.as_states({self.currencies[0]: self.driven(motions)}, lanes)

        def simulated(bridge: Bridge, means: Array, noise: Array) -> StoredPaths:
            rows = partial(_later_rows, bridge, self._start) if self._start else bridge.rows
            return StoredPaths(rows, mirrored(means, noise, lanes, self.precision))

        for place, own in enumerate(self.own):
            rates = self.law.own_noise(place, path)
            given = [(joint, self._means[joint, place][n], rates[:, n]) for n in (0, 1)]
            if own:
                drawn, size = self.bridged_noise(place, path, draws), own.shape[1]
                given[:size] = [(own, self._means[own, place][n], drawn[:, n]) for n in range(size)]
            log_fx = None
            if place in self._trends:
                log_fx = simulated(joint, self._trends[place], self.law.fx_noise(place, path))
            paths = CurrencyPaths(simulated(*given[0]), simulated(*given[1]), log_fx)
            found[self.names[place]] = paths
        return self.as_states(found, lanes)

    def drifted(self, states: MarketStates, book: Book) -> MarketStates:
        """Its states in that book's market, which has other curves or FX spots but the same law."""
        market, paths = self._from_origin(book.market), dict(states.paths)
        if self.currencies[1:]:
            rates = [market.rates[book.currencies.index(name)] for name in self.currencies]
            places = [*map(names_of(market, book.currencies).index, self.names)]
            law = cast(GaussianLaw, law_of(market)).among(places)
            for place, trend in _log_fx_trends(law, rates, self.joint.times).items():
                name = self.currencies[place]
                rows, values = cast(StoredPaths, paths[name].log_fx)
                moved = StoredPaths(rows, values + (trend - self._trends[place])[:, None, None])
                paths[name] = paths[name]._replace(log_fx=moved)
        drift = book.market.rates[0].model.drift_integral(self._dates)
        return replace(states, paths=paths, drift=drift, todays_usd_rate=market.usd_rate, _known={})

    def _from_origin(self, market: Market) -> Market:
        """A model that is not Gaussian is left as it is, since `driven` starts it later."""
        is_later = self._start and isinstance(law_of(market), GaussianLaw)
        return starting_at(market, np.float64(self._start)) if is_later else market

    def bridged_noise(
        self, place: int, path: Array, draws: Draws | None
    ) -> Float[Array, "time variable pair"]:
        """Of one currency's x, and perhaps ∫x, on its own bridge. With no `draws`, its mean."""
        own = cast(Bridge, self.own[place])
        size, rows = own.shape[1], self.joint.rows(self._stepped[own.sources])
        # Only a bridge of x alone is well enough conditioned for single precision.
        precision = self.precision if size == 1 else np.float64
        known = cast(GaussianLaw, self.law).own_noise(place, path)[rows, :size]
        known = known.astype(precision, copy=False)
        if draws is None:
            return own.drawn(known, np.zeros((*own.shape, known.shape[-1]), precision))
        return own.drawn(known, draws.normals(1 + place, own, precision=precision))

    def as_states(
        self, paths: dict[str, CurrencyPaths], lanes: int, dates: Array = None
    ) -> MarketStates:
        """On the first tables' dates, or on those of others."""
        dates, market = self._dates if dates is None else dates, self._market
        if (key := dates.tobytes()) not in self._drifts:
            self._drifts[key] = market.rates[0].model.drift_integral(dates)
        return MarketStates(dates, lanes, paths, self._drifts[key], market.usd_rate, self.precision)

    def _times(self, reads: TimesRead) -> tuple[Array, list[Array]]:
        """That all the currencies step to together, and that each is bridged to alone."""
        joint = np.concatenate([np.zeros(1), reads.dates, reads.fixings])
        own = [reads.by_currency.get(name, np.zeros(0)) for name in self.names]
        is_few = len(np.unique(own[0])) <= _FEW_TIMES
        if len(own) == 1 and (is_few or not isinstance(self.law, GaussianLaw)):
            return np.append(joint, own[0]), [np.zeros(0)]
        every = distinct_times(reads.expiries)
        chosen = every[:: -(-len(every) // _JOINT_EXPIRIES) or 1]
        first_reset = reads.resets[reads.resets > 0].min(initial=reads.dates[0])
        chosen = np.append(chosen, np.linspace(first_reset, reads.dates[0], _JOINT_RESETS))
        return np.append(joint, chosen), own

    def _own_bridge(self, place: int, times: Array, compounds: bool) -> Bridge | None:
        """A change of measure that adds a constant drift does not alter a bridge."""
        if not times.size:
            return None
        law = GaussianLaw([cast(GaussianLaw, self.law).dynamics[place]])
        return Bridge(
            law if compounds else StateAlone(law),
            self._stepped,
            np.concatenate([self._every_date, times]),
        )

    def _variables(self, whole: WholePaths) -> list[int]:
        if not isinstance(whole.law, GaussianLaw):
            return [0, 1]
        return whole.law.variables(
            [*map(names_of(whole.market, whole.currencies).index, self.names)]
        )

    def log_fx_trends(self, times: Array) -> dict[int, Float[Array, " time"]]:
        """The mean of ln X, by each foreign currency's place."""
        return _log_fx_trends(cast(GaussianLaw, self.law), self._rates, times)

    def driven(self, motions: Float[Array, "time 2 lane path"]) -> CurrencyPaths:
        """A model that is not Gaussian takes exact steps, each from the motions' own increments."""
        read, lanes = self._read[self._read > self._start + TIME_TOLERANCE], motions.shape[2]
        # The first step takes the noise since the last time that was read before it.
        steps = self._read[-len(read) - 1 :]
        times = np.append(0.0, read - self._start)
        lengths = np.maximum(np.diff(steps, prepend=steps[0]), 1e-300)[:, None, None, None]
        stepped = motions[self.joint.rows(steps)]
        increments = np.diff(stepped, axis=0, prepend=stepped[:1])
        normals = (increments / np.sqrt(lengths)).swapaxes(0, 1)
        drawn: Paths = self._rates[0].model.dynamics.simulate(
            times, normals.reshape(2, len(times), -1)
        )
        rows = partial(row_of, times)
        state, integral = (
            one.reshape(len(times), lanes, -1).astype(self.precision) for one in drawn
        )
        return CurrencyPaths(StoredPaths(rows, state), StoredPaths(rows, integral), None)


def _log_fx_trends(law: GaussianLaw, rates: Sequence[RatesModel], times: Array) -> dict[int, Array]:
    """For dX / X = (r_home - r) dt + v dW."""
    if law.fx is None or len(rates) == 1:
        return {}
    # A forward rate is the spot rate times a ratio of discount factors, basis included.
    accrued = [
        one.model.drift_integral(times) + law.means(n, times)[1] - one.basis_log_discount(times)
        for n, one in enumerate(rates)
    ]
    variances = law.fx.volatilities[:, None] ** 2 * np.maximum(times - law.fx.start, 0.0)
    trends = np.log(law.fx.spots)[:, None] + accrued[0] - np.array(accrued[1:]) - variances / 2
    return dict(enumerate(trends, start=1))


def _later_rows(bridge: Bridge, start: float, times: Array) -> Array:
    return bridge.rows(times + start)
