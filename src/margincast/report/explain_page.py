"""An explanation as a waterfall, and as one self-contained page."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from margincast.analytics.explain.results import ExplanationFigures
from margincast.netting.job import Job
from margincast.report.book_text import book_section
from margincast.report.charts import ACCENT, INK, tidy
from margincast.report.desk_text import method_line
from margincast.report.dim_page import market_facts
from margincast.report.explain_text import scale_of, set_rows, signed, step_rows, title_of
from margincast.report.html import inline_svg, render
from margincast.report.numbers import amount

_LEVEL = "#8a97a1"


def waterfall(figures: ExplanationFigures) -> Figure:
    """A day's steps are small beside MVA, so the axis starts just below the lowest level."""
    chart, scale = Figure(figsize=(9, 4), layout="constrained"), scale_of(figures)
    axes, moves = chart.subplots(), np.array([step.mva for step in figures.steps])
    levels = figures.mva_before + np.append(0.0, np.cumsum(moves))
    span = np.ptp(levels) or abs(figures.mva_before) or 1.0
    floor = levels.min() - span / 2
    floor = max(floor, 0.0) if levels.min() >= 0 else floor
    places, ends = np.arange(1, len(levels)), levels[[0, -1]]
    axes.bar([0, len(levels)], ends - floor, bottom=floor, color=_LEVEL)
    axes.bar(places, moves, bottom=levels[:-1], color=[ACCENT if one > 0 else INK for one in moves])
    errors = [step.error for step in figures.steps]
    axes.errorbar(places, levels[1:], errors, fmt="none", color="black", lw=0.8)
    axes.hlines(levels, np.arange(len(levels)) - 0.4, np.arange(len(levels)) + 1.4, "grey", lw=0.6)
    tops = [ends[0], *np.maximum(levels[:-1], levels[1:] + errors), ends[1]]
    labels = [
        amount(ends[0], scale),
        *(signed(one, scale) for one in moves),
        amount(ends[1], scale),
    ]
    for at, (top, label) in enumerate(zip(tops, labels, strict=True)):
        axes.annotate(label, (at, top), (0, 3), textcoords="offset points", ha="center", fontsize=9)
    names = ["Before", *(title_of(step.name) for step in figures.steps), "After"]
    axes.set_xticks(range(len(names)), names)
    axes.set(ylabel=f"MVA ({figures.currency})", ylim=(floor, max(tops) + span / 6))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: amount(value, scale)))
    tidy(axes)
    return chart


def explanation_page(job: Job, figures: ExplanationFigures) -> str:
    """`job` is the new run's."""
    unit, scale, record = figures.currency, scale_of(figures), figures.record
    move, (method, *notes) = (
        figures.mva_after - figures.mva_before,
        str(method_line(figures)).split("\n"),
    )
    cards = [
        (f"MVA before ({unit})", amount(figures.mva_before), str(figures.old_date or "")),
        (f"Move ({unit})", signed(move, scale), f"± {amount(figures.error, scale)}"),
        (f"MVA after ({unit})", amount(figures.mva_after), str(figures.new_date or "")),
        (f"Funding paid ({unit})", amount(figures.funding_paid, scale), "between the two dates"),
    ]
    facts = {"margincast": record["version"], "Method": method} | market_facts(job)
    return render(
        "explain.html",
        subtitle=f"{method}.",
        cards=cards,
        waterfall=inline_svg(waterfall(figures)),
        steps=step_rows(figures),
        sets=set_rows(figures, [at for at, step in enumerate(figures.steps) if step.parts]),
        set_count=len(figures.netting_sets),
        book=book_section(figures.book),
        facts=facts | {f"Note {n}": note for n, note in enumerate(notes, start=1)},
        hashes=record["input_hashes"],
    )
