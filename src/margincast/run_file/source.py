"""The forms that a run can take: a file, a mapping, a `Run`, or one that is loaded already."""

import copy
import hashlib
import json
import os
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from margincast.basics.terms import Terms, explain, with_doubts
from margincast.errors import InputError, problems_error, warn
from margincast.formats.market.fixings import read_fixings
from margincast.formats.sources.files import Inputs
from margincast.formats.text import read_text
from margincast.inputs.conventions import OwnConventions
from margincast.inputs.fx_spots import with_spots_read
from margincast.inputs.run import Run

MAX_RUN_FILE_BYTES = 20_000_000

Keys = TypeVar("Keys", bound=Terms)


class Opened:
    """A run's keys, with a memory of all that was read and built from them."""

    def __init__(self, run: Run, inputs: Inputs) -> None:
        self._run, self._inputs = run, inputs


RunSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Run | Opened


def read_spec(source: RunSource) -> tuple[Run, Inputs]:
    spec, inputs = read_keys(source, Run)
    spec = inputs.conventions.applied_to(spec)
    inputs.distinct_names = frozenset(spec.distinct_names)
    start_reading(inputs, spec.valuation_date, spec.fixings, tuple(spec.inflation))
    if any(quote.spot_file for quote in spec.fx.values()):
        with inputs.reading():
            spec = spec.model_copy(update={"fx": with_spots_read(spec.fx, inputs)})
    return spec, inputs


def start_reading(
    inputs: Inputs, valuation_date: Any, fixings: Any, price_indices: tuple[str, ...] = ()
) -> None:
    """Gives `inputs` what curves and trades are read against."""
    inputs.valuation_date = valuation_date
    key = "fixings", fixings, valuation_date, inputs.conventions, price_indices
    with inputs.reading():
        inputs.fixings = inputs.remember(key, lambda: read_fixings(fixings, inputs, price_indices))


def read_keys(source: RunSource, schema: type[Keys]) -> tuple[Keys, Inputs]:
    """Paths in a run file are relative to it; those in anything else, to the working folder."""
    document: Any
    if isinstance(source, Opened):
        document, inputs = source._run.given(), copy.copy(source._inputs)
        inputs.hashes, inputs.notes = dict(inputs.hashes), []
    elif isinstance(source, Mapping | Run):
        document = source.given() if isinstance(source, Run) else source
        inputs = Inputs("run", Path(), None, {"run": digest_of(document)})
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        text, sha256 = read_text(path, MAX_RUN_FILE_BYTES)
        inputs = Inputs(str(path), path.parent, None, {path.name: sha256})
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
    else:
        raise InputError(f"run: must be a file, a mapping or a Run, not {source!r:.60}")
    return validated(schema, document, inputs), inputs


def validated(schema: type[Keys], document: Any, inputs: Inputs) -> Keys:
    """Gives `inputs` the keys' own conventions, and any doubts about their values."""
    try:
        keys, doubts = with_doubts(partial(schema.from_keys, document))
    except ValidationError as error:
        raise problems_error(explain(error, inputs.name)) from None
    for line in doubts:
        warn(f"{inputs.name}: {line}")
    inputs.doubts += tuple(doubts)
    inputs.notes += [f"{inputs.name}: {line}" for line in inputs.doubts]
    if isinstance(keys, OwnConventions):
        inputs.conventions = keys.conventions()
    return keys


def digest_of(document: Any) -> str:
    """SHA-256 of keys that were given in Python."""
    return hashlib.sha256(json.dumps(_plain(document), default=str).encode()).hexdigest()


def _plain(value: Any) -> Any:
    """All of it, as JSON can take it: that has no date keys, and `str` cuts arrays short."""
    if isinstance(value, Terms):
        return {"class": type(value).__name__, **_plain(value.given())}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist") or hasattr(value, "to_list"):
        return _plain(value.tolist() if hasattr(value, "tolist") else value.to_list())
    return value
