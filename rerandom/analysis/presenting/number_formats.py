"""How an analysis's numbers are printed."""

import math
from collections.abc import Iterable

_LEAST_P = 0.0001


def p_text(p: float, name: str = "") -> str:
    """With a `name`, as in a sentence: p = 0.0312, or p < 0.0001."""
    if p < _LEAST_P:
        return f"{name} < {_LEAST_P}" if name else f"<{_LEAST_P}"
    return f"{name} = {figure_text(p, 4)}" if name else figure_text(p, 4)


def decimals_for(scales: Iterable[float]) -> int | None:
    """Enough for three digits of the smallest. None if no fixed number of decimals will do."""
    scale = min((abs(each) for each in scales if 0 < abs(each) < math.inf), default=0.0)
    return max(0, 2 - math.floor(math.log10(scale))) if 1e-6 < scale < 1e12 else None


def figure_text(value: float, decimals: int | None) -> str:
    if not math.isfinite(value):
        return "none" if math.isnan(value) else f"{value}"
    return f"{value:.4g}" if decimals is None or abs(value) > 1e12 else f"{value:z,.{decimals}f}"


def span_text(ends: Iterable[float], decimals: int | None) -> str:
    low, high = (figure_text(end, decimals) for end in ends)
    return low if low == high == "none" else f"{low} to {high}"
