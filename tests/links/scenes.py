"""Simulated tables of frames, with the truth in `id`."""

import numpy as np
import pandas as pd


def crowd(size, frames, seed=0):
    """Targets in straight lines, a tenth of them missed in each frame."""
    rng = np.random.default_rng(seed)
    start, velocity = rng.uniform(0, 30 * size**0.5, (size, 2)), rng.normal(0, 1.5, (size, 2))
    frame, target = np.nonzero(rng.random((frames, size)) < 0.9)
    x, y = rng.normal(start[target] + frame[:, None] * velocity[target], 0.3).T
    return pd.DataFrame({"frame": frame, "id": target, "x": x, "y": y})


def long_short_and_false():
    """Three tracks of 500 detections, ten of 20, and sixty echoes of 1 to 4, whose `id` is -1."""
    rng, rows = np.random.default_rng(0), []
    lengths = [500] * 3 + [20] * 10 + list(rng.integers(1, 5, 60))
    for target, length in enumerate(lengths):
        frame = rng.integers(0, 501 - length) + np.arange(length)
        x, y = (rng.uniform(0, 1000, 2) + np.cumsum(rng.normal(size=(length, 2)), axis=0)).T
        columns = {"frame": frame, "id": target if length > 4 else -1, "x": x, "y": y}
        rows.append(pd.DataFrame(columns))
    return pd.concat(rows).sort_values("frame", kind="stable", ignore_index=True)
