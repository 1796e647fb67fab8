"""The trackers in the comparison: each takes a scene and returns its tracks, scan by scan."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import jaxmtt
from benchmarks.tracking import baselines, tuning
from benchmarks.tracking.scenes import Scene
from jaxmtt.analysis.track_metrics import Points
from jaxmtt.errors import JaxmttWarning
from jaxmtt.io.config import load_config


def gnn(scene: Scene) -> Points:
    """Global nearest neighbour: the one best assignment in each scan."""
    return baselines.run("GNN", scene, tuning.chosen("GNN", scene.name))


def jpda(scene: Scene) -> Points:
    """Joint probabilistic data association: each track averages over the assignments."""
    return baselines.run("JPDA", scene, tuning.chosen("JPDA", scene.name))


def learned(scene: Scene) -> Points:
    """The posterior's representative tracks, from a short run that is told no parameter."""
    with warnings.catch_warnings(action="ignore", category=JaxmttWarning):
        data = jaxmtt.read_detections((scene.scan, scene.value), scan_interval=1)
        is_boxes = scene.name == "pedestrians"
        build = load_config("pedestrians").build_model if is_boxes else jaxmtt.models.tracking
        length = {"num_chains": 4, "num_draws": 200, "progress": False}
        sampler = "links" if is_boxes else "collapsed"
        fit = jaxmtt.sample(0, build(data), data, sampler=sampler, **length)
    return Points(fit.tracks.time.round().astype(int), fit.tracks.mean[:, :2], fit.tracks.track)


TRACKERS: dict[str, Callable[[Scene], Points]] = {
    "Stone Soup GNN": gnn,
    "Stone Soup JPDA": jpda,
    "jaxmtt": learned,
}
