"""Run a tracker on scenes and score it; the identity scores are motmetrics' own."""

from __future__ import annotations

import time
from collections.abc import Callable

import motmetrics
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.tracking.scenes import Scene
from jaxmtt.analysis.track_metrics import Points, score_tracks

HEADER = (
    "| Scene | Detections | Tracker | GOSPA | Identity switches | MOTA | IDF1 | CPU seconds |\n"
    "|---|---|---|---|---|---|---|---|"
)


def measure(tracker: Callable[[Scene], Points], scene: Scene) -> dict[str, float]:
    """GOSPA of order 1 per scan, `num_switches`, `mota`, `idf1` and CPU `seconds`."""
    start = time.process_time()
    estimate = tracker(scene._replace(truth=None))
    seconds = time.process_time() - start
    truth, scans = scene.truth, range(scene.num_scans)
    events = motmetrics.MOTAccumulator(auto_id=True)
    for scan in scans:
        ours, theirs = estimate.frame == scan, truth.frame == scan
        distances = cdist(truth.position[theirs], estimate.position[ours])
        distances[distances >= scene.cutoff] = np.nan
        events.update(truth.track[theirs], estimate.track[ours], distances)
    scores = motmetrics.metrics.create().compute(events, metrics=["num_switches", "mota", "idf1"])
    gospa = score_tracks(estimate, truth, cutoff=scene.cutoff, frames=scans).gospa
    return {"gospa": gospa, **scores.iloc[0].to_dict(), "seconds": seconds}


def row(name: str, tracker: Callable[[Scene], Points], scenes: list[Scene]) -> str:
    """One Markdown row: means over the scenes, with the standard error of GOSPA."""
    results = [measure(tracker, scene) for scene in scenes]
    mean = {key: np.mean([result[key] for result in results]) for key in results[0]}
    gospa = f"{mean['gospa']:.2f}"
    if len(scenes) > 1:
        spread = np.std([result["gospa"] for result in results], ddof=1)
        gospa += f" ± {spread / np.sqrt(len(scenes)):.2f}"
    size = np.mean([len(scene.scan) for scene in scenes])
    return (
        f"| {scenes[0].name} | {size:,.0f} | {name} | {gospa} | {mean['num_switches']:.1f} "
        f"| {mean['mota']:.3f} | {mean['idf1']:.3f} | {mean['seconds']:.1f} |"
    )
