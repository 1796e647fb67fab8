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
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import read, take
from jaxmtt.layout.tables import grand_total, map_entries, row_sums, search
from jaxmtt.layout.weights import locate_in_rows, mass_before

# Resample when the effective number of particles falls below this fraction.
_RESAMPLE_BELOW = 0.25
_SETTLED = 0.8
_NEGLIGIBLE = 1e-12
_HALVINGS = (0.0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 40)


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
    resample = grand_total(weights**2) * (_RESAMPLE_BELOW * size) > 1

    def drawn() -> Array:
        return search(weights, uniforms[0] * grand_total(weights))[0]

    parents = by_platform(
        cpu=lambda: jax.lax.cond(resample, drawn, lambda: index),
        wide=lambda: jnp.where(resample, drawn(), index),
    )
    if reference is not None:
        parents = jnp.where(index == reference.parent, index, parents)
    lanes, masses = row_sums(children)
    masses = materialize(take(masses, parents))
    origins = locate_in_rows(children, lanes, parents, uniforms[1] * masses)
    tiny = jnp.finfo(weights.dtype).tiny
    copies = jnp.where(resample, jnp.maximum(size * take(weights, parents), tiny), 1.0)
    if reference is None:
        return Selection(parents, origins, masses / copies, None)
    origins = jnp.where(index == reference.parent, reference.origin, origins)
    return Selection(parents, origins, masses / copies, reference.parent)


def optimal(
    weights: Array, children: Array, uniforms: Array, reference: Reference | None
) -> Selection:
    """Fearnhead and Clifford (2003): keep heavy children and sample the rest without duplicates.

    A child is kept with probability min(1, w / t) and then weighs max(w, t). That is unbiased for
    any t at which the probabilities sum to at most the number of particles; particles that are left
    over weigh nothing.
    """
    size = len(weights)
    index = jnp.arange(size, dtype=jnp.int32)
    threshold = _threshold(children.reshape(-1), size)
    chances = map_entries(lambda weight: jnp.minimum(weight * (1 / threshold), 1.0), children)
    lanes, masses = row_sums(chances)

    shift, kept = uniforms[0, 0], None
    if reference is not None:
        row = read(chances, reference.parent, axis=0)
        point = grand_total(jnp.where(index < reference.parent, masses, 0.0))
        point += mass_before(row, reference.origin) + shift * read(row, reference.origin)
        kept = jnp.minimum(jnp.floor(point).astype(jnp.int32), size - 1)
        shift = point - kept
    parents, offsets = search(masses, index + shift)
    origins = locate_in_rows(chances, lanes, parents, offsets)
    filled = index + shift < grand_total(masses)
    if reference is not None:
        parents = jnp.where(index == kept, reference.parent, parents)
        origins = jnp.where(index == kept, reference.origin, origins)
        filled |= index == kept
    chosen = take(children, parents, origins)
    return Selection(parents, origins, jnp.where(filled, jnp.maximum(chosen, threshold), 0.0), kept)


def _threshold(weights: Array, size: int) -> Array:
    """A t with Σ min(1, w / t) ≤ `size`, close to the least.

    Call h of the weights heavy, whichever they are. Then t = Σ light / (size - h) will do, and it
    is the least if the heavy ones are those above it. A CPU iterates that; the wide layout tries a
    ladder of levels at once.
    """
    tiny, mass = jnp.finfo(jnp.result_type(float)).tiny ** 0.5, grand_total(weights)
    floor = jnp.maximum(_NEGLIGIBLE * mass / size, tiny)

    def lower(state: tuple[Array, Array]) -> tuple[Array, Array]:
        heavy = weights > state[0]
        room = jnp.maximum(size - grand_total(heavy.astype(float)), 1.0)
        return jnp.maximum(grand_total(jnp.where(heavy, 0.0, weights)) / room, floor), state[0]

    def in_turn() -> Array:
        start = jnp.maximum(mass / size, tiny), jnp.full((), jnp.inf)
        return jax.lax.while_loop(lambda state: state[0] < _SETTLED * state[1], lower, start)[0]

    def at_once() -> Array:
        heavy = weights > mass / size * jnp.exp2(-jnp.array(_HALVINGS))[:, None]
        room = size - jnp.sum(heavy, axis=1, dtype=weights.dtype)
        light = jnp.sum(jnp.where(heavy, 0.0, weights), axis=1)
        fits = (room > 0) | ((room == 0) & (light == 0))
        least = jnp.min(jnp.where(fits, light / jnp.maximum(room, 1.0), mass / size))
        return jnp.maximum(least, floor)

    return by_platform(cpu=in_turn, wide=at_once)


def scheme(name: str) -> Scheme:
    """The scheme called `name`."""
    schemes = {"lookahead": optimal, "optimal": optimal, "multinomial": multinomial}
    if name not in schemes:
        raise InputError(
            f"resampling must be 'lookahead', 'optimal' or 'multinomial', not {name!r}"
        )
    return schemes[name]
