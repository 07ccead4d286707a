"""Curves and a calibration as the document that `calibrate --json` prints."""

import datetime as dt
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.atomic import write_files
from margincast.formats.csv_out import csv_bytes
from margincast.inputs.calibration import Calibration
from margincast.inputs.curves import BuiltCurve
from margincast.market.dates import years_between
from margincast.market.nelson_siegel import NelsonSiegelFit
from margincast.version import __version__

HEADER = {"format": "margincast-calibrate", "format_version": 1}
_BP = 1e4
_SHOWN_YEARS = np.array([0.25, 1, 2, 5, 10, 20, 30])


def fit_entry(fit: NelsonSiegelFit) -> dict[str, float]:
    """The first four keys are those of a `nelson-siegel` curve."""
    curve = fit.curve
    return {
        "beta0": curve.beta0,
        "beta1": curve.beta1,
        "beta2": curve.beta2,
        "lambda": curve.scale,
        "rmse_bp": _BP * fit.rmse,
        "max_error_bp": _BP * fit.max_error,
    }


def curve_entry(name: str, built: BuiltCurve, today: dt.date | None) -> dict[str, Any]:
    """`quotes` describe the bootstrap, before any fit. The zero rates are those in use."""
    times = _SHOWN_YEARS
    if built.pillars and today:
        times = years_between(today, np.array([one.day for one in built.pillars], "datetime64[D]"))
    return {
        "index": name,
        "times": times.tolist(),
        "zero_rates": (-built.curve.log_discount(times) / times).tolist(),
        "quotes": [
            {"name": quote.name, "pillar": str(day), "rate": quote.rate, "error_bp": _BP * error}
            for quote, day, error in built.pillars
        ],
        "nelson_siegel": fit_entry(built.fit) if built.fit else None,
    }


def model_entry(found: Calibration) -> dict[str, Any]:
    """`a` and `sigma` are as a run file takes them."""
    breaks, values = (column.tolist() for column in found.dynamics.sigma)
    errors = _BP * (found.model - found.market)
    return {
        "type": "hull-white",
        "a": found.dynamics.a,
        "sigma": {"times": breaks, "values": values} if breaks else values[0],
        "a_is_fitted": found.fitted_a,
        "index": found.index.name,
        "rmse_bp": _BP * found.rmse,
        "max_error_bp": _BP * found.max_error,
        "swaptions": [
            {
                "expiry": str(expiry),
                "tenor": str(tenor),
                "market": float(found.market[row]),
                "model": float(found.model[row]),
                "error_bp": float(errors[row]),
            }
            for row, (expiry, tenor) in enumerate(found.points)
        ],
    }


def write_history(days: pl.DataFrame, target: Path) -> None:
    """Replaces an earlier history only: the file of yields is easily named here by mistake."""
    content = csv_bytes(days)
    header = content.partition(b"\n")[0]
    with suppress(OSError):  # writing says why
        if target.is_file() and target.stat().st_size:
            with target.open("rb") as stream:
                if stream.read(len(header)) != header:
                    raise InputError(
                        f"{target}: holds something else, and --history names the file to write: "
                        "choose a new name"
                    )
    write_files({target: content})


def history_document(days: pl.DataFrame) -> dict[str, Any]:
    rows = days.cast({"date": pl.String}).to_dicts()
    return {**HEADER, "format": "margincast-history", "version": __version__, "history": rows}
