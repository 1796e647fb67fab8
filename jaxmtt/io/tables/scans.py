"""Regular scans, so that looking and seeing nothing is counted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.tables.names import is_frame
from jaxmtt.io.tables.numbers import to_numbers
from jaxmtt.io.tables.options import TableOptions
from jaxmtt.io.tables.table import Table, count
from jaxmtt.io.tables.times import Times

MAX_SCANS = 10_000_000
_TOLERANCE = 0.25  # Of an interval: how far from its scan "auto" lets a time be.
_PAUSE = 60  # Intervals.


class ScanTimes(NamedTuple):
    """`of_row` is each row's entry in `times`; rows that are left out have 0."""

    of_row: np.ndarray
    times: np.ndarray
    interval: float


def find_scans(
    table: Table, times: Times, column: int, group: np.ndarray, options: TableOptions
) -> ScanTimes | None:
    """The regular scans that were asked for or that frame numbers imply, if any."""
    setting, time = options.scan_interval, times.value
    if setting == "none":
        return None
    seen = distinct_times(time if table.used.all() else time[table.used])
    if setting is None and table.is_boxes and is_frame(table.names[column]):
        setting = _frame_interval(table, times, column, seen) or times.scale
    elif setting == "auto" or (setting is None and not options.sensor):
        interval = _frame_interval(table, times, column, seen)
        if interval and (setting or _skips_frames(table, time, seen, group, interval)):
            if setting or np.ptp(seen) / interval < MAX_SCANS:
                return _regular_scans(table, time, seen, interval, times.unit)
            table.warn("The frame numbers are too far apart to count the empty frames.")
    return None if setting is None else _regular_scans(table, time, seen, setting, times.unit)


def even_step(seen: np.ndarray) -> float | None:
    """The gap that most of these distinct times have, if the others are multiples of it."""
    gaps = np.diff(seen)
    if len(gaps) < 4:
        return None
    is_usual = gaps < (1 + _TOLERANCE) * np.median(gaps)
    step = gaps[is_usual].mean()
    steps = np.maximum(np.rint(gaps / step), 1)
    step = np.ptp(seen) / steps.sum()
    error = np.abs((seen[1:] - seen[0]) / step - np.cumsum(steps)).max()
    return float(step) if is_usual.sum() >= max(4, 0.7 * len(gaps)) and error < _TOLERANCE else None


def distinct_times(time: np.ndarray) -> np.ndarray:
    """As `np.unique`, but quick where equal times are neighbours."""
    time = time[np.concatenate([[True], time[1:] != time[:-1]])]
    return time if np.all(time[1:] > time[:-1]) else np.unique(time)


def _skips_frames(
    table: Table, time: np.ndarray, seen: np.ndarray, group: np.ndarray, interval: float
) -> bool:
    if not group.any():
        return round(np.ptp(seen) / interval) >= len(seen)
    time, group = time[table.used], group[table.used]
    order = np.lexsort((time, group))
    return bool(((np.diff(time[order]) > 1.5 * interval) & (np.diff(group[order]) == 0)).any())


def _frame_interval(table: Table, times: Times, column: int, seen: np.ndarray) -> float | None:
    """The time from one frame to the next, where a column numbers the frames or times are even."""
    if times.local is not None or len(seen) < 2:
        return None
    if is_frame(table.names[column]):
        step = _common_step(seen if times.scale == 1 else np.round(seen / times.scale, 6))
        # A detector that runs so many times a second need not keep to a whole number of frames.
        if step == 1 and np.diff(seen).min() > 3.5 * times.scale and (even := even_step(seen)):
            return even
        return step and step * times.scale
    for other in [j for j, name in enumerate(table.names) if is_frame(name)]:
        frames = distinct_times(to_numbers(table.cells[other], ".")[table.used])
        if len(frames) == len(seen) and (step := _common_step(frames)):
            interval = np.ptp(seen) / np.ptp(frames) * step
            error = (seen - seen[0]) / interval - (frames - frames[0]) / step
            return float(interval) if np.abs(error).max() < _TOLERANCE else None
    # Whole numbers in even steps are frames under another name. Other even times may be readings
    # that were simply not taken, unless they pause for longer than any target is missed.
    if even := even_step(seen):
        return even if _common_step(seen) == even or np.diff(seen).max() > _PAUSE * even else None
    return None


def _common_step(frames: np.ndarray) -> float | None:
    """8 where only every eighth frame was kept; `None` unless the numbers are whole."""
    is_whole = np.all((frames == np.rint(frames)) & (np.abs(frames) < 2**53))
    if not is_whole:
        return None
    gaps = np.diff(frames).astype(np.int64)
    step = np.gcd.reduce(gaps)
    # A few gaps can share a factor by chance.
    is_sure = np.sum(gaps == step) >= (2 if (gaps == step).all() else 4)
    return float(step) if is_sure else 1.0


def _regular_scans(
    table: Table, time: np.ndarray, seen: np.ndarray, setting: float | str, unit: str | None
) -> ScanTimes:
    if setting == "auto":
        interval, steps = _infer(table, seen)
    else:
        try:
            interval = units.convert(setting, 0, 1, None, unit)
        except InputError as error:
            raise InputError(f"--scan-interval: {error}") from None
        if not 0 < interval < np.inf:
            raise InputError(f"--scan-interval must be positive or 'auto', not {setting!r}")
        steps = np.round((seen - seen[0]) / interval)
    if steps[-1] >= MAX_SCANS:
        raise table.error(
            f"scans every {interval:g} would be over the limit of {MAX_SCANS:,}; "
            "give a longer --scan-interval, or choose a period with --start and --end"
        )
    steps = steps.astype(int)
    times = seen[0] + interval * np.arange(steps[-1] + 1)
    occupied, first = np.unique(steps, return_index=True)
    times[occupied] = seen[first]
    index = np.zeros(len(time), int)
    index[table.used] = steps[np.searchsorted(seen, time[table.used])]
    spacing = f"{interval:g} {unit or ''}".strip()
    table.notes.append(
        f"The time between scans is {spacing}: {len(times):,} in all, "
        f"{len(times) - len(occupied):,} of them empty."
    )
    if (moved := table.used & (times[index] != time)).any():
        table.warn(
            f"Moved {count(moved.sum(), 'row')} to the first time of the same scan "
            f"({table.at(moved)})."
        )
    return ScanTimes(index, times, float(interval))


def _infer(table: Table, seen: np.ndarray) -> tuple[float, np.ndarray]:
    gaps = np.diff(seen)
    if len(gaps) == 0:
        return 1.0, np.zeros(1)
    shortest = np.mean(gaps[gaps < 1.5 * gaps.min()])
    steps = np.concatenate([[0.0], np.cumsum(np.round(gaps / shortest))])
    interval = (seen[-1] - seen[0]) / steps[-1]
    if np.abs(gaps / interval - np.diff(steps)).max() > _TOLERANCE:
        raise table.error(
            "the times are not evenly spaced; give --scan-interval a number instead of 'auto'"
        )
    return interval, steps
