"""SIMM's twelve tenors, and the tents that share a time between them."""

import numpy as np

from margincast.basics.arrays import Array, Float, namespace, over_states

TENOR_LABELS = ("2w", "1m", "3m", "6m", "1y", "2y", "3y", "5y", "10y", "15y", "20y", "30y")
TENOR_YEARS = (14 / 365, 1 / 12, 1 / 4, 1 / 2, 1.0, 2.0, 3.0, 5.0, 10.0, 15.0, 20.0, 30.0)
TENORS = np.array(TENOR_YEARS)
BASIS_POINT = 1e-4


def tents(
    lengths: Float[Array, "*item"], knots: Float[Array, " knot"]
) -> Float[Array, " knot *item"]:
    """Each knot's share of each length of time, in years. The shares add up to 1.

    A tent is 1 at its own knot and falls linearly to 0 at its neighbours. The first and the last
    stay at 1 outside the knots.
    """
    xp = namespace(lengths, knots)
    edges = over_states(xp.concatenate([knots[:1] - 1, knots, knots[-1:] + 1]), lengths)
    inside = xp.clip(lengths, knots[0], knots[-1])
    rising = (inside - edges[:-2]) * (1 / (edges[1:-1] - edges[:-2]))
    falling = (edges[2:] - inside) * (1 / (edges[2:] - edges[1:-1]))
    return xp.maximum(xp.minimum(rising, falling), 0.0)
