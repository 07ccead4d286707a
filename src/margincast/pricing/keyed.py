"""From what each pricer finds in each of its currencies to a book's value and CRIF."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add

from margincast.basics.arrays import Array, Float, namespace
from margincast.pricing.pricers.base import PricerLayout
from margincast.pricing.tables.par import simm_deltas
from margincast.pricing.tables.states import Scenario, States, StretchRates
from margincast.simm.risk import FX_DELTA, FX_SHIFT, IR_DELTA, LocalRisk, Risk, RiskKey, netted


def keyed_risk(
    found: Sequence[tuple[PricerLayout, Sequence[LocalRisk]]],
    rates: Mapping[str, StretchRates],
    scenario: Scenario,
) -> Risk:
    """Nets the pricers' risks, converts zero deltas into par ones, and adds the FX deltas.

    All amounts are converted into the run's currency at each state's own FX rate.
    """
    value, blocks, times = 0.0, [], next(iter(rates.values())).time
    for currency, own_rates in rates.items():
        own = [
            (risks[layout.currencies.index(currency)], layout)
            for layout, risks in found
            if currency in layout.currencies
        ]
        fx_rate, state = (
            scenario.fx_rate(currency, times),
            scenario.rates_state(currency, own_rates),
        )
        local_value = sum(risk.value for risk, _ in own)
        value = value + converted(local_value, fx_rate)
        counted: dict[tuple[str, ...], list[LocalRisk]] = {}
        for risk, layout in own:
            if layout.in_simm:
                counted.setdefault(layout.regulations, []).append(risk)
        for regulations, risks in counted.items():
            for key, block in _crif(risks, own_rates, state):
                blocks.append({key._replace(regulations=regulations): converted(block, fx_rate)})
        # A book of exempt trades alone still has a margin, of 0, in every state.
        if not counted:
            no_risk = namespace(local_value).zeros_like(local_value)[None]
            blocks.append({RiskKey(FX_DELTA, currency): no_risk})
    return Risk(value, netted(blocks), scenario.usd_rate(times))


def _crif(
    risks: Sequence[LocalRisk], rates: StretchRates, state: States
) -> Iterable[tuple[RiskKey, Float[Array, "label *#state"]]]:
    """One currency's sensitivities, in that currency."""
    # All of the value moves with the currency.
    value = reduce(add, (risk.value for risk in risks))
    yield RiskKey(FX_DELTA, state.currency), FX_SHIFT * namespace(value).asarray(value)[None]
    zero_deltas = reduce(add, (risk.zero_deltas for risk in risks))
    by_curve = simm_deltas(zero_deltas, rates.par_instruments, state.offset)
    for sub_curve, deltas in zip(rates.sub_curves, by_curve, strict=True):
        yield RiskKey(IR_DELTA, state.currency, sub_curve), deltas
    yield from netted(risk.others for risk in risks).items()


def converted(amount: Array, fx_rate: Array | None) -> Array:
    return amount if fx_rate is None else amount * fx_rate
