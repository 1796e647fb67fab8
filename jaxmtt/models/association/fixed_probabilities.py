"""Births and clutter with fixed probabilities, as in Särkkä, Vehtari and Lampinen (2007)."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.layout.weights import safe_log
from jaxmtt.models.association.base import (
    AssociationPrior,
    Counts,
    History,
    Weights,
    WeightsFn,
    clutter_split,
    is_possible,
)
from jaxmtt.models.detections import Detections
from jaxmtt.models.priors import Prior


@dataclasses.dataclass(frozen=True)
class FixedProbabilities(AssociationPrior):
    """A detection is clutter, or else a birth, or else from one of the living targets evenly.

    When no target is alive, a detection that is not clutter is a birth. A target dies when it has
    not been seen for `timeout`: a number, or a `Prior` such as `Gamma` from which that time is
    drawn afresh after each of its detections.
    """

    birth_probability: Any
    clutter_probability: Any = 0.0
    timeout: Any = None

    @property
    def has_clutter(self) -> bool:
        return is_possible(self.clutter_probability)

    @property
    def has_deaths(self) -> bool:
        return self.timeout is not None

    @property
    def lifetime(self) -> Prior | None:
        return self.timeout if isinstance(self.timeout, Prior) else None

    def survives(self, history: History, detection: Detections) -> Array:
        if self.timeout is None:
            return super().survives(history, detection)
        limit: Any = self.timeout if self.lifetime is None else history.lifetime
        return history.elapsed(detection) <= limit

    def weights(self, data: Detections | None, num_slots: int) -> WeightsFn:
        log_clutter, log_target = clutter_split(self.clutter_probability)

        def weigh(history: History, counts: Counts, detection: Detections) -> Weights:
            birth = jnp.where(counts.num_alive > 0, self.birth_probability, 1.0)
            each = (1 - birth) / jnp.maximum(counts.num_alive, 1)
            return Weights(log_clutter, log_target + safe_log(each), log_target + safe_log(birth))

        return weigh

    def simulate(self, rng: np.random.Generator, times: np.ndarray) -> tuple[Any, Any]:
        if self.lifetime is None:
            limits = np.full(len(times), np.inf if self.timeout is None else float(self.timeout))
        else:
            keys = jax.random.split(jax.random.key(rng.integers(2**31)), len(times))
            limits = np.asarray(jax.vmap(self.lifetime.draw)(keys))
        labels = np.full(len(times), -1)
        deaths: dict[int, float] = {}
        for k, time in enumerate(times):
            deaths = {label: death for label, death in deaths.items() if time <= death}
            if rng.random() >= float(self.clutter_probability):
                is_birth = not deaths or rng.random() < float(self.birth_probability)
                labels[k] = k if is_birth else rng.choice(list(deaths))
                deaths[labels[k]] = time + limits[k]
        return np.arange(len(times)), labels
