"""Distances between two sets of points, and agreement between two partitions.

OSPA (Schuhmacher, Vo and Vo 2008) and GOSPA (Rahmathullah, García-Fernández and Svensson 2017)
both pair estimates with true targets so that the sum of `min(distance, cutoff)^order` is least.
They differ in what an unpaired point costs, and in that OSPA averages where GOSPA adds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from jaxmtt.errors import InputError

Periods = Sequence[float | None] | None


class Gospa(NamedTuple):
    """GOSPA and its parts: `distance^order = localization + missed + false`."""

    distance: float
    localization: float
    missed: float
    false: float


def ospa(
    estimate: ArrayLike,
    truth: ArrayLike,
    *,
    cutoff: float,
    order: float = 1.0,
    periods: Periods = None,
) -> float:
    """The error per target between two sets of points.

    Args:
        estimate, truth: `[m, D]` and `[n, D]` points.
        cutoff: the distance at which an estimate no longer stands for a target.
        order: the exponent, at least 1.
        periods: for each coordinate, its period if it wraps and otherwise `None`.

    Returns:
        A distance from 0 to `cutoff`. Two empty sets are at 0, and an empty set is at `cutoff` from
        any other.
    """
    return set_distances(pairwise_distances(estimate, truth, periods), cutoff, order)[0]


def gospa(
    estimate: ArrayLike,
    truth: ArrayLike,
    *,
    cutoff: float,
    order: float = 1.0,
    periods: Periods = None,
) -> Gospa:
    """The total error between two sets of points, with α = 2.

    Each missed target and each false estimate costs `cutoff^order / 2`.

    Args:
        estimate, truth, cutoff, order, periods: as for `ospa`.

    Returns:
        The distance, and the costs of localization, missed targets and false estimates.
    """
    return set_distances(pairwise_distances(estimate, truth, periods), cutoff, order)[1]


def adjusted_rand_index(labels: ArrayLike, other: ArrayLike) -> float:
    """Agreement of two partitions of the same detections.

    Args:
        labels, other: `[M]` integers or text. Each -1 (clutter) is a group of its own.

    Returns:
        1 if they are equal, and about 0 by chance.
    """
    first, second = group_codes(labels), group_codes(other)
    if len(first) != len(second):
        raise InputError(
            f"the partitions have {len(first)} and {len(second)} labels; label the same detections"
        )
    size = len(first)
    in_first, in_second = _pairs_together(first), _pairs_together(second)
    in_both = _pairs_together(first * size + second)
    if in_first == in_second == in_both:
        return 1.0
    by_chance = in_first * in_second / (size * (size - 1) / 2)
    return (in_both - by_chance) / ((in_first + in_second) / 2 - by_chance)


def group_codes(labels: ArrayLike) -> np.ndarray:
    """Number the groups from 0 without gaps, giving each -1 a number to itself."""
    values = np.asarray(labels)
    if values.ndim != 1:
        raise InputError(f"labels must have one entry per row, not shape {values.shape}")
    values = values.astype(str) if values.dtype == object else values
    alone = values == ("-1" if values.dtype.kind == "U" else -1)
    codes = np.empty(len(values), np.int64)
    names, codes[~alone] = np.unique(values[~alone], return_inverse=True)
    codes[alone] = len(names) + np.arange(alone.sum())
    return codes


def pairwise_distances(estimate: ArrayLike, truth: ArrayLike, periods: Periods) -> np.ndarray:
    """Euclidean distances `[m, n]`, the short way round in each coordinate that wraps."""
    x, y = _points(estimate, "estimate"), _points(truth, "truth")
    if not len(x) or not len(y):
        return np.zeros((len(x), len(y)))
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"the estimate has {x.shape[1]} coordinates and the truth {y.shape[1]}; "
            "give both the same"
        )
    if periods is not None and len(periods) != x.shape[1]:
        raise InputError(f"periods needs {x.shape[1]} entries, with None where nothing wraps")
    gap = x[:, None] - y
    for axis, period in enumerate(() if periods is None else periods):
        if period is None:
            continue
        if not 0 < period < np.inf:
            raise InputError(f"a period must be positive and finite, not {period}")
        gap[..., axis] -= period * np.round(gap[..., axis] / period)
    return np.linalg.norm(gap, axis=-1)


def set_distances(distances: np.ndarray, cutoff: float, order: float) -> tuple[float, Gospa]:
    """OSPA and GOSPA from the `[estimates, truths]` distances; one assignment serves both."""
    if not 0 < cutoff < np.inf:
        raise InputError(f"cutoff must be a positive, finite distance, not {cutoff}")
    if not 1 <= order < np.inf:
        raise InputError(f"order must be finite and at least 1, not {order}")
    num_estimates, num_truths = distances.shape
    paired = distances[linear_sum_assignment(np.minimum(distances / cutoff, 1.0) ** order)]
    paired = paired[paired < cutoff]
    localization, penalty = float(np.sum(paired**order)), cutoff**order
    missed = penalty / 2 * (num_truths - len(paired))
    false = penalty / 2 * (num_estimates - len(paired))
    larger = max(num_estimates, num_truths)
    per_target = (localization + penalty * (larger - len(paired))) / max(larger, 1)
    total = (localization + missed + false) ** (1 / order)
    return per_target ** (1 / order), Gospa(total, localization, missed, false)


def _points(points: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(points, np.float64)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or not np.isfinite(array).all():
        raise InputError(f"the {name} must be finite numbers of shape [points, coordinates]")
    return array


def _pairs_together(codes: np.ndarray) -> int:
    counts = np.unique(codes, return_counts=True)[1]
    return int(np.sum(counts * (counts - 1) // 2))
