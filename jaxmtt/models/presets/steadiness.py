"""A quick look at whether one Gaussian can describe every target's motion."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaincinv

from jaxmtt.models.detections import Detections

# Thin scans get more triples, for as many points as the first two give.
_TRIPLES, _POINTS, _MOST_POINTS, _MOST_TRIPLES = 20, 100, 500, 1000


def unevenness(data: Detections) -> float:
    """How widely the sizes of accelerations vary, as a multiple of a Gaussian's spread.

    They are the second differences along mutual nearest neighbours in three successive scans. Wrong
    neighbours make the tails heavy whatever the motion, so the spread is that of the lower half:
    the median over the lowest decile. It is infinite where there are too few to tell.
    """
    cuts = np.flatnonzero(np.diff(np.asarray(data.time))) + 1
    scans, found = np.split(np.asarray(data.value), cuts), [np.zeros(0)]
    count = int(np.clip(_TRIPLES * _POINTS * len(scans) / len(data), _TRIPLES, _MOST_TRIPLES))
    for k in range(1, len(scans) - 1, 1 + len(scans) // count):
        tree, middle = KDTree(scans[k]), scans[k]
        rows = np.arange(0, len(middle), 1 + len(middle) // _MOST_POINTS)
        ends = [scan[KDTree(scan).query(middle[rows])[1]] for scan in (scans[k - 1], scans[k + 1])]
        is_mutual = np.all([tree.query(end)[1] == rows for end in ends], axis=0)
        found.append(np.linalg.norm(sum(ends) - 2 * middle[rows], axis=1)[is_mutual])
    sizes = np.concatenate(found)
    low, median = np.quantile(sizes, [0.1, 0.5]) if len(sizes) >= 200 else (0.0, 0.0)
    gaussian = np.sqrt(np.divide(*gammaincinv(data.value.shape[1] / 2, [0.5, 0.1])))
    return float(median / low / gaussian) if low > 0 else np.inf
