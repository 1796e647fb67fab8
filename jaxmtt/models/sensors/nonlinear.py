"""A sensor that measures any function of the state, filtered by the EKF or the UKF."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Observation
from jaxmtt.gaussian.kalman import draw
from jaxmtt.gaussian.linearize import Line, Periods, difference, linearize
from jaxmtt.gaussian.matrix import Vector, add, to_array
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor, noise_covariance


@dataclasses.dataclass(frozen=True)
class NonlinearSensor(Sensor):
    """y = `function(x, detection)` + noise, where y is in the input's own coordinates.

    Attributes:
        function: may read `detection.sensor` and `detection.time`.
        noise_std: `[]`, `[D]` or `[sensors, D]`.
        periods: for each coordinate, its period if it is an angle, and otherwise `None`.
        method: "ekf" or "ukf".
        names: of the state's leading components, to report those. By default a track is
            reported as the sensor would see it.
    """

    function: Callable[[Array, Detections], Any]
    noise_std: Any
    periods: Periods = None
    method: str = "ekf"
    names: tuple[str, ...] | None = None

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        mean, H, cov = self._line(belief, detection)
        residual = difference(detection.value + detection.origin, mean, self.periods)
        y = tuple(map(add, H.apply(belief.mean), residual))
        R = noise_covariance(self.noise_std, detection) + cov
        return Observation(y, H, R, detection.observed)

    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        noise = noise_covariance(self.noise_std, detection)
        y = draw(Gaussian(self._measure(state, detection), noise), normal)
        return self._wrap(y) - detection.origin

    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        if self.names is not None:
            return leading(belief, len(self.names))
        mean, H, cov = self._line(belief, detection)
        # An angle is reported in the turn of its detection, and so in the input's own range.
        change = difference(mean, detection.value + detection.origin, self.periods)
        return Gaussian(tuple(map(add, detection.value, change)), H.transform(belief.cov) + cov)

    def coordinate_names(self) -> tuple[str, ...] | None:
        return self.names

    def _line(self, belief: Gaussian, detection: Detections) -> Line:
        return linearize(lambda x: self._measure(x, detection), belief, self.method, self.periods)

    def _measure(self, state: Vector, detection: Detections) -> Vector:
        y = self.function(to_array(state), detection)
        y, size = tuple(y if isinstance(y, list | tuple) else jnp.ravel(y)), len(detection.value)
        if len(y) != size:
            raise InputError(f"the sensor measures {len(y)} coordinates, but the data have {size}")
        if self.periods is not None and len(self.periods) != size:
            raise InputError(f"periods needs one entry for each of the {size} coordinates")
        return y

    def _wrap(self, y: Vector) -> Array:
        pairs = zip(y, self.periods or [None] * len(y), strict=True)
        return to_array(value % period if period else value for value, period in pairs)


def leading(belief: Gaussian, size: int) -> Gaussian:
    """The marginal of the first `size` components."""
    return Gaussian(belief.mean[:size], Matrix(belief.cov.rows[:size], symmetric=True))
