"""The baselines' settings, and the search that chose them.

On simulated scenes the model is the true one, and track management is tuned on seeds that are not
scored. On pedestrians everything is tuned on the truth that is scored, which favours the baselines.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from benchmarks.tracking import baselines
from benchmarks.tracking.baselines import Settings
from benchmarks.tracking.scenes import SIMULATED, Scene
from jaxmtt.analysis.track_metrics import score_tracks

_START = {name: Settings(**params) for name, params in SIMULATED.items()} | {
    "pedestrians": Settings(
        diffusion=0.2, noise_std=8.0, velocity_std=2.0, detection_probability=0.8, clutter_rate=0.3
    )
}
_MANAGEMENT = {
    "confirm_after": (2, 3, 4, 5, 6, 7, 8, 10, 12),
    "misses": (1, 2, 3, 4, 6, 10, 20, 40, 80),
    "gate": (2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0),
    "tentative_gate": (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0),
    "tentative_misses": (1, 2, 3, 4, 6, 10),
}
_MODEL = {
    "size_std": (None, 40.0, 20.0, 10.0, 5.0),
    "noise_std": (2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0, 32.0),
    "diffusion": (0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6),
    "velocity_std": (0.5, 1.0, 2.0, 4.0, 8.0, 16.0),
}
_RATES = {
    "detection_probability": (0.4, 0.6, 0.8, 0.9, 0.97),
    "clutter_rate": (0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
}

_BOXES = {"gate": 3.0, "misses": 40, "size_std": 10.0}
# What the search changed from the starting settings.
_CHOSEN: dict[str, dict[str, dict]] = {
    "light clutter": {
        "GNN": {"tentative_gate": 3.5, "confirm_after": 7},
        "JPDA": {"tentative_gate": 2.0, "confirm_after": 3},
    },
    "heavy clutter": {
        "GNN": {"gate": 3.0, "tentative_gate": 3.5, "confirm_after": 7, "misses": 2},
        "JPDA": {"gate": 2.5, "tentative_gate": 4.0, "confirm_after": 7, "misses": 3},
    },
    "pedestrians": {
        "GNN": _BOXES
        | {"diffusion": 0.05, "noise_std": 16.0, "velocity_std": 16.0}
        | {"tentative_gate": 4.0, "confirm_after": 8},
        "JPDA": _BOXES
        | {"diffusion": 0.1, "noise_std": 12.0, "velocity_std": 4.0, "detection_probability": 0.6}
        | {"tentative_gate": 5.0, "confirm_after": 10, "tentative_misses": 6},
    },
}


def chosen(method: str, name: str) -> Settings:
    """The tuned settings of "GNN" or "JPDA" for the scenes called `name`."""
    return _START[name]._replace(**_CHOSEN[name][method])


def search(scenes: list[Scene]) -> dict[str, dict]:
    """For each method, the changes to the starting settings that gave the lowest mean GOSPA."""

    @functools.cache
    def loss(method: str, settings: Settings) -> float:
        scores = [
            score_tracks(
                baselines.run(method, scene, settings),
                scene.truth,
                cutoff=scene.cutoff,
                frames=range(scene.num_scans),
            )
            for scene in scenes
        ]
        return float(np.mean([score.gospa for score in scores]))

    gnn_loss, jpda_loss = functools.partial(loss, "GNN"), functools.partial(loss, "JPDA")
    start = _START[scenes[0].name]
    if scenes[0].name in SIMULATED:
        gnn, jpda = _walk(gnn_loss, start, _MANAGEMENT), _walk(jpda_loss, start, _MANAGEMENT)
    else:
        # With the model free too, a walk stops at a poor local minimum, so each method walks
        # from several places, the best known for either among them.
        starts = [start, *(chosen(method, scenes[0].name) for method in ("GNN", "JPDA"))]
        grid = _MANAGEMENT | _MODEL
        gnn = min((_walk(gnn_loss, each, grid) for each in starts), key=gnn_loss)
        jpda = min((_walk(jpda_loss, each, grid | _RATES) for each in starts), key=jpda_loss)
    return {
        method: {
            key: value for key, value in best._asdict().items() if value != getattr(start, key)
        }
        for method, best in {"GNN": gnn, "JPDA": jpda}.items()
    }


def _walk(loss: Callable[[Settings], float], best: Settings, grid: dict[str, tuple]) -> Settings:
    """Move each setting in turn along its grid while that helps, until a pass changes nothing."""
    start = best
    for key, values in grid.items():
        for step in (1, -1):
            index = values.index(getattr(best, key)) + step
            while 0 <= index < len(values):
                candidate = best._replace(**{key: values[index]})
                if loss(candidate) >= loss(best):
                    break
                best, index = candidate, index + step
    return best if best == start else _walk(loss, best, grid)
