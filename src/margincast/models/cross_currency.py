"""A Gaussian short rate in each currency and lognormal FX, under the home risk-neutral measure.

X_c is the home price of a unit of currency c. Then dX_c / X_c = (r_home - r_c) dt + v_c dW, and
x_c gains the drift -ρ(x_c, X_c) σ_c v_c, which makes foreign bonds times X_c martingales.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float


class Fx(NamedTuple):
    spots: Float[Array, " foreign"]  # units of the run's currency for one of each other
    volatilities: Float[Array, " foreign"]
    correlation: Float[Array, "driver driver"]  # every short rate, home first, then every FX rate
    start: Array = np.float64(0.0)  # years; no FX rate has any volatility before it
