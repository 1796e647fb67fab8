"""A near box is large, and moves and errs by more pixels than a far one."""

from __future__ import annotations

import dataclasses

from jax import Array

from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.scaled import ScaledSensor


@dataclasses.dataclass(frozen=True)
class Perspective(ScaledSensor):
    """`plain` and the motion, as they are for a box of `height`, scaled with the detected height.

    The coordinates are a box's centre, width and height. Since that height is itself measured,
    this is a pseudo-likelihood, whose mass exceeds 1 by about the height's squared relative error.
    """

    plain: Sensor
    height: float

    def factors(self, detection: Detections) -> tuple[Array, Array]:
        factor = ((detection.value[3] + detection.origin[3]) / self.height) ** 2
        return factor, factor
