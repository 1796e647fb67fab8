"""Regular scans, so that looking and seeing nothing is counted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.tables.table import Table, count

MAX_SCANS = 10_000_000
_TOLERANCE = 0.25  # Of an interval: how far from its scan "auto" lets a time be.


class Scans(NamedTuple):
    """`of_row` is each row's entry in `times`; rows that are left out have 0."""

    of_row: np.ndarray
    times: np.ndarray
    interval: float


def regular_scans(table: Table, time: np.ndarray, setting: float | str, unit: str | None) -> Scans:
    seen, inverse = np.unique(time[table.used], return_inverse=True)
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
    index[table.used] = steps[inverse]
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
    return Scans(index, times, float(interval))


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
