"""What the netting sets of one run share, as it depends on their market alone."""

import sys
import threading
from collections.abc import Callable, Hashable
from dataclasses import is_dataclass
from typing import Any, TypeVar

from margincast.basics.trees import leaves

Result = TypeVar("Result")

_MOST_BYTES = 200_000_000


class Memo:
    """Keeps results for as long as they fit in 200 MB. Later ones are computed each time."""

    def __init__(self, sets: int = 1) -> None:
        self.sets = sets  # how many netting sets share it
        self._results: dict[Hashable, Any] = {}
        self._computing: dict[Hashable, threading.Lock] = {}
        self._bytes = 0

    def __reduce__(self) -> tuple[type["Memo"], tuple[int]]:
        return Memo, (self.sets,)  # each process fills its own

    def shared(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """A thread that asks for what another is computing waits for it."""
        if key not in self._results and self._bytes >= _MOST_BYTES:
            return compute()
        with self._computing.setdefault(key, threading.Lock()):
            if key not in self._results:
                self._results[key] = compute()
                self._bytes += _size_of(self._results[key])
        result: Result = self._results[key]
        return result


def _size_of(result: object) -> int:
    return sum(
        _size_of(vars(leaf)) if is_dataclass(leaf) else getattr(leaf, "nbytes", sys.getsizeof(leaf))
        for leaf in leaves(result)
    )
