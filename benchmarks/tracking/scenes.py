"""The scenes that trackers are compared on. The simulator shares no code with jaxmtt's."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmtt.analysis.track_metrics import Points

SEEDS = (0, 1, 2, 3, 4)
TUNING_SEEDS = (100, 101)

NUM_SCANS = 50
NUM_CROSSINGS = 3
HALF_WIDTH = 60.0
_MOTION = {"diffusion": 0.2, "noise_std": 1.0, "velocity_std": 1.5}
SIMULATED = {
    "light clutter": {**_MOTION, "detection_probability": 0.9, "clutter_rate": 5.0},
    "heavy clutter": {**_MOTION, "detection_probability": 0.8, "clutter_rate": 20.0},
}


class Scene(NamedTuple):
    """Detections in scans one time unit apart, with the truth that no tracker may read.

    Attributes:
        name: a key of `SIMULATED`, or "pedestrians".
        num_scans: empty scans included.
        scan: `[M]` sorted, from 0.
        value: `[M, 2]` positions; for boxes `[M, 4]`, the centre and then width and height.
        truth: every living target in every scan, detected or not.
        cutoff: for GOSPA, and the farthest that an estimate can be from the target it stands for.
    """

    name: str
    num_scans: int
    scan: np.ndarray
    value: np.ndarray
    truth: Points
    cutoff: float


def crossing(name: str, seed: int) -> Scene:
    """Three groups of two or three targets, each group meeting at its own place and time.

    A target is born 8 to 24 scans before its meeting and dies 8 to 24 scans after it. It exists
    only within the scans and the square that the sensor covers.
    """
    params = SIMULATED[name]
    rng = np.random.default_rng(seed)
    lives = []
    for _ in range(NUM_CROSSINGS):
        when = rng.integers(10, NUM_SCANS - 10)
        where = rng.uniform(-HALF_WIDTH / 3, HALF_WIDTH / 3, 2)
        for _ in range(rng.integers(2, 4)):
            before, after = rng.integers(8, 25, 2)
            scans = np.arange(when - before, when + after + 1)
            path = _constant_velocity(rng, len(scans), params["diffusion"], params["velocity_std"])
            path += where + rng.normal(0, params["noise_std"], 2) - path[before]
            covered = (np.abs(path) < HALF_WIDTH).all(axis=1) & (scans >= 0) & (scans < NUM_SCANS)
            exits = np.cumsum(~covered)
            alive = covered & (exits == exits[before])
            lives.append((scans[alive], path[alive], np.full(alive.sum(), len(lives))))
    truth = Points(*map(np.concatenate, zip(*lives, strict=True)))

    seen = rng.random(len(truth.frame)) < params["detection_probability"]
    clutter = np.repeat(np.arange(NUM_SCANS), rng.poisson(params["clutter_rate"], NUM_SCANS))
    scan = np.concatenate([truth.frame[seen], clutter])
    value = np.concatenate(
        [
            rng.normal(truth.position[seen], params["noise_std"]),
            rng.uniform(-HALF_WIDTH, HALF_WIDTH, (len(clutter), 2)),
        ]
    )
    # Shuffled within scans, so that the order of rows gives nothing away.
    order = np.lexsort((rng.random(len(scan)), scan))
    return Scene(name, NUM_SCANS, scan[order], value[order], truth, cutoff=5.0)


def pedestrians(data_dir: Path) -> Scene:
    """MOTChallenge TUD-Stadtmitte, scored on box centres with a cut-off of about a body's width."""
    found, true = (
        np.loadtxt(data_dir / "pedestrians" / name, delimiter=",") for name in ("det.txt", "gt.txt")
    )
    for boxes in (found, true):
        boxes[:, 0] -= 1
        boxes[:, 2:4] += boxes[:, 4:6] / 2
    found = found[np.argsort(found[:, 0], kind="stable")]
    truth = Points(true[:, 0].astype(int), true[:, 2:4], true[:, 1].astype(int))
    num_scans = int(max(found[:, 0].max(), true[:, 0].max())) + 1
    return Scene("pedestrians", num_scans, found[:, 0].astype(int), found[:, 2:6], truth, 50.0)


def _constant_velocity(
    rng: np.random.Generator, length: int, diffusion: float, velocity_std: float
) -> np.ndarray:
    """Positions `[length, 2]` under white-noise acceleration of spectral density diffusion²."""
    step_cov = diffusion**2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
    noise = rng.multivariate_normal(np.zeros(2), step_cov, (length, 2), method="cholesky")
    velocity = rng.normal(0, velocity_std, 2) + np.cumsum(noise[..., 1], axis=0) - noise[..., 1]
    return np.cumsum(velocity + noise[..., 0], axis=0)
