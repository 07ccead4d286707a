"""Durations in sparse form, since a bond touches only two of a curve's twelve tents."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.pricing.valuation.dates import FlowTerms, PricingDate
from margincast.pricing.valuation.flows import PricedFlows
from margincast.pricing.valuation.formulas import FlowValuation

_TENORS = len(TENORS)
_APART = 512.0  # years between two curves' knots on one line, which is more than any bond's length


@dataclass(frozen=True)
class SparseRows:
    """An array [figure, *row] as a sum of parts, each of which gives every row one entry."""

    parts: tuple[tuple[Array, Array], ...]  # the entries' figures and amounts
    figures: int
    __array_ufunc__ = None  # so that an array times this comes to `__rmul__`

    @classmethod
    def of(cls, values: "Array | SparseRows") -> "SparseRows":
        if isinstance(values, SparseRows):
            return values
        return cls(tuple(part for part in enumerate(values) if part[1].any()), len(values))

    def __add__(self, other: "SparseRows") -> "SparseRows":
        return SparseRows(self.parts + other.parts, self.figures)

    def __sub__(self, other: "SparseRows") -> "SparseRows":
        return self + -1.0 * other

    def __rmul__(self, factor: Array) -> "SparseRows":
        return SparseRows(tuple((at, factor * amount) for at, amount in self.parts), self.figures)

    def dense(self) -> Float[Array, " figure *row"]:
        shape, count = self.parts[-1][1].shape, self.parts[-1][1].size
        values, rows = np.zeros(self.figures * count), np.arange(count).reshape(shape)
        for figure, amount in self.parts:
            values[figure * np.intp(count) + rows] += amount
        return values.reshape(self.figures, *shape)


class Knots(NamedTuple):
    """Where the tents of every date and curve peak, along one line, for one search."""

    line: Float[Array, " point"]
    tent: Float[Array, " point"]  # the number of the tent that peaks at each point
    curves: int
    date: Int[Array, "*#row"]  # the number of each row's own
    height: float  # of every tent: 1, or 0 where no delta is wanted

    @classmethod
    def of(cls, knots: Float[Array, "date curve tenor"], height: float) -> "Knots":
        dates, curves, _ = knots.shape
        # The first and the last tent stay at 1 outside the knots.
        line = np.empty((dates * curves, _TENORS + 2))
        line[:, 0], line[:, 1:-1], line[:, -1] = -_APART / 4, knots.reshape(-1, _TENORS), _APART / 2
        line += _APART * np.arange(len(line))[:, None]
        tent = np.tile(np.clip(np.arange(-1.0, _TENORS + 1), 0, _TENORS - 1), len(line))
        return cls(line.ravel(), tent, curves, np.arange(dates), height)

    def durations(self, length: Array, curve: Array) -> SparseRows:
        """As `PricingDate.durations`."""
        on_line = length + _APART * (self.date * self.curves + curve)
        place = np.interp(on_line, self.line, self.tent)
        lower = np.minimum(place.astype(np.int32), _TENORS - 2)
        length = self.height * length
        on_upper = (place - lower) * length
        lower += _TENORS * np.int32(curve)
        parts = (lower, length - on_upper), (lower + 1, on_upper)
        return SparseRows(parts, self.curves * _TENORS)


class SeveralDates(PricingDate):
    """Its arrays broadcast against the rows that are valued, and its `knots` are `Knots`."""

    def durations(self, length: Array, curve: Array) -> Array:
        return self.knots.durations(length, curve).dense()


class _SparseDates(PricingDate):
    def durations(self, length: Array, curve: Array) -> Array:
        return self.knots.durations(length, curve)


class SparseValuation(FlowValuation):
    """The same formulas. Where it can, it gives the flows' `multiples` as `SparseRows`."""

    @classmethod
    def on(cls, dates: PricingDate, par: bool) -> "SparseValuation":
        return cls(_SparseDates(*dates), par)

    def _terms(
        self, flows: PricedFlows, a: Array, b: Array, durations: Array, counts: Array = True
    ) -> FlowTerms:
        if flows.basis is not None or not self.par:  # those figures are not linear in the durations
            return super()._terms(flows, a, b, durations.dense(), counts)
        deltas = ((tent + 1, -BASIS_POINT * amount) for tent, amount in durations.parts)
        multiples = SparseRows(((0, counts), *deltas), 1 + durations.figures)
        return FlowTerms(self._value(flows, a, b), b, multiples)
