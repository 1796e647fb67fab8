"""Random keys from integer seeds."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxmtt.compiling.programs import Program
from jaxmtt.errors import InputError


def as_key(rng_key: Any) -> jax.Array:
    """A JAX key as it is, or the key of an integer seed."""
    return jax.random.key(_seed(rng_key)) if isinstance(rng_key, int | np.integer) else rng_key


def as_key_data(rng_key: Any) -> np.ndarray:
    """The data of `as_key(rng_key)`, on the host."""
    if not isinstance(rng_key, int | np.integer):
        return np.asarray(jax.random.key_data(rng_key))
    return np.asarray(Program(lambda x: jax.random.key_data(jax.random.key(x)))(_seed(rng_key)))


def split_key_data(key_data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`jax.random.split` into `shape`, from a key's data to the new keys' data on the host."""

    def split(key_data: jax.Array) -> jax.Array:
        return jax.random.key_data(jax.random.split(jax.random.wrap_key_data(key_data), shape))

    return np.asarray(Program(split)(key_data))


def _seed(number: Any) -> np.uint32:
    if not 0 <= number < 2**32:
        raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {number}")
    return np.uint32(number)
