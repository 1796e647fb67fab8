"""Numbers as messages and tables show them."""

from __future__ import annotations


def format_number(value: float | None) -> str:
    """Whole numbers in full, and others to three significant digits."""
    if value is None:
        return "n/a"
    if abs(value) < 1e12 and (abs(value) >= 99.95 or value == round(value)):
        return f"{value:,.0f}"
    return f"{value:#.3g}"
