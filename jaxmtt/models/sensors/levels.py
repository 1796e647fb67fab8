"""Outliers and manoeuvres: a latent level for each detection that scales one of its noises."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import take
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
    """

    plain: Sensor
    weights: Any
    noise: Sequence[Any]
    motion: Sequence[Any]

    def __post_init__(self) -> None:
        if not len(self.weights) == len(self.noise) == len(self.motion):
            raise InputError("Levels: weights, noise and motion need one entry for each level")

    def latent_priors(self) -> Mapping[str, Prior]:
        return {**self.plain.latent_priors(), LEVEL: Categorical(self.weights)}

    def factors(self, detection: Detections) -> tuple[Array, Array]:
        level = jnp.asarray(detection.latents[LEVEL])
        return take(jnp.asarray(self.noise, float), level), take(
            jnp.asarray(self.motion, float), level
        )
