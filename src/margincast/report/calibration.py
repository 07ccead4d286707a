"""Curves, calibrated parameters and fit errors as short tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from margincast.basics.fields import read_tenor
from margincast.report.tables import plain_table

_SHOWN_TENORS = 10
_USUAL_TENORS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "25Y", "30Y")

Entry = Mapping[str, Any]


def calibration_summary(rates: Mapping[str, Entry]) -> Group:
    parts = [part for currency, section in rates.items() for part in _parts(currency, section)]
    return Group(*[spaced for part in parts for spaced in ("", part)][1:])


def _parts(currency: str, section: Entry) -> Iterator[RenderableType]:
    yield _curves(section["curves"])
    if fits := {
        one["index"]: one["nelson_siegel"] for one in section["curves"] if one["nelson_siegel"]
    }:
        yield _fits(fits)
    if not (model := section["model"]):
        yield Text(f"{currency}: no model is calibrated, as none names `volatilities`")
        return
    yield _parameters(currency, model)
    yield _errors(model["swaptions"])
    yield Text(
        f"{len(model['swaptions']):,} swaptions on {model['index']}: "
        f"RMSE {model['rmse_bp']:.2f} bp, largest error {model['max_error_bp']:.2f} bp"
    )


def _curves(curves: Sequence[Entry]) -> Table:
    table = plain_table("Curve", "Quotes", "Last pillar", "Largest repricing error (bp)")
    for curve in curves:
        if quotes := curve["quotes"]:
            error = max(abs(quote["error_bp"]) for quote in quotes)
            table.add_row(curve["index"], str(len(quotes)), quotes[-1]["pillar"], f"{error:.6f}")
        else:
            table.add_row(curve["index"], "none")
    return table


def _fits(fits: Mapping[str, Entry]) -> Table:
    names = ("beta0", "beta1", "beta2")
    table = plain_table("Nelson-Siegel", *names, "lambda", "RMSE (bp)", "Largest (bp)")
    for index, fit in fits.items():
        rest = (f"{fit[name]:.2f}" for name in ("lambda", "rmse_bp", "max_error_bp"))
        table.add_row(index, *(f"{fit[name]:.3%}" for name in names), *rest)
    return table


def _parameters(currency: str, model: Entry) -> Table:
    table = plain_table(f"{currency} Hull-White", "Value")
    table.add_row(f"a, {'fitted' if model['a_is_fitted'] else 'given'}", f"{model['a']:.6f}")
    sigma = model["sigma"]
    if isinstance(sigma, float):
        table.add_row("sigma", f"{1e4 * sigma:.2f} bp")
    else:
        for start, value in zip([0, *sigma["times"]], sigma["values"], strict=True):
            table.add_row(f"sigma from {start:.2f} years", f"{1e4 * value:.2f} bp")
    return table


def _errors(swaptions: Sequence[Entry]) -> Table:
    errors = {(one["expiry"], one["tenor"]): one["error_bp"] for one in swaptions}
    tenors = sorted({tenor for _, tenor in errors}, key=lambda tenor: read_tenor(tenor).years)
    shown = tenors
    if len(tenors) > _SHOWN_TENORS:
        shown = [tenor for tenor in tenors if tenor in _USUAL_TENORS] or tenors[:_SHOWN_TENORS]
    table = plain_table("Expiry", *shown)
    table.padding = (0, 0, 0, 1)
    table.title, table.title_justify = "Model less market volatility (bp), by tenor", "left"
    if shown != tenors:
        table.caption, table.caption_justify = f"--json has all {len(tenors)} tenors", "left"
    for expiry in dict.fromkeys(expiry for expiry, _ in errors):
        cells = (errors.get((expiry, tenor)) for tenor in shown)
        table.add_row(expiry, *("" if one is None else f"{round(one, 1) + 0:.1f}" for one in cells))
    return table


def history_summary(days: pl.DataFrame, target: str) -> Group:
    table = plain_table("Currency", "Days", "First", "Last", "Median RMSE (bp)", "Largest (bp)")
    for (currency,), part in days.group_by("currency", maintain_order=True):
        errors = part["rmse_bp"].to_numpy()
        span = (str(part["date"][at]) for at in (0, -1))
        figures = (f"{np.median(errors):.2f}", f"{errors.max():.2f}")
        table.add_row(currency, f"{part.height:,}", *span, *figures)
    return Group(table, "", Text(f"Nelson-Siegel parameters are in {target}"))
