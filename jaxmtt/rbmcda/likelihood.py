"""The likelihood of the parameters, and its gradient.

Differentiating through a particle filter ignores how the parameters change its discrete choices,
and is biased however many particles there are. Fisher's identity gives the score as the posterior
mean of the gradient of `log_joint`, which the filter's weighted histories estimate consistently.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.closures import gradient_only, without_gradient
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.filter import run_filter
from jaxmtt.rbmcda.joint import log_joint
from jaxmtt.rbmcda.path import Path

# Losing this share of the posterior changes the log likelihood by about as much.
_MOST_OVERFLOW = 0.01


def log_likelihood(
    rng_key: Array,
    model: Model,
    params: Mapping[str, Any],
    data: Detections,
    num_particles: int = 256,
    *,
    num_slots: int | None = None,
    resampling: str | None = None,
) -> Array:
    """The log of an unbiased estimate of p(data | params).

    Its gradient, in the parameters, the detections or anything the model closes over, is a
    consistent estimate of the score. Higher derivatives are not estimates of anything.

    Args:
        rng_key: a JAX key.
        model, params: the model, and a value for each of its free parameters.
        data: the detections.
        num_particles: more make the estimate and its gradient less noisy.
        num_slots: the most targets alive at once; 64 by default.
        resampling: a scheme, as for `jaxmtt.run_filter`.

    Returns:
        A scalar. It is NaN if more than 1% of the posterior needs more than `num_slots`;
        `run_filter` reports that share.
    """
    result = without_gradient(
        lambda: run_filter(
            rng_key, model, params, data, num_particles, num_slots=num_slots, resampling=resampling
        )
    )

    def expected_log_joint() -> Array:
        # A particle without weight may hold an impossible history.
        index = jnp.arange(num_particles)
        paths = result.paths(jnp.where(result.weights > 0, index, jnp.argmax(result.weights)))

        def of_path(path: Path) -> Array:
            return log_joint(model, params, data, *path)

        return jnp.sum(result.weights * jax.vmap(of_path)(paths))

    value = result.log_likelihood + gradient_only(expected_log_joint)
    return value * jnp.where(result.overflow > _MOST_OVERFLOW, jnp.nan, 1.0)
