"""Labelled animals on home ranges, simulated in plain NumPy."""

import numpy as np


def wander(rng, times, std, crossing_time):
    """`[len(times), 2]` offsets from a range's centre."""
    offsets = rng.normal(0, std, (len(times), 2))
    for k, kept in enumerate(np.exp(-np.diff(times) / crossing_time), 1):
        offsets[k] = kept * offsets[k - 1] + np.sqrt(1 - kept**2) * offsets[k]
    return offsets


def herd(rng, times, labels, stds, crossing_times, error):
    """`[len(times), 2]` positions of the animals, whose centres are tens of units apart."""
    values = rng.normal(0, error, (len(times), 2))
    for label, (std, crossing_time) in enumerate(zip(stds, crossing_times, strict=True)):
        rows = labels == label
        values[rows] += rng.normal(0, 20, 2) + wander(rng, times[rows], std, crossing_time)
    return values
