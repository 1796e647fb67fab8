"""An animal that wanders about a fixed centre."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Matrix
from jaxmtt.layout.loops import materialize
from jaxmtt.models.dynamics.base import LinearDynamics


@dataclasses.dataclass(frozen=True)
class OrnsteinUhlenbeck(LinearDynamics):
    """dx = λ (centre - x) dt + √q dW on each axis. The state is the position, then the centre."""

    diffusion: Any
    reversion_rate: Any
    num_axes: int = 2

    @property
    def stationary_variance(self) -> Array:
        """q / 2λ, the variance of the position about the centre."""
        return self.diffusion**2 / (2 * self.reversion_rate)

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        pull = one_minus_exp(self.reversion_rate * dt)
        F = Matrix([[1 - pull, pull], [0, 1]])
        Q = Matrix.diagonal([self.stationary_variance * pull * (2 - pull), 0])
        return F.for_axes(self.num_axes), Q.for_axes(self.num_axes)


def one_minus_exp(x: Array) -> Array:
    """1 - exp(-x) for x ≥ 0. In float32 this is as accurate as `expm1` and several times faster."""
    if jnp.result_type(x) != jnp.float32:
        return -jnp.expm1(-x)
    small = jnp.minimum(x, 0.125)
    series = small * (1 - small * (1 / 2 - small * (1 / 6 - small * (1 / 24 - small * (1 / 120)))))
    # A loop of its own runs faster than one long chain of dependent operations.
    return materialize(jnp.where(x < 0.125, series, 1 - jnp.exp(-x)))
