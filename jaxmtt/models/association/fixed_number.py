"""A known number of targets."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp

from jaxmtt.layout.weights import safe_log
from jaxmtt.models.association.base import Counts, History, Weights, WeightsFn
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.detections import Detections


class FixedNumber(LatentNumber):
    """Each detection that is not clutter picks one of `num_targets` targets, which never die."""

    def __init__(
        self, num_targets: int, *, concentration: Any = None, clutter_probability: Any = 0.0
    ) -> None:
        super().__init__(num_targets, num_targets, concentration, clutter_probability)

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            unseen = jnp.asarray(self.min_targets - counts.num_targets, float)
            return self._weights(history, counts, safe_log(unseen))

        return weigh
