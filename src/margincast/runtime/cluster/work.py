"""What a piece of work is, and what runs it on a worker. Needs no Dask."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from platform import python_version
from typing import Any, NamedTuple, Protocol, TypeVar

from margincast.errors import InputError
from margincast.runtime.cluster.recording import Said, recorded_warnings
from margincast.version import __version__

Item = TypeVar("Item")
Result = TypeVar("Result")


class ClusterError(InputError):
    """The cluster cannot do the work, whatever the work is."""


class Map(Protocol):
    """As the built-in `map` over one iterable: lazy, and in the items' order.

    The function must be pure, as it may run twice, and it and the items must pickle. Bind large
    shared inputs to it with `functools.partial`: they are then sent to each worker once.
    """

    def __call__(
        self, function: Callable[[Item], Result], items: Iterable[Item], /
    ) -> Iterator[Result]: ...


class Versions(NamedTuple):
    margincast: str | None
    python: str


def own_versions() -> Versions:
    return Versions(__version__, python_version())


def check_version(worker: str, theirs: Versions, ours: Versions) -> None:
    check_python(worker, theirs.python, ours.python)
    if theirs.margincast != ours.margincast:
        found = f"margincast {theirs.margincast}" if theirs.margincast else "no margincast"
        raise ClusterError(
            f"cluster: {worker} has {found}: install margincast {ours.margincast} on it"
        )


def check_python(process: str, theirs: str, ours: str) -> None:
    """Pickled code runs only on the same minor version."""
    theirs, ours = (".".join(version.split(".")[:2]) for version in (theirs, ours))
    if theirs != ours:
        raise ClusterError(
            f"cluster: {process} runs Python {theirs}, and this process Python {ours}: use one "
            "version for both"
        )


class Parcel:
    """A pickled function, which a worker opens once however many items it is given."""

    def __init__(self, content: bytes) -> None:
        self._content = content

    def __reduce__(self) -> tuple[type["Parcel"], tuple[bytes]]:
        return Parcel, (self._content,)

    @cached_property
    def function(self) -> Any:
        return pickle.loads(self._content)


def run_item(versions: tuple[str, str], parcel: Parcel, item: bytes) -> bytes:
    """The result or the InputError, and the warnings. As bytes, Dask does not look inside them."""
    check_version(
        "a worker", own_versions(), Versions(*versions)
    )  # it may have joined since the start
    outcome: tuple[Any, InputError | None, list[Said]]
    with recorded_warnings() as said:
        try:
            outcome = parcel.function(pickle.loads(item)), None, said
        except InputError as error:
            outcome = None, error, said
    return pickle.dumps(outcome)
