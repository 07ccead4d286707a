"""What every call that computes shares: its cluster and its checkpoint."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

from margincast.methods.numerics import Numerics
from margincast.netting.job import Job
from margincast.pricing.pricers.base import PRICERS
from margincast.runtime.cluster import connect
from margincast.runtime.code_digest import code_digest
from margincast.runtime.execution import Checkpoint, Execution

Folder = str | os.PathLike[str]


def users_code(job: Job) -> dict[str, str]:
    """A digest of each of the job's products that is a user's own, and of any such pricer."""
    kinds = dict.fromkeys([*map(type, job.trades), *PRICERS.values()])
    return {
        f"input code of {kind.__qualname__}": code_digest(kind)
        for kind in kinds
        if not kind.__module__.startswith("margincast.")
    }


@contextmanager
def execution_of(
    job: Job, numerics: Numerics, cluster: str | None, checkpoint: Folder | None
) -> Iterator[Execution]:
    kept = Checkpoint()
    if checkpoint is not None:
        from margincast.stored.checkpoint import open_checkpoint

        inputs = {f"input {name}": digest for name, digest in job.hashes.items()}
        kept = open_checkpoint(checkpoint, inputs | users_code(job) | asdict(numerics))
    with connect(cluster) as workers:
        yield Execution(workers, kept)
