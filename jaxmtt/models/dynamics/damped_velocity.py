"""One motion model that spans Brownian motion and constant velocity."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Matrix
from jaxmtt.models.dynamics.base import LinearDynamics

# Below this many persistence times, the position's variance is summed as a series. It is no
# round number, or a prior's centre would lie on the seam and spoil finite differences.
_SHORT = 0.193


@dataclasses.dataclass(frozen=True)
class DampedVelocity(LinearDynamics):
    """A velocity that forgets itself, and a position that also diffuses.

    On each axis dx = v dt + `diffusion` dW, and v is a stationary Ornstein–Uhlenbeck process. The
    state is the position, then the velocity.

    Attributes:
        velocity_std: the velocity's stationary standard deviation, for all axes or for each.
        persistence: the time in which its correlation falls to 1/e.
        diffusion: √q, for all axes or for each. The diffusion coefficient is q / 2.
    """

    velocity_std: Any
    persistence: Any
    diffusion: Any
    num_axes: int = 2

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        time, u = self.persistence, dt / self.persistence
        s = jnp.minimum(u, _SHORT)
        series = s * (1 - s * (1 / 2 - s * (1 / 6 - s * (1 / 24 - s * (1 / 120 - s / 720)))))
        lost = jnp.where(u < _SHORT, series, 1 - jnp.exp(-u))
        series = s**3 * (
            2 / 3 - s * (1 / 2 - s * (7 / 30 - s * (1 / 12 - s * (31 / 1260 - s / 160))))
        )
        spread = time**2 * jnp.where(u < _SHORT, series, 2 * u - lost * (2 + lost))
        F = Matrix([[1, time * lost], [0, 1 - lost]]).for_axes(self.num_axes)
        unit = Matrix([[spread], [time * lost**2, lost * (2 - lost)]], symmetric=True)
        if jnp.ndim(self.velocity_std) == jnp.ndim(self.diffusion) == 0:
            Q = unit.scale(self.velocity_std**2) + Matrix.diagonal([self.diffusion**2 * dt, 0])
            return F, Q.for_axes(self.num_axes)
        speeds, jitters = (
            list(jnp.broadcast_to(x, self.num_axes)) for x in (self.velocity_std, self.diffusion)
        )
        jitter = Matrix.diagonal([d**2 * dt for d in jitters] + [0] * self.num_axes)
        return F, Matrix.diagonal(speeds * 2).transform(unit.for_axes(self.num_axes)) + jitter
