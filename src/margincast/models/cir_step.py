"""One exact step of the CIR factor, dy = a (θ - y) dt + σ sqrt(y) dW. NumPy and SciPy only.

y at the step's end is a multiple of a non-central chi-square. Given both ends, the expectation of
exp(-∫y) is known (Pitman and Yor), so that discounting needs no finer steps either.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from margincast.basics.arrays import Array

# Below this, in years, the trapezoid gives ∫y to rounding, while the exact form cancels.
_SHORT_STEP = 1e-4
# From here on Debye's expansion gives a Bessel function to 1e-8.
_DEBYE_FROM = 200.0


class Step(NamedTuple):
    """Arrays of one shape."""

    a: Array
    sigma: Array
    theta: Array
    length: Array  # years
    start: Array  # y

    @property
    def degrees(self) -> Array:
        """Below 2 the Feller condition fails, and y reaches 0."""
        return 4 * self.a * self.theta / self.sigma**2

    def taken(self, first: Array, second: Array) -> tuple[Array, Array]:
        """y at the end and -ln E[exp(-∫y) | both ends], from two standard normals."""
        moving = self._replace(length=np.where(self.length > 0, self.length, 1.0))
        end = np.where(self.length > 0, moving._end(first, second), self.start)
        trapezoid = (self.start + end) / 2 * self.length
        return end, np.where(self.length < _SHORT_STEP, trapezoid, -moving._log_discount(end))

    def _end(self, first: Array, second: Array) -> Array:
        unit = -(self.sigma**2) * np.expm1(-self.a * self.length) / (4 * self.a)
        centrality = self.start * np.exp(-self.a * self.length) / unit
        # Past one degree, a shifted normal's square holds all the centrality. With fewer, a
        # Poisson count adds degrees instead.
        few = self.degrees <= 1
        shape = (self.degrees - ~few) / 2
        shape[few] += _poisson(centrality[few] / 2, first[few])
        square = np.where(few, 0.0, (first + np.sqrt(centrality)) ** 2)
        return unit * (square + 2 * special.gammaincinv(shape, _uniform(second)))

    def _log_discount(self, end: Array) -> Array:
        order, variance = self.degrees / 2 - 1, self.sigma**2

        def part(speed: Array) -> Array:
            half = speed * self.length / 2
            log_ratio = np.log(2 * speed) - half - np.log(-np.expm1(-2 * half))  # speed / sinh
            argument = 2 * np.sqrt(self.start * end) * np.exp(log_ratio) / variance
            pull = (self.start + end) * speed / (np.tanh(half) * variance)
            return (order + 1) * log_ratio - pull + _log_bessel(order, argument)

        return part(np.sqrt(self.a**2 + 2 * variance)) - part(self.a)


def _uniform(normal: Array) -> Array:
    return np.minimum(special.ndtr(normal), 1 - 1e-15)


def _poisson(mean: Array, normal: Array) -> Array:
    """The Poisson quantile at N(normal): Cornish and Fisher's guess, walked to the exact one."""
    count = np.maximum(np.rint(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6), 0.0)
    level, unsettled = _uniform(normal), np.arange(len(mean))
    while unsettled.size:
        n, m, u = count[unsettled], mean[unsettled], level[unsettled]
        is_low = special.pdtr(n, m) < u
        is_high = ~is_low & (n > 0) & (special.pdtr(np.maximum(n - 1, 0), m) >= u)
        count[unsettled] += 1.0 * is_low - is_high
        unsettled = unsettled[is_low | is_high]
    return count


def _log_bessel(order: Array, z: Array) -> Array:
    """ln(I_order(z) / z^order), which is finite at z = 0."""
    radius = np.hypot(order, z)
    near = radius < _DEBYE_FROM
    s = np.maximum(radius, _DEBYE_FROM)
    p2 = (order / s) ** 2
    terms = (3 - 5 * p2) / (24 * s) + (81 - 462 * p2 + 385 * p2**2) / (1152 * s**2)
    logs = s - order * np.log(order + s) - np.log(2 * np.pi * s) / 2 + np.log1p(terms)
    v = order[near]
    series = special.hyp0f1(v + 1, z[near] ** 2 / 4)
    logs[near] = np.log(series) - v * np.log(2) - special.gammaln(v + 1)
    return logs
