"""What the samplers need from a sensor."""

from __future__ import annotations

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix, Observation
from jaxmtt.gaussian.linearize import Periods
from jaxmtt.gaussian.matrix import Vector
from jaxmtt.models.detections import Detections
from jaxmtt.models.part import LinkFactor


class Sensor(LinkFactor, abc.ABC):
    """How a detection depends on its target's state. Methods receive one detection."""

    # True if `linearize` never looks at the belief, which the collapsed sampler needs.
    is_linear: bool = False

    @abc.abstractmethod
    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        """`detection` as a linear observation of a state distributed as `belief`."""

    @abc.abstractmethod
    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        """A new `value` for `detection` from a target at `state`, given standard normal numbers."""

    @abc.abstractmethod
    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        """The coordinates to report for a track; the data's own are relative to its origin."""

    def coordinate_names(self) -> tuple[str, ...] | None:
        """Names for what `locate` returns, or `None` if that is the data's own coordinates."""
        return None

    def motion_factor(self, detection: Detections) -> Array | None:
        """What multiplies the process noise of the step that leads to `detection`, if anything."""
        return None

    def unwrapped(self) -> tuple[Sensor, Periods]:
        """If this sensor is another modulo some periods: that one, and each coordinate's period."""
        return self, None


def noise_covariance(noise_std: Any, detection: Detections) -> Matrix:
    """Independent noise of shape `[]`, `[D]` or `[sensors, D]`, plus the detection's own."""
    size = detection.value.shape[-1]
    std = jnp.asarray(noise_std, float)
    if std.ndim == 2:
        std = std[0 if detection.sensor is None else detection.sensor]
    variance = std**2 if detection.noise_std is None else std**2 + detection.noise_std**2
    return Matrix.diagonal(list(variance) if variance.size > 1 else [variance.reshape(())] * size)
