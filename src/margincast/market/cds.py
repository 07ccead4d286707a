"""Default intensities from the par spreads of credit default swaps.

Each swap starts today, and pays its spread every quarter on ACT/360, accrued up to a default. A
default is taken to fall in the middle of its quarter. The intensity is constant between the swaps'
maturities, and after the last.
"""

from collections.abc import Callable, Mapping

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError
from margincast.market.steps import Steps

_QUARTER, _ACCRUAL_A_YEAR = 0.25, 365 / 360
_MOST_INTENSITY = 10.0


def implied_intensity(
    spreads: Mapping[float, float], recovery: Steps, log_discount: Callable[[Array], Array]
) -> Steps:
    """`spreads` are by maturity in years, the shortest first."""
    from scipy.optimize import brentq

    maturities, found = np.array(list(spreads)), list[float]()

    def value(intensity: float, maturity: float) -> float:
        """To the buyer of protection on a notional of 1, with this as the last intensity."""
        curve = Steps(maturities[: len(found)], np.array([*found, intensity]))
        edges = np.linspace(0.0, maturity, max(round(maturity / _QUARTER), 1) + 1)
        middles, alive = (edges[1:] + edges[:-1]) / 2, np.exp(-curve.integral(edges))
        on_default = -np.diff(alive) * np.exp(log_discount(middles))
        on_survival = alive[1:] * np.exp(log_discount(edges[1:]))
        annuity = _ACCRUAL_A_YEAR * np.diff(edges) @ (on_survival + on_default / 2)
        return float((1 - recovery.at(middles)) @ on_default - spreads[maturity] * annuity)

    for maturity in spreads:
        if not value(0.0, maturity) <= 0 < value(_MOST_INTENSITY, maturity):
            raise InputError(
                f"no intensity from 0 to {_MOST_INTENSITY:g} gives the spread at {maturity:.3g} "
                "years: check it against the shorter quotes and the recovery"
            )
        found.append(brentq(value, 0.0, _MOST_INTENSITY, args=(maturity,), xtol=1e-14))
    return Steps(maturities[:-1], np.array(found))
