"""Cells that give a period for a time: an ISO 8601 range, a month or a year."""

from __future__ import annotations

import datetime
import re

import numpy as np

from jaxmtt.io.tables.table import Table, count

_TIME = r"\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d(?::?\d\d)?)?"
_MONTH_OR_YEAR = r"[12]\d{3}(?:-(?:0[1-9]|1[0-2]))?"
_PERIOD = re.compile(
    rf"(?P<start>{_MONTH_OR_YEAR}(?:-\d\d(?:[T ]{_TIME})?)?|{_TIME})(?:/| to | [-–] )"
    rf"(?P<end>{_TIME}|(?:\d{{4}}-)?(?:\d\d-)?\d\d(?:[T ]{_TIME})?|\d{{4}})|{_MONTH_OR_YEAR}"
)


def resolve_periods(table: Table, cells: np.ndarray, codes: np.ndarray, column: int) -> np.ndarray:
    """The cells, with a range of at most a day as its middle. Longer periods are left out.

    `codes` are each row's index in `cells`.
    """
    found = {cell: _middle(match) for cell in cells if (match := match_period(cell))}
    if not found:
        return cells
    is_period = np.array([cell in found for cell in cells])[codes]
    cells = np.array([found.get(cell, cell) for cell in cells], object)
    name = table.listing([column])
    table.leave_out(
        is_period & (cells == "")[codes], "unknown time", f"{name} spans more than a day"
    )
    if (rows := is_period & table.used).any():
        table.warn(
            f"Took the middle of the range in {name} for {count(rows.sum(), 'row')} "
            f"({table.at(rows)})."
        )
    return cells


def match_period(cell: str) -> re.Match[str] | None:
    return _PERIOD.fullmatch(cell.strip())


def _middle(match: re.Match[str]) -> str:
    """Empty for a long period, and the cell itself where it cannot be right."""
    start, end = match["start"], match["end"]
    if start is None or ":" not in start or ":" not in end:
        is_one_day = start is not None and len(start) == 10 and start.endswith(end)
        return start if is_one_day else ""
    date, clock = re.split("[T ]", f"2000-01-01T{start}")[-2:]
    end_date, end_clock = re.split("[T ]", f"T{end}")[-2:]
    try:  # The end may leave out what it shares with the start.
        first = datetime.datetime.fromisoformat(f"{date}T{clock}")
        last = datetime.datetime.fromisoformat(
            f"{date[: 10 - len(end_date)]}{end_date}T{end_clock}"
        )
    except ValueError:
        return match[0]
    first = first.replace(tzinfo=first.tzinfo or last.tzinfo)
    length = last.replace(tzinfo=last.tzinfo or first.tzinfo) - first
    if length.days < 0:
        return match[0]
    middle = (first + length / 2).isoformat()
    return "" if length > datetime.timedelta(1) else middle[0 if start.startswith(date) else 11 :]
