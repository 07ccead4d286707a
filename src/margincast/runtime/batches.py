"""Runs a list of work in order, keeping each result as it comes."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.runtime.execution import Checkpoint
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, no_progress

# Gives the results in the items' order. The work is a pure function, and both can be pickled.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Batches(NamedTuple):
    """Where labels and trials are made and kept, and by when."""

    mapper: Mapper = on_all_cores
    store: Checkpoint = Checkpoint()
    deadline: float = np.inf  # by `time.monotonic`
    progress: Progress = no_progress

    def results(
        self, name: str, work: Callable[[Any], list[Array]], items: list[Any], least: int = 1
    ) -> Iterator[list[Array]]:
        """In order, from the store where it has them. Past the deadline, no more than `least`."""
        names = [f"{name}-{number}" for number in range(len(items))]
        # Labels are large, so a kept piece is read again when its turn comes.
        are_kept = [self.store.recall(one) is not None for one in names]
        missing = [item for item, is_kept in zip(items, are_kept, strict=True) if not is_kept]
        new = iter(self.mapper(work, missing))
        try:
            for number, one in enumerate(names):
                if are_kept[number]:
                    result = self.store.recall(one)
                else:
                    if number >= least and time.monotonic() > self.deadline:
                        return
                    self.store.keep(one, result := next(new))
                yield result
                self.progress((number + 1) / len(items))
        finally:
            getattr(new, "close", lambda: None)()
