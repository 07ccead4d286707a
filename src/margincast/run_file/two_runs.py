"""Reads the two runs of an explanation, and finds what they state alike."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from margincast.analytics.explain.pieces import (
    CRIF,
    CURVES,
    DOLLAR,
    FX,
    HOUSES,
    INFLATION,
    PLACINGS,
    RUN_FUNDING,
    VOLATILITY,
    Key,
)
from margincast.analytics.explain.stages import Stage, stages_between
from margincast.basics.digest import digest
from margincast.basics.terms import Terms
from margincast.errors import InputError
from margincast.formats.sources.files import Inputs, TableSource
from margincast.inputs.curves import QuotesCurve
from margincast.inputs.fx import known_price
from margincast.inputs.run import Run
from margincast.netting.job import Job, RatesMarket
from margincast.run_file.load import build_readable_sets
from margincast.run_file.source import RunSource, digest_of, read_spec
from margincast.runtime.cluster.recording import recorded_warnings

Read = tuple[Run, Inputs, Job]
_OF_CURVE = ("theta", "r0")  # the parameters of a Vasicek model that are its curve


def read_two_runs(old: RunSource, new: RunSource) -> tuple[Job, Job, list[Stage], dict[str, str]]:
    """Both jobs, the stages between them, and the cause for each set that either could not read."""
    specs = [_named(*read_spec(one), name) for one, name in ((old, "old run"), (new, "new run"))]
    _check_comparable(*specs[0], *specs[1])
    (before, unread), (after, further) = (build_readable_sets(*one) for one in specs)
    on_old_terms = after
    if after.supplied and digest(before.margin.parameters, before.margin.side) != digest(
        after.margin.parameters, after.margin.side
    ):
        on_old_terms = _under_simm_of(before, *specs[0], new)
    alike = _stated_alike((*specs[0], before), (*specs[1], after))
    with recorded_warnings():  # those that matter come again as each run is valued
        return before, after, stages_between(before, after, on_old_terms, alike), unread | further


def _named(spec: Run, inputs: Inputs, name: str) -> tuple[Run, Inputs]:
    """A run that has no file is named by its role, so that a message says which one it means."""
    return spec, replace(inputs, name=name) if inputs.name == "run" else inputs


def _check_comparable(old: Run, old_inputs: Inputs, new: Run, new_inputs: Inputs) -> None:
    first, second = old_inputs.name, new_inputs.name
    if old.currency != new.currency:
        raise InputError(
            f"{second}: currency: is {new.currency}, and that of {first} is {old.currency}: MVA in "
            "two currencies cannot be compared, so give both runs the same one"
        )
    if (old.valuation_date is None) != (new.valuation_date is None):
        lacking, other = (second, first) if old.valuation_date else (first, second)
        raise InputError(
            f"{lacking}: valuation_date: is missing, and {other} has one: give it in both"
        )
    if old.valuation_date and new.valuation_date and new.valuation_date < old.valuation_date:
        raise InputError(
            f"{second}: valuation_date: {new.valuation_date} is before the {old.valuation_date} of "
            f"{first}: give the earlier run first"
        )


def _under_simm_of(old: Job, spec: Run, inputs: Inputs, new: RunSource) -> Job:
    """The new run with the old one's SIMM settings."""
    stated = spec.simm.version
    is_file = stated in inputs.hashes
    version = (
        str(inputs.folder.resolve() / str(stated)) if is_file else old.margin.parameters.version
    )
    with recorded_warnings():
        later, own = _named(*read_spec(new), "new run")
        simm = spec.simm.model_copy(update={"version": version})
        try:
            return build_readable_sets(later.model_copy(update={"simm": simm}), own)[0]
        except InputError as error:
            raise InputError(f"under the SIMM of {inputs.name}, {error}") from None


def _stated_alike(old: Read, new: Read) -> set[Key]:
    """Of the inputs whose built form also depends on others. A file counts by its content."""
    common = sorted({*old[2].netting_sets} & {*new[2].netting_sets})
    before, after = (dict(_stated(*one, common)) for one in (old, new))
    return {key for key in before.keys() & after if before[key] == after[key]}


def _stated(spec: Run, inputs: Inputs, job: Job, sets: list[str]) -> Iterator[tuple[Key, Any]]:
    def content(*sections: Any) -> str:
        return digest_of(_with_contents(sections, inputs))

    # A file can have the figures of many days, so that its content says nothing of one day's.
    today = spec.valuation_date
    for currency, market in job.annuity_markets.items():
        section = spec.rates[currency]
        model = dict(section.model or ())
        curves = section.curve, section.index, section.projection, section.basis
        quotes = {key: one for key, one in inputs.quotes.items() if key[0].startswith(currency)}
        every = section.curve, *section.projection.values()
        are_quotes = all(isinstance(one, QuotesCurve) for one in every)
        of_curve = [model.pop(key, None) for key in _OF_CURVE]
        yield Key(CURVES, currency), (content(curves, of_curve), quotes if are_quotes else today)
        yield Key(VOLATILITY, currency), (content(model), _quoted_volatilities(market))
        yield Key(FX, currency), known_price(spec.fx, currency, spec.currency, inputs.name)
        for name in market.price_indices:
            quotes = {key: one for key, one in inputs.quotes.items() if key[0] == name}
            terms = dict(spec.inflation[name]) | {"volatility": None}
            yield Key(CURVES, currency, INFLATION, name), (content(terms), quotes)
    yield DOLLAR, known_price(spec.fx, spec.currency, "USD", inputs.name)
    yield CRIF, content(spec.supplied)
    yield RUN_FUNDING, content(spec.funding, spec.credit)
    yield PLACINGS, content(spec.csa, [job.counterparties.get(name) for name in sets])
    yield HOUSES, content(spec.clearing)


def _quoted_volatilities(market: RatesMarket) -> bytes:
    surfaces = market.volatilities, market.calibration and market.calibration.surface
    return digest([one and vars(one) | {"name": None} for one in surfaces])


def _with_contents(value: Any, inputs: Inputs) -> Any:
    """With the hash of each file in place of its name."""
    if isinstance(value, TableSource):
        is_file = isinstance(value.file, str | os.PathLike)
        read = inputs.hashes.get(os.fspath(value.file)) if is_file else value.file.to_numpy()
        return _with_contents(dict(value) | {"file": read}, inputs)
    if isinstance(value, Terms):
        return _with_contents(dict(value), inputs)
    if isinstance(value, Mapping):
        return {str(key): _with_contents(one, inputs) for key, one in value.items()}
    return (
        [_with_contents(one, inputs) for one in value] if isinstance(value, list | tuple) else value
    )
