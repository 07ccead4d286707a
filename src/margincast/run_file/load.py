"""From a run's keys to a job."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from margincast.errors import (
    InputError,
    each_once,
    listed,
    warn,
)
from margincast.formats.simm_parameters import load_parameters
from margincast.formats.sources.files import Inputs
from margincast.formats.sources.rejections import Rejections
from margincast.inputs.credit import credit_and_funding
from margincast.inputs.fx import FxRate, known_price
from margincast.inputs.run import MONTHLY, Run
from margincast.inputs.supplied import (
    SuppliedFile,
    currencies_with_annuities,
    read_supplied,
)
from margincast.netting.job import CloseOutTerms, FxMarket, GridTerms, Job, MarginTerms, RatesMarket
from margincast.netting.netting_set import on_common_steps
from margincast.run_file.agreements import (
    build_agreements,
    with_houses,
    without_failed_groups,
)
from margincast.run_file.book import read_book
from margincast.run_file.markets import build_markets
from margincast.run_file.past_data import check_fixings
from margincast.run_file.scope_notes import scope_notes
from margincast.run_file.source import RunSource, read_spec
from margincast.run_file.trade_doubts import question_thresholds, question_trades
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import simm_name
from margincast.simm.parameters import known_version, version_in_force, warn_if_provisional
from margincast.supplied.portfolio import SuppliedSet


def load_job(source: RunSource) -> Job:
    return build_job(*read_spec(source))


def load_readable_sets(source: RunSource) -> tuple[Job, dict[str, str]]:
    return build_readable_sets(*read_spec(source))


def build_readable_sets(spec: Run, inputs: Inputs) -> tuple[Job, dict[str, str]]:
    """The run without the netting sets that have a bad trade, and what is wrong with those."""
    inputs.rejections = Rejections()
    return without_failed_groups(build_job(spec, inputs), inputs.rejections.causes())


def build_job(spec: Run, inputs: Inputs) -> Job:
    with inputs.reading():
        job = on_common_steps(with_houses(_job(spec, inputs)))
    return with_all_read(job, inputs)


def with_all_read(job: Job, inputs: Inputs) -> Job:
    """With the files that have been read so far, and the notes on them."""
    files = frozenset((inputs.folder / name).resolve() for name in inputs.hashes)
    return replace(job, notes=tuple(each_once(inputs.notes)), files=files, hashes=inputs.hashes)


def _job(spec: Run, inputs: Inputs) -> Job:
    if spec.currency not in spec.rates:
        raise InputError(
            f"{inputs.name}: rates.{spec.currency}: is missing: give its curve and model"
        )
    file = _supplied_file(spec, inputs)
    if file:
        spec = _with_dollar_rate(spec, file.usd_rate, inputs)
    trades, supplied, sets, counterparties = read_book(spec, file, inputs)
    question_trades(trades, spec)
    question_thresholds(trades, spec, inputs.name)
    traded = {name for one in trades.values() for name in one.traded_currencies(spec.currency)}
    rates, fx = _markets(spec, inputs, traded, supplied.values())
    check_fixings(rates, spec.fx, inputs)
    inputs.notes += scope_notes(trades.values(), spec.currency, _has_basis_risk(spec))
    simm, grid = spec.simm, spec.grid
    supplied_rates = _supplied_rates(spec, supplied.values(), rates, inputs)
    discounting, csa = rates[spec.currency].rates.model.log_discount, spec.csa
    credit, funding = credit_and_funding(spec.credit, spec.funding, sets, discounting, inputs)
    agreements = build_agreements(spec, sets, counterparties, funding, inputs)
    return Job(
        name=inputs.name,
        currency=spec.currency,
        valuation_date=spec.valuation_date,
        trades=tuple(trades.values()),
        rates=rates,
        fixings=inputs.fixings,
        margin=MarginTerms(
            _simm_parameters(spec, inputs),
            simm.sensitivities,
            simm.valuation_curve,
            simm.first_side,
            agreements.threshold,
            _has_basis_risk(spec),
        ),
        grid=GridTerms(grid.steps, None if grid.steps else grid.every or MONTHLY, grid.integration),
        funding=funding,
        conventions=inputs.conventions,
        credit=credit,
        close_out=CloseOutTerms(
            csa.close_out_days, csa.flows_in_close_out, csa.vm_threshold, csa.minimum_transfer
        ),
        agreements=agreements,
        collateral=agreements.usual.collateral,
        counterparties=counterparties,
        places={trade.id: place for place, trade in trades.items()},
        fx=fx,
        supplied=supplied,
        one_sided=file.one_sided if file else frozenset(),
        supplied_rates=supplied_rates,
    )


def _markets(
    spec: Run, inputs: Inputs, traded: set[str], supplied: Collection[SuppliedSet]
) -> tuple[dict[str, RatesMarket], FxMarket | None]:
    """Of the traded currencies, and of the modelled ones in which a CRIF has rates deltas."""
    held = currencies_with_annuities(supplied)
    modelled = {name for name, one in spec.rates.items() if one.model and simm_name(name) in held}
    if further := modelled - traded - {spec.currency}:
        try:
            return build_markets(spec, inputs, traded | further)
        except InputError as error:
            markets = build_markets(spec, inputs, traded)
            warn(f"supplied risk in {listed(sorted(further))} does not move on paths, as {error}")
            return markets
    return build_markets(spec, inputs, traded)


def _supplied_file(spec: Run, inputs: Inputs) -> SuppliedFile | None:
    if spec.supplied is None:
        return None
    parameters = _simm_parameters(spec, inputs)
    return read_supplied(
        spec.supplied, spec.currency, spec.fx, spec.simm.first_side, parameters, inputs
    )


def _with_dollar_rate(spec: Run, implied: float, inputs: Inputs) -> Run:
    """A run that has no rate for the dollar takes the one that its CRIF's amounts imply."""
    if known_price(spec.fx, spec.currency, "USD", inputs.name):
        return spec
    inputs.notes.append(f"{spec.currency}USD is {implied:.6g}, as the CRIF's amounts imply")
    return spec.model_copy(update={"fx": {**spec.fx, f"{spec.currency}USD": FxRate(spot=implied)}})


def _supplied_rates(
    spec: Run, sets: Collection[SuppliedSet], built: Collection[str], inputs: Inputs
) -> dict[str, RatesMarket]:
    """For the currencies of supplied deltas that no trade is in. Only their curves are read."""
    held, given = currencies_with_annuities(sets), {simm_name(name): name for name in spec.rates}
    if lacking := [name for name in held if name not in given]:
        inputs.notes.append(
            f"Supplied deltas in {listed(lacking)} shrink with the annuity of the {spec.currency} "
            "curve: for their own, give a curve under [rates]"
        )
    wanted = [given[name] for name in held if name in given and given[name] not in built]
    return {name: spec.rates[name].build(name, np.nan, inputs) for name in wanted}


def _has_basis_risk(spec: Run) -> bool:
    if spec.simm.basis_risk is not None:
        return spec.simm.basis_risk
    return spec.valuation_date is not None or any(one.basis for one in spec.rates.values())


def _simm_parameters(spec: Run, inputs: Inputs) -> SimmParameters:
    version = spec.simm.version or version_in_force(spec.valuation_date, spec.simm.mpor)
    is_file = not known_version(version) and not version[-1].isdigit()
    try:
        given = inputs.folder / version if is_file else version, spec.simm.mpor
        parameters = inputs.remember(("simm", given), lambda: load_parameters(*given))
    except InputError as error:
        raise InputError(f"{inputs.name}: simm.version: {error}") from None
    if is_file:
        inputs.hashes[version] = parameters.sha256
    warn_if_provisional(parameters)
    return parameters
