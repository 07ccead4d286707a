"""What every call does when only some netting sets fail: it gives the others, and no total."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

import polars as pl

from margincast.analytics.sets.totals import Incomplete
from margincast.errors import MAX_LISTED_PROBLEMS, InputError, failure_lines, problems_error
from margincast.formats.atomic import write_files
from margincast.formats.csv_out import csv_bytes
from margincast.stored.incomplete import incomplete_document, incomplete_frame

if TYPE_CHECKING:
    from rich.console import RenderableType

Figures = TypeVar("Figures")
Result = TypeVar("Result")


class SetResult(Protocol):
    """What `NettingSetError` reads of a command's result for one netting set."""

    _command: ClassVar[str]
    _further_files: ClassVar[tuple[str, ...]]  # that `save` may write, beside these

    @property
    def currency(self) -> str: ...
    @property
    def _json_file(self) -> str: ...
    def to_dict(self) -> dict[str, Any]: ...
    def to_frame(self) -> pl.DataFrame: ...
    def _tables(self) -> Mapping[str, pl.DataFrame]:
        """By the name of each one's file."""

    def _headline(self) -> Mapping[str, float]:
        """Its main amounts, by their headings."""

    def _summary(self) -> "RenderableType": ...


class NettingSetError(InputError):
    """Some netting sets failed, so there is no total.

    `results` has the call's usual result for each of the other sets, and `failures` has the cause
    for each that failed.
    """

    _consequence = "there is no total"

    def __init__(self, results: Mapping[str, Any], failures: Mapping[str, str]) -> None:
        super().__init__(results, failures)  # as `args`, so that it can be pickled
        self.results, self.failures = dict(results), dict(failures)

    def __str__(self) -> str:
        count, lines = len(self.failures), failure_lines(self.failures)
        if count > MAX_LISTED_PROBLEMS:
            lines[MAX_LISTED_PROBLEMS:] = [f"... and {count - MAX_LISTED_PROBLEMS:,} more"]
        head = f"{count:,} of {count + len(self.results):,} netting sets failed"
        return "\n  ".join([f"{head}, so {self._consequence}:", *lines])

    @property
    def _first(self) -> SetResult:
        first: SetResult = next(iter(self.results.values()))
        return first

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        documents = {name: one.to_dict() for name, one in self.results.items()}
        return incomplete_document(self._first._command, documents, self.failures)

    def to_frame(self) -> pl.DataFrame:
        """A row for each failed set, with its cause as `failure`, and then the others' rows."""
        frames = {name: one.to_frame() for name, one in self.results.items()}
        return incomplete_frame(frames, self.failures)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the JSON document and the tables. Remove an earlier chart, which shows a total."""
        tables: dict[str, dict[str, pl.DataFrame]] = {}
        for name, one in self.results.items():
            for file, frame in one._tables().items():
                tables.setdefault(file, {})[name] = frame
        contents = {
            file: csv_bytes(incomplete_frame(frames, self.failures))
            for file, frames in tables.items()
        }
        contents[self._first._json_file] = json.dumps(self.to_dict()).encode()
        write_files({Path(folder, file): content for file, content in contents.items()})
        for file in self._first._further_files:
            if file not in contents and Path(folder, file).is_file():
                Path(folder, file).unlink()

    def _summary(self) -> "RenderableType":
        from margincast.report.incomplete_text import MOST_SHOWN_IN_FULL, incomplete_summary

        headlines = {name: one._headline() for name, one in self.results.items()}
        shown = self.results if len(self.results) <= MOST_SHOWN_IN_FULL else {}
        in_full = {name: one._summary() for name, one in shown.items()}
        return incomplete_summary(headlines, in_full, self.failures, self._first.currency)


def whole(
    outcome: Figures | Incomplete,
    present: Callable[[Figures], Result],
    error: type[NettingSetError] = NettingSetError,
) -> Result:
    """The result of the whole run, which `present` makes from its figures, if no set failed.

    Raises:
        NettingSetError: If some did, with what `present` makes of each other one.
        InputError: If all did.
    """
    if not isinstance(outcome, Incomplete):
        return present(outcome)
    if not outcome.results:
        raise problems_error(failure_lines(outcome.failures) or ["there is no netting set"])
    raise error({name: present(one) for name, one in outcome.results.items()}, outcome.failures)


@contextmanager
def naming_too(failures: Mapping[str, str]) -> Iterator[None]:
    """An error of the whole run may come from the absence of these sets, so it lists them."""
    try:
        yield
    except InputError as error:
        if not failures:
            raise
        raise problems_error([*failure_lines(failures), str(error)]) from None
