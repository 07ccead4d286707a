"""A curve's past moves, scaled towards today's volatility, as a clearing house takes them."""

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio


def scaled_moves(
    zero_rates: Float[Array, "day tenor"], days: int, decay: float
) -> Float[Array, "scenario tenor"]:
    """Each overlapping move over so many days, times (1 + σ now / σ then) / 2.

    At each tenor σ² is an exponentially weighted mean of the squared moves, each one's own
    included. It starts from their plain mean.
    """
    moves = zero_rates[days:] - zero_rates[:-days]
    variances, variance = np.empty_like(moves), np.mean(moves**2, axis=0)
    for number, move in enumerate(moves):
        variances[number] = variance = decay * variance + (1 - decay) * move**2
    return moves * (1 + np.sqrt(safe_ratio(variance, variances))) / 2
