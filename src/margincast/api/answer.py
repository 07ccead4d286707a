"""What the results of what-if, allocation, Greeks and exposure can all do."""

import datetime as dt
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from rich.console import Group

from margincast.analytics.sets.answers import Answer, Greek
from margincast.errors import each_once
from margincast.formats.atomic import write_files
from margincast.formats.csv_out import csv_bytes

FORMAT_VERSION = 1


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, list):
        return [item._asdict() if isinstance(item, Greek) else _plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, dt.date):
        return value.isoformat()
    return value.tolist() if isinstance(value, np.ndarray) else value


class Presented(Answer):
    _command: ClassVar[str]
    _further_files: ClassVar[tuple[str, ...]] = ()  # its charts

    @classmethod
    def _of(cls, figures: Answer, warnings: Iterable[str]) -> Self:
        record = figures.record | {"notes": each_once(figures.record["notes"], warnings)}
        values: dict[str, Any] = {**vars(figures), "record": record}
        return cls(**values)

    @property
    def notes(self) -> list[str]:
        """The warnings, and how the market was built."""
        return list(self.record["notes"])

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        document: dict[str, Any] = _plain(self)
        header = {"format": f"margincast-{self._command}", "format_version": FORMAT_VERSION}
        record: dict[str, Any] = document.pop("record")
        return header | document | record

    def to_frame(self) -> pl.DataFrame:
        raise NotImplementedError

    @property
    def _json_file(self) -> str:
        return f"{self._command}.json"

    def _tables(self) -> Mapping[str, pl.DataFrame]:
        return {f"{self._command}.csv": self.to_frame()}

    def _charts(self) -> Mapping[str, bytes]:
        return {}

    def _headline(self) -> Mapping[str, float]:
        raise NotImplementedError

    def _summary(self) -> Group:
        raise NotImplementedError

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON document, the tables as CSV and any chart: all of them or none."""
        contents = {name: csv_bytes(frame) for name, frame in self._tables().items()}
        contents |= self._charts()
        contents[self._json_file] = json.dumps(self.to_dict()).encode()
        write_files({Path(folder, name): content for name, content in contents.items()})

    def _repr_html_(self) -> str:
        from margincast.report.html import notebook_view

        return notebook_view(self._summary())
