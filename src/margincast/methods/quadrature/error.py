"""From figures at the nodes to their mean and its error.

The nodes form eight interleaved rules. How far these disagree gives the error that comes from
kinks in x, and the error from sampling the residual.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, safe_ratio
from margincast.errors import warn
from margincast.measures.base import Figures, total
from margincast.methods.profile import Profile
from margincast.methods.quadrature.rule import RULES
from margincast.runtime.progress import Progress, part_of

# At one kink the eight rules' mean is at least 48 times closer than the worst of them.
_KINK_GAIN = 4.0
_STANDARD_ERRORS = 4.0
# A block can miss a kink beyond two residual deviations, worth this share of `tail_weight`.
_UNSEEN_TAIL = 0.15
# A disagreement can vanish by chance, so no estimate is below this share of the tolerance.
_ERROR_FLOOR = 0.01
_REFINEMENTS = (1, 4, 16, 64, 256, 1024)  # blocks a date


class RuleSums(NamedTuple):
    """Weighted sums over each rule's nodes. Those of several blocks add."""

    weight: Float[Array, "*date rule"]
    at_mean: Float[Array, "*date rule"]  # of the measure, with the residual at its mean
    # Large where the residual moves a figure by much of itself, so that a kink lies in its tails.
    tail_weight: Float[Array, "*date rule"]
    figures: dict[str, Float[Array, "*date rule"]]  # averaged over the residual's pair

    def estimate(self, blocks: int) -> tuple[dict[str, Array], Float[Array, "*date"]]:
        """Each figure's mean under the forward measure, and the error of their total."""
        by_rule = self.at_mean / self.weight
        kinks = np.abs(by_rule - by_rule.mean(axis=-1, keepdims=True)).max(axis=-1) / _KINK_GAIN
        residual_effects = (total(self.figures) - self.at_mean) / self.weight
        sampling = _STANDARD_ERRORS * residual_effects.std(axis=-1, ddof=1) / np.sqrt(RULES)
        unseen = _UNSEEN_TAIL / blocks * np.mean(self.tail_weight / self.weight, axis=-1)
        weight = self.weight.sum(axis=-1)
        means = {name: sums.sum(axis=-1) / weight for name, sums in self.figures.items()}
        return means, kinks + sampling + unseen


def summed_by_rule(figures: Figures, weights: Float[Array, "*date node"]) -> RuleSums:
    """Each figure is [3, *date, node]: at the residual's mean, its draw and the draw's mirror."""
    at_mean = total(figures)[0]
    pairs = [(figure[1] + figure[2]) / 2 for figure in figures.values()]
    weighted = weights * np.stack([np.ones_like(at_mean), at_mean, _tail_weight(figures), *pairs])
    sums = weighted @ np.tile(np.eye(RULES), (weights.shape[-1] // RULES, 1))
    return RuleSums(sums[0], sums[1], sums[2], dict(zip(figures, sums[3:], strict=True)))


def _tail_weight(figures: Figures) -> Float[Array, "*node"]:
    """Σ swing² / (size + swing) over the figures: each can have a kink where it is near 0.

    Where they offset, as the margins before and after a small trade do, so do their kinks.
    """
    sizes = [abs(figure[0]) for figure in figures.values()]
    swings = [_swing(figure) for figure in figures.values()]
    tail_weight = sum(
        safe_ratio(swing**2, size + swing) for size, swing in zip(sizes, swings, strict=True)
    )
    if len(figures) == 1:
        return tail_weight
    whole = total(figures)
    return np.minimum(
        tail_weight, _swing(whole) + tail_weight * safe_ratio(abs(whole[0]), sum(sizes))
    )


def _swing(figure: Float[Array, "3 ..."]) -> Array:
    """How far the residual moves the figure."""
    return abs(figure[1] - figure[2]) / 2


def floored(error: Array, mean: Array, tolerance: float) -> Float[Array, " date"]:
    """The errors, raised to a share of the tolerance on each date that has a figure."""
    return np.where(mean != 0, np.maximum(error, _ERROR_FLOOR * tolerance * abs(mean).max()), error)


def peak_of(by_figure: dict[str, Array]) -> float:
    """Of the total or, for a difference, of the larger of its two sides."""
    return float(max(abs(profile).max() for profile in (total(by_figure), *by_figure.values())))


def converged(
    sums_on: Callable[[Array, int, Progress], RuleSums],
    discounts: Float[Array, " date"],
    weights: Float[Array, " date"],
    tolerance: float,
    progress: Progress,
    least_peak: float,
) -> Profile:
    """Each date starts with one block of nodes, and is refined fourfold until its error is within
    the `tolerance`, as a share of the peak. `sums_on` takes some dates and a number of blocks.
    """
    by_figure: dict[str, Array] = {}
    error, used = np.zeros(len(discounts)), np.zeros(len(discounts), dtype=np.int64)
    rough = np.arange(len(discounts))
    for level, blocks in enumerate(_REFINEMENTS):
        stage = part_of(progress, 1 - 0.5**level, 1 - 0.5 ** (level + 1))
        means, errors = sums_on(rough, blocks, stage).estimate(blocks)
        for name, mean in means.items():
            by_figure.setdefault(name, np.zeros(len(discounts)))[rough] = discounts[rough] * mean
        error[rough], used[rough] = discounts[rough] * errors, blocks
        peak = max(peak_of(by_figure), least_peak)
        rough = np.flatnonzero(error > tolerance * peak)
        if not rough.size:
            break
    else:
        warn(
            f"quadrature reached {error.max() / peak:.1e} of the peak, short of the tolerance "
            f"of {tolerance:g}, on {rough.size} dates: the reported errors show where"
        )
    return profile_of(by_figure, error, weights, used, tolerance)


def profile_of(
    by_figure: dict[str, Array], error: Array, weights: Array, blocks: Array, tolerance: float
) -> Profile:
    """From discounted means and errors. The errors on different dates may share a sign."""
    mean = total(by_figure)
    error = floored(error, mean, tolerance)
    return Profile(mean, error, by_figure, float(np.abs(weights) @ error), blocks=blocks)
