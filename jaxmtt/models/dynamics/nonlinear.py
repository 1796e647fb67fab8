"""Motion by any function of the state, filtered by the EKF or the UKF."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Transition
from jaxmtt.gaussian.linearize import linearize
from jaxmtt.gaussian.matrix import subtract, to_array
from jaxmtt.models.dynamics.base import Dynamics


@dataclasses.dataclass(frozen=True)
class NonlinearDynamics(Dynamics):
    """x' = `function(x, dt)` + N(0, `noise(dt)`), linearised by `method`: "ekf" or "ukf".

    One call spans the whole gap between two of a track's detections, which may be zero.
    """

    function: Callable[[Array, Array], Any]
    noise: Callable[[Array], Any]
    method: str = "ekf"

    def linearize(self, belief: Gaussian, dt: Array) -> Transition:
        mean, F, cov = linearize(lambda x: self.function(to_array(x), dt), belief, self.method)
        Q, size = Matrix(self.noise(dt), symmetric=True), len(belief.mean)
        if len(mean) != size or Q.shape != (size, size):
            raise InputError(
                f"the state has size {size}, but the dynamics return one of size {len(mean)} "
                f"with noise of shape {Q.shape}"
            )
        return Transition(F, Q + cov, tuple(map(subtract, mean, F.apply(belief.mean))))
