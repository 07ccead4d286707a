"""The stretches of dates on which a network's labels are simulated, each with paths of its own."""

from collections.abc import Iterable, Sequence

import numpy as np

from margincast.arrays import Array, Float
from margincast.kernel import PathReads
from margincast.methods.monte_carlo.paths import times_to_simulate
from margincast.models.market import Market
from margincast.runtime.padding import round_up
from margincast.runtime.trees import take

STRETCH = 16  # dates


def stretch_times(
    market: Market, reads: Sequence[PathReads], dates: Iterable[Array]
) -> Float[Array, "stretch step"]:
    """The times to simulate for each stretch of `dates`, all filled up to one length."""
    each = [times_to_simulate(market, take(reads, slice(at[0], at[-1] + 1))) for at in dates]
    # Four standard lengths for each doubling, so that books share the compiled kernel.
    longest = max(map(len, each))
    next_power_of_two = 2 ** longest.bit_length()
    steps = round_up(longest, max(4, next_power_of_two // 8))
    return np.stack([np.pad(one, (0, steps - len(one)), mode="edge") for one in each])
