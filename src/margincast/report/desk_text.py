"""What-if, allocation and Greeks as short tables."""

from rich.console import Group
from rich.table import Table
from rich.text import Text

from margincast.analytics.sets.answers import (
    AllocationFigures,
    Answer,
    GreeksFigures,
    WhatIfFigures,
)
from margincast.report.book_text import book_tables
from margincast.report.dim_text import mva_rule, run_off_lines
from margincast.report.numbers import amount, counted
from margincast.report.tables import SHOWN_ROWS, more_rows, plain_table


def method_line(answer: Answer) -> Text:
    record = answer.record
    how = "Quadrature"
    if record["method"] == "mc":
        how = f"Monte Carlo, {record['paths']:,} paths, seed {record['seed']}"
    method = f"{how}; {mva_rule(record['integration'])}; SIMM {record['simm_version']}"
    return Text("\n".join([method, *run_off_lines(answer.run_off), *record["notes"]]))


def _spread(basis_points: float | None) -> str:
    return "" if basis_points is None else f"{basis_points:.4f}"


def what_if_summary(figures: WhatIfFigures) -> Group:
    totals = {"MVA before": figures.mva_before, "MVA after": figures.mva_after}
    of_sets = [mva for one in figures.netting_sets for mva in (one.mva_before, one.mva_after)]
    scale = max(abs(mva or 0.0) for mva in (of_sets if figures.failures else totals.values()))
    kind = "Standard error" if figures.record["method"] == "mc" else "Error estimate"
    where = f"In {figures.netting_sets[0].id}, the cheapest" if figures.ranked else ""
    headline = plain_table(where, figures.currency, kind)
    for label, total in totals.items():
        headline.add_row(label, "no total" if total is None else amount(total, scale), "")
    cost = figures.incremental_mva
    headline.add_row("Incremental MVA", amount(cost), amount(figures.error, cost or scale))
    if figures.spread_bp is not None:
        headline.add_row("As a running spread, bp a year", _spread(figures.spread_bp), "")
    if (cva := figures.incremental_cva) is not None:
        error = amount(figures.cva_error or 0.0, cva or scale)
        headline.add_row("Incremental CVA, net of margin", amount(cva), error)
    parts: list[Table | Text | str] = [headline, ""]
    if len(figures.netting_sets) > 1 or figures.failures:
        sets = plain_table("Netting set", "MVA before", "Incremental MVA", "Spread (bp)")
        has_cva = any(one.incremental_cva is not None for one in figures.netting_sets)
        if has_cva:
            sets.add_column("Incremental CVA", justify="right")
        largest = max(abs(one.incremental_mva) for one in figures.netting_sets)
        for one in figures.netting_sets[:SHOWN_ROWS]:
            cells = amount(one.mva_before, scale), amount(one.incremental_mva, largest)
            of_cva = [] if one.incremental_cva is None else [amount(one.incremental_cva)]
            sets.add_row(Text(str(one.id)), *cells, _spread(one.spread_bp), *of_cva)
        more_rows(sets, len(figures.netting_sets))
        parts += [sets, ""]
    if figures.new_netting_sets:
        opened = ", ".join(figures.new_netting_sets)
        parts += [Text(f"New netting sets: {opened}"), ""]
    touched = {one.id for one in figures.netting_sets}
    book = [one for one in figures.book if one["netting_set"] in touched]
    return Group(*parts, *book_tables(book), method_line(figures))


def allocation_summary(figures: AllocationFigures) -> Group:
    unit = figures.currency
    table = plain_table("Trade", f"MVA ({unit})", "Share", f"Margin today ({unit})")
    for share in sorted(figures.trades, key=lambda share: -abs(share.mva))[:SHOWN_ROWS]:
        part = f"{share.mva / figures.mva:.1%}" if figures.mva else ""
        cells = amount(share.mva, figures.mva), part, amount(share.spot_im, figures.spot_im)
        table.add_row(Text(share.id), *cells)
    more_rows(table, len(figures.trades))
    table.add_section()
    table.add_row("Total", amount(figures.mva), "", amount(figures.spot_im))
    return Group(table, "", *book_tables(figures.book), method_line(figures))


def greeks_summary(figures: GreeksFigures) -> Group:
    errors = ["Standard error"] if figures.record["method"] == "mc" else []
    table = plain_table("Input", "Bump", f"Change in MVA ({figures.currency})", *errors)
    largest = max(abs(greek.value) for greek in figures.greeks)
    for greek in (shown := [one for one in figures.greeks if one.value]):
        cells = (amount(one, largest) for one in (greek.value, greek.error) if one is not None)
        table.add_row(Text(f"{greek.group}: {greek.name}"), greek.bump, *cells)
    if idle := len(figures.greeks) - len(shown):
        table.caption = f"MVA does not depend on {counted(idle, 'further input')}."
    total = Text(f"MVA {amount(figures.mva)} {figures.currency}")
    if any(one.group.endswith((" quotes", " volatilities")) for one in shown):
        total.append("\nQuotes, and the curves and models built on them, show the same risk twice")
    return Group(table, "", *book_tables(figures.book), total, method_line(figures))
