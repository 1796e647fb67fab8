"""Motion along a circle whose rate of turn drifts."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Transition
from jaxmtt.gaussian.matrix import Vector
from jaxmtt.models.dynamics.base import Dynamics
from jaxmtt.models.dynamics.nonlinear import NonlinearDynamics
from jaxmtt.models.dynamics.polynomial import ConstantVelocity


@dataclasses.dataclass(frozen=True)
class CoordinatedTurn(Dynamics):
    """The state is (x, y, vx, vy, ω), and the velocity turns from x towards y at ω radians per unit
    of time.

    The noise is that of `ConstantVelocity(diffusion)`, and ω is a random walk with
    `turn_diffusion`. `method` is "ekf" or "ukf".
    """

    diffusion: Any
    turn_diffusion: Any
    method: str = "ekf"

    def linearize(self, belief: Gaussian, dt: Array) -> Transition:
        if (size := len(belief.mean)) != 5:
            raise InputError(
                f"a coordinated turn has the state (x, y, vx, vy, ω), not {size} numbers"
            )
        return NonlinearDynamics(_turn, self._noise, self.method).linearize(belief, dt)

    def _noise(self, dt: Array) -> Matrix:
        _, Q = ConstantVelocity(self.diffusion).transition(dt)
        return Matrix([*Q.rows, [0.0] * 4 + [self.turn_diffusion**2 * dt]], symmetric=True)


def _turn(state: Array, dt: Array) -> Vector:
    """The chord of an arc points half-way through the turn."""
    x, y, vx, vy, rate = state
    half = rate * dt / 2
    cos, sin = jnp.cos(half), jnp.sin(half)
    is_small = jnp.abs(half) < 0.1
    series = 1 - half**2 / 6 * (1 - half**2 / 20 * (1 - half**2 / 42 * (1 - half**2 / 72)))
    chord = dt * jnp.where(is_small, series, sin / jnp.where(is_small, 1.0, half))
    vx, vy = cos * vx - sin * vy, sin * vx + cos * vy
    return x + chord * vx, y + chord * vy, cos * vx - sin * vy, sin * vx + cos * vy, rate
