"""The Nelson-Siegel curve that is nearest to another, by least squares on zero rates."""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.market.curves import Curve, Svensson, TableCurve

_SMOOTH_CURVE_TIMES = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_SCALES = np.geomspace(0.05, 30, 60)  # years: where a fitted λ is looked for


class NelsonSiegelFit(NamedTuple):
    curve: Svensson
    times: Array
    errors: Array  # the fitted zero rate less the given one, at each time

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @property
    def max_error(self) -> float:
        return float(np.max(np.abs(self.errors)))


def fit_nelson_siegel(curve: Curve, scale: float | None) -> NelsonSiegelFit:
    """Fits at a table's pillars, with equal weights. With no `scale`, λ is fitted too."""
    times = curve.times if isinstance(curve, TableCurve) else _SMOOTH_CURVE_TIMES
    needed = 3 if scale else 4
    if len(times) < needed:
        raise InputError(f"a fit needs {needed} pillars or more, and the curve has {len(times)}")
    zero_rates = -curve.log_discount(times) / times

    def fit(scale: float) -> NelsonSiegelFit:
        unit_curves = Svensson(*np.eye(3))._replace(scale=scale)
        loadings = -unit_curves.log_discount(times[:, None]) / times[:, None]
        betas = np.linalg.lstsq(loadings, zero_rates)[0]
        fitted = Svensson(*betas.tolist())._replace(scale=scale)
        return NelsonSiegelFit(fitted, times, loadings @ betas - zero_rates)

    if scale:
        return fit(scale)
    from scipy.optimize import minimize_scalar

    # The error has several local minima in λ, so a grid picks the one to refine.
    best = int(np.argmin([fit(scale).rmse for scale in _SCALES]))
    bounds = _SCALES[max(best - 1, 0)], _SCALES[min(best + 1, len(_SCALES) - 1)]
    found = minimize_scalar(
        lambda scale: fit(scale).rmse ** 2, bounds=bounds, method="bounded", options={"xatol": 1e-9}
    )
    return fit(float(found.x))
