"""The inputs that a table of states names, for the engine. They need no range under `[domain]`."""

from functools import cache, partial
from typing import Any

import numpy as np

from margincast.basics.terms import explain, questioned
from margincast.errors import MAX_LISTED_PROBLEMS, InputError, raise_problems
from margincast.formats.simm_parameters import load_parameters
from margincast.formats.sources.files import Inputs
from margincast.inputs.run import Run
from margincast.netting.job import Job
from margincast.run_file.domain import domain_of, read_ranges, read_value
from margincast.run_file.network_inputs import between_tenors, choices_of
from margincast.run_file.states import SIMM_SCALE, SIMM_VERSION, StateTable, read_states
from margincast.simm.calibration import SimmParameters
from margincast.simm.parameters import known_version, warn_if_provisional
from margincast.states.coordinates import Input
from margincast.states.domain import Domain
from margincast.states.recalibration import with_scaled_weights

MAX_STATES = 100_000


def read_run_states(
    source: Any, spec: Run, job: Job, files: Inputs
) -> tuple[StateTable, Domain, tuple[Input, ...]]:
    """With the box around them. An input that has no column stays as it is today."""
    choices = choices_of(spec, job)
    declared = {name: one for name, (one, _) in read_ranges(spec, job, files).items()}
    states = read_states(source, list(declared), [*choices, SIMM_SCALE, SIMM_VERSION])
    if not 0 < len(states.values) <= MAX_STATES:
        raise InputError(
            f"states: there are {len(states.values):,}, and dim takes from 1 to {MAX_STATES:,}: "
            "for more, train a network"
        )
    whole, states = states, of_market(states)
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
    return whole, box, tuple(inputs.values())


def of_market(states: StateTable) -> StateTable:
    """Without the columns that change SIMM."""
    kept = [n for n, name in enumerate(states.names) if name not in (SIMM_SCALE, SIMM_VERSION)]
    return states._replace(
        names=tuple(states.names[n] for n in kept), values=states.values[:, kept]
    )


def calibrations(states: StateTable, own: SimmParameters) -> list[SimmParameters]:
    """Of SIMM in each state. `own` is the run's."""
    columns, count = dict(zip(states.names, states.values.T, strict=True)), len(states.values)
    scales = columns.get(SIMM_SCALE, np.ones(count))
    raise_problems(
        [
            f"{states.place(row)}, {SIMM_SCALE}: {scales[row]:g} is not a factor from 0.1 to 10: "
            "write 1.2 for weights that are 20% higher"
            for row in np.flatnonzero((scales < 0.1) | (scales > 10))[:MAX_LISTED_PROBLEMS]
        ]
    )
    if unknown := [name for name in states.versions if not known_version(name)]:
        raise InputError(f"states: {SIMM_VERSION}: '{unknown[0]}' is not a version that we hold")
    versions = [load_parameters(name, own.mpor) for name in states.versions] or [own]
    for one in versions:
        warn_if_provisional(one)
    scaled = cache(with_scaled_weights)
    rows = zip(columns.get(SIMM_VERSION, np.zeros(count)), scales.tolist(), strict=True)
    return [scaled(versions[int(version)], scale) for version, scale in rows]
