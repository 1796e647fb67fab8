"""Rows that record no detection: absences, hidden fixes and placeholders for a position."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.tables.layouts import ANY_LAYOUT, locate
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.placeholders import find_placeholders
from jaxmtt.io.tables.select import meets
from jaxmtt.io.tables.table import Table, count, is_blank
from jaxmtt.io.tables.values import codes_of

_NEAR_DEGREES = 2.0
_DISTANT_EXTENTS = 10.0


def skip_absences(table: Table, options: TableOptions, decimal: str) -> None:
    """Apply the rules of the table's layout, and those that hold for any table."""
    for absence in (*(table.layout.absences if table.layout else ()), *ANY_LAYOUT):
        if (rows := meets(table, absence.rules, decimal)) is not None:
            if absence.beside:
                rows &= _is_beside(table, table.used & ~rows, absence.beside)
            _skip(table, rows, absence.reason, options, absence.status)


def blank_placeholders(table: Table, values: np.ndarray, options: TableOptions) -> np.ndarray:
    """Turn placeholders such as -999 in `[N, D]` coordinates into NaN, and say where they were."""
    if table.name == "arrays" or (table.is_boxes and table.is_scored):
        return np.zeros_like(values, bool)
    if table.is_boxes:  # A corner may well be at -1, but a size may not.
        is_same = (values == values[:, :1]).all(axis=1)
        found = np.outer(is_same & (values[:, 0] <= 0) & table.used, [True] * 4)
    else:
        found = find_placeholders(values, table.used)
    if found.any():
        rows = np.asarray(found.any(axis=1))
        numbers = " or ".join(f"{number:g}" for number in np.unique(values[found])[:4])
        if options.non_detections == "keep":
            _skip(table, rows, f"{numbers} may stand for no position", options)
            return np.zeros_like(found)
        table.warn(
            f"Took {numbers} for a missing coordinate in {count(rows.sum(), 'row')} "
            f"({table.at(rows)}); --non-detections keep takes it as written."
        )
        values[found] = np.nan
    return found


def _is_beside(table: Table, others: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """The rows that agree with one of `others` in these columns, or in those that they fill in."""
    found, columns = np.ones(len(others), bool), []
    for name in names:
        for column in locate(table.names, name)[:1]:
            columns.append(column)
            codes = codes_of(table, columns)
            found &= np.isin(codes, codes[others]) | table.test(column, is_blank)
    return found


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
