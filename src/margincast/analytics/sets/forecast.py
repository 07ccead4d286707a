"""When each group may pass its threshold, and how much collateral the whole run may need.

Every group has been valued on the same whole paths, so their margins can be added path by path.
"""

from collections.abc import Sequence

import numpy as np

from margincast.analytics.sets.figures import GroupForecast
from margincast.basics.arrays import Array, Float
from margincast.methods.profile import LEVELS
from margincast.netting.job import Job

_MOST_PATHS, _FEWEST_PATHS = 1 << 16, 128
_MOST_KEPT = 1 << 23  # dates × paths, over all the groups


def forecast_paths(groups: int, dates: int) -> int:
    """As many as each group may keep its margin on."""
    paths = 1 << max(_MOST_KEPT // (groups * dates), 1).bit_length() - 1
    return min(max(paths, _FEWEST_PATHS), _MOST_PATHS)


def group_forecast(job: Job, gross: Float[Array, "date path"], dates: int) -> GroupForecast:
    """For the job of one group, from its margin before the threshold. That is 0 on later dates."""
    gross = _on_dates(gross, dates)
    is_above = gross > job.margin.threshold
    return GroupForecast(
        id=job.group,
        netting_sets=job.netting_sets,
        threshold=job.margin.threshold,
        margin_today=float(gross[0, 0]),
        above=is_above.mean(axis=1),
        crossed=np.logical_or.accumulate(is_above).mean(axis=1),
        paths=gross.shape[1],
        quantiles=quantiles_by_date(gross),
    )


def added_on_paths(samples: Sequence[Float[Array, "_ _"]], dates: int) -> Float[Array, "date path"]:
    """On the paths that they all have. One with a single path is the same on every path."""
    paths = min((one.shape[1] for one in samples if one.shape[1] > 1), default=1)
    return sum((_on_dates(one[:, :paths], dates) for one in samples), np.zeros((dates, paths)))


def quantiles_by_date(sample: Float[Array, "date path"]) -> dict[float, Array]:
    return dict(zip(LEVELS, np.quantile(sample, LEVELS, axis=1).astype(float), strict=True))


def _on_dates(sample: Array, dates: int) -> Array:
    return np.pad(sample, ((0, dates - len(sample)), (0, 0)))
