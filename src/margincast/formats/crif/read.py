"""Reads a CRIF, ISDA's table of sensitivities, for one side and one calculation currency."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from margincast.errors import InputError, check_limit, squash, suggest, warn
from margincast.formats.crif import factors as crif_factors
from margincast.formats.crif.amounts import Amounts, convert, read_amounts, usd_rates
from margincast.formats.crif.cells import CrifCells
from margincast.formats.crif.ends import (
    Ends,
    check_schedule,
    read_ends,
    stated_day,
    with_schedule_rows,
)
from margincast.formats.crif.portfolios import IDENTIFIERS, TOO_MANY, read_portfolios
from margincast.formats.crif.regulations import (
    REGULATION_COLUMNS,
    names_a_regulation,
    regulations_in,
    warn_of_unknown_regulations,
)
from margincast.formats.table import Table, TableFormat, read_table
from margincast.formats.table.dates import spell_out_all
from margincast.formats.table.settings import DateOrder
from margincast.formats.unread import unread_columns, warn_of_unread
from margincast.simm.calibration import Floats, SimmParameters
from margincast.simm.crif import (
    SCHEDULE,
    SENSITIVITIES,
    Codes,
    Crif,
    RiskType,
    Rows,
    among,
    bucketed_classes,
)
from margincast.simm.groups import Groups

MAX_REGULATIONS = 100

# What `crif` adds where `simm` could not otherwise know how its run found margin.
SETTING_COLUMNS = ("CalculationCurrency", "SIMMVersion", "MPOR")
OWN_PARAMETERS = "own"  # the SIMMVersion of a run that read its parameters from a file
REQUIRED_COLUMNS = ("ProductClass", "RiskType", "Qualifier")
COLUMNS: dict[str, tuple[str, ...]] = {
    "TradeID": (),
    "EndDate": (),
    "PortfolioID": (),
    "Portfolio": (),
    "NettingSetID": ("NettingSet",),
    "ProductClass": (),
    "RiskType": (),
    "Qualifier": (),
    "Bucket": (),
    "Label1": (),
    "Label2": (),
    "Amount": (),
    "AmountCurrency": ("AmountCcy",),
    "AmountUSD": ("USDAmount", "AmountInUSD"),
    "IMModel": (),
    "ValuationDate": (),
    "CollectRegulations": ("CollectRegulation", "CollectRegs", "CallRegulations"),
    "PostRegulations": ("PostRegulation", "PostRegs"),
    **dict.fromkeys((*IDENTIFIERS, *SETTING_COLUMNS), ()),
}
_HARMLESS = ("TradeID", "TradeType", "EndDate", *SETTING_COLUMNS)


@dataclass(frozen=True)
class CrifFile:
    crif: Crif
    sha256: str
    fx_rates: dict[str, float]  # those used, in USD per unit
    skipped_rows: list[int]
    schedule_date: dt.date | None  # from which Schedule's maturities count, if it has any
    counterparties: dict[str, str]  # of the portfolios that state one
    cells: CrifCells  # of the table's rows that were read
    own_rows: Rows  # one for each of those, with its amount as the file's owner sees it


class Reading(NamedTuple):
    """How to read a CRIF."""

    parameters: SimmParameters
    side: str
    currency: str
    fx_rates: Mapping[str, float]
    skip_bad_rows: bool = False
    today: dt.date | None = None
    # Schedule rows always have their trades and end dates read. These say that all rows do.
    reads_trades: bool = False
    reads_ends: bool = False
    portfolio_names: Mapping[str, str] = MappingProxyType({})  # in place of some of the file's own


class _Parsed(NamedTuple):
    rows: Rows  # with no amounts yet
    ends: Ends
    amounts: Amounts
    portfolios: list[str]
    qualifiers: tuple[str, ...]
    labels: tuple[str, ...]
    trades: tuple[str, ...]
    regulation_sets: tuple[frozenset[str], ...]
    schedule_date: dt.date | None
    counterparties: dict[str, str]


def read_crif(table: Table, reading: Reading) -> CrifFile:
    side, currency, given_rates = reading.side, reading.currency, usd_rates(reading.fx_rates)
    cells = CrifCells(_without_idle_rows(table))
    for column in (*REGULATION_COLUMNS.values(), "ValuationDate"):
        cells.distinct(column)  # so that a spreadsheet error there is found with the others
    parsed, skipped = _parse(cells, reading), cells.refused
    _warn_of_unread_columns(table)
    skipped_rows = cells.table.row_numbers[skipped].tolist()
    try:
        cells.table.check()
    except InputError as error:
        if skipped.all() or not skipped.any():
            raise
        if reading.reads_ends:  # a run cannot skip rows
            raise
        if not reading.skip_bad_rows:
            gap = "\n  " if "\n" in str(error) else " "
            raise InputError(f"{error}{gap}(--skip-bad-rows leaves such rows out)") from None
        # A skipped row's portfolio is still listed, unless its id is absent or may have moved.
        has_id = np.array([bool(name) for name in parsed.portfolios])[parsed.rows.portfolio]
        listed = ~skipped | (has_id & ~cells.table.ragged)
        cells = CrifCells(cells.table.without_rejected())
        everyone, parsed = parsed, _parse(cells, reading)
        cells.table.check()
        named = np.unique(everyone.rows.portfolio[listed])
        portfolio = np.searchsorted(named, everyone.rows.portfolio[~skipped])
        parsed = parsed._replace(
            rows=parsed.rows._replace(portfolio=portfolio),
            portfolios=[everyone.portfolios[at] for at in named],
        )
        warn(f"skipped {len(skipped_rows):,} row(s), so the margin leaves them out: {error}")

    own_amounts, used_rates = convert(cells.table, parsed.amounts, currency, given_rates)
    amounts = for_other_side(own_amounts, parsed.rows.risk_type) if side == "post" else own_amounts
    regulated = parsed.rows.portfolio[names_a_regulation(cells, side)]
    crif = Crif(
        source=cells.table.name,
        rows=parsed.rows._replace(amount=amounts),
        portfolios=tuple(parsed.portfolios),
        qualifiers=parsed.qualifiers,
        labels=parsed.labels,
        trades=parsed.trades,
        regulation_sets=parsed.regulation_sets,
        regulated=np.bincount(regulated, minlength=len(parsed.portfolios)) > 0,
        currency=crif_factors.simm_currency(currency) or currency,
        usd_rate=used_rates.get(currency, 1.0),
    )
    _warn_of_doubts(cells, crif)
    warn_of_unknown_regulations(cells, side)
    _warn_of_split_names(cells.table, crif, reading.parameters)
    # ISDA applies its factor to gross notional: a short trade does not offset a long one.
    gross = np.where(crif.rows.risk_type == RiskType.Notional, abs(amounts), amounts)
    rows = with_schedule_rows(cells.table, crif.rows._replace(amount=gross), parsed.ends)
    return CrifFile(
        replace(crif, rows=rows),
        cells.table.sha256,
        used_rates,
        skipped_rows,
        parsed.schedule_date,
        parsed.counterparties,
        cells,
        parsed.rows._replace(amount=own_amounts),
    )


def for_other_side(amounts: Floats, risk_types: Codes) -> Floats:
    """Sensitivities and values change their sign. Notionals, add-ons and ratios do not."""
    return np.where(among(risk_types, (*SENSITIVITIES, RiskType.ScheduleAsset)), -amounts, amounts)


def open_crif(source: object, format: TableFormat) -> Table:
    return with_amounts(read_table(source, COLUMNS, required=REQUIRED_COLUMNS, format=format))


def with_amounts(table: Table) -> Table:
    """The same table, unless it has no amounts at all."""
    if not {"Amount", "AmountUSD"} & set(table.columns):
        raise InputError(f"{table.name}: there is no column 'Amount' or 'AmountUSD'; add one")
    if not table.height:
        raise InputError(f"{table.name}: there are no rows below the header; add sensitivities")
    return table


def stated_setting(table: Table, column: str) -> str | None:
    """The one value of a column among `SETTING_COLUMNS`, if the file has any."""
    values: list[str] = table.text(column).drop_nulls().unique(maintain_order=True).to_list()
    if values[1:]:
        raise InputError(f"{table.name}: {column}: has both {values[0]} and {values[1]}: keep one")
    return next(iter(values), None)


def valuation_dates(table: Table) -> list[dt.date]:
    """The latest ValuationDate, read with the day first and with the month first, if it can be."""
    spellings = spell_out_all(table.as_written("ValuationDate")).values()
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    readings = ([spelling.read(order) for spelling in spellings] for order in orders)
    return [max(filter(None, days)) for days in readings if days and all(days)]


def _without_idle_rows(table: Table) -> Table:
    """Some systems give each trade's PV and Notional beside its risks, marked as SIMM.

    SIMM has no use for a PV, nor for a Notional that names no product.
    """
    if "IMModel" not in table.columns:
        return table
    cells = CrifCells(table)
    is_simm = cells.where("IMModel", lambda text: squash(text).startswith("simm"))
    is_value = cells.where("RiskType", lambda text: squash(text) == "pv")
    is_notional = cells.where("RiskType", lambda text: squash(text) == "notional")
    is_idle = is_simm & (
        is_value | (is_notional & table.as_written("Qualifier").is_null().to_numpy())
    )
    is_idle &= ~table.rejected
    if not is_idle.any() or is_idle.all():
        return table
    table.question(is_idle, "RiskType", "a trade's PV and Notional add nothing to SIMM")
    return table.filter(~is_idle)


def _parse(cells: CrifCells, reading: Reading) -> _Parsed:
    table, side = cells.table, reading.side
    portfolios, portfolio, counterparties = read_portfolios(cells, reading.portfolio_names)
    texts, regulations = cells.distinct(REGULATION_COLUMNS[side])
    regulation_sets = tuple(map(regulations_in, texts))
    named = frozenset().union(*regulation_sets)
    check_limit(len(named), MAX_REGULATIONS, "regulations", TOO_MANY, table.name)

    risk_types = crif_factors.read_risk_types(cells)
    product_classes = crif_factors.read_product_classes(cells, risk_types)
    qualifiers, qualifier = crif_factors.read_qualifiers(cells, risk_types)
    labels, label = crif_factors.read_labels(cells, risk_types)
    is_scheduled = among(risk_types, SCHEDULE)
    trades, trade = [""], np.zeros_like(risk_types)
    if reading.reads_trades or is_scheduled.any():
        trades, trade = cells.distinct("TradeID")
    today = reading.today
    if not (today or reading.reads_ends) and is_scheduled.any():
        today = _schedule_date(table.filter(is_scheduled))
    ends = read_ends(table, is_scheduled | reading.reads_ends, today)
    rows = Rows(
        portfolio=portfolio,
        product_class=product_classes,
        risk_type=risk_types,
        qualifier=qualifier,
        bucket=crif_factors.read_buckets(cells, risk_types, reading.parameters),
        tenor=crif_factors.read_tenors(cells, risk_types),
        label=label,
        regulations=regulations,
        trade=trade,
        end=ends.time,
        amount=ends.time,
    )
    amounts = read_amounts(cells, risk_types, reading.currency)
    if is_scheduled.any():
        check_schedule(table, rows, tuple(trades))
    names = portfolios, qualifiers, labels, tuple(trades), regulation_sets
    return _Parsed(
        rows, ends, amounts, *names, today if is_scheduled.any() else None, counterparties
    )


def _schedule_date(scheduled: Table) -> dt.date | None:
    """The file's own, or else the computer's. None if no end date is counted from it."""
    if not scheduled.holds_dates("EndDate"):
        return None
    if stated := stated_day(scheduled):
        return stated
    warn(
        f"{scheduled.name}: there is no ValuationDate, so Schedule's maturities count from today, "
        f"{dt.date.today()}: for another day, give --date (date in Python)"
    )
    return dt.date.today()


def _warn_of_unread_columns(table: Table) -> None:
    unread = unread_columns(table, _HARMLESS)
    absent = [column for column in COLUMNS if column not in table.columns]
    hints = [
        f"for '{name}', {hint}" for name in unread if (hint := suggest(name, absent))[-1] == "?"
    ]
    remedy = (
        "; ".join(hints) or "if it splits a portfolio or changes an amount, the margin is wrong"
    )
    warn_of_unread(table.name, "column", unread, remedy)


def _warn_of_doubts(cells: CrifCells, crif: Crif) -> None:
    table = cells.table
    if "" in crif.portfolios and len(crif.portfolios) > 1:
        unnamed = np.flatnonzero(crif.rows.portfolio == crif.portfolios.index(""))
        for row in unnamed[:1]:
            warn(
                f"{table.place(int(row))}: rows with no portfolio id form a portfolio of their own"
            )
    if len(dates := list(filter(None, cells.distinct("ValuationDate")[0]))) > 1:
        warn(
            f"{table.name}: ValuationDate has both {dates[0]} and {dates[1]}; "
            "a portfolio's rows are added up whatever their dates"
        )
    short = (crif.rows.risk_type == RiskType.Notional) & (crif.rows.amount < 0)
    for row in np.flatnonzero(short)[:1]:
        warn(f"{table.place(int(row))}: a negative Notional counts at its absolute value")


def _warn_of_split_names(table: Table, crif: Crif, parameters: SimmParameters) -> None:
    for risk_class in bucketed_classes(parameters):
        kinds = (risk_class.delta, risk_class.vega)
        rows = np.flatnonzero(among(crif.rows.risk_type, kinds))
        names = Groups(crif.rows.portfolio[rows], crif.rows.qualifier[rows])
        buckets = crif.rows.bucket[rows]
        for at in np.flatnonzero(buckets != buckets[names.sample][names.index])[:1]:
            first, second = sorted([rows[at], rows[names.sample[names.index[at]]]])
            warn(
                f"{table.place(int(second))}: '{crif.qualifiers[crif.rows.qualifier[first]]}' is "
                f"in another bucket at row {table.row_numbers[first]}; the two do not net"
            )
