"""A near box is large, and moves and errs by more pixels than a far one."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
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
    height: Any

    def factors(self, detection: Detections) -> tuple[Array, Array]:
        factor = ((detection.value[3] + detection.origin[3]) / self.height) ** 2
        return factor, factor


def box_spreads(data: Detections) -> np.ndarray:
    """`[4]` how sure of a new box all the boxes of `data` allow `box_widths` to be.

    A box's width and vertical place follow from its height, up to the scatter about a line. Were
    they taken as unrelated, a birth would seem so unlikely that tracks joined strangers instead.
    """
    x, y, width, height = np.asarray(data.value + data.origin, float).T
    line = np.column_stack([np.ones(len(y)), height])
    scatters = y - line @ np.linalg.lstsq(line, y)[0], width / height, np.log(height)
    least = 0.2 * np.median(height), 0.2 * np.median(width / height), 0.2
    # A uniform density of this width has the entropy of a Gaussian.
    rise, aspect, growth = np.sqrt(2 * np.pi * np.exp(1)) * np.maximum(
        np.std(scatters, axis=1), least
    )
    return np.array([max(np.ptp(x), np.median(height)), rise, aspect, growth])


def box_widths(spreads: Any, detection: Detections) -> list[Any]:
    """Widths for a `FlatBirth`, of which the last two grow with the box's height."""
    own = detection.value[3] + detection.origin[3]
    return [spreads[0], spreads[1], spreads[2] * own, spreads[3] * own]
