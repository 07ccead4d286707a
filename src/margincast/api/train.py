"""`margincast.train`."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Literal

import numpy as np

from margincast.analytics.sets.loop import each_in_turn
from margincast.api.execution import users_code
from margincast.api.incomplete import naming_too
from margincast.api.predict import DimNetwork
from margincast.basics.finite import require_finite
from margincast.errors import InputError, failure_lines, noted_warnings, raise_problems, warn
from margincast.formats.atomic import check_target, write_files
from margincast.netting.job import Job
from margincast.network.learning import Outcome, learn
from margincast.network.problem import Problem, pose_for_network
from margincast.network.samples import Round
from margincast.network.training import DEFAULT_BUDGET, Settings, check_budget
from margincast.run_file.domain import read_domain
from margincast.run_file.load import build_readable_sets, with_all_read
from margincast.run_file.source import RunSource, read_spec
from margincast.runtime.batches import Batches
from margincast.runtime.cluster import connect
from margincast.runtime.execution import Checkpoint
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import no_progress
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.states.fingerprints import book_fingerprint
from margincast.states.posing import with_states
from margincast.stored.checkpoint import open_checkpoint
from margincast.stored.network import network_bytes
from margincast.version import __version__

_DOUBTFUL_MVA_ERROR = 0.01


def train(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    labels: Literal["auto", "single-path"] | None = None,
    recipe: Literal["tuned", "paper"] = "tuned",
    label_count: int | None = None,
    epochs: int | None = None,
    time_budget: float = DEFAULT_BUDGET,
    seed: int = 0,
    cluster: str | None = None,
    report: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> DimNetwork:
    """Train a network that gives each netting set's DIM in any state of the run's `[domain]`.

    Args:
        run: As for `dim`.
        out: The file to write. With it, the same call resumes after an interrupt.
        labels: `auto`, the cleanest for their cost, or the paper's `single-path`. The default is
            `auto`, except for the paper's recipe.
        recipe: `tuned`, or the paper's network and optimiser.
        label_count: How many labels to train on. The default depends on the book.
        epochs: The most passes through the labels. The default depends on the recipe.
        time_budget: Seconds. The work is fixed; this cuts it short, with a warning.
        seed: Unless the budget bites, the same seed gives the same network.
        cluster: "local", or a Dask scheduler's address, to make the labels on.
        report: An HTML page to write for a model validator.
        progress: Called with the fraction of the work that is done.

    Raises:
        InputError: For any bad input, naming its place and cause.
    """
    check_budget(time_budget)
    deadline = time.monotonic() + time_budget
    settings = Settings(labels, recipe, label_count, epochs, seed)
    loaded, problem = read_problem(run)
    settings = settings.settled(problem)
    if report is not None:
        check_target(Path(report), {*loaded.files, *([Path(out).resolve()] if out else [])})
    checkpoint = Checkpoint()
    if out is not None:
        check_target(Path(out), loaded.files)
        inputs = {"input run": problem.fingerprint, **users_code(loaded), **asdict(settings)}
        checkpoint = open_checkpoint(f"{os.fspath(out)}.checkpoint", inputs)
    with connect(cluster) as workers, ONE_BLAS_THREAD:
        batches = Batches(workers or on_all_cores, checkpoint, deadline, progress or no_progress)
        outcome = learn(problem, settings, batches)
    model = _model(loaded, problem, settings, outcome)
    require_finite(
        {"times": model.times, "validation": model.validation}, loaded.name, loaded.valuation_date
    )
    if out is not None:
        write_files({Path(out): network_bytes(model)}, keep=loaded.files)
        checkpoint.discard()
    if report is not None:
        from margincast.report.network_page import network_page

        write_files({Path(report): network_page(model).encode()})
    if outcome.cuts:
        warn(
            f"the time budget of {time_budget:g} s cut the work to {', '.join(outcome.cuts)}: "
            "raise it for a better network, and one that the seed alone decides"
        )
    elif model.worst_mva_error > _DOUBTFUL_MVA_ERROR and not (label_count or epochs):
        warn(
            f"the network's MVA is off by up to {model.worst_mva_error:.1%} in fresh states: "
            "narrow the domain, or raise the label count"
        )
    return model


def read_problem(source: RunSource) -> tuple[Job, Problem]:
    spec, inputs = read_spec(source)
    job, unread = build_readable_sets(spec, inputs)
    with naming_too(unread):
        domain, varied = read_domain(spec, job, inputs)
    job = with_all_read(job, inputs)
    with noted_warnings(list(job.notes)) as notes:
        if unread:
            _refuse_bad_sets(job, unread)
        try:
            problem = pose_for_network(job, domain, varied)
        except InputError:
            _refuse_bad_sets(job, unread)
            raise
    return replace(job, notes=tuple(notes)), problem


def _refuse_bad_sets(job: Job, unread: Mapping[str, str]) -> None:
    """A network gives the whole run's margin, so it needs every set. This names the bad ones."""
    found = each_in_turn(job.by_group(), with_states)
    raise_problems(failure_lines({**unread, **found.failures}))


def _model(job: Job, problem: Problem, settings: Settings, outcome: Outcome) -> DimNetwork:
    rounds = outcome.rounds
    provenance = {
        "version": __version__,
        "recipe": settings.recipe,
        "labels": settings.labels,
        "method": outcome.label_kind,
        "label_count": outcome.label_count,
        "epochs": rounds[-1].epochs,
        "seed": settings.seed,
        "cut_by_time_budget": outcome.cuts,
        "reference_method": "mc" if problem.simulates else "quadrature",
        "valuation_date": job.valuation_date and job.valuation_date.isoformat(),
        "trades": len(job.trades),
        "netting_sets": job.netting_sets,
        "collateral": job.collateral,
        "simm_version": job.margin.parameters.version,
        "integration": job.grid.integration,
        "sensitivities": job.margin.sensitivities,
        "side": job.margin.side,
        "notes": list(job.notes),
        "input_hashes": dict(job.hashes),
    }
    curve = dict(zip(Round._fields, np.array(rounds, dtype=float).T, strict=True))
    del curve["has_converged"]
    return DimNetwork(
        outcome.sets,
        problem.domain,
        problem.grid,
        outcome.validation,
        outcome.validation.likely_worst_mva_error,
        curve,
        job.currency,
        book_fingerprint(job),
        provenance,
        outcome.anchor,
    )
