"""What every call that computes shares: its cluster and its checkpoint."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

from margincast.job import Job
from margincast.methods.numerics import Numerics
from margincast.runtime.cluster import connect
from margincast.runtime.execution import Checkpoint, Execution

Folder = str | os.PathLike[str]


@contextmanager
def execution_of(
    job: Job, numerics: Numerics, cluster: str | None, checkpoint: Folder | None
) -> Iterator[Execution]:
    kept = Checkpoint()
    if checkpoint is not None:
        from margincast.io.stored.checkpoint import open_checkpoint

        inputs = {f"input {name}": digest for name, digest in job.hashes.items()}
        kept = open_checkpoint(checkpoint, inputs | asdict(numerics))
    with connect(cluster) as workers:
        yield Execution(workers, kept)
