"""`margincast.load` and the loaded run that it returns."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any

from margincast.errors import InputError
from margincast.formats.sources.files import Inputs
from margincast.inputs.run import Run
from margincast.netting.clearing import is_feed
from margincast.run_file.load import build_job
from margincast.run_file.source import Opened, RunSource, digest_of, read_keys, read_spec
from margincast.trades.base import Trade


def remember_curves(spec: Run, inputs: Inputs) -> None:
    """Builds every currency's curves into the memory of `inputs`, as later trades may be in any.

    A fault in one is remembered too, and raised when a trade needs that currency.
    """
    for currency, section in spec.rates.items():
        own = replace(inputs, hashes={}, notes=[])  # no result so far depends on what it reads
        with suppress(InputError), own.reading():
            section.build(currency, 1.0, own)


class LoadedRun(Opened):
    """A run with its files read, its curves built and its models calibrated. `load` makes one.

    It is accepted wherever a run file is, and never reads any of those files again.
    """

    def __init__(self, run: Run, inputs: Inputs) -> None:
        if isinstance(run.trades, list):  # the caller may go on to change its mappings
            run = run.model_copy(update={"trades": copy.deepcopy(run.trades)})
        super().__init__(run, inputs)
        spec, own = read_spec(self)
        trades = build_job(spec, own).trades
        self._trades = tuple(one for one in trades if not is_feed(one, spec.clearing))
        remember_curves(spec, own)

    @property
    def run(self) -> Run:
        """Its keys, as typed inputs."""
        return self._run

    @property
    def trades(self) -> tuple[Trade, ...]:
        """Its trades, wherever they were read from."""
        return self._trades

    def replace(self, **changes: Any) -> "LoadedRun":
        """A copy with some top-level keys of `Run` changed. This one stays as it is.

        Only what the change touches is built again: a new curve is bootstrapped and its model
        calibrated, while new trades or funding need neither. A file that is named for the first
        time is read, relative to the run file.
        """
        hashes = self._inputs.hashes
        changed = digest_of([hashes.get("changes"), changes])
        doubts = tuple(line for line in self._inputs.doubts if not line.startswith((*changes,)))
        inputs = replace(self._inputs, hashes={**hashes, "changes": changed}, doubts=doubts)
        return LoadedRun(self._run.replace(**changes), inputs)

    def __repr__(self) -> str:
        return f"LoadedRun({self._inputs.name!r}, {len(self._trades):,} trades)"


def load(run: RunSource) -> LoadedRun:
    """Read a run once, to use it in many calls or to change it.

    Args:
        run: A run file, a mapping with the same keys, or a `Run`.

    Raises:
        InputError: For any bad input, naming its place and cause.
    """
    if isinstance(run, LoadedRun):
        return run
    spec, inputs = read_keys(run, Run)
    return LoadedRun(spec, replace(inputs, memory={}))
