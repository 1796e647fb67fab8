"""The sizes of a data set, from which presets scale their default priors."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections

# From so many detections on, the defaults of the model and of the link sampler favour speed.
_MANY = 30_000


class Scales(NamedTuple):
    """Statistics of the detections' values, without padding and missing components.

    Attributes:
        mean: `[D]`.
        cov: `[D, D]` sample covariance. Where the data have no extent, a small variance stands in.
        low, high: `[D]` the bounding box, of positive width.
        duration: the mean span of a group's times, or 1 if that is zero.
        noise_floor: the standard deviation of the error from rounding the coordinates.
    """

    mean: np.ndarray
    cov: np.ndarray
    low: np.ndarray
    high: np.ndarray
    duration: float
    noise_floor: float

    @property
    def spread(self) -> float:
        """The root mean variance of a coordinate."""
        return float(np.sqrt(np.trace(self.cov) / len(self.cov)))


def is_large(data: Detections) -> bool:
    return (len(data) if data.valid is None else int(np.sum(data.valid))) >= _MANY


def scales(data: Detections, group: int | None = None) -> Scales:
    """The scales of `data`, or of one of its groups."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(data)):
        raise InputError("a preset needs concrete data: build the model outside jit and vmap")
    member = np.zeros(len(data), int) if data.group is None else np.asarray(data.group)
    rows = np.ones(len(data), bool) if data.valid is None else np.asarray(data.valid)
    rows = rows if group is None else rows & (member == group)
    hidden = False if data.observed is None else ~np.asarray(data.observed)[rows]
    values = np.ma.masked_array(np.asarray(data.value, float)[rows], hidden)
    mean = values.mean(axis=0).filled(0.0)
    centered = (values - mean).filled(0.0)
    counts = np.sqrt(np.maximum(values.count(axis=0) - 1, 1))
    cov = centered.T @ centered / np.outer(counts, counts)
    resolution = float(np.max(getattr(data.source, "resolution", 0.0)))
    if np.trace(cov) == 0:
        cov = np.eye(len(mean)) * max(resolution, 1.0) ** 2 if group is None else scales(data).cov
    elif np.linalg.eigvalsh(cov)[0] < 1e-12 * np.trace(cov):
        cov = cov + 1e-6 * np.trace(cov) * np.eye(len(mean))
    low, high = values.min(axis=0).filled(0.0), values.max(axis=0).filled(0.0)
    margin = np.where(high > low, 0.0, np.sqrt(np.diag(cov)))
    times = np.asarray(data.time, float)
    duration = np.mean([np.ptp(times[rows & (member == g)]) for g in np.unique(member[rows])])
    return Scales(
        mean, cov, low - margin, high + margin, float(duration) or 1.0, resolution / 12**0.5
    )


def region(data: Detections, size: Scales) -> tuple[np.ndarray, np.ndarray]:
    """The bounding box, cut off at one width beyond all but the outermost 0.1% of each coordinate.

    One wild reading would otherwise make every birth and every false detection seem unlikely.
    """
    is_valid = np.ones(len(data), bool) if data.valid is None else np.asarray(data.valid)
    is_known = is_valid[:, None] & (data.observed is None or data.observed)
    values = np.where(is_known | ~is_known.any(axis=0), np.asarray(data.value, float), np.nan)
    low, high = (
        np.nanquantile(side * values, 0.001, 0, method="higher") * side for side in (1, -1)
    )
    width = np.where(high > low, high - low, np.inf)
    return np.maximum(size.low, low - width), np.minimum(size.high, high + width)
