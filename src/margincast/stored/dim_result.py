"""The stored form of a DIM result: a versioned JSON document, and a table by date."""

import datetime as dt
import json
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from margincast.analytics.sets.figures import DimFigures, Floats
from margincast.analytics.sets.totals import Incomplete
from margincast.errors import InputError
from margincast.formats.table.limits import checked_size
from margincast.formats.text import read_text
from margincast.stored.incomplete import incomplete_format, read_failures, sets_frame

FORMAT, FORMAT_VERSION = "margincast-dim", 1
INCOMPLETE_FORMAT = incomplete_format("dim")
# What reading a document of the wrong shape can raise.
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError)
_MAX_BYTES = 2_000_000_000
_AMOUNTS = ("mva", "mva_error", "spot_im", "npv")
_BY_LEVEL = ("quantiles", "collateral_quantiles")
_ARRAYS = ("times", "dim", "error")


def to_document(figures: DimFigures) -> dict[str, Any]:
    return {"format": FORMAT, "format_version": FORMAT_VERSION, **encode_figures(figures)}


def encode_figures(figures: DimFigures) -> dict[str, Any]:
    document = {field.name: getattr(figures, field.name) for field in fields(DimFigures)}
    document |= {name: document[name].tolist() for name in _ARRAYS}
    document["dim_by_type"] = {name: row.tolist() for name, row in figures.dim_by_type.items()}
    if figures.dates:
        document["dates"] = [day.isoformat() for day in figures.dates]
    for name in _BY_LEVEL:
        document[name] = _encode_levels(document[name])
    document["groups"] = [
        group
        | {"above": group["above"].tolist(), "crossed": group["crossed"].tolist()}
        | {"quantiles": _encode_levels(group["quantiles"])}
        for group in figures.groups
    ]
    document["collected"] = figures.collected and encode_figures(figures.collected)
    if sets := document.pop("netting_sets"):
        document["netting_sets"] = [
            {"id": name, **encode_figures(one)} for name, one in sets.items()
        ]
    return document


def _encode_levels(quantiles: dict[float, Floats] | None) -> dict[str, list[float]] | None:
    return {str(level): row.tolist() for level, row in quantiles.items()} if quantiles else None


def read_document(path: Path) -> Any:
    """Raises one of DAMAGE."""
    return json.loads(read_text(path, checked_size(path, _MAX_BYTES))[0])


def read_figures(path: Path) -> DimFigures | Incomplete:
    try:
        document = read_document(path)
        if (kind := document.pop("format")) not in (FORMAT, INCOMPLETE_FORMAT):
            raise KeyError("format")
        version = document.pop("format_version")
        if version <= FORMAT_VERSION and kind == FORMAT:
            return decode_figures(document)
        if version <= FORMAT_VERSION:
            return Incomplete(_decode_sets(document["netting_sets"]), read_failures(document))
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"{path}: not a result of margincast dim, or damaged: {error}") from None
    raise InputError(f"{path}: has format version {version}: upgrade margincast to read it")


def decode_figures(document: dict[str, Any]) -> DimFigures:
    count = len(document["times"])

    def by_date(values: Any) -> Floats:
        row = np.array(values, dtype=float)
        if not count or row.shape != (count,) or not np.isfinite(row).all():
            raise ValueError("a profile does not have one number for each date")
        return row

    document |= {name: by_date(document[name]) for name in _ARRAYS}
    document |= {name: float(document[name]) for name in _AMOUNTS}
    document["dim_by_type"] = {k: by_date(row) for k, row in document["dim_by_type"].items()}
    if document["dates"] is not None:
        document["dates"] = [dt.date.fromisoformat(day) for day in document["dates"]]
        by_date([day.toordinal() for day in document["dates"]])
    for one in (document, *document.get("groups", ())):
        for name in filter(one.get, _BY_LEVEL):
            one[name] = {float(level): by_date(row) for level, row in one[name].items()}
    for group in document.get("groups", ()):
        group |= {name: by_date(group[name]) for name in ("above", "crossed")}
    if document.get("collected"):
        document["collected"] = decode_figures(document["collected"])
    sets = _decode_sets(document.pop("netting_sets", ()))
    return DimFigures(**document, netting_sets=sets)


def _decode_sets(documents: Iterable[dict[str, Any]]) -> dict[str, DimFigures]:
    return {str(one.pop("id")): decode_figures(one) for one in documents}


def gaps_frame(figures: DimFigures) -> pl.DataFrame:
    names = ("netting_set", "trade", "product_class", "risk_type", "qualifier", "label1", "label2")
    amounts = ("supplied", "modelled", "gap", "margin")
    schema = dict.fromkeys(names, pl.String) | dict.fromkeys(amounts, pl.Float64)
    rows = [gap | factor for gap in figures.gaps for factor in gap["factors"]]
    frame = pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema)
    return frame.sort("margin", descending=True, maintain_order=True)


def to_frame(figures: DimFigures) -> pl.DataFrame:
    """A row for each date. With netting sets, a row for each set and date."""
    if figures.netting_sets:
        return sets_frame({name: to_frame(one) for name, one in figures.netting_sets.items()})
    dates = {"date": figures.dates} if figures.dates else {}
    by_type = {f"dim_{name}": row for name, row in figures.dim_by_type.items()}
    quantiles = {f"im_q{100 * k:02.0f}": row for k, row in (figures.quantiles or {}).items()}
    return pl.DataFrame(
        {
            **dates,
            "time": figures.times,
            "dim": figures.dim,
            "error": figures.error,
            **by_type,
            **quantiles,
        }
    )
