"""Which columns hold the time."""

from __future__ import annotations

import itertools
import re

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io.tables.columns import best_named, candidates, only, with_role
from jaxmtt.io.tables.counters import best_clock, other_clocks
from jaxmtt.io.tables.layouts import locate
from jaxmtt.io.tables.names import PARTS, bare, is_frame, is_handling, role_of
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.serials import could_be_serials, holds_serials
from jaxmtt.io.tables.table import Table, is_blank
from jaxmtt.io.tables.values import is_index, is_whole, numbers_of, varies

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
    if not varies(table, *chosen):  # One time for all is the last resort.
        try:
            other = _guess(table, options, must_vary=True)
            chosen = other if varies(table, *other) else chosen
        except InputError:
            if other_clocks(table, chosen):
                raise
    return best_clock(table, chosen, options)


def _of_layout(table: Table) -> list[int]:
    """The layout's first choice that is filled in, and that varies if any does."""
    choices = []
    for names in table.layout.time if table.layout else ():
        found = [locate(table.names, name) for name in names.split(",")]
        if all(found) and _is_filled(table, found[0][0]) and _has_any(table, found[-1][0]):
            choices.append([only(table, columns, "the time", _ONE) for columns in found])
            if varies(table, *choices[-1]):
                return choices[-1]
    return next(iter(choices), [])


def _guess(table: Table, options: TableOptions, must_vary: bool = False) -> list[int]:
    stamps, dates, clocks = (
        _likeliest(table, [j for j in with_role(table, role) if not must_vary or varies(table, j)])
        for role in ("stamp", "date", "time")
    )
    if (
        len(clocks) == 1
        and _is_track_id(table, clocks[0])
        and (stamps or _counters(table) or with_role(table, "step"))
    ):
        clocks = []
    if clocks and stamps and all(is_index(table, j) for j in stamps):
        stamps = []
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
            stamps = seconds + [j for j in dates if varies(table, j)]
    if stamps or not (dates and clocks):
        choice = stamps or clocks or dates or _unnamed(table, parts)
        return _with_partner(table, only(table, choice, "the time", _ONE))
    date, clock = only(table, dates, "the date", _TWO), only(table, clocks, "the time", _TWO)
    if _mostly(table, clock, _DATE) and not _mostly(table, clock, _PLACEHOLDER_DATE):
        return [clock]
    if not varies(table, date) and _counts_from_start(table, clock):
        return [clock]
    has_clock = _mostly(table, date, _CLOCK) and not _mostly(table, clock, _CLOCK)
    return [date] if has_clock else [date, clock]


def _unnamed(table: Table, parts: list[list[int]]) -> list[int]:
    """The candidates where no column is called a time or a date."""
    dated = [j for j in _unplaced(table) if _mostly(table, j, _DATE)]
    # A day of the month alone is no time, but a day of the study is.
    counts = [] if parts[1] else [j for columns in parts[2:] for j in columns]
    if locate(table.names, "max|mean|median|area|stddev"):
        counts = [j for j in counts if bare(table.names[j]) != "min"]
    seen = [j for j in dated if not is_handling(table.names[j])]
    choices = seen, with_role(table, "step"), counts, _counters(table)
    for needs_change in True, False:
        for found in choices:
            if found and (varies(table, *found) or not needs_change):
                return _likeliest(table, found)
    # napari numbers the axes of a film, of which the first is the time.
    first = locate(table.names, "axis-0")
    if first and locate(table.names, "axis-2") and is_whole(table, first[0]):
        table.warn(f"Took {table.listing(first)} for the frame; it may be a depth instead.")
        return first
    created = [j for j in dated if "creat" in bare(table.names[j])]
    if len(created) == 1:
        table.warn(f"The only time is {table.listing(created)}, which may be later than the event.")
    return created


def _likeliest(table: Table, columns: list[int]) -> list[int]:
    """Of rivals for the time, those that are no constant, index or identity, and are best named."""
    for is_decoy in (lambda t, j: not varies(t, j)), _is_track_id, is_index:
        if len(columns) > 1:
            columns = [j for j in columns if not is_decoy(table, j)] or columns
    return best_named(table, columns)


def _counters(table: Table) -> list[int]:
    return [j for j, name in enumerate(table.names) if is_frame(name) and is_whole(table, j)]


def _is_track_id(table: Table, column: int) -> bool:
    """`tid` is Swedish for time, and short for a track's identity."""
    return bare(table.names[column]) == "tid" and is_whole(table, column)


def _counts_from_start(table: Table, column: int) -> bool:
    """Whether a column holds plain numbers from 0 or 1, and so no times of day."""
    return not _mostly(table, column, _CLOCK) and np.fmin.reduce(numbers_of(table, column)) in (
        0,
        1,
    )


def _unplaced(table: Table) -> list[int]:
    """Degrees, minutes and seconds can look like a date or a time of day."""
    return [j for j, name in enumerate(table.names) if role_of(name)[0] not in ("lon", "lat")]


def _with_partner(table: Table, column: int) -> list[int]:
    """A date must not lose its time of day, nor the reverse, to an unfamiliar column name."""
    for pattern, partner in (_DATE, _CLOCK), (_CLOCK, _DATE):
        if _mostly(table, column, pattern) and not _mostly(table, column, partner):
            others = [j for j in _unplaced(table) if not is_handling(table.names[j])]
            others = [j for j in others if _mostly(table, j, partner)]
            if others := [j for j in others if not _mostly(table, j, pattern)]:
                other = only(table, others, "the time", _TWO)
                return [column, other] if pattern is _DATE else [other, column]
    return [column]


def _is_filled(table: Table, column: int) -> bool:
    return 2 * len(table.sample(column)) >= len(table.cells[column].sample())


def _has_any(table: Table, column: int) -> bool:
    return len(table.sample(column)) > 0 or not table.test(column, is_blank).all()


def _mostly(table: Table, column: int, pattern: re.Pattern[str]) -> bool:
    cells = table.sample(column)
    return 2 * sum(pattern.search(cell) is not None for cell in cells) > len(cells)
