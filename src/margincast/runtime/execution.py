"""Where a job's pieces run, and where the finished ones are kept. Neither changes a figure."""

from dataclasses import dataclass, field, replace
from typing import Any

from margincast.errors import InputError
from margincast.runtime.cluster import Map
from margincast.runtime.memo import Memo


class CheckpointError(InputError):
    """The checkpoint cannot be used. It is no netting set's fault."""


class Checkpoint:
    """Keeps finished pieces of a job by name, so that the job can resume. This one keeps none."""

    def within(self, name: str) -> "Checkpoint":
        """The store for one part of the job, whose names cannot clash with another part's."""
        return self

    def recall(self, name: str) -> Any:
        """The piece, or None if it has yet to be computed."""
        return None

    def keep(self, name: str, piece: object) -> None:
        pass

    def discard(self) -> None:
        """Remove the pieces of this part, and of the parts within it."""


@dataclass(frozen=True)
class Execution:
    workers: Map | None = None  # a cluster's; None for this process
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    memo: Memo | None = None  # shared by the netting sets of a run that has several

    def within(self, name: str) -> "Execution":
        return replace(self, checkpoint=self.checkpoint.within(name))


IN_PROCESS = Execution()
