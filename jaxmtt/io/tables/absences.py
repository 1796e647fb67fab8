"""Rows that record no detection: absences, hidden fixes and placeholders for a position."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.tables.layouts import ANY_LAYOUT
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.select import holds
from jaxmtt.io.tables.table import Table, count

_NEAR_DEGREES = 2.0
_DISTANT_EXTENTS = 10.0


def skip_absences(table: Table, options: TableOptions, decimal: str) -> None:
    """Apply the rules of the table's layout, and those that hold for any table."""
    for absence in (*(table.layout.absences if table.layout else ()), *ANY_LAYOUT):
        found = [holds(table, rule, decimal) for rule in absence.rules]
        if all(rows is not None for rows in found):
            rows = np.logical_and.reduce(np.array(found))
            if not (absence.unless_all and rows[table.used].all()):
                _skip(table, rows, absence.reason, options, absence.status)


def skip_placeholders(
    table: Table, values: np.ndarray, crs: str | None, is_geographic: bool, options: TableOptions
) -> None:
    """Positions that a device writes when it has none."""
    if values.shape[1] < 2 or table.is_boxes or table.name == "arrays":
        return
    x, y = values.T[:2]
    if is_geographic:
        # 181 is a real longitude in a table that counts to 360.
        is_real = (table.used & (x > 180 - _NEAR_DEGREES) & (x != 181)).any()
        rows = ((x == 181) & ~is_real) | (y == 91)
        _skip(table, rows, "longitude 181 and latitude 91 mean 'not available'", options)
    zero = (x == 0) & (y == 0)
    if zero.any() and (others := table.used & ~zero & ~np.isnan(x + y)).any():
        x, y = x[others], y[others]
        if is_geographic:
            is_distant = np.hypot((x + 180) % 360 - 180, y).min() > _NEAR_DEGREES
        else:
            extent = np.hypot(np.ptp(x), np.ptp(y))
            is_distant = np.hypot(x, y).min() > _DISTANT_EXTENTS * extent
            is_distant &= crs is not None or len(x) >= max(10, 2 * zero.sum())
        if is_distant:
            _skip(table, zero, "0,0 among distant positions stands for no position", options)


def _skip(
    table: Table, rows: np.ndarray, reason: str, options: TableOptions, status: str = "no detection"
) -> None:
    if options.non_detections == "drop":
        table.leave_out(rows, status, f"{reason}; --non-detections keep keeps such rows")
    elif (rows := rows & table.used).any():
        table.notes.append(f"Kept {count(rows.sum(), 'row')} ({table.at(rows)}): {reason}.")
