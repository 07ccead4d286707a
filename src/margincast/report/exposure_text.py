"""An exposure result as short tables."""

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from margincast.analytics.exposure.results import Case, ExposureFigures, SetExposure
from margincast.integration.grid import EXACT
from margincast.measures.exposure import CASES
from margincast.report.book_text import book_tables
from margincast.report.numbers import amount
from margincast.report.tables import SHOWN_ROWS, more_rows, plain_table, table_of

LABELS = dict(zip(CASES, ("No collateral", "Variation margin", "With initial margin"), strict=True))
_SET_HEADINGS = "CVA, no collateral", "CVA, variation margin", "CVA, net of both", "MVA"


def with_error(value: float | None, error: float | None) -> str:
    """To the error's second digit."""
    if value is None or error is None:
        return ""
    scale = 1e4 * error or None
    return f"{amount(value, scale)} ± {amount(error, scale or value or 1e6)}"


def method_line(figures: ExposureFigures) -> str:
    record = figures.record
    rule = "the integral over time" if record["integration"] == EXACT else "the sum over the dates"
    return (
        f"Monte Carlo, {record['paths']:,} {record['sampler']} paths, seed {record['seed']}; "
        f"CVA as {rule}; close-out in {figures.close_out_days} days, with flows "
        f"{figures.flows_in_close_out}; SIMM {record['simm_version']}"
    )


def case_rows(figures: SetExposure) -> list[list[str]]:
    """The headings, and then a row for each case. PFE is at the highest level."""
    level = max(figures.uncollateralised.pfe or [0.0])
    rows = [["", "CVA", "DVA", "Peak EPE", *([f"Peak PFE {100 * level:g}%"] if level else [])]]
    for name, label in LABELS.items():
        case: Case = getattr(figures, name)
        peaks = [case.epe, *([case.pfe[level]] if case.pfe else [])]
        adjustments = with_error(case.cva, case.cva_error), with_error(case.dva, case.dva_error)
        rows.append([label, *adjustments, *(amount(float(one.max())) for one in peaks)])
    return rows


def set_amounts(figures: SetExposure) -> dict[str, float]:
    amounts = *(getattr(figures, case).cva for case in CASES), figures.mva
    return dict(zip(_SET_HEADINGS, amounts, strict=True))


def set_rows(figures: ExposureFigures) -> list[list[str]]:
    """The headings, and then the netting sets with the largest CVA net of margin."""
    rows = [["Netting set", *_SET_HEADINGS]]
    for one in sorted(figures.netting_sets, key=lambda one: -one.initial_margin.cva)[:SHOWN_ROWS]:
        rows.append([str(one.id), *map(amount, set_amounts(one).values())])
    return rows


def backtest_line(figures: SetExposure) -> str:
    if figures.backtest is None or len(figures.times) < 2:
        return ""
    chances = figures.backtest.collected
    worst = int(np.argmax(chances))
    when = str(figures.dates[worst]) if figures.dates else f"{figures.times[worst]:.2f} years"
    return (
        "The close-out loss exceeds the initial margin that we collect on "
        f"{chances[1:].mean():.3%} of paths on average, and at worst on {chances[worst]:.3%}, "
        f"from {when}. That counts the spike around each payment: to test SIMM against market "
        'moves alone, set flows_in_close_out = "unpaid" under [csa]'
    )


def exposure_summary(figures: ExposureFigures) -> Group:
    balance = plain_table("What initial margin buys", figures.currency)
    balance.add_row("CVA saved", amount(figures.cva_saved))
    balance.add_row("MVA paid", amount(figures.mva, figures.cva_saved or None))
    parts: list[Table | str] = [table_of(case_rows(figures), figures.currency), "", balance, ""]
    if len(figures.netting_sets) > 1:
        sets = table_of(set_rows(figures))
        more_rows(sets, len(figures.netting_sets))
        parts += [sets, ""]
    lines = backtest_line(figures), method_line(figures), *figures.record["notes"]
    return Group(*parts, *book_tables(figures.book), Text("\n".join(filter(None, lines))))
