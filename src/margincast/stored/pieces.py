"""A checkpoint's piece as a JSON document and named arrays. Nothing is pickled."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import is_dataclass
from importlib import import_module
from typing import Any

import numpy as np

from margincast.basics.arrays import Array

# The only classes that opening a piece can make, with their modules.
_CLASSES = {
    name: f"margincast.{module}"
    for module, names in {
        "analytics.allocation": ["SetShares"],
        "analytics.explain.chain": ["Chain"],
        "analytics.greeks.derivatives": ["SetGreeks"],
        "analytics.exposure.results": ["Backtest", "Case", "SetExposure"],
        "analytics.sets.answers": ["Greek", "Share"],
        "analytics.what_if.netting_set": ["Cost"],
        "methods.monte_carlo.runner": ["CellsFound"],
        "methods.monte_carlo.tally": ["Tally"],
        "analytics.sets.figures": ["DimFigures", "SetTotals"],
        "methods.profile": ["Sampled"],
        "analytics.dim": ["GroupFigures"],
        "methods.numerics": ["Numerics"],
    }.items()
    for name in names
}


def _class_named(name: str) -> Any:
    return getattr(import_module(_CLASSES[name]), name)


def encode(value: Any, arrays: dict[str, Array]) -> Any:
    """JSON in which each array is replaced by its name in `arrays`, where this puts it."""
    if isinstance(value, np.ndarray):
        name = str(len(arrays))
        arrays[name] = value
        return {"array": name}
    if isinstance(value, dt.date):
        return {"date": value.isoformat()}
    if is_dataclass(value) or hasattr(value, "_asdict"):
        fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {
            "class": _class_named(type(value).__name__).__name__,
            "fields": encode(fields, arrays),
        }
    if isinstance(value, Mapping):
        return {"items": [[key, encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    return [encode(item, arrays) for item in value] if isinstance(value, list) else value


def decode(document: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(document, list):
        return [decode(item, arrays) for item in document]
    if not isinstance(document, dict):
        return document
    if "array" in document:
        return arrays[document["array"]]
    if "date" in document:
        return dt.date.fromisoformat(document["date"])
    if "class" in document:
        return _class_named(document["class"])(**decode(document["fields"], arrays))
    if "tuple" in document:
        return tuple(decode(document["tuple"], arrays))
    return {key: decode(item, arrays) for key, item in document["items"]}
