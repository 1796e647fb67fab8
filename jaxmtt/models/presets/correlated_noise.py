"""Errors that persist from one detection of a target to the next, as an image detector's do.

Part of each coordinate's error is an Ornstein–Uhlenbeck process. It is appended to the state, so
the model stays linear.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix
from jaxmtt.models.births import GaussianBirth
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import LinearDynamics
from jaxmtt.models.dynamics.ornstein_uhlenbeck import one_minus_exp
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.nonlinear import leading


def with_lasting_error(
    dynamics: Any, birth: GaussianBirth, white_std: Any, lasting_std: Array, time: Array
) -> tuple[LinearDynamics, LinearSensor, GaussianBirth]:
    """The parts with an error of `lasting_std` `[D]` that decays by a factor of e in `time`."""
    size, variances = len(lasting_std), list(lasting_std**2)
    matrix = np.hstack([np.eye(size, len(birth.mean)), np.eye(size)])
    return (
        _Dynamics(dynamics, variances, time),
        _Sensor(white_std, matrix),
        GaussianBirth([*birth.mean] + [0.0] * size, [*birth.cov, *variances]),
    )


@dataclasses.dataclass(frozen=True)
class _Dynamics(LinearDynamics):
    motion: LinearDynamics
    variances: Sequence[Array]
    time: Array

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        F, Q, _ = self.motion.linearize(None, dt)
        lost = one_minus_exp(jnp.asarray(dt / self.time))
        renewed = [variance * lost * (2 - lost) for variance in self.variances]
        return _append(F, [1 - lost] * len(renewed)), _append(Q, renewed)


class _Sensor(LinearSensor):
    def locate(self, belief: Gaussian, detection: Detections) -> Gaussian:
        return leading(belief, len(detection.value))


def _append(matrix: Matrix, diagonal: list[Array]) -> Matrix:
    right, left = (0.0,) * len(diagonal), (0.0,) * matrix.shape[0]
    below = [left + row for row in Matrix.diagonal(diagonal).rows]
    return Matrix([row + right for row in matrix.rows] + below, matrix.symmetric)
