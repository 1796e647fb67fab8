"""A spreadsheet's day numbers, and how to tell them from plain seconds."""

from __future__ import annotations

import re

import numpy as np

from jaxmtt.io.tables.dates import DAY
from jaxmtt.io.tables.names import SECONDS, read_unit, role_of
from jaxmtt.io.tables.periods import match_period
from jaxmtt.io.tables.table import Table, is_blank

_SERIAL = re.compile(r"\s*[2-6]\d{4}(?:[.,](\d+))?\s*")


def could_be_serials(table: Table, column: int) -> bool:
    """Whether a column named as a date or a timestamp has numbers of the right size."""
    if role_of(table.names[column])[0] not in ("date", "stamp"):
        return False
    cells = _first_cells(table, column)
    others = [cell for cell in cells if not _SERIAL.fullmatch(cell)]
    # A spreadsheet leaves a range of dates or a year as it was.
    return len(others) < len(cells) and all(map(match_period, others))


def holds_serials(table: Table, column: int, time_unit: str | None) -> bool:
    """A stated unit decides. Else a `timestamp` is days only if its digits spell whole seconds."""
    if not could_be_serials(table, column):
        return False
    if (stated := table.unit(column)) in SECONDS:
        return stated == "day"
    is_stamp, wanted = "stamp" in table.names[column].lower(), time_unit and read_unit(time_unit)
    if is_stamp and time_unit is not None:
        return wanted == "day"
    if not is_stamp and wanted not in ("s", "ms"):  # Dates may well be wanted in hours.
        return True
    cells = np.array(list(filter(_SERIAL.fullmatch, _first_cells(table, column))))
    digits = max(len(re.split("[.,]", f"{cell.strip()}.")[1].rstrip("0")) for cell in cells)
    seconds = _to_days(cells) * DAY
    slack = 10.0**-digits * DAY / 2 + 1e-3
    return digits >= 5 and bool(np.all(np.abs(seconds - np.round(seconds)) <= slack))


def spell_serials(table: Table, cells: np.ndarray) -> np.ndarray:
    """The cells, with each day number as an ISO date and time."""
    table.notes.append(f"Read the dates as a spreadsheet's days since {table.epoch}.")
    rows = np.array([_SERIAL.fullmatch(cell) is not None for cell in cells])
    seconds = np.round(_to_days(cells[rows]) * DAY).astype("timedelta64[s]")
    cells = cells.copy()
    cells[rows] = (np.datetime64(table.epoch) + seconds).astype(str)
    return cells


def _first_cells(table: Table, column: int) -> np.ndarray:
    cells = table.cells[column].text(slice(200))
    return cells[~is_blank(cells)]


def _to_days(cells: np.ndarray) -> np.ndarray:
    return np.array([float(cell.replace(",", ".")) for cell in cells])
