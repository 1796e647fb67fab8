"""Home ranges of which some crowd into a core area, as they do about food or cover.

One Gaussian for all centres makes it a coincidence that several animals share a place, so that
their sightings pass for those of one. Here each class of a `Mixture` has its own spread of centres.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from jaxmtt.gaussian import Matrix
from jaxmtt.gaussian.matrix import multiply
from jaxmtt.models.births import HomeRangeBirth
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck

# The covariance of centres in the core and outside it, as multiples of that of the sightings.
SCATTERS = np.array([0.1, 1.5])


@dataclasses.dataclass(frozen=True)
class ScatteredRange(OrnsteinUhlenbeck):
    """The motion of a class of animals, with the factor on the covariance of its centres."""

    scatter: Any = 1.0


@dataclasses.dataclass(frozen=True)
class ScatteredBirth(HomeRangeBirth):
    """`HomeRangeBirth` for a `ScatteredRange`."""

    def center_cov(self, detection: Detections, dynamics: Any) -> Matrix:
        rows = super().center_cov(detection, dynamics).rows
        scaled = [[multiply(dynamics.scatter, entry) for entry in row] for row in rows]
        return Matrix(scaled, symmetric=True)
