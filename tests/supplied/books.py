"""Small runs with a supplied CRIF."""

import polars as pl

from margincast import crif
from tests.support import run

COLUMNS = ["TradeID", "EndDate", "ProductClass", "RiskType", "Qualifier", "Bucket"]
COLUMNS += ["Label1", "Label2", "AmountUSD"]


def rows(*lines, more=()):
    cells = [[cell or None for cell in line.split(",")] for line in lines]
    return pl.DataFrame(cells, schema=dict.fromkeys([*COLUMNS, *more], pl.String), orient="row")


def supplied(
    frame, *trades, rate=0.03, every="3M", simm=None, default_end=None, covers="others", **changes
):
    """In years, with par deltas and the integral over time. Only trades bring a model."""
    section = {"crif": frame, "covers": covers} | (
        {"default_end": default_end} if default_end else {}
    )
    document = run(*trades, rate=rate, simm={"sensitivities": "par"} | (simm or {}))
    if not trades:
        del document["trades"], document["rates"]["USD"]["model"]
    return document | {"supplied": section, "grid": {"every": every}} | changes


def modelled(*trades, every="3M", simm=None, **changes):
    document = run(*trades, simm={"sensitivities": "par"} | (simm or {}))
    return document | {"grid": {"every": every}} | changes


def crif_of(*trades, size=1.0, **changes):
    frame = crif(modelled(*trades, **changes))
    return frame.with_columns(pl.col("Amount", "AmountUSD") * size)
