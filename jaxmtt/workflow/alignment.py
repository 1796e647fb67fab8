"""Put a run on the frames, axes and units of its truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.io import units
from jaxmtt.io.source import Source, project
from jaxmtt.io.tables.names import key, split_unit
from jaxmtt.workflow.run_and_truth import Side, flat_names, seconds

# Files round their times differently. This share of the usual gap between frames is forgiven.
_TIME_TOLERANCE = 0.1


class Frames(NamedTuple):
    """Frames numbered through the groups and times: that of each row, and those that are scored.

    `annotated` is that of the further times of the truth that were asked for.
    """

    estimate: np.ndarray
    labelled: np.ndarray
    truth: np.ndarray
    scored: np.ndarray
    annotated: np.ndarray


def number_frames(
    estimate: Side, labelled: Side, truth: Side, annotated: Side, every_scan: bool
) -> Frames:
    """Only the truth's times are scored, unless `every_scan` adds all others of either side."""
    sides = estimate, labelled, truth, annotated
    scale = _time_scale(estimate.source, truth.source)
    times = [estimate.time * scale, labelled.time * scale, truth.time, annotated.time]
    scans = [seconds(side.source.scan_times, side.source) for side in (estimate, truth)]
    groups = _shared_groups(sides, times)
    frames = [np.zeros(len(time), int) for time in times]
    scored, start, do_meet = [], 0, not len(labelled.time)
    for name in np.unique(np.concatenate(groups)):
        rows = [group == name for group in groups]
        here = [time[row] for time, row in zip(times, rows, strict=True)]
        ours = _with_empty_scans(np.concatenate(here[:2]), scans[0] * scale, estimate.source)
        theirs = np.unique(here[2])
        if every_scan:
            theirs = _with_empty_scans(np.concatenate(here[2:]), scans[1], truth.source)
        snapped = _snap(ours, theirs)
        do_meet |= bool(np.isin(snapped, theirs).any())
        here[:2] = (snapped[np.searchsorted(ours, time)] for time in here[:2])
        every = np.unique(np.concatenate([snapped, theirs, here[3]]))
        for frame, row, time in zip(frames, rows, here, strict=True):
            frame[row] = start + np.searchsorted(every, time)
        scored.append(start + np.searchsorted(every, every if every_scan else theirs))
        start += len(every)
    if not do_meet and not (every_scan and truth.source.is_boxes):
        what = "group and time" if truth.source.group_names else "time"
        raise InputError(
            f"{estimate.source.name} and {truth.source.name} have no {what} in common; "
            "check --time, and that both count time in the same way"
        )
    return Frames(frames[0], frames[1], frames[2], np.concatenate(scored), frames[3])


def compared_names(estimate: Side, truth: Side) -> tuple[str, ...]:
    """The truth's coordinates that are scored.

    Of a box, only the centre is. A coordinate that never varies is not, if the run lacks it.
    """
    if truth.source.is_boxes:
        return truth.names[:2]
    have, flat = list(map(_axis, estimate.names)), flat_names(truth)
    fewer = tuple(name for name in truth.names if _axis(name) in have or name not in flat)
    for names in (
        fewer,
        tuple(name for name in truth.names if name not in flat or name in truth.names[:2]),
    ):
        is_found = set(map(_axis, names)) <= set(have) or len(names) == len(have)
        if len(have) < len(truth.names) and is_found:
            return names
    return truth.names


def has_axes(side: Side, names: tuple[str, ...]) -> bool:
    return set(map(_axis, names)) <= set(map(_axis, side.names))


def positions_like(side: Side, truth: Side, names: tuple[str, ...]) -> np.ndarray:
    """`side`'s positions in the truth's plane and units, on its axes `names`.

    Axes are matched by name, or else in order.
    """
    ours, theirs, position = side.source, truth.source, side.position
    if (ours.crs is None) != (theirs.crs is None):
        mapped, plain = (ours, theirs) if theirs.crs is None else (theirs, ours)
        raise InputError(
            f"{mapped.name} has map coordinates and {plain.name} has plain ones; "
            "call the columns lon and lat in both, or give --crs"
        )
    axes = _matching_axes(side, truth, names)
    if ours is theirs:
        return position[:, axes]
    if ours.length_unit and theirs.length_unit:
        converted = position * _length_scale(ours, theirs)
        if ours.crs is not None:
            mapped_at = project(position, ours.crs, ours.projection, ours.length_unit, inverse=True)
            plane = project(mapped_at, ours.crs, theirs.projection, theirs.length_unit)
            converted[:, :2] = plane[:, :2]
        return converted[:, axes]
    # Where a unit is not known, the two are taken to be written in the same.
    scales = np.array(theirs.scales or [1.0] * len(truth.names))
    return ours.to_input(position)[:, axes] * scales[[truth.names.index(name) for name in names]]


def _axis(name: str) -> str:
    return key(split_unit(name)[0])


def _matching_axes(side: Side, truth: Side, names: tuple[str, ...]) -> list[int]:
    for spelling in key, _axis:
        have, wanted = list(map(spelling, side.names)), list(map(spelling, names))
        if set(wanted) <= set(have) and len(set(wanted)) == len(wanted):
            return [have.index(name) for name in wanted]
    own = side.names[:2] if side.source.is_boxes else side.names
    if len(own) > len(names) and set(own[len(names) :]) <= set(flat_names(side)):
        own = own[: len(names)]
    if len(own) != len(names):
        raise InputError(
            f"the run has the coordinates {', '.join(side.names)} and the truth has "
            f"{', '.join(truth.names)}; choose the truth's with --coords"
        )
    return list(range(len(names)))


def _length_scale(ours: Source, theirs: Source) -> float:
    if ours.length_unit == theirs.length_unit:
        return 1.0
    try:
        return units.convert(f"1 {ours.length_unit}", 1, 0, theirs.length_unit, None)
    except InputError:
        raise InputError(
            f"{ours.name} is in {ours.length_unit} and {theirs.name} is in {theirs.length_unit}; "
            "convert one of them"
        ) from None


def _time_scale(ours: Source, theirs: Source) -> float:
    """From the run's times to the truth's. Dates are in seconds already."""
    if not (ours.time_unit and theirs.time_unit):
        return theirs.time_scale / ours.time_scale
    own, other = ("s" if side.is_calendar else str(side.time_unit) for side in (ours, theirs))
    return 1.0 if own == other else units.size(own, "time") / units.size(other, "time")


def _shared_groups(sides: tuple[Side, ...], times: list[np.ndarray]) -> list[np.ndarray]:
    """Each row's group by name. Groups that only one side has are pooled, if they never meet."""
    ours, theirs = sides[1].source, sides[2].source
    if ours.group_names and theirs.group_names:
        return [np.array(side.source.group_names)[side.group] for side in sides]
    for side, time, other in (sides[1], times[1], theirs), (sides[2], times[2], ours):
        if len(np.unique(np.column_stack([time, side.group]), axis=0)) > len(np.unique(time)):
            advice = "name its column with --group"
            if other is ours:
                advice = "give it a column 'group', or choose one group with --where"
            raise InputError(f"{side.source.name} has groups and {other.name} has none; {advice}")
    return [np.zeros(len(time), int) for time in times]


def _with_empty_scans(times: np.ndarray, scans: np.ndarray, source: Source) -> np.ndarray:
    """One group's distinct times, with the regular scans between its first and its last."""
    if not len(times) or source.scan_interval is None:
        return np.unique(times)
    return np.union1d(times, scans[(scans >= times.min()) & (scans <= times.max())])


def _snap(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Move a time onto a frame if each is the other's nearest and they are close. Both ascend."""

    def nearest(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.searchsorted(among[:-1] + np.diff(among) / 2, values)

    if not len(times) or not len(frames):
        return times
    gaps = np.diff(frames if len(frames) > 1 else times)
    tolerance = _TIME_TOLERANCE * np.median(gaps) if len(gaps) else 1e-6
    candidate = frames[nearest(times, frames)]
    error = np.abs(times - candidate)
    least = np.abs(times[nearest(candidate, times)] - candidate)
    # The slack keeps together copies of one time that differ only by rounding.
    return np.where((error <= tolerance) & (error <= least + 1e-6 * tolerance), candidate, times)
