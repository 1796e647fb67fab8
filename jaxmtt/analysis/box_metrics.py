"""MOTChallenge's scores, in which a box stands for a target when the two overlap by half.

Positions are a box's centre, width and height. The rules are those of TrackEval, MOTChallenge's
own evaluation, which also computes HOTA (Luiten et al. 2021).
"""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from jaxmtt.analysis.metrics import group_codes
from jaxmtt.analysis.track_metrics import Frame, Points, identity_scores, rows_by_frame

_LEAST_OVERLAP = 0.5 - 1e-12  # Exactly a half counts, however the corners were rounded.
_CONTINUITY = 1000.0  # Outweighs the overlaps of a frame, so that a match lasts while it can.


def overlap_scores(
    estimate: Points, truth: Points, frames: np.ndarray
) -> dict[str, int | float | None]:
    """Identity switches, MOTA and IDF1. Both sides need tracks."""
    tracks, targets = (group_codes(np.asarray(side.track)) for side in (estimate, truth))
    sequence = []
    ever, latest = np.full((2, len(targets)), -1)
    matches = switches = 0
    for ours, theirs, overlap in _frames(estimate, truth, frames):
        sequence.append(Frame(ours, theirs, 1 - overlap.T))
        if overlap.size:
            track, target = tracks[ours], targets[theirs]
            rows, columns = _match(overlap, _CONTINUITY * (latest[target, None] == track))
            track, target = track[columns], target[rows]
            matches += len(rows)
            switches += int(np.sum((ever[target] >= 0) & (ever[target] != track)))
            latest[:] = -1
            ever[target] = latest[target] = track
    return identity_scores(sequence, tracks, targets, 1 - _LEAST_OVERLAP, matches, switches)


def hota(estimate: Points, truth: Points, frames: np.ndarray) -> float:
    """HOTA, averaged over its thresholds. Raises `ImportError` without `trackeval`."""
    with contextlib.redirect_stdout(io.StringIO()):  # It prints which of its data sets it lacks.
        from trackeval.metrics import HOTA

    tracks, targets = (group_codes(np.asarray(side.track)) for side in (estimate, truth))
    sequence = list(_frames(estimate, truth, frames))
    data = {
        "tracker_ids": [tracks[ours] for ours, _, _ in sequence],
        "gt_ids": [targets[theirs] for _, theirs, _ in sequence],
        "similarity_scores": [overlap for _, _, overlap in sequence],
        "num_tracker_dets": sum(len(ours) for ours, _, _ in sequence),
        "num_gt_dets": sum(len(theirs) for _, theirs, _ in sequence),
        "num_tracker_ids": len(np.unique(tracks)),
        "num_gt_ids": len(np.unique(targets)),
    }
    return float(np.mean(HOTA().eval_sequence(data)["HOTA"]))


def on_distractors(estimate: Points, annotated: Points, is_distractor: np.ndarray) -> np.ndarray:
    """The estimates that are matched to a distractor when every annotated box takes part."""
    found = np.zeros(len(estimate.frame), bool)
    frames = np.unique(annotated.frame[is_distractor])
    for ours, theirs, overlap in _frames(estimate, annotated, frames):
        rows, columns = _match(overlap)
        found[ours[columns]] = is_distractor[theirs[rows]]
    return found


def _frames(
    estimate: Points, truth: Points, frames: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each frame's rows of both sides, and `[truths, estimates]` intersections over unions."""
    for ours, theirs in zip(
        rows_by_frame(estimate, frames), rows_by_frame(truth, frames), strict=True
    ):
        a, b = truth.position[theirs, None], estimate.position[None, ours]
        low = np.maximum(a[..., :2] - a[..., 2:] / 2, b[..., :2] - b[..., 2:] / 2)
        high = np.minimum(a[..., :2] + a[..., 2:] / 2, b[..., :2] + b[..., 2:] / 2)
        shared = np.maximum(high - low, 0).prod(axis=-1)
        union = a[..., 2:].prod(axis=-1) + b[..., 2:].prod(axis=-1) - shared
        yield ours, theirs, np.divide(shared, union, out=np.zeros_like(shared), where=shared > 0)


def _match(overlap: np.ndarray, bonus: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    worth = np.where(overlap >= _LEAST_OVERLAP, overlap + bonus, 0)
    rows, columns = linear_sum_assignment(-worth)
    is_match = worth[rows, columns] > 0
    return rows[is_match], columns[is_match]
