"""Outliers and manoeuvres: a latent level for each detection that scales one of its noises."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import take
from jaxmtt.models.association.base import is_possible
from jaxmtt.models.detections import Detections
from jaxmtt.models.priors import Categorical, Prior
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.scaled import ScaledSensor

LEVEL = "level"


@dataclasses.dataclass(frozen=True)
class Levels(ScaledSensor):
    """`plain`, with heavy tails. Only the link sampler redraws the latent variable "level".

    Attributes:
        weights: `[levels]` in proportion to each level's probability.
        noise: `[levels]` factors on the variance of the detection's error.
        motion: `[levels]` factors on the process noise of the link into the detection.
        repeat_probability: the chance that a detection keeps the level of the one before it in its
            track, instead of drawing a new one. Rests and turns then last.
    """

    plain: Sensor
    weights: Any
    noise: Sequence[Any]
    motion: Sequence[Any]
    repeat_probability: Any = 0.0

    def __post_init__(self) -> None:
        if not len(self.weights) == len(self.noise) == len(self.motion):
            raise InputError("Levels: weights, noise and motion need one entry for each level")

    def latent_priors(self) -> Mapping[str, Prior]:
        return {**self.plain.latent_priors(), LEVEL: Categorical(self.weights)}

    def remember(self, detection: Detections) -> Array | None:
        return _level(detection) if is_possible(self.repeat_probability) else None

    def log_succession(self, before: Array, after: Array) -> Array:
        """The level's probability given the one before, over its probability alone."""
        repeat, weights = self.repeat_probability, jnp.asarray(self.weights, float)
        kept = materialize(jnp.log(1 - repeat + repeat * jnp.sum(weights) / weights))
        return jnp.where(before == after, take(kept, after), jnp.log1p(-repeat))

    def factors(self, detection: Detections) -> tuple[Array, Array]:
        level = _level(detection)
        return take(jnp.asarray(self.noise, float), level), take(
            jnp.asarray(self.motion, float), level
        )


def _level(detection: Detections) -> Array:
    return jnp.asarray(detection.latents[LEVEL], jnp.int32)
