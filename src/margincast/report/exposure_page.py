"""An exposure result as a chart, and as one self-contained page."""

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from margincast.analytics.exposure.results import Case, ExposureFigures, SetExposure
from margincast.netting.job import Job
from margincast.report.book_text import book_section
from margincast.report.charts import ACCENT, INK, amounts_by_year, tidy
from margincast.report.dim_page import market_facts, parameters_text
from margincast.report.exposure_text import (
    LABELS,
    backtest_line,
    case_rows,
    method_line,
    set_rows,
)
from margincast.report.html import inline_svg, render
from margincast.report.numbers import amount, counted

_SIMM_CONFIDENCE = 0.99


def exposure_chart(figures: ExposureFigures) -> Figure:
    chart = Figure(figsize=(9, 7), layout="constrained")
    every = chart.subplots(len(LABELS), sharex=True)
    for axes, (name, label) in zip(every, LABELS.items(), strict=True):
        case: Case = getattr(figures, name)
        axes.plot(figures.times, case.epe, color=INK, label="EPE (discounted)")
        axes.plot(figures.times, -case.ene, color=ACCENT, label="ENE (discounted), below zero")
        if case.pfe:
            level = max(case.pfe)
            style = {"color": INK, "alpha": 0.12, "lw": 0, "label": f"PFE at {100 * level:g}%"}
            axes.fill_between(figures.times, case.pfe[level], **style)
        amounts_by_year(axes, figures.currency)
        axes.set_title(f"{label}: CVA {amount(case.cva)}", loc="left", fontsize=10)
        axes.label_outer()
    chart.legend(
        *every[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return chart


def _backtest_chart(figures: SetExposure) -> Figure:
    assert figures.backtest
    chart = Figure(figsize=(9, 3), layout="constrained")
    axes = chart.subplots()
    axes.plot(figures.times, figures.backtest.collected, color=INK, label="Margin that we collect")
    axes.plot(figures.times, figures.backtest.posted, color=ACCENT, label="Margin that we post")
    axes.axhline(1 - _SIMM_CONFIDENCE, color="grey", linestyle="--", label="SIMM's aim")
    # Spikes near 100% would hide all the rest on a plain axis.
    axes.set_yscale("symlog", linthresh=1e-4)
    axes.set(xlabel="Years", ylim=(0, 1))
    axes.margins(x=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=2))
    tidy(axes)
    chart.legend(loc="outside lower center", ncols=3, frameon=False)
    return chart


def exposure_page(job: Job, figures: ExposureFigures) -> str:
    unit, net, several = figures.currency, figures.initial_margin, len(figures.netting_sets) > 1
    cards = [
        (
            f"CVA net of margin ({unit})",
            amount(net.cva),
            f"± {amount(net.cva_error, 1e4 * net.cva_error)}",
        ),
        (f"CVA saved ({unit})", amount(figures.cva_saved), "by initial margin"),
        (f"MVA paid ({unit})", amount(figures.mva), f"± {amount(figures.mva_error, figures.mva)}"),
    ]
    tested = (
        max(figures.netting_sets, key=lambda one: one.initial_margin.cva) if several else figures
    )
    as_of = f" as of {job.valuation_date}" if job.valuation_date else ""
    return render(
        "exposure.html",
        subtitle=f"{counted(len(job.trades), 'trade')}{as_of}. {method_line(figures)}.",
        cards=cards,
        book=book_section(figures.book),
        cases=case_rows(figures),
        profiles=inline_svg(exposure_chart(figures)),
        tested=tested.id if several else None,
        backtest_line=backtest_line(tested),
        backtest=inline_svg(_backtest_chart(tested)),
        sets=set_rows(figures) if several else [],
        facts=_facts(job, figures),
        hashes=figures.record["input_hashes"],
    )


def _facts(job: Job, figures: ExposureFigures) -> dict[str, str]:
    assert job.credit
    terms, record = job.close_out, figures.record
    facts = {
        "margincast": record["version"],
        "Method": method_line(figures),
        "Variation margin": f"Threshold {amount(terms.vm_threshold)}, minimum transfer "
        f"{amount(terms.minimum_transfer)}",
    }
    parties = {"Counterparty": job.credit.counterparty, "Our own credit": job.credit.own}
    parties |= {f"Counterparty of {name}": one for name, one in job.credit.by_netting_set.items()}
    facts |= {label: parameters_text(party) for label, party in parties.items() if party}
    notes = {f"Note {n}": note for n, note in enumerate(record["notes"], start=1)}
    return facts | market_facts(job) | notes
