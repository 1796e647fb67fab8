"""Readings that are repeated to the last digit, as when a receiver has no new fix to report."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Observation
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.levels import LEVEL, Levels
from jaxmtt.models.sensors.scaled import ScaledSensor

# A held reading's noise, in widths of the region. Its density is then flat to a part in a thousand.
_SPREAD = 30.0


@dataclasses.dataclass(frozen=True)
class HeldReadings(ScaledSensor):
    """`plain`, whose last level stands for a copy of the track's previous detection.

    The target moves on meanwhile. Without this level, copies would drive the noise to zero, and a
    track would break at the jump that ends them.

    Attributes:
        widths: `[D]` the region's.
        resolution: the step to which coordinates are rounded.
        max_gap: the most scans from a reading to its copy. On a coarse grid, a still target comes
            back to each value by chance, and tracks would otherwise skip scans to collect those.
    """

    plain: Levels
    widths: Any
    resolution: Any
    max_gap: float = math.inf

    def check_data(self, data: Detections) -> None:
        if data.observed is not None:
            raise InputError("HeldReadings needs every coordinate of every detection")
        self.plain.check_data(data)

    def factors(self, detection: Detections) -> tuple[Any, Any]:
        return 1.0, 1.0

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        observation, is_held = self.plain.linearize(belief, detection), self._is_held(detection)
        vague = Matrix.diagonal([is_held * (_SPREAD * width) ** 2 for width in self.widths])
        return observation._replace(R=observation.R + vague)

    def remember(self, detection: Detections) -> Any:
        own = self._is_held(detection), tuple(detection.value), detection.scan
        return self.plain.remember(detection), *own

    def log_succession(self, before: Any, after: Any) -> Array:
        """A copy is certain, so its flat density is exchanged for that of one rounding cell."""
        cells = np.sqrt(2 * np.pi) * _SPREAD * jnp.asarray(self.widths) / self.resolution
        is_soon = after[3] - before[3] <= self.max_gap
        log_copy = jnp.where(is_soon, jnp.sum(jnp.log(cells)), -jnp.inf)
        for old, new in zip(before[2], after[2], strict=True):
            log_copy = jnp.where(old == new, log_copy, -jnp.inf)
        own = jnp.where(after[1], log_copy, jnp.where(is_soon, 0.0, -self._log_fresh(before[0])))
        return own if after[0] is None else own + self.plain.log_succession(before[0], after[0])

    def _log_fresh(self, before: Array | None) -> Array:
        """The log probability of any other level. After a long gap, they share what is left."""
        weights = jnp.asarray(self.plain.weights, float)
        chance = weights[-1] / jnp.sum(weights)
        if before is not None:
            chance *= jnp.exp(self.plain.log_succession(before, jnp.int32(len(weights) - 1)))
        return jnp.log1p(-chance)

    def _is_held(self, detection: Detections) -> Array:
        return detection.latents[LEVEL] == len(self.plain.weights) - 1


def share_of_copies(data: Detections) -> float:
    """The share of detections that equal one at the time before theirs, in every coordinate."""
    rank = np.unique(np.asarray(data.time), return_inverse=True)[1]
    values = np.asarray(data.value)
    order = np.lexsort((rank, *values.T))
    is_same = np.all(np.diff(values[order], axis=0) == 0, axis=1)
    return float(np.sum(is_same & (np.diff(rank[order]) == 1)) / len(data))
