"""Any number of cash flows as one short series in the state, on each of several dates.

With y = x - centre, σ its standard deviation, c the middle of the decays and
s_j = (c - decay_j) σ,

    Σ_j w_j exp(-decay_j y) = exp(-c y) Σ_m He_m(y / σ) Σ_j w_j exp(s_j² / 2) s_j^m / m!.

He_m are Hermite's polynomials. Where y is normal no series of the same length is closer on average,
and what it drops has a mean of 0. The inner sums are a table, which no path changes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.tents import SparseRows

# The first dropped term is at most this share of the flows, this many deviations from the centre.
_DROPPED = 5e-6
_DEVIATIONS: dict[type, float] = {np.float64: 4.5, np.float32: 3.3}


@dataclass(frozen=True, eq=False)
class Series:
    middle: Float[Array, "date 1"]  # c
    deviation: Float[Array, "date 1"]  # σ
    length: int

    @classmethod
    def covering(cls, longest_decay: Array, deviation: Array, precision: type) -> "Series":
        """Long enough for every decay from 0 to this, by |He_m(z)| ≤ 1.1 √m! exp(z² / 4)."""
        swing = float(np.max(longest_decay / 2 * deviation))
        # The flows that grow fastest shift the bulk of the margin by a further `swing` deviations.
        length, dropped = 1, swing * math.exp((_DEVIATIONS[precision] + swing) ** 2 / 4)
        while dropped > _DROPPED:
            length += 1
            dropped *= swing / math.sqrt(length)
        return cls(longest_decay / 2, deviation, length)

    def basis(self, offset: Float[Array, "date state"]) -> Float[Array, "date power state"]:
        """What multiplies each entry of a table, in each state."""
        scale = np.exp(-self.middle.astype(offset.dtype) * offset)
        return hermite(offset, self.deviation, self.length, scale).swapaxes(0, 1)

    def terms(self, value: Array, decay: Array) -> Float[Array, "power date row"]:
        """What each flow adds to each entry of a table, as a multiple of its figures."""
        swing, terms = (self.middle - decay) * self.deviation, np.empty((self.length, *value.shape))
        terms[0] = value * np.exp(swing * swing / 2)
        for power in range(1, self.length):
            np.multiply(terms[power - 1], swing / power, out=terms[power])
        return terms

    def summed(
        self, flows: FlowTerms, owner: Array, owners: int, legs: Array | None = None
    ) -> Float[Array, "date owner figure leg power"]:
        """Over the flows [date, row] of each `owner`. `legs` are the amounts held of each flow."""
        terms = np.moveaxis(self.terms(flows.value, flows.decay), 0, -1)[:, :, None]
        terms = np.ascontiguousarray(terms) if legs is None else terms * legs[..., None]
        sums = _members(flows, owner, owners) @ terms.reshape(flows.value.size, -1)
        return np.reshape(sums, (len(terms), owners, -1, *terms.shape[2:]))

    def shares(
        self, flows: FlowTerms, slopes: Float[Array, "date figure power"]
    ) -> Float[Array, "date row"]:
        """Each flow's part of slopes · `summed`, for flows of one owner."""
        by_term = _members(flows, 0, 1).T @ slopes.reshape(-1, self.length)
        terms = self.terms(flows.value, flows.decay)
        return np.einsum("drm,mdr->dr", by_term.reshape(*flows.value.shape, -1), terms)


def _members(flows: FlowTerms, owner: Array, owners: int) -> csc_array:
    """[date × owner × figure, date × row]: the multiple of each flow that is in each figure."""
    (dates, rows), multiples = flows.value.shape, SparseRows.of(flows.multiples)
    first = ((np.arange(dates)[:, None] * owners + owner) * multiples.figures).astype(np.int32)
    shape = dates, rows, len(multiples.parts)
    amounts, figures = np.empty(shape), np.empty(shape, np.int32)
    for number, (figure, amount) in enumerate(multiples.parts):
        amounts[..., number], figures[..., number] = amount, first + figure
    starts = shape[2] * np.arange(dates * rows + 1, dtype=np.int32)
    size = dates * owners * multiples.figures, dates * rows
    return csc_array((amounts.ravel(), figures.ravel(), starts), shape=size)


def hermite(offset: Array, deviation: Array, length: int, scale: Array = 1.0) -> Array:
    """[power, *state]: `scale` times He_m(offset / deviation)."""
    score = offset * safe_ratio(1.0, np.asarray(deviation)).astype(offset.dtype)
    basis = np.empty((length, *score.shape), offset.dtype)
    basis[0] = scale
    for power in range(1, length):
        np.multiply(basis[power - 1], score, out=basis[power])
        if power > 1:
            basis[power] -= (power - 1) * basis[power - 2]
    return basis
