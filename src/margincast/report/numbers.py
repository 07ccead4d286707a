"""Amounts as people read them."""

import math


def amount(value: float, scale: float | None = None) -> str:
    """Six significant digits of `scale` or of the value, and never coarser than whole units."""
    size = abs(value if scale is None else scale)
    decimals = min(max(5 - math.floor(math.log10(size)), 0), 8) if size else 0
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def counted(count: int, thing: str) -> str:
    """As in "1 trade" and "1,200 trades"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
