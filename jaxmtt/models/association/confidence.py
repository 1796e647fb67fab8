"""What a detector's confidence says of whether a detection is true."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid, log_softmax, logsumexp

from jaxmtt.layout.records import take
from jaxmtt.models.association.base import Factors, log_link
from jaxmtt.models.detections import Detections

NUM_BINS = 16


@dataclasses.dataclass(frozen=True)
class Confidence:
    """Distributions of the confidence for true and for false detections, over bins.

    Only the order of confidences counts, so any detector's scale will do. The log odds that a
    detection is true rise in a line with its bin's rank among all detections, from 0 to 1.

    Attributes:
        edges, shares: the bins' inner edges, and the share of all detections in each; see `bins`.
        threshold: the rank at which those odds are even.
        slope: how far the log odds rise from the lowest rank to the highest.
        memory: along a track, a bin's probability is multiplied by exp(-this × its distance in
            rank from the one before). A dim target then counts as one doubt, not one a frame.
    """

    edges: Any
    shares: Any
    threshold: Any
    slope: Any
    memory: Any = 0.0

    @staticmethod
    def bins(values: Any) -> tuple[np.ndarray, np.ndarray]:
        """The `edges` and `shares` of bins that hold about equally many of `values`."""
        values = np.sort(np.asarray(values, np.float32))
        values = values[~np.isnan(values)]
        edges = np.unique(values[np.arange(1, NUM_BINS) * len(values) // NUM_BINS])
        edges = edges[edges > values[0]]
        if not len(edges) and values[-1] > values[0]:
            edges = values[values > values[0]][:1]
        return edges, np.bincount(np.searchsorted(edges, values, "right")) / len(values)

    def bin(self, data: Detections) -> Array:
        """The bin of each confidence. One more than the last stands for NaN."""
        value = jnp.asarray(data.confidence, jnp.float32)
        index = sum((value >= edge for edge in self.edges), jnp.zeros(value.shape, jnp.int32))
        return jnp.where(jnp.isnan(value), len(self.shares), index)

    def log_probabilities(self, is_true: bool) -> Array:
        """`[bins + 1]` for a true or a false detection that follows none."""
        odds = (1 if is_true else -1) * self.slope * (self._ranks - self.threshold)
        return jnp.append(log_softmax(jnp.log(self.shares) + log_sigmoid(odds)), 0.0)

    def log_successions(self, is_true: bool) -> Array:
        """`[bins + 1, bins + 1]` what a predecessor's bin, on the first axis, adds to those."""
        nearness = -self.memory * jnp.abs(self._ranks[:, None] - self._ranks)
        total = logsumexp(nearness + self.log_probabilities(is_true)[:-1], axis=1, keepdims=True)
        return jnp.pad(nearness - total, (0, 1))

    def weigh(self, factors: Factors, is_true: bool) -> Factors:
        """`factors`, whose links now count the memory. A track's features must be its `bin`."""
        table = self.log_successions(is_true)

        def passage(scan: Array, before: Array, next_scan: Array, after: Array) -> Array:
            link = log_link(factors, scan, before, next_scan, after)
            return link + take(table.ravel(), before * len(table) + after)

        return factors._replace(passage=passage)

    @property
    def _ranks(self) -> Array:
        return jnp.cumsum(self.shares) - self.shares / 2
