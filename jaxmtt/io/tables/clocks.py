"""Times of day, beside the date or alone and passing midnight, and durations."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.tables.dates import DAY
from jaxmtt.io.tables.table import Table

# As pandas and Python print a duration, and as ISO 8601 writes one.
_DURATIONS = (
    re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)", re.IGNORECASE),
    re.compile(r"P(?=.)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:[.,]\d+)?)S)?)?"),
)


def read_durations(table: Table, column: int) -> np.ndarray | None:
    """Seconds, where a column holds durations such as `0 days 00:00:01.5` or `PT1.5S`."""

    def seconds(cell: str) -> float:
        for pattern in _DURATIONS:
            if match := pattern.fullmatch(cell.strip()):
                parts = [float((part or "0").replace(",", ".")) for part in match.groups()]
                return float(np.dot(parts, [DAY, 3600, 60, 1]))
        return np.nan

    if not any(
        re.match(r"\s*(\d+ day|PT?\d)", cell, re.IGNORECASE) for cell in table.sample(column)
    ):
        return None
    return table.test(column, lambda cells: np.array(list(map(seconds, cells))))


def spell_clocks(table: Table, cells: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Times of day written without a colon, such as 9, 930 or 9.30, with one."""
    if np.all(np.isin(numbers[~np.isnan(numbers)], np.arange(24))) and not any(
        len(c) > 2 for c in cells[numbers >= 0]
    ):
        spelled = [re.sub(r"^(\d\d?)$", r"\1:00", cell) for cell in cells]
    else:
        spelled = [re.sub(r"^\s*(\d\d?)\.?(\d\d)\s*$", r"\1:\2", cell) for cell in cells]
    if changed := next(((a, b) for a, b in zip(cells, spelled, strict=True) if a != b), None):
        table.notes.append("Read times of day such as {!r} as {}.".format(*changed))
    return np.array(spelled, object)


def pass_midnight(table: Table, clock: np.ndarray) -> np.ndarray:
    """Seconds since the first midnight, where the rows show a clock that starts again.

    A file in another order than time's also steps back. So rows move to the next day only if
    that puts the file in order, or leaves all of it within half a day.
    """
    rows = np.flatnonzero(table.used & ~np.isnan(clock))
    seen = clock[rows]
    back = -np.diff(seen)
    if not (back > DAY / 2).any() or seen.max() > DAY:
        return clock
    where = table.at(rows[1:][back > DAY / 2])
    ordered = np.unique(seen)
    for start in seen[0], ordered[np.diff(ordered).argmax() + 1]:
        moved = seen + DAY * (seen < start)
        if back.max() > 0.75 * DAY and (np.ptp(moved) < DAY / 2 or (np.diff(moved) >= 0).all()):
            table.warn(
                f"The clock passes midnight ({where}), so later rows count as the next day; "
                "a column of dates would settle it."
            )
            return clock + DAY * (clock < start)
    table.warn(
        f"The clock steps back by over 12 hours ({where}), and all rows were taken as one day; "
        "if it passes midnight, add a column of dates."
    )
    return clock
