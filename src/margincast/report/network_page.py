"""A trained network as one self-contained page for a model validator."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from margincast.network.model import Surrogate
from margincast.report.charts import ACCENT, INK, amounts_by_year, tidy
from margincast.report.html import inline_svg, render
from margincast.report.network_text import recipe_line, worst_error_name
from margincast.report.numbers import amount

_WORST_STATES = 6
_PANELS_A_ROW = 4


def network_page(model: Surrogate) -> str:
    fresh, unit = model.validation, model.currency
    peak, errors = float(fresh.dim.max()), fresh.relative_mva_errors
    worst = np.argsort(-np.abs(errors))[:_WORST_STATES]
    largest = float(np.abs(fresh.dim_errors).max())
    uncertainty = fresh.mva_uncertainty.mean() / (np.abs(fresh.mva).mean() or 1)
    kind = "standard error" if model.provenance["reference_method"] == "mc" else "error bound"
    cards = [
        (worst_error_name(model), f"{model.worst_mva_error:.4%}", f"typically {errors.std():.4%}"),
        (
            f"RMSE of DIM ({unit})",
            _short(model.rmse),
            f"{model.rmse / (peak or 1):.1e} of the peak",
        ),
        (
            f"Worst error in DIM ({unit})",
            _short(largest),
            f"{largest / (peak or 1):.1e} of the peak",
        ),
        ("Reference MVA", f"± {uncertainty:.4%}", f"mean {kind}"),
    ]
    # States run across, so that a domain with many inputs still fits the page.
    rows = [
        ["Error in MVA", *(f"{error:+.4%}" for error in errors[worst])],
        [f"MVA ({unit})", *map(amount, fresh.mva[worst])],
        *(
            [name, *(f"{value:.4g}" for value in column)]
            for name, column in zip(model.domain.names, fresh.states[worst].T, strict=True)
        ),
    ]
    return render(
        "network.html",
        subtitle=f"Errors in {len(errors):,} states that neither training nor stopping saw. "
        f"{recipe_line(model)}.",
        cards=cards,
        learning=inline_svg(_learning_chart(model)),
        by_input=inline_svg(_input_chart(model)),
        headings=["Rank", *range(1, len(worst) + 1)],
        worst=rows,
        profile=inline_svg(_profile_chart(model, int(worst[0]))),
        facts=_facts(model),
        hashes=model.provenance["input_hashes"],
    )


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _learning_chart(model: Surrogate) -> Figure:
    chart, curve = Figure(figsize=(9, 2.8), layout="constrained"), model.learning_curve
    axes = chart.subplots()
    lines = (("training_rmse", "Training", INK), ("stopping_rmse", "Held out", ACCENT))
    for key, label, colour in lines:
        axes.plot(curve["steps"], curve[key], ".-", color=colour, label=label, markersize=3)
    is_positive = np.any(curve["training_rmse"] > 0)
    axes.set(xlabel="Steps", ylabel=model.currency, yscale="log" if is_positive else "linear")
    axes.legend(frameon=False)
    tidy(axes)
    return chart


def _input_chart(model: Surrogate) -> Figure:
    names, fresh = model.domain.names, model.validation
    rows = -(-len(names) // _PANELS_A_ROW)
    columns = -(-len(names) // rows)
    chart = Figure(figsize=(9, 0.3 + 2.0 * rows), layout="constrained")
    panels = chart.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, name, values in zip(panels, names, fresh.states.T, strict=False):
        axes.axhline(0, color=ACCENT, lw=0.8)
        axes.plot(values, fresh.relative_mva_errors, ".", color=INK, alpha=0.5, markersize=3)
        axes.set_xlabel(name)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.tick_params(labelsize=8)
        tidy(axes)
    for axes in panels[len(names) :]:
        axes.remove()
    return chart


def _profile_chart(model: Surrogate, state: int) -> Figure:
    chart, fresh = Figure(figsize=(9, 2.8), layout="constrained"), model.validation
    levels, gap = chart.subplots(1, 2)
    times, dim, error = model.times, fresh.dim[state], fresh.dim_errors[state]
    levels.plot(times, dim, color=INK, label="Converged")
    levels.plot(times, dim + error, "--", color=ACCENT, label="Network")
    gap.plot(times, error, color=ACCENT, label="Network less converged")
    for axes in (levels, gap):
        amounts_by_year(axes, model.currency)
        axes.legend(frameon=False)
    return chart


def _facts(model: Surrogate) -> dict[str, str]:
    made = model.provenance
    facts = {
        "margincast": made["version"],
        "Training": recipe_line(model),
        "Cut by the time budget": ", ".join(made["cut_by_time_budget"]) or "no",
        "Book": f"{made['trades']:,} trades, {made['sensitivities']} deltas, {made['side']} side",
        "Valuation date": made["valuation_date"] or "none: times are in years",
        "Dates": f"{len(model.times):,}, to {model.times[-1]:.2f} years",
    }
    for name, (low, high) in model.domain.ranges.items():
        shift = ", added to today's curve" if name in model.domain.shifts else ""
        facts[f"Range of {name}"] = f"{low:g} to {high:g}{shift}"
    for one in model.named_sets * (len(model.sets) > 1):
        facts[f"Worst error in the MVA of {one.funding.name}"] = f"{one.worst_mva_error:.4%}"
    notes = {f"Note {n}": note for n, note in enumerate(made["notes"], start=1)}
    return facts | notes | {"Book fingerprint": model.book_fingerprint}
