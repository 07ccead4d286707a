"""Today's market, as a scenario with one state. It runs on NumPy, so nothing is compiled."""

import numpy as np

from margincast.methods.monte_carlo.paths import MarketPaths
from margincast.models.base import Paths
from margincast.models.market import Market


def todays_scenario(market: Market, currencies: tuple[str, ...]) -> MarketPaths:
    """One path that has taken no step: every x is 0, and every FX rate is at its spot."""
    origin = Paths(state=np.zeros((1, 1)), integral=np.zeros((1, 1)))
    count = len(currencies)
    return MarketPaths(
        market, currencies, np.zeros(1), [origin] * count, np.zeros((1, count - 1, 1))
    )
