"""Sums of, and draws from, a `[particles, origins]` table of weights.

Like `weights`, these keep most of the work element-wise. They also store each partial result,
since XLA would otherwise merge it into the next reduction and run both one element at a time.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform, is_wide
from jaxmtt.layout.records import take
from jaxmtt.layout.weights import lanes

_PARTS = 8
_MOST_REDUCED = 128
_MOST_COMPARED = 16
_MOST_COMPARED_WIDE = 256


def map_entries(function: Callable[[Array], Array], table: Array) -> Array:
    """An element-wise function of a table, as one long loop. Short rows would not be vectorised."""
    return materialize(function(materialize(table.reshape(-1)))).reshape(table.shape)


def row_sums(table: Array) -> tuple[Array, Array]:
    """The `lanes` and the total of each row."""
    sums = materialize(jax.vmap(lanes)(table))
    return sums, materialize(functools.reduce(jnp.add, list(sums.T)))


def grand_total(values: Array) -> Array:
    """The sum of an array."""
    return jnp.sum(_shorten(values, jnp.add, 0.0))


def grand_largest(values: Array) -> Array:
    """The maximum of an array."""
    return jnp.max(_shorten(values, jnp.maximum, -jnp.inf))


def _shorten(values: Array, combine: Callable[..., Array], fill: float) -> Array:
    values = values.reshape(-1)
    while len(values) > _MOST_REDUCED and not is_wide():
        values = lax.pad(values, jnp.asarray(fill, values.dtype), [(0, -len(values) % _PARTS, 0)])
        values = materialize(functools.reduce(combine, jnp.split(values, _PARTS)))
    return values


def search(weights: Array, points: Array) -> tuple[Array, Array]:
    """For each point, the entry under it, never one of zero weight, and the offset into that."""
    size = len(weights)
    index = jnp.arange(size, dtype=jnp.int32)
    if size <= (_MOST_COMPARED_WIDE if is_wide() else _MOST_COMPARED):
        starts = jnp.sum(jnp.where(index[:, None] < index, weights[:, None], 0.0), axis=0)
        reached = (starts[:, None] <= points) & (weights[:, None] > 0)
        found = jnp.max(jnp.where(reached, index[:, None], 0), axis=0)
        return found, points - take(starts, found)

    def in_turn() -> tuple[Array, Array]:
        return lax.scan(lambda start, weight: (start + weight, start), jnp.zeros(()), weights)

    def at_once() -> tuple[Array, Array]:
        # Sums taken in different orders can fall, or rise at a zero weight.
        ends = lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0.0))
        return ends[-1], jnp.append(0.0, ends[:-1])

    end, starts = by_platform(cpu=in_turn, wide=at_once)
    points = jnp.minimum(points, end * (1 - jnp.finfo(end.dtype).eps))

    def halve(i: Array, found: Array) -> Array:
        further = jnp.minimum(found + ((1 << (depth - 1)) >> i), size - 1).astype(jnp.int32)
        return jnp.where(take(starts, further) <= points, further, found)

    depth = (size - 1).bit_length()
    found = lax.fori_loop(0, depth, halve, jnp.zeros(len(points), jnp.int32), unroll=is_wide())
    return found, points - take(starts, found)
