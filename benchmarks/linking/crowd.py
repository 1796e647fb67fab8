"""A simulated crowd whose density is the same at every size."""

from __future__ import annotations

import numpy as np
import pandas as pd

SPACING = 20.0
SPEED, PERSISTENCE, DIFFUSION, NOISE = 2.0, 0.95, 0.5, 0.5
DETECTION, SURVIVAL, CLUTTER = 0.9, 0.98, 0.2


def crowd(num_targets: int, num_frames: int = 100, seed: int = 0) -> pd.DataFrame:
    """`time`, `id`, `x` and `y` of about `num_targets` targets at a time. Clutter has id -1."""
    rng, side = np.random.default_rng(seed), SPACING * np.sqrt(num_targets)
    position, velocity, ids = np.empty((0, 2)), np.empty((0, 2)), np.empty(0, int)
    num_born, num_used, frames = num_targets, 0, []
    for time in range(num_frames):
        position = np.vstack([position, rng.uniform(0, side, (num_born, 2))])
        velocity = np.vstack([velocity, rng.normal(0, SPEED, (num_born, 2))])
        ids = np.append(ids, num_used + np.arange(num_born))
        num_used += num_born

        seen = rng.random(len(ids)) < DETECTION
        false = rng.uniform(0, side, (rng.poisson(CLUTTER * num_targets), 2))
        x, y = np.vstack([rng.normal(position[seen], NOISE), false]).round(3).T
        truth = np.append(ids[seen], np.full(len(false), -1))
        frame = pd.DataFrame({"time": time, "id": truth, "x": x, "y": y})
        frames.append(frame.sample(frac=1, random_state=rng))

        turned = rng.normal(PERSISTENCE * velocity, SPEED * np.sqrt(1 - PERSISTENCE**2))
        position, velocity = rng.normal(position + (velocity + turned) / 2, DIFFUSION), turned
        stays = (rng.random(len(ids)) < SURVIVAL) & ((position > 0) & (position < side)).all(axis=1)
        position, velocity, ids = position[stays], velocity[stays], ids[stays]
        num_born = rng.poisson(max(num_targets - len(ids), 0) / 2 + num_targets / 100)
    return pd.concat(frames, ignore_index=True)
