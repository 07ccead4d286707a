"""A CRIF's margin on both sides, which differ in curvature, Schedule and regulations."""

from dataclasses import replace

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.crif.read import CrifFile, Reading, for_other_side, read_crif
from margincast.formats.crif.regulations import REGULATION_COLUMNS
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.simm.calibration import Floats
from margincast.simm.crif import SCHEDULE, VEGAS, Crif, among
from margincast.simm.margin import margin_under, regulations_of

_SIDES = tuple(REGULATION_COLUMNS)


def by_side(file: CrifFile, reading: Reading, totals: pl.Series) -> pl.DataFrame:
    """Each portfolio's joint total to collect and to post. `totals` are those of the side read.

    The other side's are null if the file cannot give them, as when it lacks that side's
    regulations.
    """
    (other,) = set(_SIDES) - {reading.side}
    with recorded_warnings():  # the first reading has raised them
        try:
            theirs = _other_totals(file, reading._replace(side=other), totals)
        except InputError:
            theirs = None
    sides = {reading.side: totals, other: pl.lit(None, pl.Float64) if theirs is None else theirs}
    frame = pl.DataFrame({"portfolio": file.crif.portfolios}, {"portfolio": pl.String})
    return frame.with_columns(**{side: sides[side] for side in _SIDES})


def _other_totals(file: CrifFile, reading: Reading, totals: pl.Series) -> pl.Series | None:
    table, crif = file.cells.table, file.crif
    stated = set(REGULATION_COLUMNS.values()) & set(table.columns)
    if stated and REGULATION_COLUMNS[reading.side] not in stated:
        return None
    collect, post = map(table.as_written, REGULATION_COLUMNS.values())
    kinds = crif.rows.risk_type
    if among(kinds, SCHEDULE).any() or not collect.equals(post):
        crif = read_crif(table, reading).crif
    elif among(kinds, VEGAS).any():
        crif = replace(
            crif, rows=crif.rows._replace(amount=for_other_side(crif.rows.amount, kinds))
        )
    else:
        return totals
    found = dict(zip(crif.portfolios, _worst_totals(crif, reading).tolist(), strict=True))
    return pl.Series([found.get(name, 0.0) for name in file.crif.portfolios], dtype=pl.Float64)


def _worst_totals(crif: Crif, reading: Reading) -> Floats:
    margins = [
        margin_under(one, crif.rows, crif, reading.parameters) for one in regulations_of(crif)
    ]
    worst: Floats = np.max([one.joint_totals * one.covers for one in margins], axis=0)
    return worst
