"""Which columns hold the time."""

from __future__ import annotations

import itertools
import re

import numpy as np

from jaxmtt.io.tables.columns import candidates, only
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import PARTS, bare, is_frame, is_handling
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.serials import could_be_serials, holds_serials
from jaxmtt.io.tables.table import Table

_DATE = re.compile(r"\d[-/.年] ?\d\d?[-/.月] ?\d|\d[- ][^\W\d]{3,9}\.?[- ]\d\d")
_PLACEHOLDER_DATE = re.compile(r"\b(?:1899|1900|1904|1970)\b")  # Attached to a bare time of day.
_CLOCK = re.compile(r"\d[:時]\d")
_ONE, _TWO = "--time COLUMN", "--time DATE,TIME"


def time_columns(table: Table, options: TableOptions) -> list[int]:
    """One column, a date and a time of day, or year, month, day and what follows."""
    if len(options.time) > len(PARTS):
        raise table.error("--time takes one column, DATE,TIME or YEAR,MONTH,DAY[,TIME]")
    if options.time:
        return [table.find(name, "--time") for name in options.time]
    chosen = _of_layout(table) or _guess(table, options)
    return chosen if options.group or options.sensor else _against_frames(table, chosen)


def _of_layout(table: Table) -> list[int]:
    """The layout's first choice that is filled in, and that varies if any does."""
    choices = []
    for names in table.layout.time if table.layout else ():
        named = [locate(table.names, name) for name in names.split(",")]
        if all(columns and _is_filled(table, columns[0]) for columns in named):
            choices.append([only(table, columns, "the time", _ONE) for columns in named])
            if any(_varies(table, column) for column in choices[-1]):
                return choices[-1]
    return next(iter(choices), [])


def _guess(table: Table, options: TableOptions) -> list[int]:
    stamps, dates, clocks = (candidates(table, role) for role in ("stamp", "date", "time"))
    parts = [candidates(table, role) for role in PARTS]
    dated = [j for j in stamps + dates + clocks if _mostly(table, j, _DATE)]
    if all(parts[:3]) and not dated:
        within_day = [clocks] if clocks else itertools.takewhile(bool, parts[3:])
        flag = "--time YEAR,MONTH,DAY[,TIME]"
        return [only(table, part, "the time", flag) for part in (*parts[:3], *within_day)]
    seconds = [
        j
        for j in stamps
        if could_be_serials(table, j) and not holds_serials(table, j, options.time_unit)
    ]
    if seconds and dated:  # Seconds of the day, beside the date that they lack.
        stamps = [j for j in stamps if j not in seconds]
        if not (stamps or clocks or any(_mostly(table, j, _CLOCK) for j in dates)):
            stamps = seconds + [j for j in dates if _varies(table, j)]
    if stamps or not (dates and clocks):
        choice = stamps or clocks or dates or _unnamed(table, parts)
        return _with_partner(table, only(table, choice, "the time", _ONE))
    date, clock = only(table, dates, "the date", _TWO), only(table, clocks, "the time", _TWO)
    if _mostly(table, clock, _DATE) and not _mostly(table, clock, _PLACEHOLDER_DATE):
        return [clock]
    is_whole = _mostly(table, date, _CLOCK) and not _mostly(table, clock, _CLOCK)
    return [date] if is_whole else [date, clock]


def _unnamed(table: Table, parts: list[list[int]]) -> list[int]:
    """The candidates where no column is called a time or a date."""
    dated = [j for j in range(len(table.names)) if _mostly(table, j, _DATE)]
    # A day of the month alone is no time, but a day of the study is.
    counts = [] if parts[1] else [j for columns in parts[2:] for j in columns]
    if locate(table.names, "max|mean|median|area|stddev"):
        counts = [j for j in counts if bare(table.names[j]) != "min"]
    seen = [j for j in dated if not is_handling(table.names[j])]
    if found := seen or candidates(table, "step") or counts:
        return found
    created = [j for j in dated if "creat" in bare(table.names[j])]
    if len(created) == 1:
        table.warn(f"The only time is {table.listing(created)}, which may be later than the event.")
    return created


def _with_partner(table: Table, column: int) -> list[int]:
    """A date must not lose its time of day, nor the reverse, to an unfamiliar column name."""
    for pattern, partner in (_DATE, _CLOCK), (_CLOCK, _DATE):
        if _mostly(table, column, pattern) and not _mostly(table, column, partner):
            others = [j for j, name in enumerate(table.names) if not is_handling(name)]
            others = [j for j in others if _mostly(table, j, partner)]
            if others := [j for j in others if not _mostly(table, j, pattern)]:
                other = only(table, others, "the time", _TWO)
                return [column, other] if pattern is _DATE else [other, column]
    return [column]


def _against_frames(table: Table, chosen: list[int]) -> list[int]:
    """A time that differs within frames, or not between them, is not when they were taken."""
    frames = [j for j, name in enumerate(table.names) if is_frame(name) and "frame" in bare(name)]
    if len(frames) != 1 or is_frame(table.names[chosen[0]]) or not _is_filled(table, frames[0]):
        return chosen
    if not _varies(table, frames[0]):
        return chosen
    if not any(_varies(table, column) for column in chosen):
        return frames
    cells = table.cells.text(slice(500), frames + chosen)
    changes = cells[1:] != cells[:-1]
    within = changes[~changes[:, 0], 1:].any(axis=1)
    if 2 * np.sum(within) > len(within) and 10 * len(within) > len(changes):
        raise table.error(
            f"rows of one {table.listing(frames)} differ in {table.listing(chosen)}; "
            f"say which of them holds the time with {_ONE}"
        )
    return chosen


def _varies(table: Table, column: int) -> bool:
    return len(set(table.sample(column))) > 1 or len(table.cells[column].distinct()[0]) > 1


def _is_filled(table: Table, column: int) -> bool:
    return 2 * len(table.sample(column)) >= len(table.cells[column].sample())


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    cells = table.sample(column)
    return 2 * sum(pattern.search(cell) is not None for cell in cells) > len(cells)
