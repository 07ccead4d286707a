"""Draws a Gaussian path at further times, given the times at which it is known already.

Each step takes the wanted time that is nearest to the middle of a gap, and draws z there from its
exact law given both ends of the gap. After the last known time it goes to the last wanted one. So
the first few normals set the path's broad shape, which is what lets Sobol points help.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.market.steps import TIME_TOLERANCE
from margincast.paths.law import Law

# Variance left below this share of a variable's own is rounding: it depends on those before it.
_DEPENDENT = 1e-12


class _Level(NamedTuple):
    """Times in different gaps, which are drawn together."""

    rows: slice
    reads: Int[Array, "time 3"]  # the rows of the gap's start and end, and the time's own
    weights: Float[Array, "time variable _"]  # on z at those two, and on the time's normals


class Bridge:
    """A path has a row for each of `times`: the known ones that matter, and then those drawn."""

    def __init__(self, law: Law, known: Float[Array, " known"], wanted: Array) -> None:
        """`known` are in order, and the first is not after any that is `wanted`."""
        wanted = distinct_times(wanted)
        self.sources = neighbours(known, wanted)  # among the known times
        known = known[self.sources]
        new = wanted[wanted - known[row_of(known, wanted)] > TIME_TOLERANCE]
        times = np.concatenate([known, new])
        self._order = np.argsort(times)
        self._sorted = times[self._order]
        steps = _bisections(self._sorted, self._order < len(known))
        # The rows are numbered in the order of drawing.
        drawn = np.concatenate([np.flatnonzero(self._order < len(known)), *(s[2] for s in steps)])
        self.times, self._order = self._sorted[drawn], np.argsort(drawn)
        self.shape, self._levels = (len(new), law.size), list[_Level]()
        self._rows: dict[object, Array] = {}
        if steps:
            places, first = np.hstack(steps), len(known)
            weights, reads = _weights(law, *self._sorted[places]), self._order[places].T
            for count in (step.shape[1] for step in steps):
                own = slice(first - len(known), first - len(known) + count)
                self._levels.append(_Level(slice(first, first + count), reads[own], weights[own]))
                first += count

    def rows(self, times: Array) -> Array:
        """Those of some of its times. Each block of paths asks for the same ones."""
        if (key := (np.shape(times), np.asarray(times).tobytes())) not in self._rows:
            self._rows[key] = self._order[row_of(self._sorted, times)]
        return self._rows[key]

    def drawn(
        self,
        known: Float[Array, "source variable pair"],
        normals: Float[Array, "new variable pair"],
    ) -> Float[Array, "time variable pair"]:
        """From z at the known times that `sources` lists, and from standard normals."""
        path = np.concatenate([known, normals])
        for rows, reads, weights in self._levels:
            given = path[reads].reshape(len(reads), -1, path.shape[-1])
            np.matmul(weights.astype(path.dtype, copy=False), given, out=path[rows])
        return path


def distinct_times(times: Array) -> Float[Array, " time"]:
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > TIME_TOLERANCE]


def row_of(times: Float[Array, " time"], wanted: Array) -> Array:
    """The last of the sorted `times` that is not after each wanted one."""
    return np.searchsorted(times, wanted + 2 * TIME_TOLERANCE) - 1


def neighbours(times: Float[Array, " time"], wanted: Array) -> Int[Array, " row"]:
    """The rows of the sorted `times` that are at, or either side of, each wanted one."""
    before = row_of(times, wanted)
    after = before[(wanted - times[before] > TIME_TOLERANCE) & (before < len(times) - 1)] + 1
    return np.union1d(before, after)


def _bisections(times: Array, is_known: Array) -> list[Int[Array, "3 time"]]:
    """For each level, the places of each gap's start and end and of the time that is drawn.

    A gap with no end has its start for that.
    """
    levels = []
    while (unknown := np.flatnonzero(~is_known)).size:
        known = np.flatnonzero(is_known)
        gap = np.searchsorted(known, unknown)
        start, end = known[gap - 1], known[np.minimum(gap, len(known) - 1)]
        aim = np.where(end > start, (times[start] + times[end]) / 2, times[-1])
        order = np.lexsort([abs(times[unknown] - aim), gap])
        chosen = order[np.diff(gap[order], prepend=-1) > 0]
        levels.append(np.stack([start[chosen], end[chosen], unknown[chosen]]))
        is_known[unknown[chosen]] = True
    return levels


def _weights(law: Law, start: Array, end: Array, time: Array) -> Array:
    """z(time) = F₁ z(start) + G (z(end) - F z(start)) + R normals.

    F₁ and F carry z from the start to the time and to the end. G and R come from Cholesky's factor
    of the joint covariance of the noise up to the end, and then of that up to the time.
    """
    size, has_end = law.size, end > start
    so_far, onward = law.covariance(start, time), np.zeros((len(time), size, size))
    rest = np.zeros_like(onward)
    if has_end.any():
        onward[has_end] = law.carry((end - time)[has_end])
        rest[has_end] = law.covariance(time[has_end], end[has_end])
    with_end = onward @ so_far
    whole = with_end @ onward.swapaxes(1, 2) + rest
    joint = np.block([[whole, with_end], [with_end.swapaxes(1, 2), so_far]])
    factor = lower_factors(joint)
    of_end, own = np.tril(factor[:, :size, :size]), np.arange(size)
    of_end[:, own, own] += of_end[:, own, own] == 0  # a variable that the others fix tells nothing
    gain = np.linalg.solve(of_end.swapaxes(1, 2), factor[:, size:, :size].swapaxes(1, 2))
    gain, to_time = gain.swapaxes(1, 2), law.carry(time - start)
    return np.concatenate([to_time - gain @ onward @ to_time, gain, factor[:, size:, size:]], -1)


def lower_factors(covariances: Float[Array, "time one other"]) -> Array:
    """Cholesky's, by LAPACK unless some variable is all but fixed by the earlier ones."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    is_still = np.eye(covariances.shape[1]) * (variances == 0)[:, None]
    with suppress(np.linalg.LinAlgError):
        factors = np.linalg.cholesky(covariances + is_still)
        if np.all(np.diagonal(factors, axis1=1, axis2=2) ** 2 > _DEPENDENT * variances):
            return factors - is_still
    rest, factors = covariances, np.zeros_like(covariances)
    for k, variance in enumerate(variances.T):
        is_free = rest[:, k, k] > _DEPENDENT * variance
        column = rest[:, k] * (is_free / np.sqrt(np.where(is_free, rest[:, k, k], 1.0)))[:, None]
        factors[:, :, k], rest = column, rest - column[:, :, None] * column[:, None]
    return factors
