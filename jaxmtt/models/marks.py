"""Categorical marks that tell targets apart imperfectly, such as a mother's number of cubs."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array


@dataclasses.dataclass(frozen=True)
class Mark:
    """Each target has one category for life, drawn in proportion to `prevalence`.

    A detection shows that category, except that with probability `error_rate` it shows a fresh
    draw from the same proportions. Clutter shows such a draw too. A missing mark says nothing.
    """

    prevalence: Any
    error_rate: Any

    @property
    def probabilities(self) -> Array:
        prevalence = jnp.asarray(self.prevalence, float)
        return prevalence / jnp.sum(prevalence)

    def likelihood(self, shown: Array) -> Array:
        """The probability of showing `shown` for each true category; ones if it is missing."""
        matches = jnp.arange(len(self.probabilities)) == shown
        by_chance = jnp.sum(jnp.where(matches, self.probabilities, 0.0))
        likelihood = (1 - self.error_rate) * matches + self.error_rate * by_chance
        return jnp.where(shown < 0, 1.0, likelihood)
