"""The last check on every result: no NaN or infinity leaves the library."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.errors import InputError


def require_finite(result: object, place: str, today: dt.date | None) -> None:
    """Raises InputError for the first profile that is not finite, naming its first such date.

    The result may be any nesting of dataclasses, tuples, mappings and arrays. An array's last axis
    is taken to run over dates if it is as long as the nearest enclosing `times`.
    """
    faults = list(_faults(result, "", None))
    if not faults:
        return
    dated = [fault for fault in faults if fault[0] is not None]
    time, name = (dated or faults)[0]
    raise InputError(
        f"{place}: {name or 'a figure'} is not finite{_when(time, today)}, so there is no result: "
        "check the model's parameters, the curves and the trades' sizes"
    )


def _when(time: float | None, today: dt.date | None) -> str:
    if time is None:
        return ""
    if today is None:
        return f" at {time:.4f} years"
    return f" on {today + dt.timedelta(round(365 * time))}"


def _faults(
    value: Any, name: str, times: Float[Array, " date"] | None
) -> Iterator[tuple[float | None, str]]:
    """The time, if it has one, and the name of each figure that is not finite."""
    if isinstance(value, float):
        if not math.isfinite(value):
            yield None, name
    elif isinstance(value, np.ndarray):
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            is_by_date = times is not None and value.shape[-1:] == times.shape
            first = np.nonzero(~np.isfinite(np.atleast_1d(value)))[-1].min()
            yield float(times[first]) if times is not None and is_by_date else None, name
    elif parts := _parts(value):
        if isinstance(parts.get("times"), np.ndarray):
            times = parts["times"]
        for key, part in parts.items():
            yield from _faults(
                part, f"{name} {key}".strip() if isinstance(key, str) else name, times
            )


def _parts(value: Any) -> Mapping[Any, Any]:
    if is_dataclass(value):
        return vars(value)
    if isinstance(value, tuple | list):
        return value._asdict() if hasattr(value, "_asdict") else dict(enumerate(value))
    return value if isinstance(value, Mapping) else {}
