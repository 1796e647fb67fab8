"""Choosing the next particles among the children of the current ones.

A particle has one child for each possible origin of the detection. Each scheme takes the children's
weights, `[particles, origins]`, and has a conditional form, which is the same scheme given that the
reference child is among those chosen.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import read
from jaxmtt.layout.weights import locate, mass_before, total

# Resample when the effective number of particles falls below this fraction.
_RESAMPLE_BELOW = 0.25
_SETTLED = 0.8
_NEGLIGIBLE = 1e-12
_MOST_COMPARED = 32


class Reference(NamedTuple):
    """The child that a conditional scheme must keep."""

    parent: Array
    origin: Array


class Selection(NamedTuple):
    """The new particles. The sum of `weights` estimates the sum over all children without bias."""

    parents: Array
    origins: Array
    weights: Array
    reference: Array | None


Scheme = Callable[[Array, Array, Array, Reference | None], Selection]


def multinomial(
    weights: Array, children: Array, uniforms: Array, reference: Reference | None
) -> Selection:
    """The paper's scheme: resample if the weights are uneven, then draw one child of each particle.

    `weights` are the parents' and sum to 1; `children` include their parent's weight.
    """
    size = len(weights)
    index = jnp.arange(size, dtype=jnp.int32)
    resample = total(weights**2) * (_RESAMPLE_BELOW * size) > 1
    parents = jnp.where(resample, _search(weights, uniforms[0] * total(weights))[0], index)
    if reference is not None:
        parents = jnp.where(index == reference.parent, index, parents)
    rows = children[parents]
    masses = jax.vmap(total)(children)[parents]
    origins = jax.vmap(locate)(rows, uniforms[1] * masses)
    copies = jnp.where(resample, jnp.maximum(size * weights[parents], jnp.finfo(float).tiny), 1.0)
    if reference is None:
        return Selection(parents, origins, masses / copies, None)
    origins = jnp.where(index == reference.parent, reference.origin, origins)
    return Selection(parents, origins, masses / copies, reference.parent)


def optimal(
    weights: Array, children: Array, uniforms: Array, reference: Reference | None
) -> Selection:
    """Fearnhead and Clifford (2003): keep heavy children and sample the rest without duplicates.

    A child is kept with probability min(1, w / t) and then weighs max(w, t). The iteration lowers t
    towards the value that fills every particle. It is unbiased at any stage; particles that are
    left over weigh nothing.
    """
    size, tiny = len(weights), jnp.finfo(float).tiny ** 0.5
    index = jnp.arange(size, dtype=jnp.int32)

    def add_up(values: Array) -> Array:
        return total(jax.vmap(total)(values))

    def lower(state: tuple[Array, Array]) -> tuple[Array, Array]:
        heavy = children > state[0]
        room = jnp.maximum(size - add_up(heavy.astype(float)), 1.0)
        return jnp.maximum(add_up(jnp.where(heavy, 0.0, children)) / room, floor), state[0]

    mass = add_up(children)
    floor = jnp.maximum(_NEGLIGIBLE * mass / size, tiny)
    start = jnp.maximum(mass / size, tiny), jnp.full((), jnp.inf)
    threshold, _ = jax.lax.while_loop(lambda state: state[0] < _SETTLED * state[1], lower, start)
    chances = jnp.minimum(children / threshold, 1.0)
    masses = jax.vmap(total)(chances)

    shift, kept = uniforms[0, 0], None
    if reference is not None:
        row = read(chances, reference.parent, axis=0)
        point = total(jnp.where(index < reference.parent, masses, 0.0))
        point += mass_before(row, reference.origin) + shift * read(row, reference.origin)
        kept = jnp.minimum(jnp.floor(point).astype(jnp.int32), size - 1)
        shift = point - kept
    parents, offsets = _search(masses, index + shift)
    origins = jax.vmap(locate)(chances[parents], offsets)
    filled = index + shift < total(masses)
    if reference is not None:
        parents = jnp.where(index == kept, reference.parent, parents)
        origins = jnp.where(index == kept, reference.origin, origins)
        filled |= index == kept
    chosen = children[parents, origins]
    return Selection(parents, origins, jnp.where(filled, jnp.maximum(chosen, threshold), 0.0), kept)


def scheme(name: str) -> Scheme:
    """The scheme called `name`."""
    schemes = {"optimal": optimal, "multinomial": multinomial}
    if name not in schemes:
        raise InputError(f"resampling must be 'optimal' or 'multinomial', not {name!r}")
    return schemes[name]


def _search(weights: Array, points: Array) -> tuple[Array, Array]:
    """For each point, the entry under it, never one of zero weight, and the offset into that."""
    size = len(weights)
    index = jnp.arange(size, dtype=jnp.int32)
    if size <= _MOST_COMPARED:
        starts = jnp.sum(jnp.where(index[:, None] < index, weights[:, None], 0.0), axis=0)
        reached = (starts[:, None] <= points) & (weights[:, None] > 0)
        found = jnp.max(jnp.where(reached, index[:, None], 0), axis=0)
    else:
        starts = jnp.append(0.0, jnp.cumsum(weights)[:-1])
        positive = jax.lax.cummax(jnp.where(weights > 0, index, 0))
        found = positive[jnp.searchsorted(starts, points, "right", method="scan_unrolled") - 1]
    return found, points - starts[found]
