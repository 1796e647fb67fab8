"""Other linkers, as the script that their user would write. Each imports only what it needs.

`python -m benchmarks.linking.point_peers NAME SETTINGS_JSON IN.csv OUT.csv` adds a `track` column.
"""

from __future__ import annotations

import functools
import itertools
import json
import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

COORDS = ["x", "y"]
BASELINE = "mutual nearest neighbours"


def untuned_range(table: pd.DataFrame) -> float:
    """Three times the median distance to the nearest detection of the frame before.

    trackpy has no default range, and this is one that needs no truth.
    """
    frames = [frame[COORDS].to_numpy() for _, frame in table.groupby("time")]
    distances = [KDTree(a).query(b)[0] for a, b in itertools.pairwise(frames)]
    return 3 * float(np.median(np.concatenate(distances)))


def nearest_neighbours(table: pd.DataFrame) -> np.ndarray:
    """Link detections of successive frames that are each other's nearest."""
    points, labels = table[COORDS].to_numpy(), np.arange(len(table))
    for before, now in itertools.pairwise(table.groupby("time").indices.values()):
        back = KDTree(points[before]).query(points[now])[1]
        mutual = KDTree(points[now]).query(points[before])[1][back] == np.arange(len(now))
        labels[now[mutual]] = labels[before[back[mutual]]]
    return labels


def trackpy(
    table: pd.DataFrame,
    predicts: bool,
    search_range: float | None = None,
    memory: int = 0,
    adapts: bool = True,
) -> np.ndarray:
    import trackpy
    from trackpy.predict import NearestVelocityPredict

    trackpy.quiet()
    search_range = search_range or untuned_range(table)
    link = NearestVelocityPredict().link_df if predicts else trackpy.link
    # Without the adaptive search, trackpy gives up on a crowded frame.
    adaptive = {"adaptive_stop": search_range / 1000, "adaptive_step": 0.8} if adapts else {}
    frames = table.rename(columns={"time": "frame"})
    linked = link(frames, search_range, memory=memory, pos_columns=COORDS, **adaptive)
    return linked["particle"].sort_index().to_numpy()


def laptrack(
    table: pd.DataFrame, search_range: float = 15.0, gap_ratio: float = 1.0, memory: int = 1
) -> np.ndarray:
    """The defaults are laptrack's own."""
    from laptrack import LapTrack

    tracker = LapTrack(
        cutoff=search_range**2,
        gap_closing_cutoff=(gap_ratio * search_range) ** 2 if memory else False,
        gap_closing_max_frame_count=memory + 1,
    )
    rows = table.assign(row=np.arange(len(table)))
    linked = tracker.predict_dataframe(rows, COORDS, "time", only_coordinate_cols=False)[0]
    return linked.sort_values("row")["track_id"].to_numpy()


PEERS = {
    BASELINE: nearest_neighbours,
    "trackpy": functools.partial(trackpy, predicts=False),
    "trackpy with velocity": functools.partial(trackpy, predicts=True),
    "laptrack": laptrack,
}


def without_stubs(labels: np.ndarray, min_length: int = 1) -> np.ndarray:
    """The labels, with -1 for tracks of fewer than `min_length` detections."""
    return np.where(np.bincount(labels)[labels] >= min_length, labels, -1)


def run(name: str, table: pd.DataFrame, min_length: int = 1, **settings: Any) -> np.ndarray:
    """A track label for each row of a table of `time`, `x` and `y`."""
    return without_stubs(PEERS[name](table, **settings), min_length)


if __name__ == "__main__":
    name, settings, source, target = sys.argv[1:]
    table = pd.read_csv(source)
    table.assign(track=run(name, table, **json.loads(settings))).to_csv(target, index=False)
