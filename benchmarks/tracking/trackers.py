"""The trackers in the comparison: each takes a scene and returns its tracks, scan by scan."""

from __future__ import annotations

from collections.abc import Callable

from benchmarks.tracking import baselines, tuning
from benchmarks.tracking.scenes import Scene
from jaxmtt.analysis.track_metrics import Points


def gnn(scene: Scene) -> Points:
    """Global nearest neighbour: the one best assignment in each scan."""
    return baselines.run("GNN", scene, tuning.chosen("GNN", scene.name))


def jpda(scene: Scene) -> Points:
    """Joint probabilistic data association: each track averages over the assignments."""
    return baselines.run("JPDA", scene, tuning.chosen("JPDA", scene.name))


TRACKERS: dict[str, Callable[[Scene], Points]] = {
    "Stone Soup GNN": gnn,
    "Stone Soup JPDA": jpda,
}
