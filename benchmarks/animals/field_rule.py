"""The field workers' count: sightings are of one animal unless too far apart for the time between.

The distance allowed for a time is a quantile of the distances that the labelled animals covered in
it. Sightings are taken in time order, and each goes to the animal whose sightings it fits best.
"""

from __future__ import annotations

import numpy as np

from jaxmtt import Detections

QUANTILES = (0.7, 0.8, 0.85, 0.9, 0.95, 0.99)
_EDGES_IN_DAYS = 2.0 ** np.arange(-2, 6)
_MOST_FIXES = 300


def reach(labelled: Detections, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """Some times between sightings, and the distance allowed for each."""
    rng, pairs = np.random.default_rng(0), []
    for animal in np.unique(labelled.identity):
        rows = rng.permutation(np.flatnonzero(labelled.identity == animal))[:_MOST_FIXES]
        pairs.append(rows[np.array(np.triu_indices(len(rows), 1))])
    lag, distance = _apart(labelled, *np.concatenate(pairs, axis=1))
    bins = np.searchsorted(_EDGES_IN_DAYS, lag)
    members = [bins == index for index in np.unique(bins)]
    allowed = np.maximum.accumulate([np.quantile(distance[rows], quantile) for rows in members])
    return np.array([np.median(lag[rows]) for rows in members]), allowed


def count(data: Detections, lags: np.ndarray, allowed: np.ndarray) -> int:
    """The number of animals that the rule needs."""
    animal = np.zeros(len(data), int)
    for row in range(1, len(data)):
        lag, distance = _apart(data, row, np.arange(row))
        worst = np.zeros(animal.max() + 1)
        np.maximum.at(worst, animal[:row], distance / np.interp(lag, lags, allowed))
        animal[row] = worst.argmin() if worst.min() <= 1 else len(worst)
    return int(animal.max()) + 1


def _apart(data: Detections, one: np.ndarray | int, other: np.ndarray) -> tuple[np.ndarray, ...]:
    steps = data.value[one] - data.value[other]
    return np.abs(data.time[one] - data.time[other]), np.linalg.norm(steps, axis=-1)
