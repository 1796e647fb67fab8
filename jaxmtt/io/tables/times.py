"""Columns of times: plain numbers, dates with or without a time of day, or times of day alone."""

from __future__ import annotations

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np

from jaxmtt.io import units
from jaxmtt.io.cells import ISO_MOMENT, Column
from jaxmtt.io.tables.dates import DAY, split_moment, to_day
from jaxmtt.io.tables.names import role_of
from jaxmtt.io.tables.numbers import read_numbers, to_number, to_numbers
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, count, is_blank, quoted

_ISO = re.compile(ISO_MOMENT)
_COMPACT = re.compile(r"\s*(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?\s*")
_SERIAL = re.compile(r"\s*[2-6]\d{4}(?:[.,]\d+)?\s*")
_EPOCHS = [((9e8, 4e9), "Unix seconds", "s"), ((36526, 55153), "a spreadsheet's dates", "day")]
_LARGEST = 1e30  # float32 ends not far above.
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


class Times(NamedTuple):
    """`value` is in model units. `local` is seconds since 1970 as written, where there are dates.

    `order` is that of day, month and year, where the file settles it. `date_only` marks rows
    without the time of day that others have.
    """

    value: np.ndarray
    unit: str | None
    local: np.ndarray | None = None
    order: str | None = None
    date_only: np.ndarray | None = None


def holds_numbers(table: Table, columns: list[int]) -> bool:
    """Whether the times are plain numbers. 20250602 is a date, unless the column counts steps."""
    cells = table.sample(columns[0])
    if len(columns) > 1 or (len(cells) and all(_COMPACT.fullmatch(cell) for cell in cells)):
        return len(columns) == 1 and role_of(table.names[columns[0]])[0] == "step"
    if _holds_serials(table, columns[0]):
        return False
    numbers = sum(any(not math.isnan(to_number(cell, mark)) for mark in ".,") for cell in cells)
    return 2 * numbers >= len(cells)


def read_times(table: Table, columns: list[int], decimal: str, options: TableOptions) -> Times:
    """NaN where there is no time. `account_for_times` then says why."""
    if holds_numbers(table, columns):
        return _plain_times(table, columns[0], decimal, options.time_unit)
    if len(columns) == 1 and (moments := table.cells[columns[0]].moments()) is not None:
        _assumed_clock(table, options)
        whole_days, ticks = np.divmod(moments[0], int(DAY * 1e6))
        seconds, unit = whole_days * DAY + ticks / 1e6, options.time_unit or "day"
        table.notes += ["Converted the times to UTC."] * moments[1]
        return Times(seconds / units.size(unit, "time"), unit, seconds, options.date_order)
    dates, clock, offset = _split(_date_cells(table, columns))
    if len(columns) == 1 and 2 * np.sum((dates == "") & ~np.isnan(clock)) > np.sum(dates != ""):
        unit = options.time_unit or "s"
        table.notes.append("The times have no date: read them as hours:minutes[:seconds].")
        return Times(np.where(dates == "", clock, np.nan) / units.size(unit, "time"), unit)
    order = options.date_order or _date_order(table, dates, columns[0])
    days = _days(dates, order or "dmy")
    if _clock_columns(columns):
        clock, offset = _read_clocks(table, _clock_columns(columns), decimal)
    unknown = np.isnan(clock) & ~np.isnan(days)
    seconds = days * DAY + np.where(unknown, _assumed_clock(table, options), clock)
    if not np.isnan(offset).all():
        table.notes.append("Converted the times to UTC.")
        if (naive := np.isnan(offset) & ~np.isnan(days + clock) & table.used).any():
            table.warn(f"Took times without a zone as UTC ({table.at(naive)}).")
    unit = options.time_unit or "day"
    value = (seconds - np.nan_to_num(offset)) / units.size(unit, "time")
    # A column of bare dates has no unknown times; the day is its resolution.
    has_clocks = _clock_columns(columns) or not np.isnan(clock).all()
    return Times(value, unit, seconds, order, unknown if has_clocks else None)


def account_for_times(
    table: Table, times: Times, columns: list[int], options: TableOptions
) -> None:
    """Leave out or reject the rows without a usable time."""
    failed = np.isnan(times.value)
    blank = table.blank(columns[0], failed)
    table.leave_out(blank, "unknown time", f"no time in column {table.listing(columns[:1])}")
    table.reject(failed, columns[0], "is not a number" if times.local is None else "is not a date")
    if times.date_only is None:
        return
    rows = times.date_only & table.used
    clock_columns = _clock_columns(columns)
    for column in clock_columns[:1]:
        garbled = rows.copy()
        garbled[rows] = [bool(re.search(r"\d", cell)) for cell in table.cells[column].text(rows)]
        table.reject(garbled, column, "is not a time of day (--time names the columns)")
    # In a single column a bare date is how R and spreadsheets write midnight.
    choice = options.unknown_time or ("drop" if clock_columns else "00:00")
    if choice == "drop":
        reason = "a date but no time of day; --unknown-time 12:00 keeps such rows"
        table.leave_out(rows, "unknown time", reason)
    elif (rows := rows & table.used).any():
        table.warn(
            f"Took {choice} for {count(rows.sum(), 'row')} with a date but no time of day "
            f"({table.at(rows)}); --unknown-time takes another time, or 'drop'."
        )


def _plain_times(table: Table, column: int, decimal: str, unit: str | None) -> Times:
    numbers = read_numbers(table, column, decimal)
    table.reject(np.abs(numbers) > _LARGEST, column, "is too large to be a time")
    least, most = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    for (low, high), kind, suggested in _EPOCHS:
        if unit is None and low < least and most < high:
            table.notes.append(f"If the times are {kind}, say so with --time-unit {suggested}.")
    return Times(numbers, unit)


def _holds_serials(table: Table, column: int) -> bool:
    """Whether a column named as a date holds a spreadsheet's day numbers."""
    if role_of(table.names[column])[0] not in ("date", "stamp"):
        return False
    cells = table.cells[column].text(slice(200))
    cells = cells[~is_blank(cells)]
    return len(cells) > 0 and all(_SERIAL.fullmatch(cell) for cell in cells)


def _date_cells(table: Table, columns: list[int]) -> np.ndarray:
    if len(columns) >= 3:
        return _joined(table.cells.text(columns=columns[:3]), "-")
    cells = table.cells[columns[0]].text().copy()
    if _holds_serials(table, columns[0]):
        table.notes.append("Read the dates as a spreadsheet's days since 1899-12-30.")
        rows = np.array([_SERIAL.fullmatch(cell) is not None for cell in cells])
        days = np.array([float(cell.replace(",", ".")) for cell in cells[rows]])
        seconds = np.round(days * DAY).astype("timedelta64[s]")
        cells[rows] = (np.datetime64("1899-12-30") + seconds).astype(str)
    return cells


def _clock_columns(columns: list[int]) -> list[int]:
    return columns[1:] if len(columns) == 2 else columns[3:]


def _joined(cells: np.ndarray, mark: str) -> np.ndarray:
    return np.array([mark.join(c.strip().removesuffix(".0") for c in row) for row in cells], object)


def _split(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dates = np.empty(len(cells), object)
    clock, offset = np.full((2, len(cells)), np.nan)
    pending = np.ones(len(cells), bool)
    iso = np.array([_ISO.fullmatch(cell) is not None for cell in cells])
    with contextlib.suppress(ValueError):  # NumPy is far faster, but takes all cells or none.
        clock[iso] = cells[iso].astype("datetime64[us]").astype(np.int64) % int(DAY * 1e6) / 1e6
        dates[iso], pending = [cell[:10] for cell in cells[iso]], ~iso
    if pending.any():
        moments = {cell: split_moment(cell) for cell in set(cells[pending])}
        parts = zip(*(moments[cell] for cell in cells[pending]), strict=True)
        dates[pending], clock[pending], offset[pending] = parts
    return dates, clock, offset


def _days(dates: np.ndarray, order: str) -> np.ndarray:
    return np.array([to_day(date, order) for date in dates], np.float64)


def _date_order(table: Table, dates: np.ndarray, column: int) -> str | None:
    """The order under which the most dates exist, or `None` where it makes no difference."""
    is_open = np.array([re.match(r"\D*\d\d?[-/. ]+\d\d?[-/. ]+\d", d) is not None for d in dates])
    if not is_open.any():
        return None
    days = {order: _days(dates[is_open], order) for order in _ORDER_NAMES}
    valid = {order: np.sum(~np.isnan(values)) for order, values in days.items()}
    best = [order for order in days if valid[order] == max(valid.values())]
    if "ymd" in best and len(best) > 1 and valid["ymd"]:
        # A day read as the year scatters the dates over decades, and so does the reverse.
        spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in best}
        is_shortest = all(spans["ymd"] * 4 < spans[order] for order in best[:-1])
        best = ["ymd"] if is_shortest else best[:-1]
    if best[:2] == ["dmy", "mdy"] and not all("." in date for date in dates[is_open]):
        differ = np.abs(days["dmy"] - days["mdy"]) > 0
        if differ.any():
            row = np.flatnonzero(is_open)[differ][:1]
            raise table.error(
                f"{table.at(row)}: {quoted(table.cells.at(row[0], column))} could have "
                "the day or the month first; say which with --date-order dmy or --date-order mdy"
            )
    table.notes.append(f"Read dates as {_ORDER_NAMES[best[0]]}; --date-order changes that.")
    return best[0]


def _read_clocks(table: Table, columns: list[int], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    cells = _joined(table.cells.text(columns=columns), ":")
    numbers = to_numbers(Column(cells), decimal)
    if np.all(numbers[~np.isnan(numbers)] < 1) and any(len(c) > 5 for c in cells[numbers > 0]):
        fractions = np.round(numbers * DAY, 3)  # A spreadsheet's time of day, unformatted.
        return fractions, np.full(len(cells), np.nan)
    if np.all(np.isin(numbers[~np.isnan(numbers)], np.arange(24))) and not any(
        len(c) > 2 for c in cells[numbers >= 0]
    ):
        spelled = [re.sub(r"^(\d\d?)$", r"\1:00", cell) for cell in cells]
    else:  # 930 and 9.30 are half past nine.
        spelled = [re.sub(r"^\s*(\d\d?)\.?(\d\d)\s*$", r"\1:\2", cell) for cell in cells]
    if changed := next(((a, b) for a, b in zip(cells, spelled, strict=True) if a != b), None):
        table.notes.append("Read times of day such as {!r} as {}.".format(*changed))
    dates, clock, offset = _split(np.array(spelled, object))
    # Spreadsheets and databases attach a placeholder date to a time of day.
    is_clock = (dates == "") | ~np.isnan(_days(dates, "dmy"))
    return np.where(is_clock & (clock <= DAY), clock, np.nan), offset


def _assumed_clock(table: Table, options: TableOptions) -> float:
    if options.unknown_time in (None, "drop"):
        return 0.0
    moment = split_moment(str(options.unknown_time))
    if moment.date or not moment.clock <= DAY:
        raise table.error(f"--unknown-time takes HH:MM or 'drop', not {options.unknown_time!r}")
    return moment.clock
