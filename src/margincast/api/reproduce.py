"""`margincast.reproduce`."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from margincast.api.train import read_problem
from margincast.errors import InputError, suggest
from margincast.formats.atomic import write_files
from margincast.network.experiments import SCALES, portfolio_experiment, swap_experiments
from margincast.network.study import STUDIES, paper_run
from margincast.network.training import Settings
from margincast.report.paper_charts import paper_charts
from margincast.report.paper_tables import paper_files
from margincast.runtime.batches import Batches
from margincast.runtime.cluster import connect
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import no_progress, part_of
from margincast.runtime.threads import ONE_BLAS_THREAD
from margincast.stored.checkpoint import open_checkpoint
from margincast.version import __version__

_EXPERIMENTS = {"swap": swap_experiments, "portfolio": portfolio_experiment}


def reproduce(
    out: str | os.PathLike[str] = "reproduction",
    *,
    scale: Literal["quick", "large", "full"] = "quick",
    seed: int = 0,
    cluster: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Repeat the paper's experiments, and write tables and figures beside its own numbers.

    Args:
        out: The folder to write. The same call resumes there after an interrupt.
        scale: `quick` takes minutes. `large` has the paper's 2^22 labels with the tuned recipe.
            `full` has its recipe and its trials too, and takes months on two cores.
        seed: Of all the states, paths and first weights.
        cluster: "local", or a Dask scheduler's address, for the labels and the trials.
        progress: Called with the fraction of the work that is done.

    Returns:
        The document that is written as results.json.
    """
    if scale not in SCALES:
        raise InputError(f"unknown scale '{scale}': {suggest(str(scale), SCALES)}")
    seed, sizes = int(Settings(seed=seed).seed), SCALES[scale]
    job = {"version": __version__, "scale": scale, "seed": seed}
    checkpoint = open_checkpoint(Path(out, "checkpoint"), {"scale": scale, "seed": seed})
    parts = [(model, book) for model in STUDIES for book in _EXPERIMENTS]
    models: dict[str, dict[str, Any]] = {name: {"title": s.title} for name, s in STUDIES.items()}
    with connect(cluster) as workers, ONE_BLAS_THREAD:
        for n, (model, book) in enumerate(parts):
            run, problem = read_problem(paper_run(model, book == "portfolio"))
            stage = part_of(progress or no_progress, n / len(parts), (n + 1) / len(parts))
            store = checkpoint.within(f"{model}-{book}")
            batches = Batches(workers or on_all_cores, store, progress=stage)
            if (found := checkpoint.recall(name := f"{model}-{book}-results")) is None:
                outcome = _EXPERIMENTS[book](problem, STUDIES[model], sizes, seed, batches)
                checkpoint.keep(name, found := json.dumps(outcome))
                store.discard()  # its labels take gigabytes
            models[model][book] = json.loads(found)
    results = {
        "format": "margincast-reproduce",
        "format_version": 1,
        **job,
        "simm_version": run.margin.parameters.version,
        **sizes._asdict(),
        "label_counts": list(sizes.label_counts),
        "models": models,
    }
    files = {"results.json": json.dumps(results, indent=1).encode()}
    files |= paper_files(results) | paper_charts(results)
    write_files({Path(out, name): content for name, content in files.items()})
    checkpoint.discard()
    return results
