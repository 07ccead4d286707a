"""Quotes by tenor, such as FX volatilities or inflation swap rates: one, several, or a table."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter

from margincast.basics.fields import Tenor, TenorField, read_tenor
from margincast.basics.terms import Settled
from margincast.errors import InputError, check_limit
from margincast.formats.market.ore_keys import read_in_keys
from margincast.formats.sources.files import TableSource
from margincast.formats.table import Table
from margincast.formats.unread import warn_of_unread_columns
from margincast.market.bootstrap import MAX_QUOTES

Value = TypeVar("Value")
ByTenor = float | dict[Tenor, Value] | TableSource  # one figure stands for every tenor
TENOR_NAMES = ("expiry", "term", "maturity")


def by_tenor(figure_type: Any, value_type: Any = None) -> PlainValidator:
    """Reads one figure, { 1Y = "2%", 5Y = "2.2%" }, or a table's source.

    Each tenor has a `value_type`, which by default is a figure too.
    """
    figure = TypeAdapter[float](Annotated[figure_type, Field(allow_inf_nan=False)])
    values: Any = dict[TenorField, value_type or figure_type]  # type: ignore[misc]
    adapter = TypeAdapter[dict[Tenor, Any]](Annotated[values, Field(max_length=MAX_QUOTES)])

    def read(given: Any) -> ByTenor[Any]:
        has_unit = isinstance(given, str) and given.strip().endswith(("%", "bp"))
        if isinstance(given, Real) or has_unit:
            return Settled(figure.validate_python(given))
        if not isinstance(given, Mapping) or "file" in given:
            return TableSource.model_validate(given)
        quotes = adapter.validate_python(given)
        if not quotes or len(quotes) < len(given):
            raise ValueError("needs one quote for each of one or more tenors")
        return {at: Settled(one) if isinstance(one, float) else one for at, one in quotes.items()}

    return PlainValidator(read, json_schema_input_type=float | str | dict[str, Any])


def tenors_in_keys(table: Table, texts: Sequence[str]) -> list[Tenor | None]:
    return read_in_keys(table, texts, read_tenor)


def check_one_each(table: Table, labels: Sequence[Hashable], column: str) -> None:
    """Refuses a table with no quotes, too many, or two under one label. None is for a bad label."""
    check_limit(table.height, MAX_QUOTES, "quotes by tenor", place=table.name)
    is_repeated = [one is not None and one in labels[:row] for row, one in enumerate(labels)]
    table.reject(np.array(is_repeated, bool), column, "has a quote already: keep one")
    table.check()
    if not table.height:
        raise InputError(f"{table.name}: there are no quotes")


def quotes_by_tenor(
    table: Table, tenors: Sequence[Tenor | None], column: str, limits: tuple[float, float]
) -> dict[Tenor, float]:
    """The rates in that column, which must lie within `limits`. The shortest is first."""
    rates, (low, high) = table.rates(column, required=True), limits
    table.reject((rates < low) | (rates > high), column, f"is not from {low:.1%} to {high:.0%}")
    check_one_each(table, tenors, "key" if "key" in table.columns else "tenor")
    warn_of_unread_columns(table)
    return shortest_first(dict(zip(tenors, rates.to_list(), strict=True)))


def shortest_first(quotes: Mapping[Any, Value]) -> dict[Tenor, Value]:
    return {tenor: quotes[tenor] for tenor in sorted(quotes, key=lambda one: one.years)}
