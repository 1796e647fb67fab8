"""A clock beside frame numbers or a finer clock: which of them says when a row was seen."""

from __future__ import annotations

import numpy as np

from jaxmtt.io.tables.columns import with_role
from jaxmtt.io.tables.names import bare, is_frame, role_of
from jaxmtt.io.tables.numbers import rounding_step, to_number
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table
from jaxmtt.io.tables.values import (
    codes_of,
    holds_values,
    is_index,
    is_whole,
    numbers_of,
    paired,
    varies,
)

_MOST_UNEVEN = 0.1  # Of the time between frames: how far rounding may stretch a step.


def best_clock(table: Table, clock: list[int], options: TableOptions) -> list[int]:
    """The columns `clock`, or another one that tells the times apart better."""
    if is_frame(table.names[clock[0]]) or options.sensor:
        return clock
    counter = _frame_column(table)
    for column in [counter] if counter is not None else other_clocks(table, clock):
        if _is_better(table, column, clock, options):
            clock = [column]
    return clock


def _is_better(table: Table, column: int, clock: list[int], options: TableOptions) -> bool:
    """Frame numbers that neither follow the clock nor refine it are an error."""
    frame, tick = codes_of(table, [column]), codes_of(table, clock)
    if not tick.any():
        return True
    group, numbers = np.zeros(len(frame), int), numbers_of(table, column)
    if options.group and options.group != "year":
        group = codes_of(table, [table.find(options.group, "--group")])
        frame, tick = paired(group, frame), paired(group, tick)
    known = np.flatnonzero(~np.isnan(numbers))
    if 2 * len(known) <= len(numbers):
        return False
    if len(known) < len(numbers):
        frame, tick = (paired(group[known], codes[known]) for codes in (frame, tick))
    name, names = table.names[column], (table.listing([column]), table.listing(clock))
    frames, ticks, pairs = (int(codes.max()) + 1 for codes in (frame, tick, paired(frame, tick)))
    if pairs == frames:  # Each frame has one reading of the clock.
        rows = np.empty(frames, int)
        rows[frame] = np.arange(len(frame))
        rows = rows[np.lexsort((numbers[known[rows]], group[known[rows]]))]
        is_in_step = np.count_nonzero(np.diff(tick[rows])) == ticks - 1
        is_rounded = is_frame(name) and _is_rounded(table, clock, known[rows], numbers[known[rows]])
        if is_in_step and (ticks < frames or is_rounded):
            table.notes.append(f"{names[1]} is rounded too coarsely beside {names[0]}.")
            return True
    if not is_frame(name):
        return False
    within = np.diff(tick[:500])[np.diff(frame[:500]) == 0] != 0
    differs = 2 * np.sum(within) > len(within) and 10 * len(within) >= len(tick[:500])
    # A radar times each plot of a scan, but a camera takes a frame at once.
    differs &= "frame" in bare(name) and not options.group
    if differs or (pairs >= 1.5 * frames and ticks == len(tick) and is_index(table, clock[0])):
        raise table.error(
            f"rows of one {names[0]} differ in {names[1]}; "
            "say which of them holds the time with --time COLUMN"
        )
    if pairs >= 1.5 * ticks:
        raise table.error(
            f"rows of one {names[1]} differ in {names[0]}; say which of them holds the time "
            "with --time COLUMN, and name any column that tells films apart with --group"
        )
    return False


def other_clocks(table: Table, clock: list[int]) -> list[int]:
    """The further columns that are called a time, and that vary without numbering the rows."""
    roles = [(role, True) for role in ("stamp", "time", "step")]
    named = [j for j, name in enumerate(table.names) if role_of(name) in roles and j not in clock]
    named = [j for j in named if not is_frame(table.names[j]) and holds_values(table, j)]
    return [j for j in named if varies(table, j) and not is_index(table, j)]


def _frame_column(table: Table) -> int | None:
    """A slice or a plane may be a depth, and an image on a map is a camera trap's."""
    on_map = any(varies(table, j) for j in with_role(table, "lat"))
    for word in "frame", "scan", *["im"] * (not on_map):
        named = [j for j, name in enumerate(table.names) if is_frame(name) and word in bare(name)]
        named = [j for j in named if is_whole(table, j) and varies(table, j)]
        if named := table.without_copies(named):
            return named[0] if len(named) == 1 else None
    return None


def _is_rounded(table: Table, clock: list[int], rows: np.ndarray, frames: np.ndarray) -> bool:
    """Whether a clock of plain numbers keeps time with the frames but for its last digit."""
    first = table.cells.at(rows[0], clock[0]).replace(",", ".")
    if len(clock) > 1 or len(rows) < 4 or np.isnan(to_number(first, ".")):
        return False
    times = numbers_of(table, clock[0])[rows]
    if np.isnan(times).any() or not np.all(np.diff(frames) > 0):
        return False
    interval = np.ptp(times) / np.ptp(frames)
    error = np.abs(np.diff(times) - interval * np.diff(frames)).max()
    drift = np.abs(times - times[0] - interval * (frames - frames[0])).max()
    least = np.diff(times).min()
    return bool(error > _MOST_UNEVEN * least and drift <= 1.001 * rounding_step(times))
