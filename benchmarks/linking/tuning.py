"""The search for each peer's best settings on the very truth that it is scored against."""

from __future__ import annotations

import functools
import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.linking import box_peers, point_peers, scores

Settings = dict[str, Any]
_STORE = Path(__file__).with_name("tuned.json")

_LEVELS = (0.25, 0.6, 0.7, 0.9, 0.97)
_BOX_GRID: dict[str, Sequence] = {
    "max_gap": (0, 5, 20, 60),
    "min_length": (1, 5, 10, 20, 40),
    "state": ("XYXY", "XCYCSR"),
    "min_confidence": (0, 0.6, 0.9, 0.97),
    "lost_track_buffer": (5, 15, 30, 60, 120),
    "minimum_iou_threshold": (0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
    "minimum_consecutive_frames": (1, 2, 3, 5),
    "track_activation_threshold": _LEVELS,
    "high_conf_det_threshold": _LEVELS,
    "direction_consistency_weight": (0, 0.2, 0.4),
}
_COMMON = {
    "max_gap": 20,
    "min_length": 10,
    "state": "XCYCSR",
    "min_confidence": 0,
    "lost_track_buffer": 30,
    "minimum_iou_threshold": 0.3,
    "minimum_consecutive_frames": 1,
}
_BOX_STARTS: dict[str, Settings] = {
    "SORT": _COMMON | {"track_activation_threshold": 0.25},
    "ByteTrack": _COMMON | {"track_activation_threshold": 0.7, "high_conf_det_threshold": 0.6},
    "OC-SORT": _COMMON | {"high_conf_det_threshold": 0.6, "direction_consistency_weight": 0.2},
}


def stored(scene: str) -> dict[str, Settings]:
    """The best settings that were found for each peer."""
    return json.loads(_STORE.read_text())[scene]


def store(scene: str, peer: str, settings: Settings) -> None:
    found = json.loads(_STORE.read_text())
    found.setdefault(scene, {})[peer] = settings
    blocks = [
        f'  "{name}": {{\n'
        + ",\n".join(f'    "{key}": {json.dumps(best)}' for key, best in peers.items())
        + "\n  }"
        for name, peers in sorted(found.items())
    ]
    _STORE.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def tune_points(peer: str, table: pd.DataFrame) -> tuple[Settings, float]:
    """The settings with the best IDF1, and that IDF1."""
    hidden, unit = table.drop(columns="id"), point_peers.untuned_range(table)
    ranges = [float(f"{unit * 2 ** (step / 2):.3g}") for step in range(-6, 15)]
    grid = {"search_range": ranges, "memory": (0, 1, 2, 3, 5, 8, 12), "min_length": (1, 3, 5, 8)}
    start = {"search_range": ranges[4], "memory": 1, "min_length": 1}
    if peer == "laptrack":
        grid, start = grid | {"gap_ratio": (0.7, 1, 1.5, 2, 3)}, start | {"gap_ratio": 1}
    link = functools.cache(functools.partial(point_peers.PEERS[peer], hidden))

    def score(min_length: int, **settings: Any) -> float:
        return scores.idf1(table["id"], point_peers.without_stubs(link(**settings), min_length))

    return climb(score, start, grid, patience=1 if peer == "laptrack" else 2)  # laptrack is slow.


def tune_boxes(peer: str, folder: Path) -> tuple[Settings, float]:
    """The settings with the best HOTA, and that HOTA."""
    boxes = box_peers.read(folder / "det.txt")
    track = functools.cache(functools.partial(box_peers.PEERS[peer], boxes))

    def score(min_length: int, max_gap: int, **settings: Any) -> float:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "tracks.txt")
            box_peers.write(path, box_peers.tidied(track(**settings), min_length, max_gap))
            return scores.box_scores(folder / "gt.txt", path)["HOTA"]

    start = _BOX_STARTS[peer]
    return climb(score, start, {key: _BOX_GRID[key] for key in start}, patience=1)


def climb(
    score: Callable[..., float], best: Settings, grid: Mapping[str, Sequence], patience: int
) -> tuple[Settings, float]:
    """Move each setting in turn along its grid, until `patience` steps in a row gain nothing.

    Passes over the settings are repeated until one changes nothing.
    """
    score, before = functools.cache(score), None
    while best != before:
        before = best
        for key, values in grid.items():
            index = values.index(best[key])
            for side in (values[index + 1 :], values[:index][::-1]):
                failures = 0
                for value in side:
                    candidate = best | {key: value}
                    gains = score(**candidate) > score(**best)
                    best, failures = (candidate, 0) if gains else (best, failures + 1)
                    if failures == patience:
                        break
    return best, score(**best)
