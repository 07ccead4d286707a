"""The `[correlation]` section: a matrix, a labelled table, or pairs with a default."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Number, pair_letters
from margincast.basics.terms import EMPTY_LIST, NOT_GIVEN, Read, Terms
from margincast.errors import InputError, check_limit, listed, squash, suggest, warn
from margincast.formats.market.history import NO_VALUE
from margincast.formats.sources.files import Inputs, TableSource
from margincast.formats.table import Table
from margincast.formats.unread import REMARKS
from margincast.market.inflation import price_index_name, usual_terms
from margincast.models.correlation import nearest_correlation, negative_eigenvalue


def _factor_name(given: str) -> str:
    """A price index that we hold has several spellings."""
    index = price_index_name(given)
    return index if usual_terms(index) else pair_letters(given)


Factor = Annotated[str, AfterValidator(_factor_name)]
Coefficient = Annotated[Number, Field(ge=-1, le=1)]
Entry = tuple[str, str, float]
MAX_TABLE_FACTORS, MAX_PAIRS = 200, 20_000
_PLACES = 4  # of the nearest valid matrix, as a message shows it


def _read_pairs(given: Any) -> Any:
    """{ "EUR USD" = 0.6 }, or TOML's EUR.USD = 0.6, or a list of ["EUR", "USD", 0.6]."""
    if not isinstance(given, Mapping):
        return given
    entries: list[tuple[Any, ...]] = []
    for key, value in given.items():
        if isinstance(value, Mapping):
            entries += [(key, other, one) for other, one in value.items()]
            continue
        names = key if isinstance(key, tuple) else re.split(r"[\s,:.]+", str(key).strip())
        if len(names) != 2:
            raise ValueError(f'\'{key}\' must name two factors, as in "EUR USD" or "EUR EURUSD"')
        entries.append((*names, value))
    return entries


Pairs = Annotated[
    list[tuple[Factor, Factor, Coefficient]],
    Field(max_length=MAX_PAIRS),
    BeforeValidator(_read_pairs),
]


class Correlation(Terms):
    """Between Brownian motions: a currency names its short rate, a pair its FX rate, and a price
    index its zero-coupon rates.

    Give `factors` and their `matrix`, or a `table` with those names along its top and side, or
    `pairs`. `default` is the correlation of any two factors that these leave out.
    """

    factors: list[Factor] = Field(default_factory=list, max_length=99)
    matrix: list[list[Coefficient]] = Field(default_factory=list)
    table: Read[TableSource | None, Any] = NOT_GIVEN
    pairs: Read[Pairs, Any] = EMPTY_LIST
    default: Coefficient | None = None

    @model_validator(mode="after")
    def _check_matrix(self) -> Self:
        size, names = len(self.factors), self.factors
        if not (names or self.matrix or self.table or self.pairs or self.default is not None):
            raise ValueError("give pairs with a default, or a table, or factors and their matrix")
        if len(set(names)) < size:
            raise ValueError("factors: a name is there twice")
        if len(self.matrix) != size or any(len(row) != size for row in self.matrix):
            raise ValueError(
                f"matrix: must have {size} rows of {size} numbers, as there are factors"
            )
        matrix = np.array(self.matrix).reshape(size, size)
        for row, column in np.argwhere((matrix != matrix.T) | (np.eye(size) * (matrix - 1) != 0)):
            wanted = "1" if row == column else f"{matrix[column, row]:g}, as across the diagonal"
            raise ValueError(f"matrix: {names[row]} with {names[column]} must be {wanted}")
        if size and (fault := _fault(matrix, names)):
            raise ValueError(f"matrix: {fault}")
        return self

    def entries(self, inputs: Inputs) -> Iterator[Entry]:
        for row, column in combinations(range(len(self.factors)), 2):
            yield self.factors[row], self.factors[column], self.matrix[row][column]
        if self.table:
            yield from _table_entries(self.table, inputs)
        yield from self.pairs


def _table_entries(source: TableSource, inputs: Inputs) -> list[Entry]:
    """Its first column has the names. A blank or n/a says nothing, so one triangle will do."""
    table = inputs.table(source, {})
    first, *others = table.labels
    columns = [one for one in others if squash(one) not in REMARKS]
    check_limit(max(table.height, len(columns)), MAX_TABLE_FACTORS, "factors", place=table.name)
    if columns and _holds_names(table, columns[0]):
        raise InputError(
            f"{table.name}: the names must be in the first column, '{table.heading(first)}', and "
            f"'{table.heading(columns[0])}' has text where correlations belong: delete one of them"
        )
    names, entries = table.text(first, required=True).to_list(), []
    for column in columns:
        values = table.numbers(column, words=NO_VALUE)
        table.reject(values.abs() > 1, column, "a correlation is from -1 to 1, or has a % sign")
        entries += [
            (_factor_name(name), _factor_name(table.heading(column)), value)
            for name, value in zip(names, values, strict=True)
            if name and value is not None
        ]
    table.check()
    return entries


def _holds_names(table: Table, column: str) -> bool:
    cells = table.as_written(column).str.to_lowercase()
    return (cells.str.contains(r"^[a-z/]{3,7}$") & ~cells.is_in(NO_VALUE)).any()


def correlation_matrix(
    given: Correlation | None, drivers: Sequence[str], known: Collection[str], inputs: Inputs
) -> Float[Array, "driver driver"]:
    """`drivers` are currencies and pairs as they are quoted, among all that the run has `known`."""
    place = f"{inputs.name}: correlation"
    drivers, known = [*map(_factor_name, drivers)], [*map(_factor_name, known)]
    matrix = np.where(np.eye(len(drivers)), 1.0, np.nan)
    # A pair that is named the other way round moves against its quote.
    rows = {one[3:] + one[:3]: (row, -1.0) for row, one in enumerate(drivers)}
    rows |= {one: (row, 1.0) for row, one in enumerate(drivers)}
    entries = list(given.entries(inputs)) if given else []
    if given:
        _check_known(
            dict.fromkeys(name for one in entries for name in one[:2]), known, given, place
        )
    for first, second, value in entries:
        if first in rows and second in rows:
            (row, sign), (column, other_sign) = rows[first], rows[second]
            if abs(matrix[row, column] - sign * other_sign * value) > 1e-12:
                earlier = sign * other_sign * matrix[row, column]
                raise InputError(
                    f"{place}: {first} with {second} is both {earlier:g} and {value:g}"
                )
            matrix[row, column] = matrix[column, row] = sign * other_sign * value
    if given and given.default is not None:
        matrix[np.isnan(matrix)] = given.default
    if np.isnan(matrix).any():
        raise InputError(_what_is_missing(matrix, drivers, given, place))
    if drivers and (fault := _fault(matrix, drivers)):
        raise InputError(f"{place}: the matrix {fault}")
    return matrix


def _check_known(
    names: Collection[str], known: Collection[str], given: Correlation, place: str
) -> None:
    """Beside a default, a misspelt name would leave its factor at that default unseen."""
    unknown = [name for name in names if name not in known and name[3:] + name[:3] not in known]
    if unknown and given.default is not None:
        raise InputError(
            f"{place}: '{unknown[0]}' is not under [rates], [fx] or [inflation]: "
            f"{suggest(unknown[0], known)}"
        )
    if unused := [name for name in unknown if name not in given.factors]:
        warn(f"{place}: {listed(unused)}: not under [rates], [fx] or [inflation], so not used")


def _what_is_missing(
    matrix: Array, drivers: Sequence[str], given: Correlation | None, place: str
) -> str:
    remedy = "For any that are left out, set default = 0 or your own figure"
    if absent := [
        one for one in drivers if not given or (given.factors and one not in given.factors)
    ]:
        return (
            f"{place}.factors: lacks {', '.join(absent)}: a market with several factors needs "
            f"[correlation] with factors = {list(drivers)} and their matrix, or their pairs. "
            f"{remedy}"
        )
    gaps = np.argwhere(np.isnan(np.triu(matrix)))
    pairs = listed([f"{drivers[row]} with {drivers[column]}" for row, column in gaps])
    return f"{place}: lacks {pairs}. {remedy}"


def _fault(matrix: Array, names: Sequence[str]) -> str | None:
    if (lowest := negative_eigenvalue(matrix)) is None:
        return None
    nearest = nearest_correlation(matrix, _PLACES)
    row, column = divmod(int(np.argmax(abs(nearest - matrix))), len(matrix))
    return (
        f"is not positive semi-definite (an eigenvalue is {lowest:.2g}), so no market has these "
        f"correlations. The nearest that is moves {names[row]} with {names[column]} the most, from "
        f"{matrix[row, column]:g} to {nearest[row, column]:g}. "
        f"It is factors = {json.dumps(list(names))}, matrix = {nearest.tolist()}"
    )
