"""Motion in which one derivative of the position is a Wiener process."""

from __future__ import annotations

import dataclasses
from math import factorial
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Matrix
from jaxmtt.gaussian.matrix import multiply
from jaxmtt.models.dynamics.base import LinearDynamics


@dataclasses.dataclass(frozen=True)
class RandomWalk(LinearDynamics):
    """The position is a Wiener process. `diffusion` is √q, for all axes or for each."""

    diffusion: Any
    num_axes: int = 2
    order: ClassVar[int] = 0

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        size = range(self.order + 1)
        power = [1.0] + [dt**n for n in range(1, 2 * self.order + 2)]

        def covariance(i: int, j: int) -> Any:
            a, b = self.order - i, self.order - j
            return power[a + b + 1] * (1 / ((a + b + 1) * factorial(a) * factorial(b)))

        F = [
            [multiply(power[j - i], 1 / factorial(j - i)) if j >= i else 0 for j in size]
            for i in size
        ]
        Q = Matrix([[covariance(i, j) for j in range(i + 1)] for i in size], symmetric=True)
        F_all, Q_all = Matrix(F).for_axes(self.num_axes), Q.for_axes(self.num_axes)
        if jnp.ndim(self.diffusion) == 0:
            return F_all, Q.scale(self.diffusion**2).for_axes(self.num_axes)
        return F_all, Matrix.diagonal(list(self.diffusion) * len(size)).transform(Q_all)


class ConstantVelocity(RandomWalk):
    """The velocity is a Wiener process. The state is the position, then the velocity."""

    order = 1


class ConstantAcceleration(RandomWalk):
    """The acceleration is a Wiener process. The state is position, velocity, acceleration."""

    order = 2
