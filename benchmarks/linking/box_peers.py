"""Other trackers of boxes, as the script that their user would write.

`python -m benchmarks.linking.box_peers NAME SETTINGS_JSON IN.txt OUT.txt` reads and writes
MOTChallenge text. In between, rows are frame, track, left, top, width and height.
"""

from __future__ import annotations

import functools
import itertools
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

BASELINE = "mutual best overlap"


def read(path: Path | str) -> np.ndarray:
    """The rows of a detection file, with the confidence as a seventh column."""
    return np.loadtxt(path, delimiter=",", ndmin=2)[:, :7]


def write(path: Path | str, rows: np.ndarray) -> None:
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    np.savetxt(path, rows, "%d,%d,%.3f,%.3f,%.3f,%.3f,1,-1,-1,-1")


def best_overlap(boxes: np.ndarray) -> np.ndarray:
    """Link boxes of successive frames that overlap each other more than they do any other."""
    rows = np.column_stack([boxes[:, 0], np.arange(len(boxes)) + 1, boxes[:, 2:6]])
    low, high, area = boxes[:, 2:4], boxes[:, 2:4] + boxes[:, 4:6], boxes[:, 4:6].prod(axis=1)
    frames = [np.flatnonzero(boxes[:, 0] == frame) for frame in np.unique(boxes[:, 0])]
    for before, now in itertools.pairwise(frames):
        sides = np.minimum(high[now, None], high[before]) - np.maximum(low[now, None], low[before])
        shared = sides.clip(0).prod(axis=-1)
        overlap = shared / (area[now, None] + area[before] - shared)
        back = overlap.argmax(axis=1)
        mutual = (overlap.argmax(axis=0)[back] == np.arange(len(now))) & overlap.any(axis=1)
        rows[now[mutual], 1] = rows[before[back[mutual]], 1]
    return rows


def tracked(
    kind: str, boxes: np.ndarray, min_confidence: float = 0, state: str = "", **settings: Any
) -> np.ndarray:
    """The output of a class of the `trackers` package. `state` is "XYXY" or "XCYCSR"."""
    import supervision
    import trackers
    from trackers.utils import state_representations

    if state:
        settings["state_estimator_class"] = getattr(state_representations, f"{state}StateEstimator")
    tracker, rows = getattr(trackers, kind)(**settings), []
    for frame in range(1, int(boxes[:, 0].max()) + 1):
        given = boxes[(boxes[:, 0] == frame) & (boxes[:, 6] >= min_confidence)]
        corners = np.hstack([given[:, 2:4], given[:, 2:4] + given[:, 4:6]])
        found = tracker.update(supervision.Detections(corners, confidence=given[:, 6]))
        for track, (left, top, right, bottom) in zip(found.tracker_id, found.xyxy, strict=True):
            if track >= 0:
                rows.append((frame, track + 1, left, top, right - left, bottom - top))
    return np.array(rows, float).reshape(-1, 6)


PEERS = {
    BASELINE: best_overlap,
    "SORT": functools.partial(tracked, "SORTTracker"),
    "ByteTrack": functools.partial(tracked, "ByteTrackTracker"),
    "OC-SORT": functools.partial(tracked, "OCSORTTracker"),
}


def tidied(rows: np.ndarray, min_length: int = 1, max_gap: int = 0) -> np.ndarray:
    """Drop tracks of fewer than `min_length` boxes, and interpolate gaps of up to `max_gap`."""
    parts = [rows[:0]]
    for track in np.unique(rows[:, 1]):
        own = rows[rows[:, 1] == track]
        if len(own) >= min_length:
            own = own[np.argsort(own[:, 0])]
            steps = itertools.pairwise(own[:, 0])
            gaps = [np.arange(a + 1, b) for a, b in steps if 1 < b - a <= max_gap + 1]
            frames = np.concatenate([own[:, 0], *gaps])
            sides = [np.interp(frames, own[:, 0], side) for side in own[:, 2:].T]
            parts.append(np.column_stack([frames, np.full(len(frames), track), *sides]))
    return np.vstack(parts)


def run(
    name: str, boxes: np.ndarray, min_length: int = 1, max_gap: int = 0, **settings: Any
) -> np.ndarray:
    return tidied(PEERS[name](boxes, **settings), min_length, max_gap)


if __name__ == "__main__":
    name, settings, source, target = sys.argv[1:]
    write(target, run(name, read(source), **json.loads(settings)))
