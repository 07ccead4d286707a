"""The law of what running coupons have locked in, given x(t), under the t-forward measure.

A coupon's log growth is a linear reading of the path, so it is jointly normal with x(t). Given
x(t), what is left of it is the residual. Only a few combinations of the coupons' residuals move
the deltas, so the law is cut to those directions, the most important first.

The coupons' covariance matrix is never formed. For an earlier reading i and a later one j it is
u_i · v_j, where u is a reading's covariance with x and ∫x on the date itself. So a product with it
is two running sums over the readings in order of time.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import NEGLIGIBLE, Array, Float, safe_ratio
from margincast.models.gaussian import GaussianHorizon, Reading, decay_integral
from margincast.pricing.tables.states import StretchRates
from margincast.pricing.valuation.formulas import RunningCoupons

# Variance left below this share of the largest moves a margin by less than that share.
_EXHAUSTED = 1e-7


class Residual(NamedTuple):
    """With x = centre + scale × z, a coupon's mean growth is exp(log_mean + slope × z).

    Around that, its log moves by loadings · (independent standard normals).
    """

    log_mean: Float[Array, "date slot"]
    slope: Float[Array, "date slot"]
    loadings: Float[Array, "date direction slot"]


class _Readings(NamedTuple):
    """Each coupon has two, the second of them no earlier than the first."""

    time: Float[Array, "date 2 slot"]
    as_earlier: Float[Array, "2 date 2 slot"]  # u
    as_later: Float[Array, "2 date 2 slot"]  # v


def residual_law(
    books: Sequence[Sequence[RunningCoupons]],
    rates: StretchRates,
    delta_weights: Float[Array, " tenor"],
) -> Residual:
    """Of all these books' coupons, with their slots side by side."""
    every = [coupons for book in books for coupons in book]
    horizon = cast(GaussianHorizon, rates.horizon)
    parts = [_separated(coupons, rates.time[:, None], horizon.a[:, None]) for coupons in every]
    readings = _Readings(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))
    _, earlier, later = readings
    with_state, with_integral = earlier.sum(axis=2)
    slope = safe_ratio(with_state, horizon.scale[:, None])
    variance = np.sum(earlier * later, axis=(0, 2))
    variance += 2 * np.sum(earlier[:, :, 0] * later[:, :, 1], axis=0)
    # The forward measure shifts each Gaussian by minus its covariance with ∫x.
    log_mean = (variance - slope**2) / 2 - with_integral
    deltas = _each_apart(
        [np.concatenate([one.terms.figures[1:] for one in book], -1) for book in books]
    )
    decay = np.concatenate([coupons.terms.decay for coupons in every], axis=-1)
    # How each coupon's growth moves the weighted deltas, and then how that changes with x.
    weighted = deltas * np.resize(delta_weights, len(deltas))[:, None, None]
    weighted = weighted[weighted.any(axis=(1, 2))]
    effects = np.concatenate([weighted, weighted * decay * horizon.scale[:, None]]).swapaxes(0, 1)
    cross = _times_covariance(effects, readings) - effects @ slope[..., None] * slope[:, None]
    return Residual(log_mean, slope, _leading(cross, effects, min(len(deltas), decay.shape[1])))


def _each_apart(deltas: Sequence[Array]) -> Float[Array, "delta date slot"]:
    """Each book's deltas move with its own coupons alone."""
    ends = np.cumsum([one.shape[-1] for one in deltas])
    return np.concatenate(
        [
            np.pad(one, ((0, 0), (0, 0), (end - one.shape[-1], ends[-1] - end)))
            for one, end in zip(deltas, ends, strict=True)
        ]
    )


def _separated(coupons: RunningCoupons, now: Array, a: Array) -> _Readings:
    def of(reading: Reading) -> tuple[Array, Array, Array]:
        time, on_state, on_integral, known = reading
        kept, b = np.exp(-a * (now - time)), decay_integral(a, now - time)
        with_state = on_state * known.state + on_integral * known.cross
        with_integral = on_state * known.cross + on_integral * known.integral
        earlier = np.stack([with_state * kept, with_state * b + with_integral])
        return time, earlier, np.stack([safe_ratio(on_state - on_integral * b, kept), on_integral])

    first, *others = _readings_of(coupons)
    second = others[0] if others else first._replace(on_state=0.0 * first.on_state)
    return _Readings(*(np.stack(pair, axis=-2) for pair in zip(of(first), of(second), strict=True)))


def _times_covariance(
    effects: Float[Array, "date effect slot"], readings: _Readings
) -> Float[Array, "date effect slot"]:
    """The covariance of each effect with each coupon's log growth."""
    dates, count, slots = effects.shape
    # A term coupon has one reading, of x alone.
    each = 2 if readings.as_later[:, :, 1].any() else 1
    order = np.argsort(readings.time[:, :each].reshape(dates, -1), axis=1, kind="stable").T
    date = np.arange(dates)
    weights = effects[date, :, order % slots]  # [reading, date, effect]
    found = np.zeros_like(weights)
    for both in zip(readings.as_earlier[:each], readings.as_later, strict=False):
        earlier, later = (part.reshape(dates, -1)[date, order, None] for part in both)
        found += _running_sums(weights * earlier) * later
        found[:-1] += _running_sums((weights * later)[:0:-1])[::-1] * earlier[:-1]
    found = found[np.argsort(order, axis=0), date].reshape(each, slots, dates, count)
    return found.sum(axis=0).transpose(1, 2, 0)


def _running_sums(rows: Array) -> Array:
    """In place, down the first axis. `np.cumsum` takes one number at a time, and is far slower."""
    for earlier, later in pairwise(rows):
        later += earlier
    return rows


def _leading(
    cross: Float[Array, "date effect slot"], effects: Float[Array, "date effect slot"], most: int
) -> Float[Array, "date direction slot"]:
    """A pivoted Cholesky factor: each direction is the most variable effect not yet explained."""
    variances, date = np.sum(cross * effects, axis=-1), np.arange(len(cross))
    least = np.maximum(_EXHAUSTED * variances.max(axis=1, initial=0.0), NEGLIGIBLE)
    loadings: list[Array] = []
    while len(loadings) < most and (variances > least[:, None]).any():
        pivot = variances.argmax(axis=1)
        largest = variances[date, pivot]
        per_deviation = (largest > least) / np.sqrt(np.maximum(largest, least))
        loadings.append(cross[date, pivot] * per_deviation[:, None])
        exposure = effects @ loadings[-1][..., None]
        cross, variances = (
            cross - exposure * loadings[-1][:, None],
            variances - exposure[..., 0] ** 2,
        )
    return np.stack(loadings or [np.zeros(cross.shape[::2])], axis=1)


def _readings_of(coupons: RunningCoupons) -> tuple[Reading, ...]:
    """The readings of the path that add up to each coupon's locked log growth."""
    at_reset, compounding = cast(GaussianHorizon, coupons.at_reset).known, coupons.compounding
    nothing = 0.0 * coupons.reset
    if compounding is None:
        return (Reading(coupons.reset, coupons.on_reset, nothing, at_reset),)
    at_until = cast(GaussianHorizon, compounding.at_until).known
    return (
        Reading(coupons.reset, coupons.on_reset, -compounding.applies, at_reset),
        Reading(compounding.until, nothing, compounding.applies, at_until),
    )
