"""Sensors that scale another's noise, and the motion's, detection by detection."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any

from jax import Array

from jaxmtt.gaussian import Gaussian, Observation
from jaxmtt.gaussian.linearize import Periods
from jaxmtt.gaussian.matrix import Vector
from jaxmtt.models.detections import Detections
from jaxmtt.models.priors import Prior
from jaxmtt.models.sensors.base import Sensor


class ScaledSensor(Sensor):
    """The base of a dataclass that wraps the sensor `plain`."""

    plain: Sensor

    @abc.abstractmethod
    def factors(self, detection: Detections) -> tuple[Array, Array]:
        """What multiplies the error's variance, and the process noise of the link into it."""

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.plain.is_linear

    def latent_priors(self) -> Mapping[str, Prior]:
        return self.plain.latent_priors()

    def check_data(self, data: Detections) -> None:
        self.plain.check_data(data)

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        observation = self.plain.linearize(belief, detection)
        return observation._replace(R=observation.R.scale(self.factors(detection)[0]))

    def motion_factor(self, detection: Detections) -> Array:
        own, inner = self.factors(detection)[1], self.plain.motion_factor(detection)
        return own if inner is None else own * inner

    def remember(self, detection: Detections) -> Any:
        return self.plain.remember(detection)

    def log_succession(self, before: Any, after: Any) -> Any:
        return self.plain.log_succession(before, after)

    def unwrapped(self) -> tuple[Sensor, Periods]:
        plain, periods = self.plain.unwrapped()
        wrapper: Any = self
        return dataclasses.replace(wrapper, plain=plain), periods

    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        return self.plain.draw(state, detection, normal * self.factors(detection)[0] ** 0.5)

    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        return self.plain.locate(belief, detection)

    def coordinate_names(self) -> tuple[str, ...] | None:
        return self.plain.coordinate_names()
