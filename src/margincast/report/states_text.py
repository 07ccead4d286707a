"""DIM and MVA in many states as short tables, from the network or from the engine."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from rich.console import Group, RenderableType
from rich.text import Text

from margincast.basics.arrays import Array
from margincast.network.anchor import Unexpressed
from margincast.network.model import Surrogate
from margincast.report.numbers import amount
from margincast.report.tables import plain_table

_SHOWN_STATES, _SHOWN_BY_SET = 20, 4
_LEAST_FOR_QUANTILES = 10  # states


class ByState(Protocol):
    @property
    def dim(self) -> Array: ...
    @property
    def mva(self) -> Array: ...
    @property
    def states(self) -> Mapping[str, Array]: ...
    @property
    def extrapolated(self) -> Array: ...
    @property
    def mva_quantiles(self) -> Mapping[float, float]: ...
    @property
    def mva_by_netting_set(self) -> Mapping[str, Array]: ...


def prediction_summary(
    found: ByState,
    model: Surrogate,
    slopes: Mapping[str, Array] | None,
    unexpressed: Sequence[Unexpressed] | None,
) -> Group:
    unit, tables = f"({model.currency})", _tables(found, model.currency)
    if slopes:
        tables.append(by_input := plain_table("State", "Input", f"MVA for a rise of 0.0001 {unit}"))
        for row in range(min(len(found.mva), _SHOWN_STATES)):
            for name, column in slopes.items():
                by_input.add_row(_label(found, row), name, f"{1e-4 * column[row]:.4g}")
    if unexpressed is not None:
        tables.append(state := plain_table("Input", "In this market", "From", "To"))
        for name, bounds in model.domain.ranges.items():
            state.add_row(name, *(f"{value:.4g}" for value in (found.states[name][0], *bounds)))
        tables.append(left := plain_table("Not expressed", "Size", f"Effect on MVA {unit}"))
        for part in unexpressed:
            left.add_row(part.what, f"{part.move:.2g}", amount(part.mva))
        left.add_row("All, estimated", "", amount(sum(part.mva for part in unexpressed)))
    line = (
        f"By {len(model.validation.states):,} fresh states the network's RMSE is "
        f"{model.rmse:.3g} {model.currency}, and its worst error in MVA {model.worst_mva_error:.4%}"
    )
    return _joined(found, tables, [line, *model.provenance["notes"]])


def engine_summary(
    found: ByState, errors: Array, currency: str, made: Mapping[str, Any], notes: Sequence[str]
) -> Group:
    method = f"quadrature to {made['tolerance']}"
    if made["method"] == "mc":
        method = f"Monte Carlo on {made['paths']:,} common paths, seed {made['seed']}"
    line = f"By {method}; SIMM {made['simm_version']}"
    return _joined(found, _tables(found, currency, errors), [line, *notes])


def _label(found: ByState, row: int) -> str:
    return f"{row + 1}{' (extrapolated)' if found.extrapolated[row] else ''}"


def _tables(found: ByState, currency: str, errors: Array | None = None) -> list[Any]:
    unit, further = f"({currency})", [] if errors is None else ["±"]
    # On a later valuation date the first date of the profile has passed.
    is_today = "days" not in found.states
    first = [f"DIM today {unit}"] * is_today
    tables = [table := plain_table("State", *first, f"Peak DIM {unit}", f"MVA {unit}", *further)]
    for row in range(min(len(found.mva), _SHOWN_STATES)):
        figures = [
            *found.dim[row, : int(is_today)],
            found.dim[row].max(initial=0.0),
            found.mva[row],
        ]
        error = [] if errors is None else [f"{errors[row]:.2g}"]
        table.add_row(_label(found, row), *map(amount, figures), *error)
    if len(found.mva_by_netting_set) > 1 and len(found.mva):
        shown = range(min(len(found.mva), _SHOWN_BY_SET))
        headings = (f"State {row + 1}" for row in shown)
        tables.append(by_set := plain_table(f"MVA by netting set {unit}", *headings))
        for name, mva in found.mva_by_netting_set.items():
            by_set.add_row(Text(name), *(amount(mva[row]) for row in shown))
    if len(found.mva) >= _LEAST_FOR_QUANTILES:
        tables.append(spread := plain_table("Quantile over the states", f"MVA {unit}"))
        for level, value in found.mva_quantiles.items():
            spread.add_row(f"{level:.0%}", amount(value))
    return tables


def _joined(found: ByState, tables: Sequence[RenderableType], lines: list[str]) -> Group:
    if (more := len(found.mva) - _SHOWN_STATES) > 0:
        lines = [f"There are {more:,} more states: see --json or --out", *lines]
    return Group(*(part for table in tables for part in (table, "")), Text("\n".join(lines)))
