"""Sums of, and draws from, short vectors of weights.

XLA's own reductions and cumulative sums run one element at a time on a CPU. These fold the vector
into rows of eight first, so that most of the work is element-wise.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import read, take

_LANES = 8
_MOST_UNROLLED_ROWS = 16


def _rows(values: Array, fill: float) -> Array:
    padded = lax.pad(values, jnp.asarray(fill, values.dtype), [(0, -len(values) % _LANES, 0)])
    return padded.reshape(-1, _LANES)


def _fold(rows: Array, combine: Callable[..., Array], reduce: Callable[..., Array]) -> Array:
    if len(rows) > _MOST_UNROLLED_ROWS:
        return reduce(rows, axis=0)
    return functools.reduce(combine, list(rows))


def lanes(values: Array) -> Array:
    """Eight partial sums of a vector."""
    return _fold(_rows(values, 0.0), jnp.add, jnp.sum)


def total(values: Array) -> Array:
    """The sum of a vector."""
    return jnp.sum(lanes(values))


def largest(log_weights: Array, default: float = 0.0) -> Array:
    """The maximum of a vector, or `default` if no entry is finite: a safe shift before `exp`."""
    peak = jnp.max(_fold(_rows(log_weights, -jnp.inf), jnp.maximum, jnp.max))
    return jnp.where(jnp.isfinite(peak), peak, default)


def locate(weights: Array, offset: Array) -> Array:
    """The entry under `offset` when the weights are laid end to end, in some fixed order.

    An entry of zero weight is never returned while any weight is positive, whatever the rounding.
    """
    rows = _rows(weights, 0.0)
    lane, offset = _locate(_fold(rows, jnp.add, jnp.sum), offset)
    column = read(rows, lane)
    if len(column) > _MOST_UNROLLED_ROWS:
        return locate(column, offset) * _LANES + lane
    return _locate(column, offset)[0] * _LANES + lane


def locate_in_rows(table: Array, sums: Array, rows: Array, offsets: Array) -> Array:
    """`locate` in each of `table[rows]`, given the `lanes` of every row of the table."""
    lane, offsets = jax.vmap(_locate)(materialize(take(sums, rows)), offsets)
    width = table.shape[1]
    index = lane + jnp.arange(0, width, _LANES, dtype=jnp.int32)[:, None]
    columns = materialize(
        jnp.where(index < width, take(table, rows, jnp.minimum(index, width - 1)), 0.0)
    )
    if len(columns) > _MOST_UNROLLED_ROWS:
        return jax.vmap(locate, (1, 0))(columns, offsets) * _LANES + lane
    return jax.vmap(_locate, (1, 0))(columns, offsets)[0] * _LANES + lane


def mass_before(weights: Array, index: Array) -> Array:
    """The offset at which `locate` starts to return `index`."""
    ranks = _ranks(len(weights))
    return total(jnp.where(ranks < read(jnp.asarray(ranks), index), weights, 0.0))


def _ranks(size: int) -> np.ndarray:
    row, lane = np.divmod(np.arange(size), _LANES)
    num_rows = row[-1] + 1
    within = _ranks(num_rows)[row] if num_rows > _MOST_UNROLLED_ROWS else row
    return lane * (within.max() + 1) + within


def _locate(weights: Array, offset: Array) -> tuple[Array, Array]:
    entries = list(weights)
    index, start = jnp.int32(0), jnp.zeros_like(offset)
    for i, before in enumerate(itertools.accumulate(entries[:-1]), 1):
        reached = (before <= offset) & (entries[i] > 0)
        index, start = jnp.where(reached, i, index), jnp.where(reached, before, start)
    return materialize((index, offset - start))


def choose(log_weights: Array, uniform: Array) -> tuple[Array, Array]:
    """Draw an index by its weight. Also returns the log of the weights' sum."""
    log_weights = materialize(log_weights)
    peak = largest(log_weights)
    weights = jnp.exp(log_weights - peak)
    mass = total(weights)
    return locate(weights, uniform * mass), peak + jnp.log(mass)


def safe_log(value: Array) -> Array:
    """`log`, with a zero gradient and no NaN where the value is not positive."""
    positive = value > 0
    return jnp.where(positive, jnp.log(jnp.where(positive, value, 1.0)), -jnp.inf)


def log_mask(allowed: Array) -> Array:
    """Zero where allowed and minus infinity elsewhere."""
    return jnp.where(allowed, 0.0, -jnp.inf)
