"""Score a run against the truth: put both on the same frames and axes, then measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy.spatial import KDTree

from jaxmtt.analysis.metrics import adjusted_rand_index
from jaxmtt.analysis.track_metrics import Points, score_tracks
from jaxmtt.errors import InputError
from jaxmtt.io.tables.names import key
from jaxmtt.io.tables.table import count
from jaxmtt.workflow.sides import Side, compared_names, positions_like, read_sides, seconds

# Files round their times differently. This share of the usual gap between frames is forgiven.
_TIME_TOLERANCE = 0.1
# Two rows are one detection when they are this share of the truth's extent apart, or less.
_PLACE_TOLERANCE = 1e-6


def score(
    run: Any,
    truth: Any,
    *,
    cutoff: float | None = None,
    order: float = 1.0,
    wrap: Mapping[str, float] | None = None,
    frames: Literal["truth", "all"] = "truth",
    **options: Any,
) -> dict[str, Any]:
    """Mean OSPA and GOSPA, identity switches, MOTA, IDF1 and the adjusted Rand index.

    A score that the inputs cannot give is `None`. `notes` says what was guessed or left out.

    Args:
        run: a `Fit`, a run's folder, or a table of time, coordinates and, if any, `track`.
        truth: a table of time, coordinates and, if any, identities. A table is anything that
            `read_detections` takes or returns.
        cutoff: the distance at which an estimate no longer stands for a target, in the truth's
            units (km for longitude and latitude). Default: a tenth of the truth's extent.
        order: the exponent of OSPA and GOSPA.
        wrap: the period of each coordinate that wraps, by name or by position from 1.
        frames: "truth" scores the truth's times; "all" adds every other time of the run.
        **options: how to read the truth, as for `read_detections`.

    Returns:
        The scores by name, as `jaxmtt score --json` prints them.
    """
    if frames not in ("truth", "all"):
        raise InputError(f"frames must be 'truth' or 'all', not {frames!r}")
    options = {name: value for name, value in options.items() if value is not None}
    estimate, labelled, true = read_sides(run, truth, options)
    names, notes = compared_names(true), []
    periods = _periods(wrap or {}, estimate, true)
    if "identity" in true.source.roles and "identity" not in options:
        notes.append(f"Took {true.source.roles['identity'][0]!r} as the true identity.")
    elif true.track is None:
        notes.append("The truth has no identities; --id names their column.")

    scans = seconds(estimate.source.scan_times, estimate.source)
    times = np.unique(np.concatenate([scans, estimate.time, labelled.time]))
    snapped, scored = _snap(times, np.unique(true.time)), np.unique(true.time)
    if not np.isin(snapped, scored).any():
        raise InputError(
            f"{estimate.source.name} and {true.source.name} have no time in common; "
            "check --time, and that both count time in the same way"
        )
    if frames == "all":
        scored = np.union1d(scored, snapped)

    def points(side: Side) -> Points:
        frame = snapped[np.searchsorted(times, side.time)]
        return Points(frame, positions_like(side, true), side.track)

    actual = Points(true.time, true.position[:, : len(names)], true.track)
    found, targets = _targets(points(estimate), "run", notes), _targets(actual, "truth", notes)
    if unscored := int(np.sum(~np.isin(found.frame, scored))):
        notes.append(
            f"Left out {count(unscored, 'row')} of the run at times that the truth lacks; "
            "--frames all counts them as false."
        )
    extent = float(np.linalg.norm(np.nanmax(actual.position, 0) - np.nanmin(actual.position, 0)))
    if cutoff is None:
        if not extent > 0:
            raise InputError("the truth is all in one place, so it sets no scale; give --cutoff")
        cutoff = float(f"{extent / 10:.2g}")
        notes.append("The cut-off is a tenth of the truth's extent; --cutoff sets it.")
    scores = score_tracks(
        found, targets, cutoff=cutoff, order=order, periods=periods, frames=scored
    )
    comparable = labelled.names == estimate.names
    return {
        **scores._asdict(),
        "adjusted_rand_index": _agreement(points(labelled), actual, extent) if comparable else None,
        "num_tracks": _num_tracks(found),
        "num_true_targets": _num_tracks(targets),
        "cutoff": float(cutoff),
        "order": float(order),
        "coords": list(names),
        "length_unit": true.source.length_unit,
        "notes": notes,
    }


def _periods(wrap: Mapping[str, float], estimate: Side, truth: Side) -> list[float | None]:
    names = compared_names(truth)
    axes = {str(axis + 1): axis for axis in range(len(names))}
    if not set(map(key, names)) <= set(map(key, estimate.names)):
        axes |= {key(name): axis for axis, name in enumerate(estimate.names[: len(names)])}
    axes |= {key(name): axis for axis, name in enumerate(names)}
    periods: list[float | None] = [None] * len(names)
    for name, period in wrap.items():
        axis = axes.get(key(str(name)))
        if axis is None:
            raise InputError(
                f"--wrap: {name!r} is not a coordinate; "
                f"use one of {', '.join(names)}, or its position among them from 1"
            )
        if truth.source.crs is not None and axis < 2:
            raise InputError(f"--wrap: {name!r} is projected to a plane, so leave --wrap out")
        periods[axis] = period
    return periods


def _snap(times: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Move a time onto a frame if each is the other's nearest and they are close. Both ascend."""

    def nearest(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.searchsorted(among[:-1] + np.diff(among) / 2, values)

    gaps = np.diff(frames if len(frames) > 1 else times)
    tolerance = _TIME_TOLERANCE * np.median(gaps) if len(gaps) else 1e-6
    candidate = frames[nearest(times, frames)]
    error = np.abs(times - candidate)
    least = np.abs(times[nearest(candidate, times)] - candidate)
    # The slack keeps together copies of one time that differ only by rounding.
    return np.where((error <= tolerance) & (error <= least + 1e-6 * tolerance), candidate, times)


def _targets(points: Points, side: str, notes: list[str]) -> Points:
    """The rows that are targets: not clutter, and with every coordinate."""
    keep = np.isfinite(points.position).all(axis=1)
    if points.track is not None:
        keep &= points.track >= 0
    if not keep.all():
        notes.append(
            f"Left out {count(int(np.sum(~keep)), 'row')} of the {side} as no target: "
            "the identity is -1 or blank, or a coordinate is missing."
        )
    track = None if points.track is None else points.track[keep]
    return Points(points.frame[keep], points.position[keep], track)


def _agreement(labelled: Points, truth: Points, extent: float) -> float | None:
    """The adjusted Rand index, provided that every labelled row is also a row of the truth."""
    if labelled.track is None or truth.track is None:
        return None
    if not np.isin(labelled.frame, truth.frame).all():
        return None
    frames = np.unique(truth.frame)
    ours, theirs = (
        np.column_stack(
            [np.searchsorted(frames, side.frame), np.nan_to_num(side.position) / (extent or 1.0)]
        )
        for side in (labelled, truth)
    )
    distance, row = KDTree(theirs).query(ours)
    if distance.max() > _PLACE_TOLERANCE:
        return None
    return adjusted_rand_index(labelled.track, truth.track[row])


def _num_tracks(points: Points) -> int | None:
    return None if points.track is None else len(np.unique(points.track))
