"""Targets that switch between states of motion."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import take
from jaxmtt.models.detections import Detections
from jaxmtt.models.priors import Categorical, Prior
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.levels import LEVEL
from jaxmtt.models.sensors.scaled import ScaledSensor


@dataclasses.dataclass(frozen=True)
class Switching(ScaledSensor):
    """`plain`, whose latent "level" is a Markov chain. It governs the link into a detection.

    Attributes:
        shares: `[states]` the probabilities at a track's first detection.
        motion: `[states]` factors on the process noise.
        transitions: `[gaps, states, states]` the chances of each state so many scans after each.
    """

    plain: Sensor
    shares: Array
    motion: Array
    transitions: Array

    def latent_priors(self) -> Mapping[str, Prior]:
        return {LEVEL: Categorical(self.shares)}

    def factors(self, detection: Detections) -> tuple[Any, Array]:
        return 1.0, take(self.motion, detection.latents[LEVEL])

    def remember(self, detection: Detections) -> tuple[Array, Array]:
        return detection.latents[LEVEL], detection.scan

    def log_succession(self, before: Any, after: Any) -> Array:
        """The chance of the state given the last, over that of the state alone."""
        table = materialize(jnp.log(self.transitions / self.shares))
        gap, size = jnp.clip(after[1] - before[1], 1, len(table)), len(self.shares)
        return take(table.ravel(), ((gap - 1) * size + before[0]) * size + after[0])
