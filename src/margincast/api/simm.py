"""Today's ISDA SIMM from a CRIF."""

import datetime as dt
import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import polars as pl

from margincast import __version__
from margincast.api.simm_sides import by_side
from margincast.basics.fields import read_date
from margincast.errors import InputError, noted_warnings, raise_problems, warn
from margincast.formats.atomic import write_files
from margincast.formats.crif.cells import currency_code
from margincast.formats.crif.read import (
    OWN_PARAMETERS,
    CrifFile,
    Reading,
    open_crif,
    read_crif,
    stated_setting,
    valuation_dates,
)
from margincast.formats.csv_out import csv_bytes
from margincast.formats.near_names import refusal
from margincast.formats.netting_sets import near_sets
from margincast.formats.simm_parameters import load_parameters
from margincast.formats.table import Table, TableFormat
from margincast.report.simm import (
    changes_table,
    margin_table,
    portfolio_records,
    shares_table,
    sides_table,
)
from margincast.simm.breakdown import worst_of
from margincast.simm.changes import Changes, explain
from margincast.simm.margin import margin_under, regulations_of
from margincast.simm.parameters import (
    known_version,
    newest_version,
    version_in_force,
    warn_if_provisional,
)
from margincast.simm.shares import trade_shares

FORMAT_VERSION = 1
_DISTINCT = "--distinct (distinct_names in Python)"
_BESIDE_SIMM = ("schedule", "joint_total", "segregated", "unsegregated")


@dataclass(frozen=True, eq=False)
class SimmResult:
    """Initial margin in `currency`, under each portfolio's worst regulation.

    `summary` has a row per portfolio, `regulations` one per portfolio and regulation, and
    `breakdown` one per node of the tree, with nulls in the levels below that node. `shares`,
    `changes` and `previous` are None unless they were asked for. `by_side` has each portfolio's
    joint total both to `collect` and to `post`.
    """

    simm_version: str
    mpor: int
    side: str
    currency: str
    summary: pl.DataFrame
    regulations: pl.DataFrame = field(repr=False)
    breakdown: pl.DataFrame = field(repr=False)
    by_side: pl.DataFrame = field(repr=False)
    fx_rates: dict[str, float] = field(repr=False)  # those used, in USD per unit
    skipped_rows: list[int] = field(repr=False)
    input_hashes: dict[str, str] = field(repr=False)  # SHA-256
    _crif_paths: frozenset[Path] = field(repr=False)
    notes: list[str] = field(default_factory=list, repr=False)  # the warnings
    schedule_date: dt.date | None = field(default=None, repr=False)  # maturities count from it
    shares: pl.DataFrame | None = field(default=None, repr=False)  # a row for each trade
    changes: pl.DataFrame | None = field(default=None, repr=False)  # a row for each step
    previous: pl.DataFrame | None = field(default=None, repr=False)  # a row for each portfolio

    @property
    def totals(self) -> dict[str, float]:
        """SIMM with its add-ons, by portfolio id, in the order of the file."""
        return dict(self.summary.select("portfolio", "total").iter_rows())

    @property
    def joint_totals(self) -> dict[str, float]:
        """Likewise, with Schedule margin too."""
        return dict(self.summary.select("portfolio", "joint_total").iter_rows())

    def _asked_for(self) -> dict[str, pl.DataFrame]:
        tables = {"shares": self.shares, "previous": self.previous, "changes": self.changes}
        return {name: table for name, table in tables.items() if table is not None}

    def _settings(self) -> dict[str, Any]:
        return {
            "format": "margincast-simm",
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "simm_version": self.simm_version,
            "mpor": self.mpor,
            "side": self.side,
            "currency": self.currency,
        }

    def to_dict(self) -> dict[str, Any]:
        """The document that `margincast simm --json` prints."""
        return {
            **self._settings(),
            "fx_rates": self.fx_rates,
            "input_hashes": self.input_hashes,
            "skipped_rows": self.skipped_rows,
            "notes": self.notes,
            "schedule_date": self.schedule_date and self.schedule_date.isoformat(),
            "portfolios": portfolio_records(self.summary, self.regulations, self.breakdown),
            "by_side": self.by_side.to_dicts(),
            **{name: table.to_dicts() for name, table in self._asked_for().items()},
        }

    def to_frame(self) -> pl.DataFrame:
        """The breakdown."""
        return self.breakdown

    def _repr_html_(self) -> str:
        from margincast.report.html import frame_view

        return frame_view(self.breakdown, ". ".join([str(self).partition("\n")[0], *self.notes]))

    def save(self, path: str | Path) -> None:
        """Write a .csv or a .json file or, for any other name, a folder with one of each.

        A folder also gets a table of the shares and of the changes, if there are any.
        """
        path = Path(path)
        makers = {".csv": self._csv, ".json": self._json}
        is_file = path.suffix.lower() in makers
        targets = [path] if is_file else [path / f"simm{suffix}" for suffix in makers]
        contents = {target: makers[target.suffix.lower()]() for target in targets}
        if not is_file:
            contents |= {path / f"{n}.csv": csv_bytes(t) for n, t in self._asked_for().items()}
        elif path.suffix.lower() == ".csv" and self._asked_for():
            warn(f"{path}: holds the margin alone: for shares and changes, name a folder")
        for target in contents:
            if target.resolve() in self._crif_paths:
                raise InputError(f"{target}: this is the CRIF itself; write to another name")
        write_files(contents)

    def _json(self) -> bytes:
        return json.dumps(self.to_dict(), allow_nan=False).encode() + b"\n"

    def _csv(self) -> bytes:
        worst = self.summary.select("portfolio", "regulation")
        beside = self.summary.select("portfolio", *_BESIDE_SIMM)
        table = self.breakdown.join(worst, on="portfolio", maintain_order="left")
        settings = {**self._settings(), "skipped_rows": len(self.skipped_rows)}
        table = table.with_columns(**{k: pl.lit(v) for k, v in settings.items()})
        if (beside["schedule"] + beside["unsegregated"] > 0).any():
            is_total = pl.col("product_class").is_null()
            table = table.join(beside, on="portfolio", maintain_order="left")
            table = table.with_columns(pl.when(is_total).then(pl.col(*_BESIDE_SIMM)))
        if self.notes:
            first_row = pl.when(pl.int_range(pl.len()) == 0)
            table = table.with_columns(notes=first_row.then(pl.lit("; ".join(self.notes))))
        return csv_bytes(table)

    def __str__(self) -> str:
        title = f"SIMM {self.simm_version}, {self.mpor}-day, margin to {self.side}"
        notes = [f"{title}, in {self.currency}"]
        notes += [f"1 {name} = {rate:.6g} USD" for name, rate in self.fx_rates.items()]
        if self.skipped_rows:
            notes.append(f"Skipped rows: {len(self.skipped_rows):,}")
        if self.schedule_date:
            notes.append(f"Schedule's maturities count from {self.schedule_date}")
        parts = ["\n".join(notes), margin_table(self.summary, self.regulations, self.breakdown)]
        parts.append(sides_table(self.by_side))
        if self.shares is not None:
            parts.append(shares_table(self.shares))
        if self.previous is not None and self.changes is not None:
            parts.append(changes_table(self.previous, self.changes))
        return "\n\n".join(filter(None, [*parts, "\n".join(self.notes)]))


def simm_margin(
    crif: object,
    *,
    simm: str | Path | None = None,
    mpor: int | None = None,
    side: Literal["collect", "post"] = "collect",
    currency: str | None = None,
    fx_rates: Mapping[str, float] | None = None,
    skip_bad_rows: bool = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    date: dt.date | str | None = None,
    shares: bool = False,
    previous: object = None,
    distinct_names: Collection[str] = (),
) -> SimmResult:
    """ISDA SIMM and Schedule margin for every portfolio of a CRIF.

    Args:
        crif: The path of a delimited text, xlsx or Parquet file, or a Polars or pandas DataFrame.
        simm: A version such as "2.8+2512", or a parameter file. The default is the CRIF's
            SIMMVersion, else the one in force on its ValuationDate, else the newest held.
        mpor: The margin period of risk, 10 or 1 days. The default is the CRIF's MPOR, or 10.
        side: Margin that the CRIF's owner collects or posts.
        currency: The calculation currency, which the result is in too. The default is the CRIF's
            CalculationCurrency, or USD.
        fx_rates: USD per unit, like {"EUR": 1.08}, for rates that the CRIF does not imply.
        skip_bad_rows: Leave out, and report, the rows that would be errors.
        decimal: The decimal mark, where the file leaves it ambiguous.
        encoding: The codec of a text file that is not Unicode.
        sheet: The sheet of a workbook, where several could be the CRIF.
        date: The valuation date, in place of the CRIF's. Schedule's maturities count from it.
        shares: Also find each trade's Euler share of its portfolio's margin.
        previous: An earlier CRIF. The result then says why the margin differs from that one's.
        distinct_names: Portfolios whose names are nearly the same, and are meant to be.
    """
    if side not in ("collect", "post"):
        raise InputError(f"side '{side}' is not known; use collect or post")
    code = currency if currency is None else _currency(currency)
    try:
        today = None if date is None else read_date(date)
    except ValueError as error:
        raise InputError(f"date: {error}") from None
    format = TableFormat(decimal=decimal, encoding=encoding, sheet=sheet)

    def read(source: object, later: Reading | None = None) -> tuple[CrifFile, Reading]:
        """An earlier CRIF takes the currency and the margin period of the `later` one."""
        if (
            simm is not None and mpor is not None
        ):  # a mistake is refused before a large file is read
            load_parameters(simm, mpor)
        table, by_trade = open_crif(source, format), shares or previous is not None
        day = None if later and "ValuationDate" in table.columns else today
        if by_trade and "TradeID" not in table.columns:
            raise InputError(f"{table.name}: shares and changes are by trade: add a column TradeID")
        days = later.parameters.mpor if later else _stated_mpor(table) if mpor is None else mpor
        parameters = load_parameters(
            _default_version(table, day, days) if simm is None else simm, days
        )
        warn_if_provisional(parameters)
        own = later.currency if later else code or _stated_currency(table)
        reading = Reading(parameters, side, own, fx_rates or {}, skip_bad_rows, day, by_trade)
        file = read_crif(table, reading)
        raise_problems(
            [
                f"{table.name}: the portfolios {refusal(pair, 'spell them alike', _DISTINCT)}"
                for pair in near_sets(file.crif.portfolios, distinct_names)
            ]
        )
        return file, reading

    with noted_warnings() as notes:
        file, reading = read(crif)
        parameters = reading.parameters
        hashes = {"crif": file.sha256, "simm_parameters": parameters.sha256}
        regulations = regulations_of(file.crif)
        margins = [margin_under(one, file.crif.rows, file.crif, parameters) for one in regulations]
        summary, by_regulation, breakdown = worst_of(margins, file.crif.portfolios)
        both_sides = by_side(file, reading, summary["joint_total"])
        changes: Changes | None = None
        if previous is not None:
            earlier, earlier_reading = read(previous, reading)
            hashes["previous"] = earlier.sha256
            changes = explain(earlier.crif, earlier_reading.parameters, file.crif, parameters)
    paths = [Path(one).resolve() for one in (crif, previous) if isinstance(one, str | os.PathLike)]
    return SimmResult(
        simm_version=parameters.version,
        mpor=parameters.mpor,
        side=side,
        currency=reading.currency,
        summary=summary,
        regulations=by_regulation,
        breakdown=breakdown,
        by_side=both_sides,
        fx_rates=file.fx_rates,
        skipped_rows=file.skipped_rows,
        input_hashes=hashes,
        _crif_paths=frozenset(paths),
        notes=notes,
        schedule_date=file.schedule_date,
        shares=trade_shares(file.crif, parameters, regulations, margins) if shares else None,
        changes=changes.steps if changes else None,
        previous=changes.totals if changes else None,
    )


def _currency(given: str, place: str = "currency") -> str:
    if not (code := currency_code(given)):
        raise InputError(f"{place} '{given}' is not a currency code; write it like USD")
    return code


def _stated_currency(table: Table) -> str:
    column = "CalculationCurrency"
    return _currency(stated_setting(table, column) or "USD", f"{table.name}: {column}")


def _stated_mpor(table: Table) -> int:
    if (days := stated_setting(table, "MPOR") or "10") not in ("10", "1"):
        raise InputError(f"{table.name}: MPOR: is '{days}': write 10 or 1, for days")
    return int(days)


def _default_version(table: Table, day: dt.date | None, mpor: int) -> str:
    """The one that the CRIF states, or else that of the given day or of the CRIF's own."""
    if stated := stated_setting(table, "SIMMVersion"):
        if not known_version(stated):
            cause = "a parameter file" if stated == OWN_PARAMETERS else f"SIMM '{stated}'"
            raise InputError(
                f"{table.name}: SIMMVersion: is for {cause}: name the file or the version with "
                "--simm (simm in Python)"
            )
        return stated
    versions = {version_in_force(one, mpor) for one in ([day] if day else valuation_dates(table))}
    return versions.pop() if len(versions) == 1 else newest_version(mpor)
