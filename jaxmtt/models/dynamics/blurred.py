"""Brownian motion as a camera sees it, averaged over each frame's exposure."""

from __future__ import annotations

import dataclasses
from typing import Any

from jax import Array

from jaxmtt.gaussian import Matrix
from jaxmtt.models.dynamics.base import LinearDynamics


@dataclasses.dataclass(frozen=True)
class BlurredWalk(LinearDynamics):
    """The state is the mean position during the exposure, then the position at its end less that.

    Both are linear in the path, so the blur is filtered exactly. A jump of one frame then has the
    variance 2 D (dt − exposure / 3), and successive jumps the covariance D exposure / 3.
    """

    coefficient: Any
    exposure: Any
    num_axes: int = 2

    @property
    def velocity_std(self) -> Any:
        """The spread of the state's second half, under the name by which `FlatBirth` asks."""
        return (2 * self.coefficient * self.exposure / 3) ** 0.5

    def transition(self, dt: Array) -> tuple[Matrix, Matrix]:
        third = self.exposure / 3
        dark = (dt - self.exposure).clip(0.0)
        unit = Matrix([[dark + third], [third / 2, third]], symmetric=True)
        F, Q = Matrix([[1, 1], [0, 0]]), unit.scale(2 * self.coefficient)
        return F.for_axes(self.num_axes), Q.for_axes(self.num_axes)
