"""An explanation as short tables."""

from rich.console import Group
from rich.table import Table
from rich.text import Text

from margincast.analytics.explain.pieces import STEPS
from margincast.analytics.explain.results import ExplanationFigures, Part
from margincast.errors import listed
from margincast.report.desk_text import method_line
from margincast.report.numbers import amount
from margincast.report.tables import SHOWN_ROWS, more_rows, table_of

_TITLES = {name: name.capitalize() for name in STEPS} | {"fx": "FX"}
_MOST_IDS = 3  # that a row names


def title_of(step: str) -> str:
    return _TITLES[step]


def scale_of(figures: ExplanationFigures) -> float:
    """A size that gives every amount six digits of MVA, or four of the largest step."""
    level, largest = (
        max(abs(figures.mva_before), abs(figures.mva_after)),
        max(abs(step.mva) for step in figures.steps),
    )
    return min(level, 100 * largest) or level


def signed(value: float, scale: float) -> str:
    text = amount(value, scale)
    return f"+{text}" if value > 0 and text.strip("0.,") else text


def step_rows(figures: ExplanationFigures) -> list[list[str]]:
    """Headings, and then each step with its parts under it."""
    scale, dates = scale_of(figures), (figures.old_date, figures.new_date)
    before, after = (f", {day}" if day else "" for day in dates)
    rows = [["Step", f"MVA ({figures.currency})", "Error"]]
    rows.append([f"Before{before}", *(amount(one, scale) for one in _before(figures))])
    for step in figures.steps:
        rows.append([title_of(step.name), signed(step.mva, scale), amount(step.error, scale)])
        for part in step.parts:
            rows.append([f"    {_label(part)}", signed(part.mva, scale), amount(part.error, scale)])
    move = figures.mva_after - figures.mva_before
    rows.append(["All steps", signed(move, scale), amount(figures.error, scale)])
    return [*rows, [f"After{after}", amount(figures.mva_after, scale), ""]]


def _before(figures: ExplanationFigures) -> tuple[float, float]:
    return figures.mva_before, figures.mva_before_error


def _label(part: Part) -> str:
    if len(part.trades) > _MOST_IDS:
        return f"{part.name}: {len(part.trades):,} trades"
    return f"{part.name}: {listed(part.trades)}" if part.trades else part.name


def set_rows(figures: ExplanationFigures, steps: list[int]) -> list[list[str]]:
    """Headings, and then the sets that moved most, with the steps at these places."""
    scale = scale_of(figures)
    rows = [["Netting set", "Before", *(title_of(STEPS[at]) for at in steps), "Move"]]
    for one in figures.netting_sets[:SHOWN_ROWS]:
        moves = *(one.steps[at].mva for at in steps), one.mva_after - one.mva_before
        rows.append(
            [str(one.id), amount(one.mva_before, scale), *(signed(x, scale) for x in moves)]
        )
    return rows


def explanation_summary(figures: ExplanationFigures) -> Group:
    parts: list[Table | str] = [table_of(step_rows(figures)), ""]
    if len(figures.netting_sets) > 1:
        # A terminal has room for the three largest steps.
        order = sorted(range(len(STEPS)), key=lambda at: -abs(figures.steps[at].mva))
        sets = table_of(
            set_rows(figures, sorted(at for at in order[:3] if figures.steps[at].parts))
        )
        more_rows(sets, len(figures.netting_sets))
        parts += [sets, ""]
    margins = map(amount, (figures.spot_im_before, figures.spot_im_after))
    today = Text(f"Margin today, before any threshold: from {' to '.join(margins)}")
    return Group(*parts, today, method_line(figures))
