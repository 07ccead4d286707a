"""A DIM result as a short table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from margincast.analytics.sets.figures import DimFigures, RunOffFigures
from margincast.errors import listed
from margincast.integration.grid import EXACT
from margincast.report.bill_text import bill_tables, collateral_line, when
from margincast.report.book_text import book_tables, exchanged_today
from margincast.report.numbers import amount, counted
from margincast.report.tables import SHOWN_ROWS, more_rows, plain_table

_SHOWN_DATES = 9
_SHOWN_GAPS = 5


def error_kind(figures: DimFigures) -> str:
    return "Standard error" if figures.method == "mc" else "Error estimate"


def method_line(figures: DimFigures) -> str:
    how = (
        _monte_carlo(figures)
        if figures.method == "mc"
        else f"Quadrature to {figures.tolerance:g} of the peak"
    )
    how = how if figures.npv_by_trade or figures.error.any() else "Run-off alone"
    margin = f"SIMM {figures.simm_version}, {figures.sensitivities} deltas, {figures.side} side"
    return f"{how}; {mva_rule(figures.integration)}; {margin}"


def mva_rule(integration: str) -> str:
    return "MVA as the integral over time" if integration == EXACT else "MVA as the paper's sum"


def dim_summary(figures: DimFigures) -> Group:
    peak = int(np.argmax(figures.dim))
    scale = float(figures.dim[peak])
    headline = plain_table(
        counted(trade_count(figures), "trade"), figures.currency, error_kind(figures)
    )
    if figures.npv_by_trade:
        headline.add_row(npv_label(figures), amount(figures.npv, scale or None), "")
    if exempt := figures.exempt_npv_by_trade:
        headline.add_row(
            "  of which exempt from SIMM", amount(sum(exempt.values()), scale or None), ""
        )
    headline.add_row("Initial margin today", amount(figures.spot_im), "")
    if schedule := figures.spot_im_by_type.get("schedule"):
        headline.add_row("  SIMM", amount(figures.spot_im - schedule, figures.spot_im), "")
        headline.add_row("  Schedule", amount(schedule, figures.spot_im), "")
    if (exchanged := exchanged_today(figures.book)) is not None:
        headline.add_row("  exchanged, above the threshold", amount(exchanged, figures.spot_im), "")
    headline.add_row(
        f"Peak DIM, {when(figures, peak)}", amount(scale), amount(float(figures.error[peak]), scale)
    )
    headline.add_row("MVA", amount(figures.mva), amount(figures.mva_error, figures.mva))
    if figures.mva_time_error is not None:
        headline.add_row("  of which from time", "", amount(figures.mva_time_error, figures.mva))
    if other := figures.collected:
        headline.add_row("Margin collected today", amount(other.spot_im), "")
        headline.add_row("  its peak DIM", amount(float(other.dim.max())), "")
    profile = plain_table("Date", "Years", f"DIM ({figures.currency})", error_kind(figures))
    for row in np.unique(np.linspace(0, len(figures.times) - 1, _SHOWN_DATES).astype(int)):
        cells = (amount(float(column[row]), scale) for column in (figures.dim, figures.error))
        profile.add_row(when(figures, row), f"{figures.times[row]:.2f}", *cells)
    sets: list[Table | str] = []
    if len(figures.netting_sets) > 1:
        sets = [_netting_sets(figures.netting_sets, figures.spot_im, figures.mva), ""]
    gaps: list[Table | str] = [_gaps(figures), ""] if figures.gaps else []
    lines = [
        method_line(figures),
        *collateral_line(figures),
        *run_off_lines(figures.run_off),
        *figures.notes,
    ]
    return Group(
        headline,
        "",
        *book_tables(figures.book),
        *bill_tables(figures),
        *sets,
        profile,
        "",
        *gaps,
        Text("\n".join(lines)),
    )


def trade_count(figures: DimFigures) -> int:
    if figures.book:
        return sum(one["modelled"] + one["run_off"] + one["out_of_scope"] for one in figures.book)
    if figures.netting_sets:  # of a result that was stored with no `book`
        return sum(map(trade_count, figures.netting_sets.values()))
    return len({*figures.npv_by_trade, *(figures.run_off["trades"] if figures.run_off else ())})


def npv_label(figures: DimFigures) -> str:
    return "NPV of the modelled trades" if figures.run_off else "NPV"


def run_off_lines(run_off: RunOffFigures | None) -> list[str]:
    if run_off is None:
        return []
    of_today, of_mva = run_off["share_of_spot_im"], run_off["share_of_mva"]
    return [
        f"Run off from the CRIF, with no model: {listed(run_off['trades'])}. Their share is "
        f"{of_today:.1%} of margin today and {of_mva:.1%} of MVA"
    ]


def factor_name(factor: Mapping[str, Any]) -> str:
    return " ".join(
        filter(None, (factor[key] for key in ("risk_type", "qualifier", "label2", "label1")))
    )


def _gaps(figures: DimFigures) -> Table:
    table = plain_table("CRIF less model", "Gap's margin", "Largest in", "CRIF", "Model")
    for gap in figures.gaps[:_SHOWN_GAPS]:
        cells: list[Text | str] = []
        for top in gap["factors"][:1]:
            size = max(abs(top["supplied"]), abs(top["modelled"]))
            cells = [
                Text(factor_name(top)),
                amount(top["supplied"], size),
                amount(top["modelled"], size),
            ]
        table.add_row(Text(gap["trade"]), amount(gap["margin"], figures.gaps[0]["margin"]), *cells)
    if len(figures.gaps) > _SHOWN_GAPS:
        table.add_row(f"and {len(figures.gaps) - _SHOWN_GAPS:,} more: see --out")
    return table


def _netting_sets(sets: Mapping[str, DimFigures], margin: float, mva: float) -> Table:
    """`margin` and `mva` set how many digits are shown."""
    table = plain_table("Netting set", "Trades", "NPV", "Margin today", "MVA")
    by_cost = sorted(sets.items(), key=lambda item: -item[1].mva)
    for name, one in by_cost[:SHOWN_ROWS]:
        cells = amount(one.npv, margin) if one.npv_by_trade else "", amount(one.spot_im, margin)
        table.add_row(Text(name), f"{trade_count(one):,}", *cells, amount(one.mva, mva))
    more_rows(table, len(by_cost))
    return table


def _monte_carlo(figures: DimFigures) -> str:
    paths = f"{figures.paths:,} {figures.sampler} paths, seed {figures.seed}"
    if figures.tolerance is None:
        return f"Monte Carlo, {paths}"
    return f"Monte Carlo to {100 * figures.tolerance:g}% of MVA, on at least {paths}"
