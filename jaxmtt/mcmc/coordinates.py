"""Random-walk proposals that move one parameter at a time, each with a scale of its own.

A short warm-up cannot learn a large covariance: a direction that it underrates is then hardly
explored, and stays underrated. A scale that follows its own acceptance rate has no such trap.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.layout.records import select

_INITIAL_STD = 0.3
_LARGEST_STD = 10.0
_TARGET_ACCEPTANCE = 0.44


class Scales(NamedTuple):
    """Each parameter's step size. They change while `done` is below `num_warmup`."""

    std: Array
    done: Array
    num_warmup: Array


def init(point: Array, num_warmup: Any) -> Scales:
    std = jnp.full(len(point), _INITIAL_STD, float)
    return Scales(std, jnp.int32(0), jnp.asarray(num_warmup, jnp.int32))


def draw_steps(rng_key: Array, scales: Scales, num_steps: int) -> Array:
    """`[num_steps, d]` increments that visit the parameters in turn, in whole rounds."""
    turns = np.tile(np.eye(len(scales.std)), (num_steps // len(scales.std), 1))
    return jax.random.normal(rng_key, (num_steps, 1)) * scales.std * turns


def update(scales: Scales, probabilities: Array) -> Scales:
    """Learn from the acceptance probabilities of those increments."""
    rates = jnp.mean(probabilities.reshape(-1, len(scales.std)), axis=0)
    gain = 2 / jnp.sqrt(1.0 + scales.done)
    std = jnp.minimum(scales.std * jnp.exp(gain * (rates - _TARGET_ACCEPTANCE)), _LARGEST_STD)
    learned = scales._replace(std=std, done=scales.done + 1)
    return select(scales.done < scales.num_warmup, learned, scales)
