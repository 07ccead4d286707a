"""The inputs that a table of states names, for the engine. They need no range under `[domain]`."""

from functools import partial
from typing import Any

from margincast.basics.terms import explain, questioned
from margincast.errors import InputError, raise_problems
from margincast.formats.sources.files import Inputs
from margincast.inputs.run import Run
from margincast.netting.job import Job
from margincast.run_file.domain import domain_of, read_ranges, read_value
from margincast.run_file.network_inputs import between_tenors, choices_of
from margincast.run_file.states import StateTable, read_states
from margincast.states.coordinates import Input
from margincast.states.domain import Domain

MAX_STATES = 100_000


def read_run_states(
    source: Any, spec: Run, job: Job, files: Inputs
) -> tuple[StateTable, Domain, tuple[Input, ...]]:
    """With the box around them. An input that has no column stays as it is today."""
    choices = choices_of(spec, job)
    declared = {name: one for name, (one, _) in read_ranges(spec, job, files).items()}
    states = read_states(source, list(declared), list(choices))
    if not 0 < len(states.values) <= MAX_STATES:
        raise InputError(
            f"states: there are {len(states.values):,}, and dim takes from 1 to {MAX_STATES:,}: "
            "for more, train a network"
        )
    named = {name: declared.get(name) or choices[name].input for name in states.names}
    problems, first_names = [], dict[Input, str]()
    for (name, one), column in zip(named.items(), states.values.T, strict=True):
        if (twin := first_names.setdefault(one, name)) != name:
            problems.append(f"states: {name} is the same input as {twin}: keep one")
        for row in {int(column.argmin()), int(column.argmax())} if name in choices else ():
            place = f"{states.place(row)}, {name}"
            try:
                questioned(partial(read_value, float(column[row]), choices[name]), place)
            except ValueError as error:
                problems += explain(error, place)
    raise_problems(problems)
    # A shift at a tenor has the shape that the network's has, with or without its neighbours.
    unnamed = {name: one for name, one in declared.items() if one not in first_names}
    shaped = between_tenors(named | unnamed)
    inputs = {name: shaped[name] for name in named}
    box = domain_of(inputs, states.values.min(axis=0), states.values.max(axis=0))
    return states, box, tuple(inputs.values())
