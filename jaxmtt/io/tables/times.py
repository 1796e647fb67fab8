"""Columns of times: plain numbers, dates with or without a time of day, or times of day alone."""

from __future__ import annotations

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np

from jaxmtt.io import units
from jaxmtt.io.cells import Column
from jaxmtt.io.tables.clocks import pass_midnight, read_durations, spell_clocks
from jaxmtt.io.tables.dates import DAY, split_moment, to_day
from jaxmtt.io.tables.names import SECONDS, is_frame, read_unit, role_of
from jaxmtt.io.tables.numbers import read_numbers, to_number, to_numbers
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.periods import resolve_periods
from jaxmtt.io.tables.placeholders import find_placeholders
from jaxmtt.io.tables.serials import could_be_serials, holds_serials, spell_serials
from jaxmtt.io.tables.table import Table, count, is_blank, quoted

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?")
_COMPACT = re.compile(r"\s*(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?\s*")
_YEAR, _ISO_DATE = re.compile(r"\s*[12]\d{3}\s*"), re.compile(r"\s*\d{4}-\d\d-\d\d")
_EPOCHS = [((9e8, 4e9), "Unix seconds", "s"), ((36526, 55153), "a spreadsheet's dates", "day")]
_EPOCHS += [((9e11, 4e12), "Unix milliseconds", "ms"), ((9e14, 4e15), "Unix microseconds", "us")]
_EPOCHS += [((9e17, 4e18), "Unix nanoseconds", "ns")]
_LATEST_CLOCK = 30 * 3600.0  # A night's log can count on past 24:00.
_LARGEST = 1e30  # float32 ends not far above.
_ORDER_NAMES = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


class Times(NamedTuple):
    """`value` is in model units. `local` is seconds since 1970 as written, where there are dates.

    `order` is that of day, month and year, where the file settles it. `date_only` marks rows
    without the time of day that others have. `scale` is what plain numbers were multiplied by.
    """

    value: np.ndarray
    unit: str | None
    local: np.ndarray | None = None
    order: str | None = None
    date_only: np.ndarray | None = None
    scale: float = 1.0


def holds_numbers(table: Table, columns: list[int], time_unit: str | None) -> bool:
    """Whether the times are plain numbers. 20250602 is a date, unless the column counts steps."""
    cells, name = table.sample(columns[0]), table.names[columns[0]]
    if len(columns) > 1 or (len(cells) and all(_COMPACT.fullmatch(cell) for cell in cells)):
        is_counted = role_of(name)[0] == "step" or table.unit(columns[0]) in SECONDS
        return len(columns) == 1 and is_counted
    if holds_serials(table, columns[0], time_unit):
        return False
    numbers = [c for c in cells if any(not math.isnan(to_number(c, mark)) for mark in ".,")]
    if all(map(_YEAR.fullmatch, numbers)) and any(map(_ISO_DATE.match, cells)):
        return False
    return 2 * len(numbers) >= len(cells)


def read_times(table: Table, columns: list[int], decimal: str, options: TableOptions) -> Times:
    """NaN where there is no time. `account_for_times` then says why."""
    if holds_numbers(table, columns, options.time_unit):
        return _plain_times(table, columns[0], decimal, options)
    if len(columns) == 1 and (elapsed := read_durations(table, columns[0])) is not None:
        unit = options.time_unit or "s"
        return Times(elapsed / units.size(unit, "time"), unit)
    if len(columns) == 1 and (moments := table.cells[columns[0]].moments()) is not None:
        _assumed_clock(table, options)
        whole_days, ticks = np.divmod(moments.ticks, int(DAY * 1e6))
        seconds, unit = whole_days * DAY + ticks / 1e6, options.time_unit or "day"
        table.notes += ["Converted the times to UTC."] * (moments.offset is not None)
        value = seconds if moments.offset is None else seconds - moments.offset
        return Times(value / units.size(unit, "time"), unit, seconds, options.date_order)
    cells, codes = _date_cells(table, columns, options.time_unit)
    dates, clock, offset = _split(cells)
    has_date, clock, offset = (dates != "")[codes], clock[codes], offset[codes]
    if len(columns) == 1 and 2 * np.sum(~has_date & ~np.isnan(clock)) > np.sum(has_date):
        unit = options.time_unit or "s"
        table.notes.append("The times have no date: read them as hours:minutes[:seconds].")
        clock = pass_midnight(table, np.where(has_date, np.nan, clock))
        return Times(clock / units.size(unit, "time"), unit)
    dates, index = Column(dates).distinct()
    order = options.date_order or _date_order(table, dates, index[codes], columns[0])
    days = _days(dates, order or "dmy")[index][codes]
    if _clock_columns(columns):
        beside = _read_clocks(table, _clock_columns(columns), decimal)
        # A date can bring its own time of day, where the other column has none.
        is_own = table.blank(_clock_columns(columns)[0], clock > 0)
        # With its own zone it is a whole moment, unless its midnight only stands for the day.
        is_same = (clock - offset - beside[0] + beside[1]) % DAY == 0
        is_own |= ~np.isnan(offset) & ((clock > 0) | is_same)
        clock, offset = np.where(is_own, (clock, offset), beside)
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
    # Where a standard's time of day is optional and mostly absent, the day is the resolution.
    is_usual = table.layout is not None and not options.time and 2 * rows.sum() > table.used.sum()
    choice = options.unknown_time or ("drop" if clock_columns and not is_usual else "00:00")
    if choice == "drop":
        reason = "a date but no time of day; --unknown-time 12:00 keeps such rows"
        table.leave_out(rows, "unknown time", reason)
    elif (rows := rows & table.used).any():
        table.warn(
            f"Took {choice} for {count(rows.sum(), 'row')} with a date but no time of day "
            f"({table.at(rows)}); --unknown-time takes another time, or 'drop'."
        )


def _plain_times(table: Table, column: int, decimal: str, options: TableOptions) -> Times:
    numbers, name = read_numbers(table, column, decimal), table.listing([column])
    wanted = options.time_unit
    table.reject(np.abs(numbers) > _LARGEST, column, "is too large to be a time")
    if options.non_detections == "drop" and table.name != "arrays":
        rows = find_placeholders(numbers[:, None], table.used)[:, 0] & (numbers < -1)
        if is_frame(table.names[column]) and np.fmin.reduce(numbers[~rows], initial=0) == -1:
            rows |= numbers == -1
        if rows.any():
            reason = (
                f"{numbers[rows][0]:g} stands for no time; --non-detections keep keeps such rows"
            )
            table.leave_out(rows, "unknown time", reason)
    if column in table.calibration:
        size, unit = table.calibration[column]
        size *= 1 if wanted is None else SECONDS[unit] / units.size(wanted, "time")
        return Times(numbers * size, wanted or unit, scale=size)
    if (stated := table.unit(column)) in SECONDS:
        if wanted is None or read_unit(wanted) == stated:
            return Times(numbers, wanted or stated)
        scale = SECONDS[stated] / units.size(wanted, "time")
        table.warn(f"Converted {name} from {stated} to {wanted}; results are written in {stated}.")
        return Times(numbers * scale, wanted, scale=scale)
    if wanted is None and could_be_serials(table, column):
        table.warn(
            f"Took {name} for plain numbers; say --time-unit s if they are seconds, "
            "or --time-unit day if they are a spreadsheet's dates."
        )
        return Times(numbers, None)
    least, most = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    for (low, high), kind, suggested in _EPOCHS:
        if wanted is None and low < least and most < high:
            table.notes.append(f"If the times are {kind}, say so with --time-unit {suggested}.")
    return Times(numbers, wanted)


def _date_cells(
    table: Table, columns: list[int], time_unit: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The different dates, and each row's index among them."""
    if len(columns) >= 3:
        year, month, day = (table.test(column, is_blank) for column in columns[:3])
        table.leave_out((month | day) & ~year, "unknown time", "no month or no day")
        return _joined(table, columns[:3], "-")
    cells, codes = table.cells[columns[0]].distinct()
    if holds_serials(table, columns[0], time_unit if len(columns) == 1 else "day"):
        cells = spell_serials(table, cells)
    return resolve_periods(table, cells, codes, columns[0]), codes


def _clock_columns(columns: list[int]) -> list[int]:
    return columns[1:] if len(columns) == 2 else columns[3:]


def _joined(table: Table, columns: list[int], mark: str) -> tuple[np.ndarray, np.ndarray]:
    """The different rows of these columns, each as one text, and each row's index among them."""
    parts, codes = table.cells[columns[0]].distinct()
    rows = parts[:, None]
    for column in columns[1:]:
        parts, index = table.cells[column].distinct()
        pairs, codes = np.unique(codes.astype(np.int64) * len(parts) + index, return_inverse=True)
        rows = np.column_stack([rows[pairs // len(parts)], parts[pairs % len(parts)]])
    cells = [mark.join(cell.strip().removesuffix(".0") for cell in row) for row in rows]
    return np.array(cells, object), codes


def _split(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    dates = np.empty(len(cells), object)
    clock, offset = np.full((2, len(cells)), np.nan)
    pending = np.ones(len(cells), bool)
    iso = np.array([_ISO.fullmatch(cell) is not None for cell in cells])
    with contextlib.suppress(ValueError):  # NumPy is far faster, but takes all cells or none.
        clock[iso] = cells[iso].astype("datetime64[us]").astype(np.int64) % int(DAY * 1e6) / 1e6
        dates[iso], pending = [cell[:10] for cell in cells[iso]], ~iso
    if pending.any():
        parts = zip(*map(split_moment, cells[pending]), strict=True)
        dates[pending], clock[pending], offset[pending] = parts
    return dates, clock, offset


def _days(dates: np.ndarray, order: str) -> np.ndarray:
    return np.array([to_day(date, order) for date in dates], np.float64)


def _date_order(table: Table, dates: np.ndarray, codes: np.ndarray, column: int) -> str | None:
    """The order under which the most dates exist, or `None` where it makes no difference."""
    is_open = np.array([re.match(r"\D*\d\d?[-/. ]+\d\d?[-/. ]+\d", d) is not None for d in dates])
    if not is_open.any():
        return None
    days = {order: _days(dates[is_open], order) for order in _ORDER_NAMES}
    rows = np.bincount(codes, minlength=len(dates))[is_open]
    valid = {order: np.sum(rows[~np.isnan(values)]) for order, values in days.items()}
    best = [order for order in days if valid[order] == max(valid.values())]
    if "ymd" in best and len(best) > 1 and valid["ymd"]:
        # A day read as the year scatters the dates over decades, and so does the reverse.
        spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in best}
        is_shortest = all(spans["ymd"] * 4 < spans[order] for order in best[:-1])
        best = ["ymd"] if is_shortest else best[:-1]
    if best[:2] == ["dmy", "mdy"] and not all("." in date for date in dates[is_open]):
        differ = np.abs(days["dmy"] - days["mdy"]) > 0
        if differ.any():
            row = np.flatnonzero(np.isin(codes, np.flatnonzero(is_open)[differ]))[:1]
            raise table.error(
                f"{table.at(row)}: {quoted(table.cells.at(row[0], column))} could have "
                "the day or the month first; say which with --date-order dmy or --date-order mdy"
            )
    table.notes.append(f"Read dates as {_ORDER_NAMES[best[0]]}; --date-order changes that.")
    return best[0]


def _read_clocks(table: Table, columns: list[int], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    cells, codes = _joined(table, columns, ":")
    numbers = to_numbers(Column(cells), decimal)
    if len(columns) == 1 and (unit := table.unit(columns[0])) in ("s", "ms", "min"):
        seconds = numbers * SECONDS[unit]
        if 2 * np.sum(seconds[codes] <= DAY) > len(codes):
            return seconds[codes], np.full(len(codes), np.nan)
    if np.all(numbers[~np.isnan(numbers)] < 1) and any(len(c) > 5 for c in cells[numbers > 0]):
        fractions = np.round(numbers * DAY, 3)  # A spreadsheet's time of day, unformatted.
        return fractions[codes], np.full(len(codes), np.nan)
    spelled = resolve_periods(table, spell_clocks(table, cells, numbers), codes, columns[0])
    dates, clock, offset = _split(spelled)
    # Spreadsheets and databases attach a placeholder date to a time of day.
    is_clock = (dates == "") | ~np.isnan(_days(dates, "dmy"))
    clock = np.where(is_clock & (clock <= _LATEST_CLOCK), clock, np.nan)[codes]
    if (late := (clock > DAY) & table.used).any():
        table.warn(f"Took times of day after 24:00 to be on the next day ({table.at(late)}).")
    return clock, offset[codes]


def _assumed_clock(table: Table, options: TableOptions) -> float:
    if options.unknown_time in (None, "drop"):
        return 0.0
    moment = split_moment(str(options.unknown_time))
    if moment.date or not moment.clock <= DAY:
        raise table.error(f"--unknown-time takes HH:MM or 'drop', not {options.unknown_time!r}")
    return moment.clock
