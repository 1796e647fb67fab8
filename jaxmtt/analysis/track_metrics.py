"""Scores of a sequence of frames: mean OSPA and GOSPA, and the scores that follow identities.

Identity switches and MOTA are the CLEAR MOT scores (Bernardin and Stiefelhagen 2008), and IDF1 is
that of Ristani et al. (2016). For these, an estimate can stand for a target when it is nearer than
the cut-off.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from jaxmtt.analysis.metrics import Periods, group_codes, pairwise_distances, set_distances
from jaxmtt.errors import InputError


class Points(NamedTuple):
    """One row per target and frame: `frame` `[rows]`, `position` `[rows, D]`, `track` `[rows]`.

    Rows are in the same frame when their `frame` is equal. `track` is `None` without identities.
    """

    frame: np.ndarray
    position: np.ndarray
    track: np.ndarray | None = None


class TrackScores(NamedTuple):
    """Distances are means over frames. The last three are `None` unless both sides have tracks."""

    num_frames: int
    ospa: float
    gospa: float
    gospa_localization: float
    gospa_missed: float
    gospa_false: float
    identity_switches: int | None = None
    mota: float | None = None
    idf1: float | None = None


class Frame(NamedTuple):
    """The rows of each side that fall in one frame, and the distances between them."""

    estimates: np.ndarray
    truths: np.ndarray
    distances: np.ndarray


def score_tracks(
    estimate: Points,
    truth: Points,
    *,
    cutoff: float,
    order: float = 1.0,
    periods: Periods = None,
    frames: ArrayLike | None = None,
) -> TrackScores:
    """Score a whole sequence.

    With no true target in any frame, there is no MOTA.

    Args:
        estimate, truth: a row for each track and frame.
        cutoff, order, periods: as for `ospa`.
        frames: those to score; by default, all in which either side has a row.

    Returns:
        Mean OSPA and GOSPA, and the identity scores if both sides have tracks.
    """
    if frames is None:
        frames = np.concatenate([estimate.frame, truth.frame])
    frames = np.unique(frames)
    here, there = np.asarray(estimate.position), np.asarray(truth.position)
    sequence = [
        Frame(ours, theirs, pairwise_distances(here[ours], there[theirs], periods))
        for ours, theirs in zip(
            rows_by_frame(estimate, frames), rows_by_frame(truth, frames), strict=True
        )
    ]
    # No frames score as one empty frame does.
    matrices = [frame.distances for frame in sequence] or [np.zeros((0, 0))]
    per_frame = [set_distances(matrix, cutoff, order) for matrix in matrices]
    means = np.mean([(ospa, *gospa) for ospa, gospa in per_frame], axis=0)
    scores = TrackScores(len(frames), *means.tolist())
    if estimate.track is None or truth.track is None:
        return scores

    tracks, targets = group_codes(estimate.track), group_codes(truth.track)
    counts = _follow(sequence, tracks, targets, cutoff)
    return scores._replace(**identity_scores(sequence, tracks, targets, cutoff, *counts))


def identity_scores(
    sequence: list[Frame],
    tracks: np.ndarray,
    targets: np.ndarray,
    cutoff: float,
    matches: int,
    switches: int,
) -> dict[str, Any]:
    """The last three fields of `TrackScores`, given the counts of frame-by-frame matching."""
    num_estimates = sum(len(frame.estimates) for frame in sequence)
    num_truths = sum(len(frame.truths) for frame in sequence)
    errors = (num_truths - matches) + (num_estimates - matches) + switches
    total = num_estimates + num_truths
    return {
        "identity_switches": switches,
        "mota": 1 - errors / num_truths if num_truths else None,
        "idf1": 2 * _identity_matches(sequence, tracks, targets, cutoff) / total if total else 1.0,
    }


def rows_by_frame(points: Points, frames: np.ndarray) -> list[np.ndarray]:
    """The indices of the rows in each of `frames`."""
    frame = np.asarray(points.frame)
    if any(len(column) != len(frame) for column in points if column is not None):
        raise InputError("frame, position and track must have the same number of rows")
    order = np.argsort(frame, kind="stable")
    starts, stops = (np.searchsorted(frame[order], frames, side) for side in ("left", "right"))
    return [order[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _follow(
    sequence: list[Frame], tracks: np.ndarray, targets: np.ndarray, cutoff: float
) -> tuple[int, int]:
    """Count matches and switches. A target keeps its last track for as long as that is near."""
    last_track = np.full(len(targets), -1)
    matches = switches = 0
    for frame in sequence:
        track, target = tracks[frame.estimates], targets[frame.truths]
        free = frame.distances < cutoff
        for column, row in np.argwhere((free & (track[:, None] == last_track[target])).T):
            if free[row, column]:
                free[row, :] = free[:, column] = False
                matches += 1
        # A forbidden pair costs more than all allowed ones, so as many as possible are matched.
        cost = np.where(free, frame.distances / cutoff, min(free.shape) + 1)
        for row, column in zip(*linear_sum_assignment(cost), strict=True):
            if free[row, column]:
                matches += 1
                switches += last_track[target[column]] not in (-1, track[row])
                last_track[target[column]] = track[row]
    return matches, switches


def _identity_matches(
    sequence: list[Frame], tracks: np.ndarray, targets: np.ndarray, cutoff: float
) -> int:
    """The most matches to be had when each target is given one track for the whole sequence."""
    together: Counter[tuple[int, int]] = Counter()
    for frame in sequence:
        rows, columns = np.nonzero(frame.distances < cutoff)
        track, target = tracks[frame.estimates[rows]], targets[frame.truths[columns]]
        together.update(set(zip(track.tolist(), target.tolist(), strict=True)))
    if not together:
        return 0
    rows, columns = (group_codes(side) for side in zip(*together, strict=True))
    counts = np.zeros((rows.max() + 1, columns.max() + 1))
    counts[rows, columns] = list(together.values())
    return int(counts[linear_sum_assignment(counts, maximize=True)].sum())
