"""From a problem to a network and its errors: labels, fresh states, then rounds of training.

The engine's work comes first, as it is spread over forks, which JAX would rule out.
"""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from margincast.network.anchor import Anchor
from margincast.network.dataset import (
    MANY_PATHS,
    PATHS_A_LABEL,
    PROBES,
    SINGLE_PATH,
    STOPPING,
    TRAINING,
    gather,
    labeller,
)
from margincast.network.fresh import Fresh, converged_at, fresh_states, sampled_at
from margincast.network.labels import Shard
from margincast.network.model import SetNetwork, Validation
from margincast.network.probes import anchor_of, probe
from margincast.network.problem import Problem
from margincast.network.samples import Recipe, Round
from margincast.network.scattered import LANES, Scatter
from margincast.network.training import Settings, Sizes, default_sizes, fit, recipe_for
from margincast.runtime.batches import Batches
from margincast.runtime.progress import no_progress, part_of

# The shares of the time budget by which the labels, then the fresh states, must have been made.
_LABELS_BY, _FRESH_BY = 0.6, 0.75
_PROBE_DATES, _PROBE_PATHS = 12, 512  # of a costly book


class Outcome(NamedTuple):
    sets: tuple[SetNetwork, ...]
    rounds: list[Round]  # of the netting set with the largest MVA
    validation: Validation
    anchor: Anchor
    label_kind: str
    label_count: int
    cuts: list[str]  # what the time budget cut short


class _Stages(NamedTuple):
    opening: Batches
    probing: Batches
    labelling: Batches
    checking: Batches


class _Labelled(NamedTuple):
    """All that the engine gives."""

    recipes: list[Recipe]  # for each netting set
    fresh: Fresh
    anchor: Anchor
    kind: str
    label_count: int


def learn(problem: Problem, settings: Settings, batches: Batches) -> Outcome:
    """`settings` must be settled. Unless the deadline bites, they alone decide the result."""
    started, sizes = time.monotonic(), default_sizes(problem, settings.scatters(problem))
    assert settings.label_count
    sizes = sizes._replace(labels=settings.label_count)

    def stage(start: float, end: float, by: float) -> Batches:
        deadline = started + by * (batches.deadline - started)
        return batches._replace(deadline=deadline, progress=part_of(batches.progress, start, end))

    stages = _Stages(
        stage(0, 0.03, np.inf),
        stage(0.03, 0.05, np.inf),
        stage(0.05, _LABELS_BY, _LABELS_BY),
        stage(_LABELS_BY, _FRESH_BY, _FRESH_BY),
    )
    # Once training has begun, its labels are settled, however few the deadline left.
    most, make = batches.store.recall("label-count"), _on_every_date
    if settings.scatters(problem):
        make = _scattered
    recipes, fresh, anchor, kind, count = make(problem, settings, sizes, stages, most)
    batches.store.keep("label-count", count)
    fits, edges = [], np.linspace(_FRESH_BY, 1, len(recipes) + 1)
    for number, recipe in enumerate(recipes):
        own, now = stage(edges[number], edges[number + 1], 1), time.monotonic()
        deadline = now + (own.deadline - now) / (len(recipes) - number)
        fits.append(
            fit(recipe, own._replace(store=own.store.within(f"{number}"), deadline=deadline))
        )
    validation, by_set = fresh.validations(problem, [one.network for one in fits])
    shortest, checked = (
        min(fits, key=lambda one: (not one.was_cut, len(one.rounds))),
        len(fresh.states),
    )
    cuts = {
        f"{count:,} of {sizes.labels:,} labels": count < sizes.labels,
        f"{len(shortest.rounds):,} of {recipes[0].rounds:,} rounds of training": shortest.was_cut,
        f"{checked} of {sizes.fresh} fresh states": checked < sizes.fresh,
    }
    sets = tuple(
        SetNetwork(funding, one.network, errors.likely_worst_mva_error)
        for funding, one, errors in zip(problem.sets, fits, by_set, strict=True)
    )
    largest = fits[np.argmax([np.abs(one.mva).sum() for one in by_set])]
    return Outcome(sets, largest.rounds, validation, anchor, kind, count, [*filter(cuts.get, cuts)])


def _on_every_date(
    problem: Problem, settings: Settings, sizes: Sizes, stages: _Stages, most: int | None
) -> _Labelled:
    seed, clean = settings.seed, labeller(problem, single_path=False)
    source = labeller(problem, single_path=settings.labels == SINGLE_PATH)
    stopping = gather(clean, sizes.stopping, seed, STOPPING, stages.opening)
    dates, weights = np.arange(len(problem.times)), problem.weights_in(problem.middle)
    centre = Shard(problem.centre[None], dates, seed, (PROBES,), PATHS_A_LABEL)
    anchor = anchor_of(problem, partial(probe, problem, centre, weights, stages.probing))
    training = gather(source, sizes.labels, seed, TRAINING, stages.labelling, most)
    fresh = converged_at(problem, fresh_states(problem, sizes.fresh, seed), seed, stages.checking)
    recipes = [
        recipe_for(own, held_out, funding.mva_weights, settings, source.kind)
        for funding, own, held_out in zip(problem.sets, training, stopping, strict=True)
    ]
    return _Labelled(recipes, fresh, anchor, source.kind, training[0].size)


def _scattered(
    problem: Problem, settings: Settings, sizes: Sizes, stages: _Stages, most: int | None
) -> _Labelled:
    seed = settings.seed
    scatter = Scatter.after_pilot(problem, seed, stages.opening._replace(progress=no_progress))
    stopping = scatter.gather(sizes.stopping, seed, STOPPING, stages.opening)
    dates = scatter.dates_at(0.5, _PROBE_DATES)
    centre = Shard(problem.centre[None], dates, seed, (PROBES,), _PROBE_PATHS, LANES)
    weights = scatter.weights_on(dates, problem.middle)
    anchor = anchor_of(problem, partial(probe, problem, centre, weights, stages.probing))
    training = scatter.gather(sizes.labels, seed, TRAINING, stages.labelling, most)
    fresh = sampled_at(scatter, fresh_states(problem, sizes.fresh, seed), seed, stages.checking)
    from margincast.network.smoothing import FITS, STEPS, Smoothing

    # The netting sets' errors cancel in their sum as those of several fits do.
    steps, fits = settings.epochs or STEPS, max(FITS // len(problem.sets), 1)
    recipes: list[Recipe] = [
        Smoothing(scatter.of_set(number), own, held_out, steps, seed, fits)
        for number, (own, held_out) in enumerate(zip(training, stopping, strict=True))
    ]
    return _Labelled(recipes, fresh, anchor, MANY_PATHS, training[0].size)
