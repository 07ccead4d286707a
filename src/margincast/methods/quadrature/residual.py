"""The law of what running coupons have locked in, given x(t), under the t-forward measure.

A coupon's log growth is a linear reading of the path, so it is jointly normal with x(t). Given
x(t), what is left of it is the residual. Only a few combinations of the coupons' residuals move
the deltas, so the law is cut to those directions, the most important first.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp

from margincast.arrays import NEGLIGIBLE, Array, Float
from margincast.kernel import PreparedRates
from margincast.methods.quadrature.rule import readings_of
from margincast.models.gaussian import GaussianHorizon, Reading
from margincast.pricers.state import RunningCoupons

# Variance left below this share of the largest is rounding.
_EXHAUSTED = 1e-12


class Residual(NamedTuple):
    """With x = centre + scale × z, a coupon's mean growth is exp(log_mean + slope × z).

    Around that, its log moves by loadings · (independent standard normals).
    """

    log_mean: Float[Array, " slot"]
    slope: Float[Array, " slot"]
    loadings: Float[Array, "direction slot"]


class Directions(NamedTuple):
    """The independent normals that some coupons have set, for further coupons to load on."""

    readings: tuple[Reading, ...]  # which add up to each of those coupons' log growth
    slope: Float[Array, " slot"]
    normals: Float[Array, "direction slot"]  # each, as weights on those coupons' residuals


def direction_count(coupons: RunningCoupons) -> int:
    """The residual moves the deltas in no more ways than there are coupons or deltas."""
    figures, slots = coupons.terms.multiples.shape[-2:]
    return int(min(figures - 1, slots))


def residual_law(
    coupons: RunningCoupons,
    rates: PreparedRates,
    delta_weights: Float[Array, " tenor"],
    earlier: Directions | None,
) -> tuple[Residual, Directions]:
    """On the `earlier` directions first, then on `direction_count` more of its own."""
    horizon, readings = cast(GaussianHorizon, rates.horizon), readings_of(coupons)
    now = Reading(rates.time, jnp.array([1.0, 0.0]), jnp.array([0.0, 1.0]), horizon.known)
    with_state, with_integral = _covariance(horizon, readings, (now,)).T
    slope = with_state / jnp.where(horizon.scale > 0, horizon.scale, 1.0)
    covariance = _covariance(horizon, readings, readings) - jnp.outer(slope, slope)
    # The forward measure shifts each Gaussian by minus its covariance with ∫x.
    log_mean = jnp.diag(covariance) / 2 - with_integral
    effects, count = _effects(coupons, horizon.scale, delta_weights), direction_count(coupons)
    if earlier is None:
        loadings, normals = _leading(covariance, effects, count)
        return Residual(log_mean, slope, loadings), Directions(readings, slope, normals)
    cross = _covariance(horizon, readings, earlier.readings) - jnp.outer(slope, earlier.slope)
    shared = cross @ earlier.normals.T
    own, normals = _leading(covariance - shared @ shared.T, effects, count)
    law = Residual(log_mean, slope, jnp.concatenate([shared.T, own]))
    return law, _extended(earlier, Directions(readings, slope, normals), shared)


def _covariance(
    horizon: GaussianHorizon, readings: tuple[Reading, ...], others: tuple[Reading, ...]
) -> Float[Array, "slot other"]:
    columns = jax.tree.map(lambda part: part[:, None], readings)
    return sum(horizon.covariance(one, other) for one in columns for other in others)


def _effects(
    coupons: RunningCoupons, scale: Array, delta_weights: Array
) -> Float[Array, "effect slot"]:
    """How each coupon's growth moves the weighted deltas, then how that changes with x."""
    deltas = coupons.terms.figures[1:]
    weighted = deltas * jnp.resize(delta_weights, (len(deltas),))[:, None]
    return jax.lax.stop_gradient(
        jnp.concatenate([weighted, weighted * coupons.terms.decay * scale])
    )


def _leading(
    covariance: Float[Array, "slot slot"], effects: Float[Array, "effect slot"], count: int
) -> tuple[Float[Array, "direction slot"], Float[Array, "direction slot"]]:
    """A pivoted Cholesky factor: each direction is the most variable effect not yet explained."""
    cross = effects @ covariance
    at_first = jnp.sum(cross * effects, axis=1)
    least = jnp.maximum(_EXHAUSTED * jnp.max(at_first), NEGLIGIBLE)

    def explain(left: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        cross, unexplained, variances = left
        pivot = jnp.argmax(variances)
        matters = variances[pivot] > least
        per_deviation = matters / jnp.sqrt(jnp.where(matters, variances[pivot], 1.0))
        loading, normal = cross[pivot] * per_deviation, unexplained[pivot] * per_deviation
        exposure = (effects @ loading)[:, None]
        cross, unexplained = cross - exposure * loading, unexplained - exposure * normal
        return (cross, unexplained, variances - exposure[:, 0] ** 2), (loading, normal)

    loadings, normals = jax.lax.scan(explain, (cross, effects, at_first), length=count)[1]
    return loadings, normals


def _extended(
    earlier: Directions, new: Directions, shared: Float[Array, "slot direction"]
) -> Directions:
    """Over both sets of coupons. A new normal first takes out what the earlier ones explain."""

    def two_readings(readings: tuple[Reading, ...]) -> tuple[Reading, ...]:
        nothing = readings[0]._replace(
            on_state=0.0 * readings[0].time, on_integral=0.0 * readings[0].time
        )
        return (*readings, nothing)[:2]

    both = two_readings(earlier.readings), two_readings(new.readings)
    on_earlier = jnp.vstack([earlier.normals, -new.normals @ shared @ earlier.normals])
    on_new = jnp.pad(new.normals, ((len(earlier.normals), 0), (0, 0)))
    return Directions(
        jax.tree.map(lambda *parts: jnp.concatenate(parts), *both),
        jnp.concatenate([earlier.slope, new.slope]),
        jnp.hstack([on_earlier, on_new]),
    )
