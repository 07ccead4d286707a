"""The `[domain]` section: the inputs of a network and their ranges."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from margincast.basics.terms import explain, questioned
from margincast.errors import InputError, check_limit, raise_problems
from margincast.formats.sources.files import Inputs
from margincast.inputs.run import Run
from margincast.netting.job import Job
from margincast.run_file.curve_moves import History, read_components
from margincast.run_file.network_inputs import (
    Choice,
    between_tenors,
    choices_of,
    name_among,
    names_of,
    why_not,
)
from margincast.states.coordinates import CURVE, Action, Input, Quantity
from margincast.states.domain import Domain

MAX_INPUTS = 200
_HISTORY = "history"

Ranged = dict[str, tuple[Input, tuple[float, float]]]  # by the input's name


def read_domain(spec: Run, job: Job, files: Inputs) -> tuple[Domain, tuple[Input, ...]]:
    if not spec.domain:
        raise InputError(
            f"{job.name}: domain: is missing: add [domain] with a range for each input of the "
            "network, as in sigma = [0.005, 0.015]"
        )
    ranged = read_ranges(spec, job, files)
    inputs = between_tenors({name: one for name, (one, _) in ranged.items()})
    low, high = np.array([bounds for _, bounds in ranged.values()]).T
    return domain_of(inputs, low, high), tuple(inputs.values())


def domain_of(inputs: Mapping[str, Input], low: Any, high: Any) -> Domain:
    shifts = tuple(name for name, one in inputs.items() if one.shifts_curve)
    return Domain(tuple(inputs), low, high, shifts)


def read_ranges(spec: Run, job: Job, files: Inputs) -> Ranged:
    choices, ranged, problems = choices_of(spec, job), Ranged(), list[str]()
    histories = {
        name: currency
        for currency in job.rates
        if f"{currency}.beta0" in choices
        for name in names_of(job, currency, _HISTORY)
    }
    entries = list(_flattened(spec.domain))
    check_limit(len(entries), MAX_INPUTS, "inputs", place=f"{job.name}: domain")
    for written, given in entries:
        place = f"{job.name}: domain.{written}"
        try:
            if name := name_among(written, histories):
                new = _of_history(name, given, spec, histories[name], place, files)
            elif name := name_among(written, choices):
                bounds = questioned(partial(_range, given, choices[name]), place)
                new = {name: (choices[name].input, bounds)}
            else:
                raise ValueError(why_not(written, choices))
            taken = {one: other for other, (one, _) in ranged.items()}
            if twin := next((taken[one] for one, _ in new.values() if one in taken), None):
                raise ValueError(f"is the same input as {twin}: keep one")
            ranged |= new
        except InputError:
            raise
        except ValueError as error:
            problems += explain(error, place)
    raise_problems(problems)
    # A history is one entry, and gives several inputs.
    check_limit(len(ranged), MAX_INPUTS, "inputs", place=f"{job.name}: domain")
    return ranged


def _of_history(
    name: str, given: Any, spec: Run, currency: str, place: str, files: Inputs
) -> Ranged:
    """Its inputs are pc1, pc2 and so on, with the prefix that `name` has."""
    with files.reading():
        history = questioned(partial(History.model_validate, given), place)
        found = read_components(history, spec.rates[currency], currency, place, files)
    return {
        f"{name.removesuffix(_HISTORY)}pc{number}": (
            Input(Quantity(currency, CURVE), Action.SHIFTS, tuple(shape.tolist())),
            (-float(reach), float(reach)),
        )
        for number, (shape, reach) in enumerate(zip(*found, strict=True), start=1)
    }


def _flattened(section: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads `USD.a = ...` as a table within the section."""
    for key, given in section.items():
        if isinstance(given, Mapping) and given and not str(key).casefold().endswith(_HISTORY):
            yield from ((f"{key}.{inner}", value) for inner, value in given.items())
        else:
            yield str(key), given


def read_value(given: Any, choice: Choice) -> float:
    """Raises ValueError, with the cause alone."""
    try:
        finite: Any = Annotated[choice.field, Field(allow_inf_nan=False)]
        return TypeAdapter[float](finite).validate_python(given)
    except ValidationError as error:
        raise ValueError(explain(error, "")[0]) from None


def _range(given: Any, choice: Choice) -> tuple[float, float]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise ValueError(f"must be a range, as in [0.01, 0.05], not {given!r:.60}")
    low, high = (read_value(bound, choice) for bound in given)
    if not low < high:
        raise ValueError(
            f"the range must rise, and [{low:g}, {high:g}] does not. To hold an input fixed, "
            "leave it out of [domain]"
        )
    return low, high
