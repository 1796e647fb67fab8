"""One bank of records for each particle: `[particles, fields, slots]`.

Rewriting every bank would cost a CPU more than the rest of a filter's step, so there the banks are
changed in place. Other devices rewrite them all at once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import read, take, write

# A CPU skips the last thirds of the slots while they are unused. With few particles, that would
# not repay compiling the function three times.
_BLOCK = 16
_FEWEST_FOR_BLOCKS = 16


def inherit(banks: Array, parents: Array) -> tuple[Array, Array]:
    """`banks[parents[order]]`, and an `order` of the children that makes this cheap."""
    size = len(banks)
    index = jnp.arange(size, dtype=jnp.int32)

    def in_place() -> tuple[Array, Array]:
        # One child of each parent stays in its bank. The others move to those of the childless.
        def claim(child: Array, heirs: Array) -> Array:
            return write(heirs, read(parents, child), child)

        heirs = lax.fori_loop(jnp.int32(0), jnp.int32(size), claim, jnp.full_like(index, -1))
        movers, count = _where(take(heirs, parents) != index)
        vacant, _ = _where(heirs < 0)

        def move(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rows, order = state
            child, place = read(movers, i), read(vacant, i)
            row = materialize(read(rows, read(parents, child), axis=0))
            return write(rows, place, row, axis=0), write(order, place, child)

        rows, order = lax.fori_loop(jnp.int32(0), count, move, (banks.reshape(size, -1), heirs))
        return rows.reshape(banks.shape), order

    return by_platform(cpu=in_place, wide=lambda: (banks[parents], index))


def score(function: Callable[[Array], Array], banks: Array, used: Array | None) -> Array:
    """`[particles, slots]`: `function` of each bank, of which only `used` slots need be right."""
    width = banks.shape[-1]
    sizes = sorted({min(_BLOCK * math.ceil(i * width / 3 / _BLOCK), width) for i in (1, 2, 3)})
    if used is None or len(sizes) == 1 or len(banks) < _FEWEST_FOR_BLOCKS:
        return jax.vmap(function)(banks)

    def of_first(size: int) -> Array:
        return jnp.pad(
            materialize(jax.vmap(function)(banks[..., :size])), ((0, 0), (0, width - size))
        )

    def fewest() -> Array:
        index = sum(used > size for size in sizes[:-1])
        return lax.switch(index, [functools.partial(of_first, size) for size in sizes])

    return by_platform(cpu=fewest, wide=lambda: of_first(width))


def pick(banks: Array, slots: Array) -> Array:
    """`[fields, particles]`: the record in one slot of each bank."""
    return materialize(jax.vmap(read, out_axes=1)(banks, slots))


def put(banks: Array, slots: Array, records: Array) -> Array:
    """`banks` with `[fields, particles]` records in one slot of each."""

    def one(i: Array, banks: Array) -> Array:
        corner = i, jnp.int32(0), read(slots, i)
        record = read(records, i)[None, :, None]
        return lax.dynamic_update_slice(banks, record, corner, allow_negative_indices=False)

    def at_once() -> Array:
        written = jnp.arange(banks.shape[-1]) == slots[:, None, None]
        return jnp.where(written, records.T[:, :, None], banks)

    return by_platform(
        cpu=lambda: lax.fori_loop(jnp.int32(0), jnp.int32(len(banks)), one, banks), wide=at_once
    )


def _where(mask: Array) -> tuple[Array, Array]:
    """The indices of the true entries, followed by junk, and how many they are."""

    def one(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        found, count = state
        return write(found, count, i), count + read(mask, i)

    zero = jnp.int32(0)
    return lax.fori_loop(zero, jnp.int32(len(mask)), one, (jnp.zeros(len(mask), jnp.int32), zero))
