"""A Gaussian short rate in each currency and lognormal FX, under the home risk-neutral measure.

X_c is the home price of a unit of currency c. Then dX_c / X_c = (r_home - r_c) dt + v_c dW, and
x_c gains the drift -ρ(x_c, X_c) σ_c v_c, which makes foreign bonds times X_c martingales.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from margincast.arrays import Array, Float, namespace, scan
from margincast.models.base import Model, Paths
from margincast.models.gaussian import GaussianDynamics, advance, decay_integral, step_starts

# Gauss-Legendre on one step: exact to rounding while a × step stays below about 10.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_FEW_NODES = np.polynomial.legendre.leggauss(6)
# Variance left below this share of a variable's own is rounding: it depends on those before it.
DEPENDENT = 1e-12


class Fx(NamedTuple):
    spots: Float[Array, " foreign"]  # units of the run's currency for one of each other
    volatilities: Float[Array, " foreign"]
    correlation: Float[Array, "driver driver"]  # every short rate, home first, then every FX rate
    start: Array = np.float64(0.0)  # years; no FX rate has any volatility before it


def normals_a_step(currencies: int) -> int:
    """The first 2n - 1 move the rates and FX. The other n are what is left of each ∫x."""
    return 3 * currencies - 1


def volatility_changes(models: Sequence[Model]) -> Float[Array, " time"]:
    """The times at which a joint step must end."""
    return np.concatenate([cast(GaussianDynamics, one.dynamics).sigma.breaks for one in models])


class JointSteps(NamedTuple):
    """The law of each step. It is the same on every path, and dear to form in many currencies."""

    loadings: Float[Array, "step shock shock"]  # of each shock, on the step's normals
    shifts: Float[Array, "step shock"]
    decays: Float[Array, "step currency 1"]  # B over the step
    trends: Float[Array, "step foreign"]  # the part of ln(X / spot) that is certain


def joint_steps(models: Sequence[Model], fx: Fx, times: Float[Array, " step"]) -> JointSteps:
    """Every model must have `Ability.JOINT_STEPS`. The steps are exact, provided that no σ changes
    inside one: `volatility_changes` gives those times.
    """
    gaussians = [cast(GaussianDynamics, model.dynamics) for model in models]
    covariance = _step_covariance(gaussians, fx, times)
    xp = namespace(covariance)
    # The change of measure shifts a foreign rate's shocks by minus their covariance with its FX.
    shifts = xp.einsum("ijs,ij->si", covariance, _own_fx(len(models)))
    decays = decay_integral(_reversions(models), (times - step_starts(times))[:, None, None])
    drifts = xp.stack([model.drift_integral(times) for model in models], axis=1)
    variances = fx.volatilities**2 * xp.maximum(times - fx.start, 0.0)[:, None]
    trends = drifts[:, :1] - drifts[:, 1:] - variances / 2
    return JointSteps(xp.moveaxis(cholesky(covariance), -1, 0), shifts, decays, trends)


def _reversions(models: Sequence[Model]) -> Float[Array, "currency 1"]:
    every = [cast(GaussianDynamics, model.dynamics).a for model in models]
    return namespace(*every).stack(every)[:, None]


def simulate_jointly(
    models: Sequence[Model], fx: Fx, times: Array, normals: Array
) -> tuple[list[Paths], Array]:
    """Each currency's paths and ln(X / spot) [time, foreign, path], from 3n - 1 normals a step."""
    xp, count, a = namespace(normals), len(models), _reversions(models)

    # One loop for all the drivers: each pass over the whole arrays would cost as much again.
    def step(now: tuple[Paths, Array], given: tuple[Array, ...]) -> tuple[Any, tuple[Array, ...]]:
        lower, shift, b, trend, number = given
        to_state, to_fx, to_integral = xp.split(
            lower @ normals[:, number] - shift[:, None], [count, 2 * count - 1]
        )
        later, noise = advance(a, b, now[0], Paths(to_state, to_integral)), now[1] + to_fx
        log_growth = trend[:, None] + later.integral[0] - later.integral[1:] + noise
        return (later, noise), (log_growth, *later.state, *later.integral)

    origin = xp.zeros((count, normals.shape[-1]))
    steps = *joint_steps(models, fx, times), xp.arange(len(times))
    log_fx, *parts = scan(step, (Paths(origin, origin), origin[1:]), steps)[1]
    return [Paths(*pair) for pair in zip(parts[:count], parts[count:], strict=True)], log_fx


def _own_fx(count: int) -> Array:
    """[shock, shock]: 1 where the first moves a foreign x or ∫x, and the second is its FX."""
    marks, foreign = np.zeros((normals_a_step(count),) * 2), np.arange(1, count)
    marks[foreign, count - 1 + foreign] = marks[2 * count - 1 + foreign, count - 1 + foreign] = 1
    return marks


def gauss_legendre(length: Float[Array, "*span"], *a: Array) -> tuple[Array, Array]:
    """Nodes and weights [*span, node] that integrate from 0 to each length.

    Given the mean reversions `a`, it takes a quarter of the nodes where those are as exact.
    """
    half, nodes, weights = length[..., None] / 2, _NODES, _WEIGHTS
    if a and namespace(length, *a) is np and np.max(np.abs(a)) * np.max(length, initial=0) < 0.5:
        nodes, weights = _FEW_NODES
    return half * (1 + nodes), half * weights


def _step_covariance(gaussians: Sequence[GaussianDynamics], fx: Fx, times: Array) -> Array:
    """[shock, shock, step] of each x, then each ln X, then each ∫x."""
    xp, count = namespace(times, *fx), len(gaussians)
    ends = xp.maximum(times, fx.start)
    to_go, weights = gauss_legendre(ends - xp.maximum(step_starts(times), fx.start))
    sigmas = [dynamics.sigma.at(times)[:, None] for dynamics in gaussians]
    kernels = xp.stack(
        [sigma * xp.exp(-one.a * to_go) for one, sigma in zip(gaussians, sigmas, strict=True)]
        + [volatility + 0.0 * to_go for volatility in fx.volatilities]
        + [
            sigma * decay_integral(one.a, to_go)
            for one, sigma in zip(gaussians, sigmas, strict=True)
        ]
    )
    drivers = np.append(np.arange(2 * count - 1), np.arange(count))
    overlap = xp.einsum("isq,jsq->ijs", kernels * weights, kernels)
    return overlap * fx.correlation[drivers][:, drivers][..., None]


def cholesky(covariance: Array) -> Array:
    """Lower factors [row, column, step], also where a matrix is singular, as at σ = 0 or ρ = 1."""
    xp = namespace(covariance)

    def eliminate(rest: Array, given: tuple[Array, Array]) -> tuple[Array, tuple[Array]]:
        k, variance = given
        free = rest[k, k] > DEPENDENT * variance
        column = free * rest[k] / xp.sqrt(xp.where(free, rest[k, k], 1.0))
        return rest - column[:, None] * column, (column,)

    order = xp.arange(len(covariance))
    return xp.swapaxes(scan(eliminate, covariance, (order, covariance[order, order]))[1][0], 0, 1)
