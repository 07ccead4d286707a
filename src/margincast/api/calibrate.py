"""`margincast.calibrate`, its result, and `margincast.curve_history`."""

import copy
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from margincast.errors import InputError, each_once
from margincast.formats.market.quotes import Role
from margincast.formats.sources.files import Inputs
from margincast.inputs.curves import DailySpec
from margincast.inputs.rates import NO_MODEL, CurvesSpec, Rates
from margincast.run_file.market import read_market
from margincast.run_file.source import RunSource
from margincast.stored.calibration_result import HEADER, curve_entry, fit_entry, model_entry
from margincast.version import __version__

_ERROR_COLUMNS = pl.Schema(
    dict.fromkeys(["currency", "expiry", "tenor"], pl.String)
    | dict.fromkeys(["market", "model", "error_bp"], pl.Float64)
)


@dataclass(frozen=True, repr=False)
class CalibrationResult:
    """`rates` has, for each currency, its `curves` and its calibrated `model` or None."""

    valuation_date: str | None
    rates: dict[str, dict[str, Any]]
    inputs: dict[str, str]  # SHA-256 of each
    notes: list[str] = field(default_factory=list)  # the warnings, and how well things fit

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return {**HEADER, "version": __version__, **copy.deepcopy(vars(self))}

    def to_frame(self) -> pl.DataFrame:
        """A row for each swaption: its market and model normal volatilities, and the error."""
        rows = [
            {"currency": currency, **swaption}
            for currency, section in self.rates.items()
            for swaption in (section["model"]["swaptions"] if section["model"] else ())
        ]
        return pl.DataFrame(rows, _ERROR_COLUMNS)

    def _repr_html_(self) -> str:
        from margincast.report.calibration import calibration_summary
        from margincast.report.html import notebook_view

        return notebook_view(calibration_summary(self.rates))

    def __repr__(self) -> str:
        parts = [
            f"{currency}: a={model['a']:.4g}, rmse={model['rmse_bp']:.3g} bp"
            if (model := section["model"])
            else f"{currency}: curves only"
            for currency, section in self.rates.items()
        ]
        return f"CalibrationResult({'; '.join(parts)})"


def calibrate(run: RunSource) -> CalibrationResult:
    """Build a run's curves, and fit each model that names `volatilities`.

    Args:
        run: As for `dim`. A file or mapping needs no trades or funding.

    Raises:
        InputError: For any bad input, naming its place and cause.
    """
    spec, inputs = read_market(run)
    with inputs.reading():
        rates = {currency: _section(one, currency, inputs) for currency, one in spec.rates.items()}
    today = spec.valuation_date
    return CalibrationResult(
        today.isoformat() if today else None, rates, inputs.hashes, each_once(inputs.notes)
    )


def _section(spec: CurvesSpec, currency: str, inputs: Inputs) -> dict[str, Any]:
    model = spec.model if isinstance(spec, Rates) else None
    if not (model or spec.curve):
        raise InputError(f"{inputs.name}: rates.{currency}.curve: is missing")
    curves, _, found, _ = spec.fitted(model or NO_MODEL, currency, inputs)
    return {
        "curves": [
            curve_entry(index.name if index else currency, built, inputs.valuation_date)
            for index, built in curves.items()
        ],
        "model": model_entry(found) if found else None,
    }


def curve_history(run: RunSource) -> pl.DataFrame:
    """Nelson-Siegel parameters for every day in the file of each currency's `curve`.

    The columns are currency, date, beta0, beta1, beta2, lambda, rmse_bp and max_error_bp. The
    curve's `fit` sets λ, which is otherwise 1.37.

    Raises:
        InputError: For any bad input, and if no curve comes from a file with dates.
    """
    spec, inputs = read_market(run)
    rows = []
    with inputs.reading():
        for currency, one in spec.rates.items():
            if isinstance(one.curve, DailySpec):
                fits = one.curve.history(inputs, Role(currency, one.indices(currency, inputs)[0]))
                rows += [
                    {"currency": currency, "date": day, **fit_entry(fits[day])} for day in fits
                ]
    if not rows:
        raise InputError(
            f"{inputs.name}: no curve has a history: that needs the type us-treasury, "
            "ecb-svensson or quotes"
        )
    return pl.DataFrame(rows)
