"""A sensor that measures a linear function of the state."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Observation
from jaxmtt.gaussian.kalman import draw
from jaxmtt.gaussian.matrix import Vector, subtract, to_array
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor, noise_covariance


@dataclasses.dataclass(frozen=True)
class LinearSensor(Sensor):
    """y = A H x + offset + noise, where y is `Detections.value`: relative to the data's origin.

    Attributes:
        noise_std: `[]`, `[D]` or `[sensors, D]`, along the state's axes.
        matrix: H. By default the sensor sees the first D components of the state.
        offset: `[D]` or `[sensors, D]`, a bias.
        axes: A, a rotation whose columns are the state's axes, `[D, D]` or `[groups, D, D]`.
            Axes along which the birth density is uncorrelated keep the filters separate and fast.
    """

    noise_std: Any
    matrix: Any = None
    offset: Any = None
    axes: Any = None
    is_linear = True

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        if self.axes is not None and detection.observed is not None:
            raise InputError("a LinearSensor with axes cannot take missing components")
        y = tuple(map(subtract, detection.value, self._offset(detection)))
        R = noise_covariance(self.noise_std, detection)
        H = self._matrix(len(belief.mean), len(y))
        return Observation(self._axes(detection).T.apply(y), H, R, detection.observed)

    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        mean = self._matrix(len(state), len(normal)).apply(state)
        y = draw(Gaussian(mean, noise_covariance(self.noise_std, detection)), normal)
        return to_array(self._axes(detection).apply(y)) + to_array(self._offset(detection))

    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        H = self._axes(detection) @ self._matrix(len(belief.mean), len(detection.value))
        return Gaussian(H.apply(belief.mean), H.transform(belief.cov))

    def _matrix(self, state_size: int, size: int) -> Matrix:
        H = Matrix(np.eye(size, state_size) if self.matrix is None else self.matrix)
        if H.shape != (size, state_size) or not H.pattern.any(axis=1).all():
            raise InputError(
                f"the sensor cannot map a state of size {state_size} to {size} coordinates"
            )
        return H

    def _axes(self, detection: Detections) -> Matrix:
        if self.axes is None:
            return Matrix.identity(len(detection.value))
        return Matrix(detection.of_group(self.axes, ndim=2))

    def _offset(self, detection: Detections) -> Vector:
        if self.offset is None:
            return (0.0,) * len(detection.value)
        offset = jnp.asarray(self.offset, float)
        return tuple(offset[detection.sensor] if offset.ndim == 2 else offset)
