"""Converts zero-rate deltas into par deltas, with the Jacobian of each date and state.

Each curve's tents peak where its instruments end, as in a bootstrap. The Jacobian is then
triangular, and the par deltas are those of the hedge built from the longest instrument down. The
hedge of a projection curve has deltas to the discount curve too, so that curve is hedged last.

The conversion changes slowly with the state. So it is solved in 16 states, and each path reads it
from the Hermite series through those. Where rates spread so far that this series does not converge,
it is solved on each path instead. Instruments that end after the book are left out.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from margincast.basics.arrays import Array, Float, Int, is_taped, namespace, over_states
from margincast.basics.trees import take
from margincast.market.tenors import BASIS_POINT, TENORS
from margincast.pricing.tables.flow_sums import summed_flows
from margincast.pricing.tables.series import Series, hermite
from margincast.pricing.tables.states import Hedge
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import product
from margincast.pricing.valuation.flows import price_flows

_TENORS = len(TENORS)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_FACTORIALS = np.cumprod(np.maximum(np.arange(len(_NODES)), 1.0))
_TO_COEFFICIENTS = (hermite(_NODES, 1.0, len(_NODES)) * _WEIGHTS / _WEIGHTS.sum()).T / _FACTORIALS
_LARGEST_TERMS = 30 * np.sqrt(_FACTORIALS)  # of He_m, within 3.7 deviations of the centre
_DROPPED = 5e-6  # of a tent's largest entry, by any one term
_SPARE_NODES = 2  # the series must have converged with so many terms left


class _Conversion(ABC):
    """A `Hedge` that is linear in the zero deltas, and that Autograd can go through."""

    def hedge(self, zero_deltas: Array, offset: Array) -> tuple[Array, Array]:
        convert = self.converted
        if is_taped(zero_deltas):
            convert = namespace(zero_deltas).linear(
                lambda *given: self.converted(*given), lambda by, _, at: self.transposed(by, at)
            )
        found = convert(zero_deltas, offset)
        return found[:_TENORS], found[_TENORS:]

    @abstractmethod
    def converted(self, zero_deltas: Array, offset: Array) -> Array:
        """The par deltas and then, for a projection curve, what is left on the discount curve."""

    @abstractmethod
    def transposed(self, slopes: Array, offset: Array) -> Array:
        """From slopes by what `converted` gives to slopes by the zero deltas."""


@dataclass(frozen=True)
class _Instrument:
    # The floating leg's value and zero deltas, and then the annuity's.
    entries: Float[Array, "date row power"]
    discount_tents: int  # if it is a projection curve's, how many of those come before its own


@dataclass(frozen=True)
class ParTable(_Conversion):
    """A `Hedge` from each instrument's floating leg and annuity, as a series in the state.

    The series' exponential factor cancels in the conversion, so it is left out.
    """

    series: Series
    instruments: list[_Instrument]

    def transposed(self, slopes: Array, offset: Array) -> Array:
        """Through the conversion of each unit delta in turn, as few books need this."""
        units = over_states(np.eye(len(slopes)), offset) + 0.0 * offset
        return np.einsum("fuds,f...ds->u...ds", self.converted(units, offset), slopes)

    def converted(self, zero_deltas: Array, offset: Array) -> Array:
        unhedged, par_deltas = zero_deltas.copy(), np.zeros_like(zero_deltas[:_TENORS])
        own, count = unhedged[-_TENORS:], len(self.instruments)
        while count and not own[count - 1].any():
            count -= 1
        polynomials = hermite(offset.astype(float), self.series.deviation, self.series.length)
        layers = (slice(None), *(None,) * (zero_deltas.ndim - 3))
        for number in reversed(range(count)):
            instrument = self.instruments[number]
            legs = product(instrument.entries, polynomials.swapaxes(0, 1))
            floating, annuity = legs.reshape(2, -1, *offset.shape)
            # The zero deltas of a unit swap struck at its own par rate.
            unit = floating[1:]
            unit -= np.multiply(annuity[1:], floating[0] / annuity[0], out=annuity[1:])
            notional = own[number] / unit[-1]
            np.multiply(notional, BASIS_POINT * annuity[0], out=par_deltas[number])
            hedged = notional * unit[:-1][layers]
            unhedged[: instrument.discount_tents] -= hedged[: instrument.discount_tents]
            own[:number] -= hedged[instrument.discount_tents :]
        return np.concatenate([par_deltas, unhedged[:-_TENORS]])


@dataclass(frozen=True)
class ParSeries(_Conversion):
    """A `Hedge` from the conversion itself, as a series in the state."""

    deviation: Float[Array, "date 1"]  # of the state
    count: int  # of the instruments
    shortest: list[int]  # for each power, the first tent whose conversion has that term
    # The par deltas and then, for a projection curve, what the hedge leaves on the discount curve.
    entries: Float[Array, "date figure term"]

    @classmethod
    def of(cls, table: ParTable, is_projection: bool, precision: type) -> "ParSeries | None":
        """None if it does not converge."""
        count, deviation = len(table.instruments), table.series.deviation
        units = np.zeros((_TENORS * (1 + is_projection), count, len(deviation), len(_NODES)))
        units[np.arange(count) - _TENORS, np.arange(count)] = 1.0
        with np.errstate(all="ignore"):
            found = table.converted(units, deviation * _NODES)
        solved = found[: _TENORS + count + 1] if is_projection else found[:count]
        coefficients = solved @ _TO_COEFFICIENTS
        sizes = abs(coefficients).max(axis=(0, 2)) * _LARGEST_TERMS
        matters = ~(sizes <= _DROPPED * sizes[:, :1] / _LARGEST_TERMS[0])
        if matters[:, -_SPARE_NODES:].any():
            return None
        lengths = len(_NODES) - matters[:, ::-1].argmax(axis=1)
        shortest = [int(np.argmax(lengths > power)) for power in range(lengths.max())]
        terms = [coefficients[:, first:, :, power] for power, first in enumerate(shortest)]
        entries = np.moveaxis(np.concatenate(terms, axis=1), -1, 0)
        return cls(deviation, count, shortest, np.ascontiguousarray(entries, precision))

    def converted(self, zero_deltas: Array, offset: Array) -> Array:
        own, states = zero_deltas[-_TENORS:], zero_deltas.shape[1:]
        terms = np.empty((self.entries.shape[2], *states), own.dtype)
        for polynomial, tents, rows in self._powers(offset):
            np.multiply(own[tents], polynomial, out=terms[rows])
        found = np.empty_like(zero_deltas, order="C")
        made = found[: self.entries.shape[1]]
        np.matmul(self.entries, np.moveaxis(terms, 0, -2), out=np.moveaxis(made, 0, -2))
        found[len(made) :] = 0.0
        found[_TENORS:] += zero_deltas[:-_TENORS]
        return found

    def transposed(self, slopes: Array, offset: Array) -> Array:
        by_made = np.moveaxis(slopes[: self.entries.shape[1]], 0, -2)
        by_terms = np.moveaxis(self.entries.swapaxes(1, 2) @ by_made, -2, 0)
        found = np.concatenate([slopes[_TENORS:], np.zeros_like(slopes[:_TENORS])])
        for polynomial, tents, rows in self._powers(offset):
            found[-_TENORS:][tents] += polynomial * by_terms[rows]
        return found

    def _powers(self, offset: Array) -> Iterator[tuple[Array, slice, slice]]:
        """For each: its polynomial, the tents that have that term, and their places among all."""
        polynomials, row = hermite(offset, self.deviation, len(self.shortest)), 0
        for polynomial, first in zip(polynomials, self.shortest, strict=True):
            yield polynomial, slice(first, self.count), slice(row, row + self.count - first)
            row += self.count - first


def instruments_needed(stretch: Stretch) -> int:
    """Up to the last tent that the book's flows, or the hedge of a projection curve, can touch."""
    is_inside = stretch.knots < (stretch.last_time - stretch.times)[..., None]
    return min(int(is_inside.sum(axis=-1).max()) + min(len(stretch.curves.indices), 2), _TENORS)


def par_hedge(stretch: Stretch, curve: int, count: int) -> Hedge:
    """Of one curve, with its first `count` instruments."""
    (every, holds, _), valuation = stretch.instruments[curve], stretch.valuation
    first_holder = holds.argmax(axis=0)
    rows = np.flatnonzero(first_holder < count)
    own = take(every, (..., rows[np.argsort(first_holder[rows], kind="stable")]))
    # A row that does not grow is a known flow.
    own = own._replace(reset=np.where(own.start == own.end, own.pay, own.reset))
    flows = price_flows(own, stretch.rates)
    series = stretch.series_until(own.pay.max(axis=1, keepdims=True))
    legs, owner = np.stack([flows.amount, flows.per_strike], -1), np.sort(first_holder[rows])
    sums = summed_flows(
        series, valuation, valuation.forward, flows.with_unit_amounts(), owner, legs
    )
    # A swap holds the rows of every shorter one.
    has_rows_of = holds[:count, [holds[n].nonzero()[0][-1] for n in range(count)]]
    sums = (1.0 * has_rows_of @ sums.reshape(len(sums), count, -1)).reshape(sums.shape)
    # A projection curve's instrument may reach the next tent of the discount curve.
    touched = [min(n + 2, _TENORS) * (curve > 0) for n in range(count)]
    table = ParTable(series, [_instrument(sums[:, n], n, curve, touched[n]) for n in range(count)])
    return ParSeries.of(table, curve > 0, stretch.precision) or table


def _instrument(
    sums: Float[Array, "date figure leg power"], number: int, curve: int, discount_tents: int
) -> _Instrument:
    own: Int[Array, " tent"] = 1 + _TENORS * curve + np.arange(number + 1)
    figures = np.concatenate([np.arange(1 + discount_tents), own])
    entries = sums[:, figures].swapaxes(1, 2).reshape(len(sums), -1, sums.shape[-1])
    return _Instrument(entries, discount_tents)


def simm_deltas(
    zero_deltas: Float[Array, " curve_tenor *state"], curves: Sequence[Hedge], offset: Array
) -> list[Float[Array, " tenor *state"]]:
    """Each curve's deltas as SIMM takes them: par ones or, with no `curves`, the zero ones."""
    xp = namespace(zero_deltas)
    discount, *projections = (
        zero_deltas[first : first + _TENORS] for first in range(0, len(zero_deltas), _TENORS)
    )
    if not curves:
        return [discount, *projections]
    converted = []
    for curve, own in zip(curves[1:], projections, strict=True):
        par_deltas, rest = curve.hedge(xp.concatenate([discount, own]), offset)
        converted.append(par_deltas)
        discount = rest[:_TENORS]
    return [curves[0].hedge(discount, offset)[0], *converted]
