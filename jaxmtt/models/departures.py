"""How particles leave the view and enter it: through the focal plane, and over the image's edge.

Both favour the quick ones. Left out of the model, they would take long jumps out of the tracks
unnoticed, and bias the diffusion coefficient low.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import take
from jaxmtt.models.detections import Detections
from jaxmtt.models.part import EndFactor
from jaxmtt.models.sensors.levels import LEVEL


@dataclasses.dataclass(frozen=True)
class Departures(EndFactor):
    """Each array's first axis is over the states of motion, which are a detection's levels.

    Attributes:
        loss: the chance that a particle is gone for good right after a detection, anywhere.
        spreads: `[states, D]` the standard deviation of a jump of one frame.
        low, high: `[D]` the edges of the view.
        survival: the chance of lasting to the next frame otherwise. As many particles enter at a
            place as leave there, so this also sets how births lean towards the edge.
    """

    loss: Array
    spreads: Array
    low: Any
    high: Any
    survival: Any

    @property
    def mean_risk(self) -> Any:
        """Over the view, for each state."""
        spread = self.spreads / (self.high - self.low)
        edge = spread * (2 / jnp.pi) ** 0.5 * (1 - jnp.exp(-0.125 / spread**2))
        return 1 - math.prod(1 - (edge + 0.5 * lax.erfc(0.5 / (2**0.5 * spread))).T)

    def remember(self, detection: Detections) -> Array:
        return _level(detection)

    def log_succession(self, before: Array, after: Array) -> Array:
        return take(jnp.log1p(-self.loss), before)

    def risk(self, detection: Detections) -> Array:
        """The chance that the next jump ends beyond the nearer edge of any axis."""
        inside: Any = 1.0
        for axis, value in enumerate(detection.value):
            distance = jnp.minimum(value - self.low[axis], self.high[axis] - value).clip(0.0)
            spread = take(self.spreads[:, axis], _level(detection))
            inside *= 1 - 0.5 * lax.erfc(distance / (2**0.5 * spread))
        return 1 - inside

    def log_ends(self, detection: Detections, risk: Array, start: Array, end: Array) -> Any:
        lasts = self.survival * (1 - self.loss)
        by_state = materialize((lasts / (1 - lasts + 1e-4), self.mean_risk, self.loss))
        odds, mean, loss = (take(values, _level(detection)) for values in by_state)
        leaning = jnp.log((1 + odds * risk) / (1 + odds * mean))
        gone = loss + (1 - loss) * risk
        start += jnp.where(detection.scan > 0, leaning, 0.0)
        return start, jnp.log(gone + (1 - gone) * jnp.exp(end))


def _level(detection: Detections) -> Array:
    return (detection.latents or {}).get(LEVEL, jnp.int32(0))
