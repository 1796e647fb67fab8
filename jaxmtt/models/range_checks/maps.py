"""Where the animals live: the range of each, and the expected density of all that were seen.

Given an animal's class, its sightings are its centre plus correlated Gaussian offsets. Whitening
both the sightings and a constant with the offsets' Kalman filter leaves a regression on the centre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmtt.models.detections import Detections
from jaxmtt.models.range_checks.ranges import Ranges

_CELLS = 100
# The grid reaches this many standard deviations beyond the centres of nearly all animals.
_REACH, _LEFT_OUT = 3.0, 0.01


class Centers(NamedTuple):
    """The animals of all draws, by draw and then by label, with an axis over classes.

    `draw` and `group` are `[animal]`. `weight` is each class's probability, and `mean` and `cov`
    describe the centre in that class.
    """

    draw: np.ndarray
    group: np.ndarray
    weight: np.ndarray
    mean: np.ndarray
    cov: np.ndarray


def map_ranges(data: Detections, ranges: Ranges, track: np.ndarray | None) -> dict | None:
    """`Results.home_ranges` for the partition `track`, or `None` where there is nothing to map."""
    if ranges.center_mean is None or track is None or track.max() < 0 or ranges.labels.max() < 0:
        return None
    pooled = _pooled(ranges, track)
    found = centers(data, pooled)
    center = np.einsum("ac,aci->ai", found.weight, found.mean)
    apart = found.mean - center[:, None]
    cov = found.cov + apart[..., None] * apart[..., None, :]
    cov += pooled.variance[0, :, None, None] * np.eye(2)
    edges, density = _density(data, ranges)
    origin = np.asarray(data.origin[0], float)
    return {
        "center": center + origin,
        "cov": np.einsum("ac,acij->aij", found.weight, cov),
        "edges": edges + origin[:, None],
        "density": density.astype(np.float32),
    }


def centers(data: Detections, ranges: Ranges) -> Centers:
    """The posterior of every animal's class and centre."""
    draw, row = np.nonzero(ranges.labels >= 0)
    keys = draw * (int(ranges.labels.max()) + 1) + ranges.labels[draw, row]
    _, first, animal = np.unique(keys, return_index=True, return_inverse=True)
    animal_at = np.full(ranges.labels.shape, -1)
    animal_at[draw, row] = animal
    draw, group = draw[first], np.asarray(data.group_index)[row[first]]
    precision, score, log_weight = _regress(data, ranges, animal_at, draw)

    mean = np.asarray(ranges.center_mean, float)[draw, group]
    prior = np.asarray(ranges.center_cov, float)[draw, group]
    shrinkage = np.eye(2) + prior * precision[..., None, :]
    cov, pull = np.linalg.solve(shrinkage, prior), score - precision * mean
    shift = np.einsum("acij,acj->aci", cov, pull)
    log_weight += np.sum(mean * (score - precision * mean / 2) + pull * shift / 2, axis=-1)
    with np.errstate(divide="ignore"):
        log_weight += np.log(ranges.weight[draw]) - np.linalg.slogdet(shrinkage)[1] / 2
    return Centers(draw, group, special.softmax(log_weight, axis=1), mean + shift, cov)


def _pooled(ranges: Ranges, track: np.ndarray) -> Ranges:
    """One draw with the classes of all draws, so that each animal finds its own size and pace."""
    weight, variance, rate = (
        x.reshape(1, -1) for x in (ranges.weight, ranges.variance, ranges.rate)
    )
    mean, cov = (np.concatenate(x, axis=1)[None] for x in (ranges.center_mean, ranges.center_cov))
    noise_std = np.median(ranges.noise_std, keepdims=True)
    return Ranges(track[None], weight, variance, rate, noise_std, None, None, mean, cov)


def _regress(
    data: Detections, ranges: Ranges, animal_at: np.ndarray, draw: np.ndarray
) -> tuple[np.ndarray, ...]:
    """A centre c has the log likelihood constant + Σ (score c - precision c² / 2) over the axes."""
    time, value = np.asarray(data.time, float), np.asarray(data.value, float)
    observed = np.ones(value.shape) if data.observed is None else np.asarray(data.observed)
    own_noise = np.zeros(value.shape) if data.noise_std is None else np.square(data.noise_std)
    # All are [animal, class, axis].
    variance, rate = (np.asarray(x, float)[draw, :, None] for x in (ranges.variance, ranges.rate))
    noise = np.square(ranges.noise_std, dtype=float)[draw, None, None]
    of_values, of_ones, precision, score, constant = np.zeros((5, *variance.shape[:2], 2))
    spread, last = np.repeat(variance, 2, axis=2), np.full(len(draw), time.min())
    for row, animals in enumerate(animal_at.T):
        a = animals[animals >= 0]
        kept = np.exp(-rate[a] * (time[row] - last[a, None, None]))
        ahead = variance[a] + kept**2 * (spread[a] - variance[a])
        total = np.maximum(ahead + noise[a] + own_noise[row], 1e-30)
        weight, y, one = (
            observed[row] / total,
            value[row] - kept * of_values[a],
            1 - kept * of_ones[a],
        )
        precision[a] += weight * one**2
        score[a] += weight * one * y
        constant[a] -= (weight * y**2 + observed[row] * np.log(total)) / 2
        of_values[a] = kept * of_values[a] + ahead * weight * y
        of_ones[a] = kept * of_ones[a] + ahead * weight * one
        spread[a], last[a] = ahead * (1 - ahead * weight), time[row]
    return precision, score, constant.sum(axis=-1)


def _density(data: Detections, ranges: Ranges) -> tuple[np.ndarray, np.ndarray]:
    """`[axis, edge]` of a grid, and `[group, x, y]` animals for each unit of area."""
    rng, found = np.random.default_rng(0), centers(data, ranges)
    animals = np.arange(len(found.draw))
    kind = np.sum(rng.random((len(animals), 1)) > np.cumsum(found.weight, axis=1)[:, :-1], axis=1)
    variances, axes = np.linalg.eigh(found.cov[animals, kind])
    offset = np.sqrt(np.maximum(variances, 0.0)) * rng.normal(size=variances.shape)
    center = found.mean[animals, kind] + np.einsum("aij,aj->ai", axes, offset)
    std = np.sqrt(np.maximum(ranges.variance[found.draw, kind], 1e-30))[:, None]
    reach = _REACH * np.minimum(std, np.quantile(std, 0.75))
    seen = np.asarray(data.value, float)[np.all(ranges.labels >= 0, axis=0)]
    seen = seen if data.observed is None else seen[:0]
    low = np.vstack([np.quantile(center - reach, _LEFT_OUT, axis=0), seen]).min(axis=0)
    high = np.vstack([np.quantile(center + reach, 1 - _LEFT_OUT, axis=0), seen]).max(axis=0)
    edges = np.linspace(low, high, _CELLS + 1, axis=1)
    x, y = (np.diff(special.ndtr((edges[i] - center[:, i, None]) / std)) for i in range(2))
    counts = [x[found.group == g].T @ y[found.group == g] for g in range(data.num_groups)]
    return edges, np.array(counts) / len(ranges.labels) / np.prod((high - low) / _CELLS)
