"""A sensor that reports coordinates of which some are angles."""

from __future__ import annotations

from typing import Any

from jax import Array

from jaxmtt.gaussian.linearize import Periods
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.nonlinear import NonlinearSensor


class WrappedSensor(NonlinearSensor):
    """The state's leading components, each modulo its period unless that is 0."""

    def __init__(self, noise_std: Any, periods: Periods) -> None:
        super().__init__(_coordinates, noise_std, periods)

    def unwrapped(self) -> tuple[Sensor, Periods]:
        return LinearSensor(self.noise_std), self.periods


def _coordinates(state: Array, detection: Detections) -> Array:
    return state[: len(detection.value)] + detection.origin
