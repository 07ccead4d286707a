"""The same paths, with other levels on each of some dates and other moves in a window after it.

The noise z on a date is a linear function of independent standard normals, its levels. Given those,
the moves of the market's drivers over the window are independent standard normals too. A Gaussian
path at any time is a known multiple of each, plus a rest that depends on neither. So one set of
paths serves every date with levels and moves of its own, which Sobol points can then cover evenly.

Each date that is valued thus has a lane of its own. In a Gaussian market the lanes are not stored.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import in_precision, take
from margincast.market.steps import TIME_TOLERANCE
from margincast.paths.bridge import lower_factors
from margincast.paths.law import GaussianLaw, Law
from margincast.paths.simulation import Simulation
from margincast.paths.states import CurrencyPaths, MarketStates, StoredPaths, Variable

Moved = Callable[[Float[Array, "window driver path"]], MarketStates]


class Shifted(NamedTuple):
    """A `Variable` whose lanes differ from one lane of paths by their levels and moves."""

    paths: StoredPaths
    effects: Float[Array, "time lane normal"]  # of a unit of each
    changes: Float[Array, "lane normal path"]  # from the paths' own

    def at(self, times: Array, lanes: Array) -> Array:
        rows, each = self.paths.rows(times), np.ravel(lanes)
        effects = self.effects[rows, lanes].reshape(len(each), -1, self.changes.shape[1])
        shifts = effects @ take(self.changes, each)
        return self.paths.values[rows, 0] + shifts.reshape(*np.shape(rows), -1)

    def on_every_lane(self, times: Array) -> Float[Array, "time lane path"]:
        rows = self.paths.rows(times)
        shifts = self.effects[rows].swapaxes(0, 1) @ self.changes
        return self.paths.values[rows] + shifts.swapaxes(0, 1)


def responses(moved: Moved, no_moves: Array, lanes: Array) -> dict[str, list[Array | None]]:
    """[lane, driver, path]: how far a unit of each driver's move takes each x and each FX rate's
    log, on these lanes' own dates. A model that is not Gaussian has one driver.
    """
    still, pushed = moved(no_moves), moved(no_moves + 1.0)
    times, drivers = still.times[lanes], no_moves.shape[1]

    def response(own: Variable, other: Variable) -> Array:
        if isinstance(own, Shifted):
            return own.effects[own.paths.rows(times), lanes, -drivers:, None]
        return (other.at(times, lanes) - own.at(times, lanes))[:, None]

    return {
        name: [
            response(own.state, pushed.paths[name].state),
            own.log_fx and response(own.log_fx, own.log_fx),
        ]
        for name, own in still.paths.items()
    }


class Windows:
    """The simulation must step to each window's start and end, and to the later `dates`.

    `window` says which window each of those dates lies in.
    """

    def __init__(
        self,
        simulation: Simulation,
        starts: Float[Array, " window"],
        ends: Float[Array, " window"],
        dates: Float[Array, " date"],
        window: Int[Array, " date"],
    ) -> None:
        self._simulation, self._starts, self._ends = simulation, starts, ends
        self._dates, self._window = dates, window
        law, times = simulation.law, simulation.joint.times
        self.levels, self.drivers = law.size, law.drivers if isinstance(law, GaussianLaw) else 1
        # What takes z on each date to its levels, and the drivers' noise in each window to moves.
        self._to_levels = _whitening(_covariance(law, 0.0 * starts, starts))
        own = slice(self.drivers)
        self._to_moves = _whitening(_covariance(law, starts, ends)[:, own, own])
        effects = [self._of_levels(times), self._of_moves(times)]
        self._effects = np.concatenate(effects, axis=-1).transpose(0, 2, 1, 3)
        if isinstance(law, GaussianLaw):
            by_currency = [self._of_currency(n) for n in range(len(simulation.names))]
            by_currency = in_precision(by_currency, simulation.precision)
            self._at_starts = take(by_currency, np.s_[..., : self.levels])
            self._at_dates = take(by_currency, np.s_[:, window])

    def with_levels(
        self,
        path: Float[Array, "time variable pair"],
        states: MarketStates,
        levels: Float[Array, "window variable path"],
    ) -> tuple[MarketStates, Moved]:
        """From a joint path and its states: those at the windows' starts, and what gives those on
        the later dates for any moves.
        """
        simulation = self._simulation
        at_start, at_end = (path[simulation.joint.rows(at)] for at in (self._starts, self._ends))
        noise = at_end - simulation.law.carry(self._ends - self._starts) @ at_start
        own_moves = both_ways(self._to_moves @ noise[:, : self.drivers])
        new_levels = levels - both_ways(self._to_levels @ at_start)

        def shifted(dates: Array, window: Array, changes: Array) -> MarketStates:
            if isinstance(simulation.law, GaussianLaw):
                effects = self._at_starts if dates is self._starts else self._at_dates
                pairs = zip(states.paths.values(), effects, strict=True)
                changes = changes.astype(simulation.precision)
                paths = [_shifted(*pair, changes) for pair in pairs]
            else:
                joint = self._effects[:, :, window, : changes.shape[1]]
                shifts = np.einsum("tvln,lnp->tvlp", joint, changes)
                paths = [simulation.driven(both_ways(path)[:, :, None] + shifts)]
            by_currency = dict(zip(simulation.names, paths, strict=True))
            return simulation.as_states(by_currency, len(dates), dates)

        def moved(moves: Array) -> MarketStates:
            changes = np.hstack([new_levels, moves - own_moves])
            return shifted(self._dates, self._window, take(changes, self._window))

        return shifted(self._starts, np.arange(len(levels)), new_levels), moved

    def _of_levels(self, times: Array) -> Float[Array, "time window variable level"]:
        """The covariance of z at each time with each date's levels."""
        law, starts = self._simulation.law, self._starts
        carry = law.carry(abs(times[:, None] - starts).ravel())
        carry = carry.reshape(len(times), len(starts), law.size, law.size)
        earlier = _covariance(law, 0.0 * times, times)[:, None] @ carry.swapaxes(2, 3)
        later = carry @ _covariance(law, 0.0 * starts, starts)
        is_earlier = (times[:, None] < starts)[..., None, None]
        return np.where(is_earlier, earlier, later) @ self._to_levels.swapaxes(1, 2)

    def _of_moves(self, times: Array) -> Float[Array, "time window variable driver"]:
        """Likewise with each window's moves. No time after its end is read."""
        law, starts, ends = self._simulation.law, self._starts, self._ends
        row, own = np.nonzero((times[:, None] > starts) & (times[:, None] < ends + TIME_TOLERANCE))
        onward = law.carry(np.maximum(ends[own] - times[row], 0.0))[:, : self.drivers]
        effects = np.zeros((len(times), len(starts), law.size, self.drivers))
        to_moves = (self._to_moves[own] @ onward).swapaxes(1, 2)
        effects[row, own] = _covariance(law, starts[own], times[row]) @ to_moves
        return effects

    def _of_currency(self, place: int) -> list[Float[Array, "time window normal"]]:
        """The effects on its x, its ∫x and its FX rate's log, at the times that each is drawn."""
        simulation, (times, size, *rest) = self._simulation, self._effects.shape
        joint = self._effects.reshape(times, size, -1)  # with the normals in place of paths
        law = cast(GaussianLaw, simulation.law)
        found = list(law.own_noise(place, joint).swapaxes(0, 1))
        if own := simulation.own[place]:
            found[: own.shape[1]] = simulation.bridged_noise(place, joint, None).swapaxes(0, 1)
        return [one.reshape(-1, *rest) for one in (*found, law.fx_noise(place, joint))]


def both_ways(noise: Float[Array, "*item pair"]) -> Float[Array, "*item path"]:
    """Each pair, and then their mirror images."""
    return np.concatenate([noise, -noise], axis=-1)


def _shifted(paths: CurrencyPaths, effects: list[Array], changes: Array) -> CurrencyPaths:
    state, integral, log_fx = (
        Shifted(one, own, changes) if isinstance(one, StoredPaths) else None
        for one, own in zip(paths, effects, strict=True)
    )
    assert state and integral
    return CurrencyPaths(state, integral, log_fx)


def _covariance(law: Law, start: Array, end: Array) -> Float[Array, "span one other"]:
    """As the law's own, for spans that may have no length."""
    found, has_length = np.zeros((len(start), law.size, law.size)), end > start + TIME_TOLERANCE
    if has_length.any():
        found[has_length] = law.covariance(start[has_length], end[has_length])
    return found


def _whitening(covariance: Array) -> Float[Array, "window normal variable"]:
    """The first normal is the first variable's. One that the earlier ones fix has no effect."""
    factor = np.tril(lower_factors(covariance))
    is_fixed = np.diagonal(factor, axis1=1, axis2=2) == 0
    return (
        np.linalg.inv(factor + np.eye(is_fixed.shape[1]) * is_fixed[:, None]) * ~is_fixed[..., None]
    )
