"""Market states: a table, a mapping of columns, or an array."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array
from margincast.errors import MAX_LISTED_PROBLEMS, InputError, raise_problems, suggest, warn
from margincast.states.coordinates import MAX_DAYS
from margincast.states.domain import Domain

if TYPE_CHECKING:
    from margincast.formats.table import Table

SIMM_SCALE, SIMM_VERSION = "simm_scale", "simm_version"  # for the engine alone
# Inputs for which 0.5 or more can be a decimal. If it is percent, it is outside the domain.
_PLAIN = ("a", "sigma", "volatility")
_NO_RATES = ("sigma_scale", "volatility_scale", "spot", "days", SIMM_SCALE)
_LABELS = ("id", "name", "scenario", "state")  # columns that only name their row
_TOTAL = r"(?i)^((grand|sub)[ -]?)?(totals?|sum):?$"
_TABLE_KEYS = ("file", "decimal", "encoding", "sheet", "rate_unit")


class StateTable(NamedTuple):
    names: tuple[str, ...]
    values: Array  # [state, input]
    place: Callable[[int], str]  # of a row, for messages
    sha256: str | None = None  # of a table
    versions: tuple[str, ...] = ()  # of SIMM. That column has each one's place among these.

    def check_inside(self, domain: Domain, extrapolate: bool) -> Array:
        """[state]: which are outside. Raises for those, or with `extrapolate` only warns."""
        outside = domain.outside(self.values)
        problems = [
            f"{self.place(row)}, {domain.names[column]}: {self.values[row, column]:.9g} is outside "
            f"the network's domain, {domain.low[column]:.9g} to {domain.high[column]:.9g}"
            for row, column in np.argwhere(outside)[:MAX_LISTED_PROBLEMS]
        ]
        rows, days = outside.any(axis=1), domain.days_in(self.values)
        if days is not None and (far := np.flatnonzero((days < 0) | (days > MAX_DAYS))).size:
            raise InputError(
                f"{self.place(far[0])}, days: {days[far[0]]:g} is outside the network's domain, "
                f"and none reaches outside 0 to {MAX_DAYS}: train on a later run"
            )
        if not extrapolate:
            remedy = ": train on a wider domain, or ask to extrapolate"
            raise_problems([problem + remedy for problem in problems], int(outside.sum()))
        elif problems:
            warn(
                f"extrapolating in {rows.sum():,} of {len(rows):,} states, where the network's "
                f"stated errors do not hold. The first is {problems[0]}"
            )
        return rows


def read_states(
    source: Any, names: Sequence[str], others: Sequence[str] | None = None
) -> StateTable:
    """With a column for each of the `names`; or, given `others`, for any of both that it has."""
    if isinstance(source, Mapping) and "file" in source:
        if unknown := [key for key in source if key not in _TABLE_KEYS]:
            raise InputError(f"states: unknown key '{unknown[0]}': use {', '.join(_TABLE_KEYS)}")
        return _from_table(names, others, **source)
    if isinstance(source, str | os.PathLike):
        return _from_table(names, others, source)
    if hasattr(source, "columns"):
        if not _is_plain_frame(source, names):
            return _from_table(names, others, source)
        source = {name: source[name].to_numpy() for name in names}
    if others is not None and isinstance(source, Mapping):
        known = list(dict.fromkeys([*names, *others]))
        raise_problems(
            [
                f"states: {key} is not an input of this run: {suggest(str(key), known)}"
                for key in source
                if key not in known
            ]
        )
        names = list(source)
    versions: tuple[str, ...] = ()
    if isinstance(source, Mapping) and SIMM_VERSION in names:
        versions, places = _numbered(np.atleast_1d(source[SIMM_VERSION]))
        source = {**source, SIMM_VERSION: places}
    values = _from_numbers(source, names)
    states = StateTable(tuple(names), values, lambda row: f"states, row {row + 1}", None, versions)
    bad = ~np.isfinite(values)
    raise_problems(
        [
            f"{states.place(row)}, {names[column]}: not a finite number"
            for row, column in np.argwhere(bad)[:MAX_LISTED_PROBLEMS]
        ],
        int(bad.sum()),
    )
    return states


def _numbered(versions: Array) -> tuple[tuple[str, ...], Array]:
    distinct, places = np.unique(np.asarray(versions, str), return_inverse=True)
    return tuple(distinct.tolist()), places.astype(float)


def _is_plain_frame(frame: Any, names: Sequence[str]) -> bool:
    """Floats under the inputs' own names, and no others, need none of the table reader's work."""
    columns = list(frame.columns)
    return len(columns) == len(names) and all(
        columns.count(name) == 1 and frame[name].to_numpy().dtype.kind == "f" for name in names
    )


def _from_numbers(source: Any, names: Sequence[str]) -> Array:
    wanted = f"the inputs are {', '.join(names)}" if names else "name each input"
    if isinstance(source, Mapping):
        problems = [f"states: {key} is missing" for key in names if key not in source]
        problems += [f"states: {key} is not an input" for key in source if key not in names]
        raise_problems([f"{problem}: {wanted}" for problem in problems])
    try:
        if isinstance(source, Mapping):
            columns = (np.atleast_1d(np.asarray(source[key], float)) for key in names)
            source = np.stack(np.broadcast_arrays(*columns), axis=-1)
        values = np.atleast_2d(np.asarray(source, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"states: must be numbers, in columns of one length: {error}") from None
    if values.ndim != 2 or values.shape[1] != len(names):
        raise InputError(f"states: the shape {values.shape} is not (states, inputs): {wanted}")
    return values


def _from_table(
    names: Sequence[str], others: Sequence[str] | None, file: Any, **settings: Any
) -> StateTable:
    from margincast.formats.table import TableFormat, read_table
    from margincast.formats.unread import unread_columns, warn_of_unread

    columns = dict.fromkeys([*names, *(others or ())], ())
    required = names if others is None else ()
    table = read_table(file, columns, required=required, format=TableFormat(**settings))
    if not (found := tuple(name for name in columns if name in table.columns)):
        raise InputError(f"{table.name}: no column is an input of this run, as sigma or beta0 is")

    versions, places = _numbered(
        table.text(SIMM_VERSION, required=True) if SIMM_VERSION in found else []
    )

    def column(name: str) -> Array:
        if (key := name.rpartition(".")[2]) == SIMM_VERSION:
            return places
        if key in _NO_RATES:
            return table.numbers(name, required=True).to_numpy()
        return table.rates(
            name, required=True, usual="decimal" if key in _PLAIN else None
        ).to_numpy()

    values = np.stack([column(name) for name in found], axis=1)
    table.check()
    if not len(values):
        raise InputError(f"{table.name}: has no states: add a row under the header")
    _question_totals(table, found)
    remedy = f"the inputs are {', '.join(found)}, and nothing else has an effect"
    warn_of_unread(table.name, "column", unread_columns(table, _LABELS), remedy)
    return StateTable(found, values, table.place, table.sha256, versions)


def _question_totals(table: "Table", inputs: Sequence[str]) -> None:
    """A spreadsheet's row of sums would pass for a state, and move the quantiles over them."""
    cause = "looks like a row of totals, and is read as a state: delete the row, or rename it"
    for column in table.labels:
        if column not in inputs:
            is_total = table.as_written(column).str.contains(_TOTAL).fill_null(False)
            table.question(is_total, column, cause)
