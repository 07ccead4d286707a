"""Checks, on every call in the tests, the array shapes that the source's annotations state."""

import inspect
from dataclasses import is_dataclass
from typing import get_args

from beartype import beartype
from jaxtyping import AbstractArray, jaxtyped


def states_shape(annotation):
    is_array = inspect.isclass(annotation) and issubclass(annotation, AbstractArray)
    return is_array or any(map(states_shape, get_args(annotation)))


def check_shapes(function):
    """As `beartype`, for the annotations with shapes alone. mypy checks the others."""
    every = getattr(function, "__annotations__", {})
    shaped = {name: annotation for name, annotation in every.items() if states_shape(annotation)}
    # A dataclass holds one date or many, so `assert_fields_fit` checks it instead.
    if not shaped or function.__name__ == "__init__":
        return function
    function.__annotations__ = shaped
    try:
        return beartype(function)
    finally:
        function.__annotations__ = every


def assert_fields_fit(value):
    """Each array in nested tuples and dataclasses has the shape that its field states.

    Returns how many it checked. Axes of one name must agree within a class.
    """
    if isinstance(value, dict):
        return sum(map(assert_fields_fit, value.values()))
    annotations = getattr(type(value), "__annotations__", {})
    if is_dataclass(value) or hasattr(value, "_fields"):
        parts = {name: getattr(value, name) for name in annotations}
        shaped = [n for n in parts if states_shape(annotations[n]) and hasattr(parts[n], "shape")]
        with jaxtyped("context"):
            for name in shaped:
                assert isinstance(parts[name], annotations[name]), (type(value), name)
        return len(shaped) + assert_fields_fit(parts)
    return sum(map(assert_fields_fit, value)) if isinstance(value, tuple | list) else 0
