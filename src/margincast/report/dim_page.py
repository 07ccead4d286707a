"""A DIM result as one self-contained page."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from margincast.analytics.breakdown import Breakdown
from margincast.analytics.sets.answers import Share
from margincast.analytics.sets.figures import DimFigures, Floats
from margincast.market.steps import Steps
from margincast.netting.job import Job
from margincast.report.bill_text import bill_rows, collateral_line, watch_rows, when
from margincast.report.book_text import book_section, exchanged_today
from margincast.report.charts import INK, amounts_by_year, dim_chart, threshold_chart
from margincast.report.dim_text import (
    error_kind,
    factor_name,
    method_line,
    run_off_lines,
    trade_count,
)
from margincast.report.html import inline_svg, render
from margincast.report.numbers import amount, counted

_SHOWN = 15
_COLOURS = (
    "#2f6690",
    "#e0a030",
    "#c8553d",
    "#4f9d69",
    "#8e6c9f",
    "#7fb7d6",
    "#8c8c8c",
    "#7a4b2a",
    "#d98cb3",
)
_TYPES = {
    "delta": "Rates delta",
    "vega": "Rates vega",
    "curvature": "Rates curvature",
    "fx": "FX",
    "credit": "Credit",
    "equity": "Equity",
    "commodity": "Commodity",
    "add_on": "Add-ons",
    "schedule": "Schedule",
}
# Rows of SIMM's 12 tenors. More bands than these cannot be told apart.
_TENOR_BANDS = {
    "To 1y": (0, 5),
    "2y, 3y": (5, 7),
    "5y": (7, 8),
    "10y": (8, 9),
    "15y": (9, 10),
    "20y": (10, 11),
    "30y": (11, 12),
}


def dim_page(job: Job, figures: DimFigures, parts: Breakdown) -> str:
    peak, kind = int(np.argmax(figures.dim)), error_kind(figures).lower()
    top, unit = float(figures.dim[peak]), figures.currency
    cards = [
        (
            f"MVA ({unit})",
            amount(figures.mva),
            f"± {amount(figures.mva_error, figures.mva)}, {kind}",
        ),
        *_margin_cards(figures),
        (
            f"Peak DIM ({unit})",
            amount(top),
            f"± {amount(float(figures.error[peak]), top)}, {when(figures, peak)}",
        ),
    ]
    if other := figures.collected:
        later = f"peak DIM {amount(float(other.dim.max()))}"
        cards.append((f"Margin to collect today ({unit})", amount(other.spot_im), later))
    run_off = figures.run_off
    if figures.npv_by_trade:
        whose = counted(len(figures.npv_by_trade), "trade") + (", modelled" if run_off else "")
        cards.append((f"NPV ({unit})", amount(figures.npv, top or None), whose))
    if run_off:
        whose = counted(len(run_off["trades"]), "trade")
        whose += f", {run_off['share_of_spot_im']:.1%} of margin today"
        cards.append(("Run off, share of MVA", f"{run_off['share_of_mva']:.1%}", whose))
    several = len(figures.netting_sets) > 1
    bands = "The bands are quantiles of simulated margin, not discounted."
    if several and parts.bands_of:
        bands += (
            f" Quantiles do not add, so they are of {parts.bands_of}, the costliest netting set."
        )
    by_cost = sorted(figures.netting_sets.items(), key=lambda item: -item[1].mva)
    traded = dict.fromkeys(
        name for trade in job.trades for name in trade.traded_currencies(job.currency)
    )
    as_of = f" as of {job.valuation_date}" if job.valuation_date else ""
    return render(
        "dim.html",
        figures=figures,
        subtitle=f"{', '.join(traded) or 'Supplied'} book{as_of}. {method_line(figures)}.",
        cards=cards,
        book=book_section(figures.book),
        bill=bill_rows(figures),
        watch=watch_rows(figures),
        collateral=collateral_line(figures),
        thresholds=watch_rows(figures) and inline_svg(threshold_chart(figures)),
        bands=bands,
        profile=inline_svg(_profile_chart(figures, parts, several)),
        split=inline_svg(_split_chart(figures, parts)),
        contributors=_bars(sorted(parts.trades, key=lambda share: -abs(share.mva))[:_SHOWN]),
        sets=[(*one, trade_count(one[1])) for one in by_cost[:_SHOWN]] if several else [],
        gaps=[
            (gap, top, factor_name(top))
            for gap in figures.gaps[:_SHOWN]
            for top in gap["factors"][:1]
        ],
        facts=_facts(job, figures),
        hashes=figures.input_hashes,
    )


def _margin_cards(figures: DimFigures) -> list[tuple[str, str, str]]:
    """Today's margin and, under a threshold, the part of it that is exchanged."""
    unit, margin, side = figures.currency, figures.spot_im, f"to {figures.side}"
    schedule = figures.spot_im_by_type.get("schedule")
    method = f"SIMM {figures.simm_version}"
    method += f" and {amount(schedule, margin)} of Schedule" if schedule else ""
    has_house = any(one.get("is_house") for one in figures.book)
    kind, method = ("Margin", f"{method} and houses' margin") if has_house else ("SIMM", method)
    if (exchanged := exchanged_today(figures.book)) is None:
        return [(f"Margin today ({unit})", amount(margin), f"{method}, {side}")]
    thresholds = {one["threshold"] for one in figures.book}
    above = f"a threshold of {amount(*thresholds)}" if len(figures.book) == 1 else "each threshold"
    return [
        (f"{kind} today ({unit})", amount(margin), f"{method}, before the threshold"),
        (f"Exchanged today ({unit})", amount(exchanged, margin), f"{side}, above {above}"),
    ]


def _profile_chart(figures: DimFigures, parts: Breakdown, several: bool) -> Figure:
    own = figures.netting_sets[parts.bands_of] if parts.bands_of else figures
    chart = dim_chart(replace(own, quantiles=parts.bands), title=False)
    if several and parts.bands_of:
        axes = chart.axes[0]
        axes.lines[0].set(label="DIM of the costliest netting set", linestyle="--")
        axes.plot(figures.times, figures.dim, color=INK, label="DIM of all netting sets")
        axes.set(
            xlim=(0, figures.times[-1] or 1),
            ylim=(0, max(axes.get_ylim()[1], 1.05 * figures.dim.max())),
        )
        axes.legend(frameon=False)
    return chart


def _split_chart(figures: DimFigures, parts: Breakdown) -> Figure:
    chart = Figure(figsize=(9, 3.3), layout="constrained")
    types = {
        label: figures.dim_by_type[n] for n, label in _TYPES.items() if n in figures.dim_by_type
    }
    tenors = {label: parts.dim_by_tenor[a:b].sum(axis=0) for label, (a, b) in _TENOR_BANDS.items()}
    panels = {"By margin type": types}
    if figures.npv_by_trade:
        where = ", in modelled currencies" if "schedule" in figures.dim_by_type else ""
        panels[f"Rates delta by tenor{where}"] = tenors
    (every,) = chart.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (title, layers) in zip(every, panels.items(), strict=True):
        _stack(axes, figures.times, layers)
        amounts_by_year(axes, figures.currency if axes is every[0] else "")
        axes.set_title(title, loc="left", fontsize=10)
    return chart


def _stack(axes: Axes, times: Floats, layers: dict[str, Floats]) -> None:
    """Positive shares upwards from zero, and negative ones downwards."""
    above, below = np.zeros((2, len(times)))
    for colour, (label, layer) in zip(_COLOURS, layers.items(), strict=False):
        if layer.any():
            up, down = np.maximum(layer, 0), np.minimum(layer, 0)
            axes.fill_between(times, above, above + up, color=colour, lw=0, label=label)
            axes.fill_between(times, below + down, below, color=colour, lw=0)
            above, below = above + up, below + down
    if axes.collections:
        axes.legend(frameon=False, fontsize=8, ncols=2)


def _bars(shares: list[Share]) -> list[tuple[Share, float, float]]:
    """Each with its bar's left edge and width, in percent."""
    low, high = min(0.0, *(s.mva for s in shares)), max(0.0, *(s.mva for s in shares))
    scale = 100 / ((high - low) or 1)
    return [(share, (min(share.mva, 0) - low) * scale, abs(share.mva) * scale) for share in shares]


def market_facts(job: Job) -> dict[str, str]:
    """The terms of margin and funding, and each currency's model."""
    margin = job.margin
    facts = {
        "Margin": f"{margin.parameters.mpor}-day horizon, CSA threshold {amount(margin.threshold)}"
        + (" unless set by netting set" if job.agreements.thresholds else ""),
        "Funding": parameters_text(job.funding),
    }
    for currency, market in job.rates.items():
        facts[f"{currency} model"] = (
            parameters_text(market.rates.model.dynamics)
            if market.has_model
            else "None: its rates are deterministic"
        )
    return facts


def _facts(job: Job, figures: DimFigures) -> dict[str, str]:
    facts = {
        "margincast": figures.version,
        "Method": method_line(figures),
        "Dates": f"{len(figures.times):,}, to {figures.times[-1]:.2f} years",
        **market_facts(job),
    }
    for line in run_off_lines(figures.run_off):
        facts["Supplied CRIF"] = line
    if exempt := figures.exempt_npv_by_trade:
        worth = f"{amount(sum(exempt.values()))} {figures.currency}"
        facts["Exempt from SIMM"] = (
            f"All or a part of {counted(len(exempt), 'trade')}, worth {worth}"
        )
    return facts | {f"Note {n}": note for n, note in enumerate(figures.notes, start=1)}


def parameters_text(named: Any) -> str:
    def text(value: Any) -> str:
        return " then ".join(
            f"{v:.4g}" for v in np.ravel(value.values if isinstance(value, Steps) else value)
        )

    return ", ".join(f"{name} {text(value)}" for name, value in named._asdict().items())
