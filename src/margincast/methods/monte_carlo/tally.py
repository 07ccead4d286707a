"""What some paths of one stretch give, in a form that further paths add to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import added, concatenate, mapped
from margincast.measures.base import BEFORE_THRESHOLD, SLIGHT, Figures, total
from margincast.paths.normals import GROUPS

_TAIL = 32  # one path in so many counts as the upper tail


def standard_error(group_means: Float[Array, "*date group"]) -> Float[Array, "*date"]:
    return group_means.std(axis=-1, ddof=1) / np.sqrt(group_means.shape[-1])


class Tally(NamedTuple):
    """Discounted sums over the paths, each path counted as often as its run has lanes.

    A run on more lanes has that many more independent paths, and so that much less noise in MVA.
    """

    paths: float  # of the paths on each date, so weighted
    by_group: Float[Array, "date group"]
    figure_groups: dict[str, Float[Array, "date group"]]
    # Under a threshold that no path reached: what the paths' upper tail suggests lies beyond it.
    unseen: Float[Array, " date"]
    gross: Float[Array, " date"]  # of the measure before any threshold
    above: Float[Array, " date"]  # of the paths that are over that threshold, not discounted
    shares: Float[Array, "date column"]  # of any `Attribution`, and otherwise one column of 0

    @classmethod
    def of(
        cls, figures: Figures, discounts: Float[Array, "date path"], lanes: int, threshold: Array
    ) -> "Tally":
        """Adds up one block of paths, discounted. `figures` are those of `Measure.with_gross`."""
        (dates, paths), figures = discounts.shape, dict(figures)
        before = figures.pop(BEFORE_THRESHOLD, None)
        discounts = lanes * discounts.astype(float)
        grouped = discounts.reshape(dates, -1, GROUPS)
        by_figure = {
            name: np.einsum("dpg,dpg->dg", one.reshape(grouped.shape), grouped)
            for name, one in figures.items()
        }
        by_group = total(by_figure)
        unseen, gross, above = np.zeros(dates), by_group.sum(axis=1), np.full(dates, paths)
        if before is not None:
            if (is_rare := gross == 0).any():
                beyond = _beyond(np.minimum(before[is_rare].astype(float) - threshold, 0.0))
                unseen[is_rare] = beyond * discounts[is_rare].sum(axis=1)
            gross, above = np.einsum("dp,dp->d", before, discounts), np.sum(before > threshold, 1)
        sums = unseen, gross, float(lanes) * above, np.zeros((dates, 1))
        return cls(float(lanes * paths), by_group, by_figure, *sums)

    def plus(self, other: "Tally") -> "Tally":
        by_figure = {
            name: self.figure_groups.get(name, 0.0) + other.figure_groups.get(name, 0.0)
            for name in self.figure_groups | other.figure_groups
        }
        sums = added(self[3:], other[3:])
        return Tally(self.paths + other.paths, self.by_group + other.by_group, by_figure, *sums)

    @property
    def by_figure(self) -> dict[str, Float[Array, " date"]]:
        """The parts of the mean."""
        return {name: one.sum(axis=1) / self.paths for name, one in self.figure_groups.items()}

    @property
    def group_means(self) -> Float[Array, "date group"]:
        return self.by_group * (GROUPS / self.paths)

    @property
    def mean(self) -> Float[Array, " date"]:
        return self.by_group.sum(axis=1) / self.paths

    @property
    def peak(self) -> float:
        """That each date's error is held against."""
        return float(max(abs(self.mean).max(), SLIGHT * abs(self.gross).max() / self.paths))

    @property
    def missed(self) -> Float[Array, " date"]:
        """The size of a mean of which the paths saw nothing, as they then have no scatter."""
        return self.unseen / self.paths * (self.mean == 0)

    @property
    def error(self) -> Float[Array, " date"]:
        return standard_error(self.group_means) + self.missed


def joined_tallies(tallies: Sequence[Tally]) -> Tally:
    """Of several stretches, one after another, as their means."""
    names = dict.fromkeys(name for tally in tallies for name in tally.figure_groups)
    means = [
        mapped(
            lambda sums, paths=tally.paths: sums / paths,
            tally._replace(
                figure_groups={
                    name: tally.figure_groups.get(name, 0 * tally.by_group) for name in names
                }
            )[1:],
        )
        for tally in tallies
    ]
    return Tally(1.0, *concatenate(means))


def _beyond(excess: Float[Array, "date path"]) -> Float[Array, " date"]:
    """E[max(excess, 0)], if the largest of these negative amounts fall off exponentially."""
    count = max(excess.shape[1] // _TAIL, 2)
    top = np.sort(np.partition(excess, -count - 1, axis=1)[:, -count - 1 :], axis=1)
    scale = np.maximum(top[:, 1:].mean(axis=1) - top[:, 0], 1e-300)
    return count / excess.shape[1] * scale * np.exp(np.maximum(top[:, 0], -1e3 * scale) / scale)
