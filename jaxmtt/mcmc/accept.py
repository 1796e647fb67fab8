"""The Metropolis–Hastings decision that every kernel shares."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize


def accept(log_ratio: Array, uniform: Array | float) -> tuple[Array, Array]:
    """Whether to accept, and the probability of doing so. A ratio that is NaN is rejected."""
    probability = jnp.where(jnp.isnan(log_ratio), 0.0, jnp.exp(jnp.minimum(log_ratio, 0.0)))
    probability = materialize(probability)
    return uniform < probability, probability
