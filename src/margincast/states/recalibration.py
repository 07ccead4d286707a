"""Another calibration of SIMM, for a stress test: another version, or its risk weights scaled."""

from dataclasses import replace
from typing import Any

from margincast.errors import InputError
from margincast.netting.netting_set import NettingSet
from margincast.simm.calibration import SimmParameters

_CLASSES = ("credit_qualifying", "credit_non_qualifying", "equity", "commodity")


def with_scaled_weights(parameters: SimmParameters, scale: float) -> SimmParameters:
    """Every delta and vega margin then scales alike.

    Equity, commodity and FX take their volatilities from their delta weights, so their vega weights
    stay. Correlations, concentration thresholds, and rates and credit curvature stay too.
    """
    if scale == 1:
        return parameters

    def scaled(part: Any, *keys: str) -> Any:
        return replace(part, **{key: scale * getattr(part, key) for key in keys})

    of_rates = "delta_weights", "inflation_weight", "basis_weight", "vega_weight"
    classes = {
        name: scaled(
            getattr(parameters, name), "delta_weights", *["vega_weights"] * ("credit" in name)
        )
        for name in _CLASSES
    }
    return replace(
        parameters,
        version=f"{parameters.version} × {scale!r}",
        rates=scaled(parameters.rates, *of_rates),
        fx=scaled(parameters.fx, "delta_weights"),
        base_correlation_weight=scale * parameters.base_correlation_weight,
        **classes,
    )


def recalibrated(netting_set: NettingSet, parameters: SimmParameters) -> NettingSet:
    job, netted = netting_set.job, netting_set.netted
    if parameters == job.margin.parameters:
        return netting_set
    if netted.run_off:
        own = job.margin.parameters
        if any(
            getattr(own, name).buckets != getattr(parameters, name).buckets for name in _CLASSES
        ):
            raise InputError(
                f"states: SIMM {parameters.version} has other buckets than {own.version}, under "
                "which the CRIF was read: give that version under [simm], in a run of its own"
            )
        netted = replace(netted, run_off=replace(netted.run_off, parameters=parameters))
    job = replace(job, margin=replace(job.margin, parameters=parameters))
    return replace(netting_set, job=job, netted=netted)
