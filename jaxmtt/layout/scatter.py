"""A scatter that a `native` loop can hold: on a CPU it is a loop over the entries."""

from __future__ import annotations

from typing import Any, Literal

import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import read, write

_COMBINE: dict[str, Any] = {"add": lax.add, "max": lax.max}


def put(
    array: Array, index: Array, values: Any, how: Literal["set", "add", "max"] = "set"
) -> Array:
    """`array.at[index].set(values)`, or the like, for one axis and indices that are in range.

    Where an index repeats, "set" keeps any one of its values.
    """
    values = jnp.broadcast_to(jnp.asarray(values, array.dtype), index.shape)

    def one(array: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        at, value = entry
        return write(
            array, at, value if how == "set" else _COMBINE[how](read(array, at), value)
        ), None

    def at_once() -> Array:
        return getattr(array.at[index], how)(
            values, mode="promise_in_bounds", wrap_negative_indices=False
        )

    return by_platform(cpu=lambda: lax.scan(one, array, (index, values))[0], wide=at_once)
