"""What the sections of a run file share: table references and tagged choices."""

import copy
import datetime as dt
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields
from functools import partial, reduce
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, cast

from pydantic import PlainValidator, ValidationInfo, WithJsonSchema, model_validator

from margincast.basics.fields import squash
from margincast.basics.terms import Terms
from margincast.errors import InputError, noted_warnings, suggest
from margincast.formats.crif.read import CrifFile
from margincast.formats.netting_sets import Identity
from margincast.formats.sources.fallback import NO_FALLBACK, Fallback
from margincast.formats.sources.memory import Memory, QuoteName, Remembered, key_of
from margincast.formats.sources.rejections import Rejections
from margincast.formats.table import Table, TableFormat, read_table
from margincast.formats.table.settings import DateOrder, DecimalMark, RateUnit
from margincast.market.conventions import SHIPPED, Conventions, KnownRun
from margincast.market.fixings import Fixings
from margincast.trades.base import Trade

Value = TypeVar("Value")


def as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def by_type(what: str, kinds: Mapping[str, type[Terms]]) -> PlainValidator:
    """A table whose `type` key says which other keys it has."""
    names = {squash(name): name for name in kinds}

    def read(given: Any, info: ValidationInfo) -> Terms:
        if isinstance(given, Terms) and type(given) in kinds.values():
            return given
        if not isinstance(given, Mapping) or "type" not in given:
            raise ValueError(
                f'must be a table with a type, as in {{ type = "{next(iter(kinds))}" }}'
            )
        if (name := names.get(squash(str(given["type"])))) is None:
            raise ValueError(
                f"unknown {what} '{given['type']}': {suggest(str(given['type']), kinds)}"
            )
        return kinds[name].model_validate({**given, "type": name}, context=info.context)

    return PlainValidator(read, json_schema_input_type=reduce(or_, kinds.values()))


class TableSource(Terms):
    """A file name, or a table with `file` and the settings that settle what is ambiguous in it."""

    file: Annotated[Any, WithJsonSchema({"type": "string"})]  # in Python, a DataFrame too
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    rate_unit: RateUnit | None = None
    ignore_columns: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _allow_bare_file(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping | TableSource) else {"file": given}

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        if not isinstance(self.file, str | os.PathLike) and not hasattr(self.file, "columns"):
            raise ValueError(f"{self.file!r:.60} is not a file name")
        return self

    @property
    def format(self) -> TableFormat:
        return TableFormat(**{key.name: getattr(self, key.name) for key in fields(TableFormat)})


@dataclass
class Inputs:
    """Opens the files of one run, relative to its run file, and records their hashes."""

    name: str  # of the run file, for messages
    folder: Path
    valuation_date: dt.date | None
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # for the result: warnings, and how things fit
    fixings: Fixings = field(default_factory=Fixings)  # a running future needs them
    # Where given, a bad trade is held against its netting set rather than raised.
    rejections: Rejections | None = None
    memory: Memory | None = None  # a loaded run's
    conventions: Conventions = SHIPPED
    doubts: tuple[str, ...] = ()  # about the values of the run's own keys; each starts with its key
    netting_sets: Mapping[str, Identity] = field(
        default_factory=dict
    )  # as its trades' file has them
    trades: Collection[Trade] = ()  # once they are read, as a calibration can name one
    fallback: Fallback = NO_FALLBACK
    supplied: CrifFile | None = None  # once it is read
    distinct_names: frozenset[str] = frozenset()  # which look alike, and are known to be different
    quotes: dict[QuoteName, float] = field(default_factory=dict)  # the par quotes that were read
    requoted: Mapping[QuoteName, float] = field(default_factory=dict)  # what to add to some of them

    @property
    def run(self) -> KnownRun:
        """What a trade's names and tenors are read against."""
        return KnownRun(self.conventions, self.valuation_date)

    def reading(self) -> AbstractContextManager[list[str]]:
        """Warnings go into this run's notes."""
        return noted_warnings(self.notes)

    def remember(self, key: object, step: Callable[[], Value]) -> Value:
        """The step's outcome. A loaded run takes it once for each key: all that it depends on."""
        if self.memory is None:
            return step()
        key, rejected = key_of(key), self.rejections and self.rejections.causes()
        if key not in self.memory:
            earlier = self.hashes, self.notes, self.quotes
            self.hashes, self.notes, self.quotes = {}, [], {}
            try:
                with noted_warnings(self.notes):
                    self.memory[key] = Remembered(
                        step(), None, self.hashes, self.notes, self.quotes
                    )
            except InputError as error:
                self.memory[key] = Remembered(None, error, {}, [], {})
            finally:
                self.hashes, self.notes, self.quotes = earlier
        value, fault, hashes, notes, quotes = self.memory[key]
        if self.rejections and self.rejections.causes() != rejected:
            del self.memory[key]  # it left trades out, and a later build would not be told
        if fault:
            raise InputError(*fault.args)
        self.hashes.update(hashes)
        self.quotes.update(quotes)
        self.notes += [note for note in notes if note not in self.notes]
        return cast(Value, value)

    def quoted(self, curve: str, name: str, rate: float) -> float:
        """Every par quote passes through here, so that Greeks can find it and move it."""
        self.quotes[curve, name] = rate
        return rate + self.requoted.get((curve, name), 0.0)

    def today(self, needed_by: str) -> dt.date:
        if self.valuation_date is None:
            raise InputError(f"{self.name}: valuation_date: is missing, and {needed_by} needs it")
        return self.valuation_date

    def table(
        self,
        source: TableSource,
        columns: Mapping[str, Sequence[str]],
        required: Collection[str] = (),
        headerless: Sequence[str] | None = None,
    ) -> Table:
        is_file = isinstance(source.file, str | os.PathLike)
        path = self.folder / source.file if is_file else source.file

        layout: dict[str, Any] = {
            "required": required,
            "format": source.format,
            "headerless": headerless,
            "ignored": source.ignore_columns,
        }
        read = partial(read_table, path, columns, **layout)
        table = self.remember(("table", path, columns, layout), read)
        self.hashes[os.fspath(source.file) if is_file else self._frame_name(table)] = table.sha256
        # A table collects the problems that its reader finds, so the remembered one stays unused.
        return table if self.memory is None else copy.deepcopy(table)

    def _frame_name(self, table: Table) -> str:
        # A loaded run's steps are recorded apart, so a count would not tell its frames apart.
        return f"DataFrame {len(self.hashes) if self.memory is None else table.sha256[:8]}"
