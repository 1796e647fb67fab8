"""Sensors that measure the direction of a target in the plane, with or without its range.

A bearing turns from the x axis towards the y axis. For compass bearings, take x north and y east.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Observation
from jaxmtt.gaussian.matrix import Vector
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor, noise_covariance
from jaxmtt.models.sensors.nonlinear import NonlinearSensor, leading


@dataclasses.dataclass(frozen=True)
class Bearing(Sensor):
    """The bearing of the state's first two components.

    Attributes:
        noise_std: `[]`, `[D]` or `[sensors, D]`.
        position: `[2]`, `[sensors, 2]`, or for a moving sensor a function of the detection.
        period: a full turn: 2π for radians, 360 for degrees.
        method: "ekf" or "ukf".
    """

    noise_std: Any
    position: Any = (0.0, 0.0)
    period: float = 2 * math.pi
    method: str = "ukf"
    has_range: ClassVar[bool] = False

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        observation = self._in_plane().linearize(leading(belief, 2), detection)
        unseen = (0.0,) * (len(belief.mean) - 2)
        return observation._replace(H=Matrix([row + unseen for row in observation.H.rows]))

    def draw(self, state: Vector, detection: Detections, normal: Array) -> Array:
        return self._in_plane().draw(state[:2], detection, normal)

    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        return leading(belief, 2)

    def coordinate_names(self) -> tuple[str, ...]:
        return "x", "y"

    def ray(self, detection: Detections) -> tuple[Array, Array]:
        """The sensor's position, and the unit vector along the measured bearing."""
        angle = (detection.value + detection.origin)[-1] * (2 * math.pi / self.period)
        return self._place(detection), jnp.stack([jnp.cos(angle), jnp.sin(angle)])

    def _place(self, detection: Detections) -> Array:
        place = self.position(detection) if callable(self.position) else self.position
        place = jnp.asarray(place, float)
        if place.ndim not in (1, 2) or place.shape[-1] != 2:
            raise InputError(f"a sensor's position must be [2] or [sensors, 2], not {place.shape}")
        if place.ndim == 2 and len(place) > 1 and detection.sensor is None:
            raise InputError("there are several sensors; name the column that tells them apart")
        return (
            place if place.ndim == 1 else place[0 if detection.sensor is None else detection.sensor]
        )

    def _in_plane(self) -> NonlinearSensor:
        def measure(point: Array, detection: Detections) -> Vector:
            dx, dy = point - self._place(detection)
            # On the sensor itself neither coordinate has a derivative.
            dx = jnp.where((dx == 0) & (dy == 0), jnp.finfo(jnp.result_type(float)).eps, dx)
            bearing = jnp.arctan2(dy, dx) * (self.period / (2 * math.pi))
            return (jnp.sqrt(dx * dx + dy * dy), bearing) if self.has_range else (bearing,)

        periods = (None, self.period) if self.has_range else (self.period,)
        return NonlinearSensor(measure, self.noise_std, periods, self.method)


@dataclasses.dataclass(frozen=True)
class RangeBearing(Bearing):
    """The range and then the bearing. The attributes are those of `Bearing`.

    `method` may also be "converted": the tangent is then taken at the detection instead of at the
    prediction. That makes the sensor linear, as the collapsed sampler needs. It neglects the arc's
    bend, of about range × bearing noise² in radians, and needs both coordinates.
    """

    has_range = True

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.method == "converted"

    def linearize(self, belief: Gaussian, detection: Detections) -> Observation:
        if self.method not in ("ekf", "ukf", "converted"):
            raise InputError(f"method must be 'ekf', 'ukf' or 'converted', not {self.method!r}")
        if not self.is_linear:
            return super().linearize(belief, detection)
        if detection.observed is not None:
            raise InputError("some ranges or bearings are missing; use method 'ekf' or 'ukf'")
        return self.at_detection(len(belief.mean), detection)

    def at_detection(self, state_size: int, detection: Detections) -> Observation:
        """The observation along and across the measured ray."""
        (x, y), (cos, sin) = self.ray(detection)
        distance = (detection.value + detection.origin)[0]
        R = noise_covariance(self.noise_std, detection)
        turn = self.period / (2 * math.pi) / jnp.sqrt(distance**2 + 1e-6 * R[0, 0])
        # Every ray passes through the sensor, so a target there would fit any bearing perfectly.
        # Within a few range errors of it, the error is made round, which keeps the density proper.
        R += Matrix.diagonal([0, turn**2 * R[0, 0] * jnp.exp(-(distance**2) / (16 * R[0, 0]))])
        unseen = [0.0] * (state_size - 2)
        H = Matrix([[cos, sin, *unseen], [-turn * sin, turn * cos, *unseen]])
        return Observation((cos * x + sin * y + distance, turn * (cos * y - sin * x)), H, R)
