"""Birth densities: where a target is at its first detection."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix, update
from jaxmtt.gaussian.matrix import add, vector
from jaxmtt.models.detections import Detections
from jaxmtt.models.part import Part
from jaxmtt.models.sensors.base import Sensor


class Birth(Part, abc.ABC):
    """The density of a new target's state. Override `start` too if it is not Gaussian."""

    @abc.abstractmethod
    def belief(self, detection: Detections, dynamics: Any) -> Gaussian:
        """The state before its first detection; it may depend on that one's time and group."""

    def start(self, detection: Detections, dynamics: Any, sensor: Sensor) -> tuple[Gaussian, Array]:
        """The state after its first detection, and that detection's log density."""
        belief = self.belief(detection, dynamics)
        return update(belief, sensor.linearize(belief, detection))

    @property
    def is_gaussian(self) -> bool:
        return type(self).start is Birth.start


@dataclasses.dataclass(frozen=True)
class GaussianBirth(Birth):
    """N(`mean`, `cov`), with `cov` a matrix or a list of variances.

    Under a linear sensor, positions are relative to the data's origin, like `Detections.value`.
    """

    mean: Any
    cov: Any

    def belief(self, detection: Detections, dynamics: Any) -> Gaussian:
        full = isinstance(self.cov, Matrix) or _is_row(self.cov[0])
        cov = Matrix(self.cov, symmetric=True) if full else Matrix.diagonal(self.cov)
        return Gaussian(vector(self.mean), cov)


@dataclasses.dataclass(frozen=True)
class HomeRangeBirth(Birth):
    """A Gaussian centre, and a position from the dynamics' stationary distribution about it.

    `mean` is `[D]` and `cov` is `[D, D]`; both may have a leading axis over groups.
    """

    mean: Any
    cov: Any

    def belief(self, detection: Detections, dynamics: Any) -> Gaussian:
        mean = vector(detection.of_group(self.mean, ndim=1))
        center = self.center_cov(detection, dynamics)
        rows = [list(row + row) for row in center.rows + center.rows]
        for i in range(len(mean)):
            rows[i][i] = add(rows[i][i], dynamics.stationary_variance)
        return Gaussian(mean + mean, Matrix(rows, symmetric=True))

    def center_cov(self, detection: Detections, dynamics: Any) -> Matrix:
        """The covariance of the centre of a target that has `dynamics`, in `detection`'s group."""
        cov = self.cov if isinstance(self.cov, Matrix) else detection.of_group(self.cov, ndim=2)
        center = Matrix(cov, symmetric=True)
        if isinstance(self.cov, np.ndarray):
            return center.masked((self.cov != 0).reshape(-1, *center.shape).any(axis=0))
        return center


@dataclasses.dataclass(frozen=True)
class FlatBirth(Birth):
    """A position that is equally likely anywhere in a region, and a `DampedVelocity`'s velocity.

    The flat density is stood in for by a Gaussian of the same height, centred on the detection.

    Attributes:
        widths: `[D]` the region's, or a function from a detection to them.
        speed: the velocity's standard deviation, as a multiple of the motion's `velocity_std`.
        motion_factor: the sensor's method of that name, to scale the velocity's variance too.
    """

    widths: Any
    speed: Any = 1.0
    motion_factor: Callable[[Detections], Array | None] | None = None

    def belief(self, detection: Detections, dynamics: Any) -> Gaussian:
        widths = self.widths(detection) if callable(self.widths) else self.widths
        size = len(detection.value)
        factor = None if self.motion_factor is None else self.motion_factor(detection)
        speed = (self.speed * dynamics.velocity_std) ** 2 * (1.0 if factor is None else factor)
        variances = [width**2 / (2 * np.pi) for width in widths]
        variances += list(speed) if np.ndim(speed) else [speed] * size
        return Gaussian(tuple(detection.value) + (0.0,) * size, Matrix.diagonal(variances))


def _is_row(entry: Any) -> bool:
    return isinstance(entry, list | tuple) or np.ndim(entry) > 0
