"""The fixed split of a group's threshold that costs least.

A set with the share T posts max(M - T, 0). A further unit of its share saves the cost of all the
states in which M is over T, which falls as T rises. So the best split gives out the threshold in
order of that saving, until each set's last unit saves as much as any other's.
"""

from collections.abc import Mapping

import numpy as np

from margincast.basics.arrays import Array, Float


def best_shares(
    margins: Mapping[str, Float[Array, "date path"]],
    costs: Mapping[str, Float[Array, "date path"]],
    threshold: float,
) -> dict[str, float]:
    """From each set's margin in each state, and the cost of posting a unit of it there.

    Any threshold that no state needs is shared as the rest is.
    """
    steps, savings = [], []
    for name, margin in margins.items():
        order = np.argsort(margin, axis=None)
        steps.append(np.diff(margin.ravel()[order], prepend=0.0))
        savings.append(np.cumsum(costs[name].ravel()[order][::-1])[::-1])
    order = np.argsort(-np.ravel(savings), kind="stable")
    sizes, owners = np.ravel(steps)[order], order // len(steps[0])
    given = np.clip(threshold - (np.cumsum(sizes) - sizes), 0.0, sizes)
    shares = np.bincount(owners, given, len(margins)) + 1e-12 * threshold
    return dict(zip(margins, (threshold * shares / shares.sum()).tolist(), strict=True))
