"""Trades that a what-if would add to a run."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from margincast.errors import problems_error, raise_problems
from margincast.io.run.inputs import Inputs
from margincast.io.run.load import build_markets
from margincast.io.run.schema import Run, TradesField
from margincast.io.run.source import read_keys
from margincast.io.run.trades import read_trades
from margincast.job import Job
from margincast.terms import Terms, explain
from margincast.trades.base import Trade


class _Candidates(Terms):
    trades: TradesField


def read_candidates(given: Any, book: Inputs) -> tuple[dict[str, Trade], dict[str, str]]:
    """Each trade by where it was given, and the hashes of what was read."""
    if given is None:
        return {}, {}
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".toml":
        spec, inputs = read_keys(given, _Candidates)
    else:
        is_one_trade = isinstance(given, Trade) or (
            isinstance(given, Mapping) and "file" not in given
        )
        inputs = Inputs("add", Path(), None)
        try:
            spec = _Candidates.model_validate({"trades": [given] if is_one_trade else given})
        except ValidationError as error:
            raise problems_error(explain(error, inputs.name)) from None
    inputs.valuation_date = book.valuation_date
    trades = read_trades(spec.trades, inputs)
    return trades, {f"added: {name}": digest for name, digest in inputs.hashes.items()}


def with_candidates(job: Job, added: Mapping[str, Trade], spec: Run, inputs: Inputs) -> Job:
    """The job with a place for each candidate, and a market for its currency."""
    currencies = {place: trade.paid_in(job.currency) for place, trade in added.items()}
    raise_problems(
        [
            f"{place}: is in {currency}, but {job.name} has no [rates.{currency}]"
            for place, currency in currencies.items()
            if currency not in spec.rates
        ]
    )
    if not set(currencies.values()) <= set(job.rates):
        rates, fx = build_markets(spec, inputs, {*job.rates, *currencies.values()})
        job = replace(job, rates=rates, fx=fx)
    return replace(job, places={**job.places, **{t.id: place for place, t in added.items()}})
