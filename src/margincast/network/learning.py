"""From a problem to a network and its errors: labels, fresh states, then rounds of training.

The engine's work comes first, as it is spread over forks, which JAX would rule out.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.network.anchor import Anchor
from margincast.network.dataset import (
    STOPPING,
    TRAINING,
    converged_at,
    fresh_states,
    gather,
    probe,
)
from margincast.network.labels import MANY_PATHS, SINGLE_PATH, labeller
from margincast.network.layers import Network
from margincast.network.model import Validation
from margincast.network.probes import anchor_of
from margincast.network.problem import Problem
from margincast.network.samples import Recipe
from margincast.network.scattered import states_a_label
from margincast.network.scattered_sets import (
    gather_scattered,
    probe_scattered,
    scattered_check,
    start_scatter,
)
from margincast.network.training import Fit, Settings, default_sizes, fit, recipe_for
from margincast.runtime.batches import Batches
from margincast.runtime.progress import part_of

# The shares of the time budget by which the labels, then the fresh states, must have been made.
_LABELS_BY, _FRESH_BY = 0.6, 0.75


class Outcome(NamedTuple):
    fit: Fit
    validation: Validation
    anchor: Anchor
    label_kind: str
    label_count: int
    cuts: list[str]  # what the time budget cut short


def learn(problem: Problem, settings: Settings, batches: Batches) -> Outcome:
    """`settings` must be settled. Unless the deadline bites, they alone decide the result."""
    wanted = settings.label_count
    assert wanted
    started, seed = time.monotonic(), settings.seed
    sizes = default_sizes(problem, settings.scatters(problem))

    def stage(start: float, end: float, by: float) -> Batches:
        deadline = started + by * (batches.deadline - started)
        return batches._replace(deadline=deadline, progress=part_of(batches.progress, start, end))

    # Once training has begun, its labels are settled, however few the deadline left.
    earlier = batches.store.recall("training")
    most = int(earlier[0][0]) if earlier else None
    opening, probing = stage(0, 0.03, np.inf), stage(0.03, 0.05, np.inf)
    labelling = stage(0.05, _LABELS_BY, _LABELS_BY)
    checking, states = (
        stage(_LABELS_BY, _FRESH_BY, _FRESH_BY),
        fresh_states(problem, sizes.fresh, seed),
    )
    recipe: Recipe
    check: Callable[[Network], Validation]
    if settings.scatters(problem):
        scatter, kind = start_scatter(problem, seed, batches), MANY_PATHS
        held_out = gather_scattered(scatter, sizes.stopping, seed, STOPPING, opening)
        anchor = anchor_of(problem, partial(probe_scattered, scatter, seed, probing))
        each = states_a_label(problem)
        labelled = gather_scattered(scatter, wanted * each, seed, TRAINING, labelling, most)
        check = scattered_check(scatter, states, seed, checking)
        from margincast.network.smoothing import STEPS, Smoothing

        recipe = Smoothing(scatter, labelled, held_out, settings.epochs or STEPS, seed)
        rows = len(labelled.points)
        count = rows // each
    else:
        clean = labeller(problem, single_path=False)
        source = labeller(problem, single_path=True) if settings.labels == SINGLE_PATH else clean
        stopping, kind = gather(clean, sizes.stopping, seed, STOPPING, opening), source.kind
        anchor = anchor_of(problem, partial(probe, clean, seed, probing))
        training = gather(source, wanted, seed, TRAINING, labelling, most)
        dim, uncertainty = converged_at(problem, states, seed, checking)
        check = partial(validate, problem, states, dim, uncertainty)
        recipe = recipe_for(training, stopping, problem.weights, settings, kind)
        rows = count = training.size
    found = fit(recipe, stage(_FRESH_BY, 1, 1), rows)
    validation = check(found.network)
    cuts = {
        f"{count:,} of {wanted:,} labels": count < wanted,
        f"{len(found.rounds):,} of {recipe.rounds:,} rounds of training": found.was_cut,
        f"{len(validation.mva)} of {sizes.fresh} fresh states": len(validation.mva) < sizes.fresh,
    }
    return Outcome(found, validation, anchor, kind, count, [cut for cut in cuts if cuts[cut]])


def validate(
    problem: Problem, states: Array, dim: Array, uncertainty: Array, network: Network
) -> Validation:
    """Against the engine's `dim` in the first of these states, and the error of its MVA."""
    states, reported = states[: len(dim)], problem.grid.reported
    errors = network(problem.domain.to_unit(states)) - dim
    profiles = dim.take(reported, 1), errors.take(reported, 1)
    mva = problem.mva_of(dim, states), problem.mva_of(errors, states)
    return Validation(states, *profiles, *mva, uncertainty)
