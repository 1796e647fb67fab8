"""What a detector's confidence says of whether a detection is true."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, logsumexp

from jaxmtt.models.detections import Detections

_NUM_BINS = 16


@dataclasses.dataclass(frozen=True)
class Confidence:
    """Distributions of the confidence for true and for false detections, over bins.

    Only the order of confidences counts, so any detector's scale will do. The log odds that a
    detection is true rise in a line with its bin's rank among all detections, from 0 to 1.

    Attributes:
        edges, shares: the bins' inner edges, and the share of all detections in each; see `bins`.
        threshold: the rank at which those odds are even.
        slope: how far the log odds rise from the lowest rank to the highest.
    """

    edges: np.ndarray
    shares: np.ndarray
    threshold: Any
    slope: Any

    @staticmethod
    def bins(values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The `edges` and `shares` of bins that hold about equally many of `values`."""
        values = np.sort(np.asarray(values, np.float32))
        values = values[~np.isnan(values)]
        edges = np.unique(values[np.arange(1, _NUM_BINS) * len(values) // _NUM_BINS])
        edges = edges[edges > values[0]]
        if not len(edges) and values[-1] > values[0]:
            edges = values[values > values[0]][:1]
        return edges, np.bincount(np.searchsorted(edges, values, "right")) / len(values)

    def log_probabilities(self, data: Detections) -> tuple[Array, Array]:
        """Of each confidence's bin, were the detection true and were it false. NaN gives 0."""
        odds = self.slope * (np.cumsum(self.shares) - self.shares / 2 - self.threshold)
        value = jnp.asarray(data.confidence, jnp.float32)
        index = sum((value >= edge for edge in self.edges), jnp.zeros(value.shape, jnp.int32))
        tables = np.log(self.shares) + log_sigmoid(jnp.stack([odds, -odds]))
        true, false = tables - logsumexp(tables, axis=1, keepdims=True)
        is_given = ~jnp.isnan(value)
        return jnp.where(is_given, true[index], 0.0), jnp.where(is_given, false[index], 0.0)
