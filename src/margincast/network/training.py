"""The settings of training, their defaults for a problem, and the loop over a recipe's rounds."""

import time
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import InputError, suggest
from margincast.network.cost import is_large, is_plain
from margincast.network.dataset import SINGLE_PATH
from margincast.network.layers import Network
from margincast.network.problem import Problem
from margincast.network.samples import Recipe, Round, Samples
from margincast.network.scattered import states_a_shard
from margincast.runtime.batches import Batches

DEFAULT_BUDGET = 900.0  # seconds
MIN_LABELS, MAX_LABELS, MAX_LABEL_BYTES = 16, 1 << 24, 16 * 10**9
_SECONDS_A_CHECKPOINT = 2.0
# The schedule follows the clock once that runs ahead of the work by this share of its time.
_GRACE = 0.4
# Shards of scattered labels. Each further currency adds interactions to learn. Past so many pricers
# a book has fewer shards, as each one costs more.
_SHARDS_AN_INPUT, _SHARDS, _MANY_PRICERS = (7, 9, 11), (48, 220), 30


class Sizes(NamedTuple):
    labels: int
    single_path_labels: int
    stopping: int
    fresh: int


def default_sizes(problem: Problem, is_scattered: bool = False) -> Sizes:
    if is_scattered:
        positions = (one for member in problem.members for one in member.netted.positions)
        pricers, size = sum(one.layout.in_simm for one in positions), states_a_shard(problem)
        currencies = {name for member in problem.members for name in member.currencies}
        wanted = np.clip(
            _SHARDS_AN_INPUT[: len(currencies)][-1] * len(problem.domain.names), *_SHARDS
        )
        shards = round(wanted * min(_MANY_PRICERS / pricers, 1.0))
        return Sizes(max(shards, MIN_LABELS) * size, 0, 4 * size, 16)
    large = is_large(problem.members)
    single = 1 << 13
    if is_plain(problem.members) and not large:
        single = 1 << 17 if problem.simulates else 1 << 19
    if problem.simulates:
        return Sizes(320, single, 16, 12) if large else Sizes(256, single, 16, 32)
    return Sizes(256, single, 16, 64) if large else Sizes(768, single, 32, 256)


@dataclass(frozen=True)
class Settings:
    """None stands for the default."""

    labels: str | None = None
    recipe: str = "tuned"
    label_count: int | None = None
    epochs: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        named = {"labels": ("auto", SINGLE_PATH), "recipe": ("tuned", "paper")}
        for key, choices in named.items():
            if (value := getattr(self, key)) not in choices and (value or key == "recipe"):
                raise InputError(f"unknown {key} '{value}': {suggest(str(value), choices)}")
        limits = {
            "label_count": (MIN_LABELS, MAX_LABELS),
            "epochs": (1, 10**6),
            "seed": (0, 2**63 - 1),
        }
        for key, (low, high) in limits.items():
            if (value := getattr(self, key)) is None and key != "seed":
                continue
            if not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(
                    f"{key} must be a whole number from {low:,} to {high:,}, not {value}"
                )

    def scatters(self, problem: Problem) -> bool:
        """The paper's network and labels need every date in each state."""
        return problem.is_scattered and self.recipe == "tuned" and self.labels != SINGLE_PATH

    def settled(self, problem: Problem) -> "Settings":
        labels = self.labels or (SINGLE_PATH if self.recipe == "paper" else "auto")
        sizes = default_sizes(problem, self.scatters(problem))
        # Eight times as many is the paper's 2^22, for a book like its own.
        single = sizes.single_path_labels * (8 if self.recipe == "paper" else 1)
        count = int(self.label_count or (single if labels == SINGLE_PATH else sizes.labels))
        if (size := 4 * count * len(problem.sets) * len(problem.times)) > MAX_LABEL_BYTES:
            raise InputError(
                f"label_count: {count:,} labels of {len(problem.times):,} dates take "
                f"{size / 1e9:,.0f} GB, past the limit of {MAX_LABEL_BYTES // 10**9}: use fewer"
            )
        epochs = self.epochs and int(self.epochs)
        return replace(self, labels=labels, label_count=count, epochs=epochs, seed=int(self.seed))


def check_budget(seconds: float) -> None:
    if not (isinstance(seconds, Real) and seconds > 0):
        raise InputError(f"time_budget must be a positive number of seconds, not {seconds}")


def recipe_for(
    training: Samples, stopping: Samples, weights: Array, settings: Settings, kind: str
) -> Recipe:
    if settings.recipe == "paper":
        from margincast.network.paper import EPOCHS, Paper

        return Paper(training, stopping, settings.epochs or EPOCHS, settings.seed)
    from margincast.network.tuned import Tuned, design_for

    design = design_for(training, kind, settings.epochs)
    return Tuned(training, stopping, weights, design, settings.seed)


class Fit(NamedTuple):
    network: Network
    rounds: list[Round]
    was_cut: bool  # by the deadline


def fit(recipe: Recipe, batches: Batches) -> Fit:
    import jax  # only now, as a process that has loaded it can no longer fork

    state, rounds, position, was_cut = recipe.start(), list[Round](), 0.0, False
    if earlier := batches.store.recall("training"):
        (position, was_cut), table, *leaves = earlier
        state = jax.tree.unflatten(jax.tree.structure(state), leaves)
        rounds = [Round(*row) for row in table.tolist()]
    first, started = position, time.monotonic()
    kept = started
    while position < 1 and not (rounds and rounds[-1].has_converged):
        state, latest = recipe.advance(state, len(rounds), float(position))
        if not np.isfinite(latest.stopping_rmse):
            raise InputError("training diverged: try another seed, or narrower ranges in [domain]")
        rounds.append(latest)
        now = time.monotonic()
        spent = (now - started) / max(batches.deadline - started, 1e-9)
        by_clock = first + (1 - first) * (spent - _GRACE) / (1 - _GRACE)
        by_work = len(rounds) / recipe.rounds
        was_cut = was_cut or by_work < (by_clock if recipe.anneals else float(by_clock >= 1))
        position = max(by_work, by_clock, position)
        if now - kept > _SECONDS_A_CHECKPOINT or position >= 1:
            marks = np.array([position, was_cut]), np.array(rounds, dtype=float)
            batches.store.keep("training", [*marks, *map(np.asarray, jax.tree.leaves(state))])
            kept = now
        batches.progress(min(float(position), 1.0))
    return Fit(recipe.finish(state), rounds, bool(was_cut))
