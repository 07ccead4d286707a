"""Charts. They use Matplotlib's objects only, so its global state stays the caller's."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from margincast.analytics.sets.figures import DimFigures
from margincast.report.bill_text import group_name, nearest_groups
from margincast.report.numbers import amount

INK, ACCENT = "#17466b", "#c8553d"
_BANDS = ((0.05, 0.95, 0.12), (0.25, 0.75, 0.22))  # two quantiles, and their shade
_MOST_PANELS = 9
_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


def short_amount(value: float, _: object = None) -> str:
    size, suffix = next((pair for pair in _SUFFIXES if abs(value) >= pair[0]), (1.0, ""))
    return f"{value / size:.6g}{suffix}"


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e3e6e8")
    axes.set_axisbelow(True)


def amounts_by_year(axes: Axes, currency: str) -> None:
    axes.set(xlabel="Years", ylabel=currency)
    axes.margins(x=0)
    axes.yaxis.set_major_formatter(FuncFormatter(short_amount))
    tidy(axes)


def dim_chart(figures: DimFigures, title: bool = True) -> Figure:
    chart = Figure(figsize=(9, 4), layout="constrained")
    axes = chart.subplots()
    if figures.quantiles:
        for low, high, shade in _BANDS:
            band = figures.quantiles[low], figures.quantiles[high]
            label = f"Margin, {low:.0%} to {high:.0%} of paths (not discounted)"
            axes.fill_between(figures.times, *band, color=INK, alpha=shade, lw=0, label=label)
    axes.plot(figures.times, figures.dim, color=INK, label="DIM (discounted)")
    amounts_by_year(axes, figures.currency)
    axes.set_ylim(bottom=0)
    if title:
        mva = f"{amount(figures.mva)} {figures.currency}"
        axes.set_title(f"Expected initial margin: MVA {mva}", loc="left")
    axes.legend(frameon=False)
    return chart


def threshold_chart(figures: DimFigures) -> Figure:
    """A panel for each of the groups that are nearest to crossing their thresholds."""
    groups = nearest_groups(figures)[:_MOST_PANELS]
    columns = min(len(groups), 3)
    rows = -(-len(groups) // columns)
    chart = Figure(figsize=(9, 3.0 * rows), layout="constrained")
    for number, group in enumerate(groups, start=1):
        axes, quantiles = chart.add_subplot(rows, columns, number), group["quantiles"]
        for low, high, shade in _BANDS:
            band = quantiles[low], quantiles[high]
            axes.fill_between(figures.times, *band, color=INK, alpha=shade, lw=0)
        axes.plot(figures.times, quantiles[0.5], color=INK, label="Median")
        axes.axhline(group["threshold"], color=ACCENT, linestyle="--", label="Threshold")
        amounts_by_year(axes, figures.currency * (number % columns == 1 % columns))
        axes.set_ylim(bottom=0)
        axes.set_title(group_name(group), loc="left", fontsize=10, parse_math=False)
    chart.axes[0].legend(frameon=False, fontsize=8)
    return chart


def png_bytes(chart: Figure) -> bytes:
    stream = io.BytesIO()
    chart.savefig(stream, format="png", dpi=140, metadata={"Software": None})
    return stream.getvalue()
