"""Today's sensitivities by trade, as a standard CRIF that gives the run's own margin."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from margincast.errors import InputError
from margincast.formats.crif.ends import written_ends
from margincast.formats.crif.read import OWN_PARAMETERS, CrifFile
from margincast.formats.crif.regulations import REGULATION_COLUMNS, regulations_in
from margincast.market.tenors import TENOR_LABELS
from margincast.netting.job import Job
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.simm.calibration import SimmParameters
from margincast.simm.crif import RATIOS, among
from margincast.simm.parameters import known_version, shipped_parameters, version_in_force
from margincast.simm.risk import FX_DELTA, IR_DELTA, Sensitivities
from margincast.trades.products.ends import end_of

UNNAMED_PORTFOLIO = "portfolio"
_FACTOR_COLUMNS = ("ProductClass", "RiskType", "Qualifier", "Bucket", "Label1", "Label2")


def crif_frame(job: Job, by_trade: Sensitivities) -> pl.DataFrame:
    """Amounts are in the run's currency and seen from our side. Zeros are left out, but every
    trade has the FX row of its currency, which SIMM drops for the calculation currency.
    """
    trades = pl.DataFrame(
        {
            "TradeID": [trade.id for trade in job.trades],
            "PortfolioID": [trade.netting_set or UNNAMED_PORTFOLIO for trade in job.trades],
            "TradeType": [trade.type for trade in job.trades],
            "EndDate": [None if end is None else str(end) for end in map(end_of, job.trades)],
        },
        dict.fromkeys(("TradeID", "PortfolioID", "TradeType", "EndDate"), pl.String),
    )
    rows = pl.concat(_rows(job, by_trade, trades["TradeID"]))
    return trades.join(rows, on="TradeID", maintain_order="left_right").select(
        "TradeID",
        "PortfolioID",
        *_FACTOR_COLUMNS,
        pl.lit(job.currency).alias("AmountCurrency"),
        "Amount",
        (pl.col("Amount") * job.rates[job.currency].usd_rate).alias("AmountUSD"),
        pl.lit("SIMM").alias("IMModel"),
        "TradeType",
        "EndDate",
    )


def with_supplied_rows(modelled: pl.DataFrame, job: Job, file: CrifFile) -> pl.DataFrame:
    """The supplied rows of the job's netting sets, and then the modelled ones.

    A modelled trade counts under every regulation of its netting set, so its rows name them all.
    """
    table, crif, rows = file.cells.table, file.crif, file.own_rows
    names = {one.crif.portfolios[0]: name for name, one in job.supplied.items()}
    is_kept = np.array([name in names for name in crif.portfolios])[rows.portfolio]
    sets = [names.get(name) or UNNAMED_PORTFOLIO for name in crif.portfolios]
    stated = [name for name in REGULATION_COLUMNS.values() if name in table.columns]
    texts = ("TradeID", *_FACTOR_COLUMNS, "IMModel", *stated)
    money = pl.when(~pl.Series(among(rows.risk_type, RATIOS)))
    supplied = (
        pl.DataFrame({name: table.text(name) for name in texts})
        .with_columns(
            PortfolioID=pl.Series(sets).gather(rows.portfolio),
            AmountCurrency=money.then(pl.lit(job.currency)),
            Amount=pl.Series(rows.amount),
            AmountUSD=money.then(pl.Series(rows.amount * job.rates[job.currency].usd_rate)),
            EndDate=written_ends(table),
        )
        .filter(is_kept)
    )
    for column, regulations in _regulations(supplied, stated).items():
        own = pl.col("PortfolioID").replace_strict(
            regulations, default=None, return_dtype=pl.String
        )
        modelled = modelled.with_columns(own.alias(column))
    return pl.concat([modelled.clear(), supplied, modelled], how="diagonal")


def _regulations(supplied: pl.DataFrame, columns: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each column, all that it names in each portfolio that names any regulation at all."""
    named: dict[str, dict[str, set[str]]] = {}
    for portfolio, *cells in supplied.select("PortfolioID", *columns).unique().iter_rows():
        for column, cell in zip(columns, cells, strict=True):
            if own := regulations_in(cell or ""):
                named.setdefault(portfolio, {}).setdefault(column, set()).update(own)
    return {
        column: {
            portfolio: ",".join(sorted(own.get(column, set()) - {"EXCLUDED"})) or "Included"
            for portfolio, own in named.items()
        }
        for column in columns
    }


def with_settings(rows: pl.DataFrame, job: Job) -> pl.DataFrame:
    """With the run's date, and each of its settings that `simm` would not otherwise take."""
    parameters, today = job.margin.parameters, job.valuation_date
    with recorded_warnings():
        is_usual = today and parameters.version == version_in_force(today, parameters.mpor)
    is_shipped = known_version(parameters.version) and parameters.sha256 == _shipped_hash(
        parameters
    )
    settings = {
        "ValuationDate": today and today.isoformat(),
        "CalculationCurrency": job.currency != "USD" and job.currency,
        "SIMMVersion": not is_usual and parameters.version if is_shipped else OWN_PARAMETERS,
        "MPOR": parameters.mpor != 10 and str(parameters.mpor),
    }
    return rows.with_columns(pl.lit(one).alias(name) for name, one in settings.items() if one)


def _shipped_hash(parameters: SimmParameters) -> str | None:
    with suppress(InputError):  # a version that we know of, and do not hold
        return shipped_parameters(parameters.version, parameters.mpor).sha256
    return None


def _rows(job: Job, by_trade: Sensitivities, ids: pl.Series) -> Iterator[pl.DataFrame]:
    """For each key, its rows in order of trade and then of label."""
    currencies = np.array([trade.paid_in(job.currency) for trade in job.trades])
    schema, weight_groups = (
        dict.fromkeys(_FACTOR_COLUMNS, pl.String),
        job.margin.parameters.rates.weight_groups,
    )
    yield pl.DataFrame(schema=schema | {"TradeID": pl.String, "Amount": pl.Float64})
    for key, block in by_trade.items():
        is_fx = key.risk_type == FX_DELTA
        bucket = str(weight_groups.index(key.qualifier) + 1) if key.risk_type == IR_DELTA else None
        factors = [
            (key.product_class, key.risk_type, key.qualifier, bucket, label, key.sub_curve or None)
            for label in ([None] if len(block) == 1 else TENOR_LABELS)
        ]
        is_written = (block != 0) | (is_fx & (currencies == key.qualifier))
        trade, factor = np.nonzero(is_written.T)
        yield pl.DataFrame(factors, schema=schema, orient="row")[factor].with_columns(
            TradeID=ids.gather(trade), Amount=pl.Series(block[factor, trade])
        )
