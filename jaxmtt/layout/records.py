"""Small pytrees stored as columns of one array.

A bank of records is `[fields, slots]`. Reading one field of every slot is then a contiguous row,
which vectorises, and writing or copying a record is one operation whatever it holds. Integers are
stored as floats, which is exact up to 2²⁴.
"""

from __future__ import annotations

import math
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")


class Packer(Generic[T]):
    """Converts between records shaped like `example` and their packed form."""

    def __init__(self, example: T) -> None:
        leaves = jax.tree.leaves(example)
        self._tree: Any = jax.tree.structure(example)
        self._types = [(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves]
        self.size = sum(math.prod(shape) for shape, _ in self._types)

    def pack(self, record: T) -> Array:
        """One record as `[fields]`. Trailing axes that all its leaves have are kept."""
        pairs = zip(self._tree.flatten_up_to(record), self._types, strict=True)
        return jnp.concatenate(
            [jnp.asarray(x, float).reshape(-1, *jnp.shape(x)[len(s) :]) for x, (s, _) in pairs]
        )

    def unpack(self, packed: Array) -> T:
        """`[fields, ...]` as a record whose leaves have the same trailing axes."""
        leaves, start = [], 0
        for shape, dtype in self._types:
            stop = start + math.prod(shape)
            rows = lax.slice_in_dim(packed, start, stop)
            leaves.append(rows.reshape(shape + packed.shape[1:]).astype(dtype))
            start = stop
        return self._tree.unflatten(leaves)

    def bank(self, record: T, num_slots: int) -> Array:
        """`[fields, num_slots]` copies of one record."""
        return jnp.repeat(self.pack(record)[:, None], num_slots, axis=1)


def over_slots(function: Any) -> Any:
    """`jax.vmap` over the last axis."""
    return jax.vmap(function, in_axes=-1, out_axes=-1)


def read(array: Array, index: Any, axis: int = -1) -> Array:
    """One slot of `array`; the index is clipped."""
    return lax.dynamic_index_in_dim(
        array, index, axis % jnp.ndim(array), keepdims=False, allow_negative_indices=False
    )


def take(array: Array, *index: Any) -> Array:
    """`array[index]` for indices that are known to be in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def write(array: Array, index: Any, value: Any, axis: int = -1) -> Array:
    """`array` with one slot replaced; the index is clipped."""
    return lax.dynamic_update_index_in_dim(
        array,
        jnp.asarray(value, array.dtype),
        index,
        axis % array.ndim,
        allow_negative_indices=False,
    )


def select(condition: Any, if_true: T, if_false: T) -> T:
    """`jnp.where` over every leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def first(mask: Array) -> Array:
    """Index of the first true entry, or the length if there is none."""
    size = mask.shape[-1]
    return jnp.min(jnp.where(mask, jnp.arange(size, dtype=jnp.int32), size), axis=-1)
