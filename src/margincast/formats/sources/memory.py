"""What a loaded run remembers, so that it reads no file and fits no model twice."""

import os
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.terms import Terms
from margincast.errors import InputError

QuoteName = tuple[str, str]  # of its curve, and its own


class Remembered(NamedTuple):
    """The outcome of one step of loading, and what that step added to the run's record."""

    value: Any
    error: InputError | None
    hashes: dict[str, str]
    notes: list[str]
    quotes: dict[QuoteName, float]


Memory = dict[Hashable, Remembered]


class _ByIdentity:
    """A key for something with no value to compare, such as a DataFrame. It keeps that alive."""

    def __init__(self, thing: object) -> None:
        self._thing = thing

    def __hash__(self) -> int:
        return id(self._thing)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other._thing is self._thing


def key_of(value: Any) -> Hashable:
    """Equal for equal inputs, however they are nested."""
    if isinstance(value, Terms):
        return type(value), key_of(dict(value))
    if isinstance(value, Mapping):
        return tuple((key, key_of(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return type(value), *map(key_of, value)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, os.PathLike):
        return str(value)
    try:
        hash(value)
    except TypeError:
        return _ByIdentity(value)
    hashable: Hashable = value
    return hashable
