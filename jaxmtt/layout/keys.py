"""Random keys from integer seeds."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxmtt.errors import InputError


def as_key(rng_key: Any) -> jax.Array:
    """A JAX key as it is, or the key of an integer seed."""
    if not isinstance(rng_key, int | np.integer):
        return rng_key
    if not 0 <= rng_key < 2**32:
        raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {rng_key}")
    return jax.random.key(np.uint32(rng_key))
