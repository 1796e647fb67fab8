"""A detector places a box less well where other boxes cover it."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Gaussian, Observation
from jaxmtt.gaussian.matrix import Vector, multiply
from jaxmtt.models.association.view import View
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.linear import LinearSensor


@dataclasses.dataclass(frozen=True)
class CoveredSensor(Sensor):
    """`plain`, with its errors multiplied by `factor` to the power of the box's covered share.

    If `plain` has a matrix, its last four columns are those of the lasting errors.
    """

    plain: LinearSensor
    view: View
    factor: Any
    is_linear = True

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        return self._scaled(detection).linearize(belief, detection)

    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        return self._scaled(detection).draw(state, detection, normal)

    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        return self.plain.locate(belief, detection)

    def _scaled(self, detection: Detections) -> LinearSensor:
        scale = jnp.exp(jnp.log(self.factor) * self.view.look_up(detection)[1])
        matrix = self.plain.matrix
        if matrix is not None:
            matrix = [
                [*row[:-4], *(multiply(x, scale) for x in row[-4:])] for row in matrix.tolist()
            ]
        return LinearSensor(self.plain.noise_std * scale, matrix)
