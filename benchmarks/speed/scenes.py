"""The paper's scenario at other sizes."""

from __future__ import annotations

import numpy as np

import jaxmtt
from benchmarks.speed.common import PARAMS
from jaxmtt.models import Model


def home_ranges(
    num_detections: int, num_targets: int
) -> tuple[Model, jaxmtt.Detections, np.ndarray]:
    """The paper's model, data and true associations, at the paper's density of targets."""
    rng = np.random.default_rng(0)
    diffusion, rate, noise_std = PARAMS.values()
    times, labels = (
        np.sort(rng.random(num_detections)),
        rng.integers(num_targets, size=num_detections),
    )
    centers = rng.uniform(0, 100 * np.sqrt(num_targets / 30), (num_targets, 2))
    values = centers[labels] + rng.normal(0, noise_std, (num_detections, 2))
    for target in range(num_targets):
        offset, last = np.zeros(2), -np.inf
        for row in np.flatnonzero(labels == target):
            kept, last = np.exp(-rate * (times[row] - last)), times[row]
            offset = rng.normal(kept * offset, diffusion * np.sqrt((1 - kept**2) / (2 * rate)))
            values[row] += offset
    data = jaxmtt.Detections.from_arrays(times, values)
    return jaxmtt.load_config("paper").build_model(data), data, labels
