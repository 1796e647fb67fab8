"""Replica exchange, a few links at a time.

Where several links must change at once, a chain waits for thousands of sweeps. Its *replica*
samples the posterior raised to a power below one, and crosses far sooner. Whole states could never
be exchanged between the two, but they differ only here and there. Each such *patch* is exchanged on
its own, so the acceptance rate does not fall with the amount of data.

Patches, and which of them are proposed, depend only on what an exchange leaves as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.records import take
from jaxmtt.layout.scatter import put
from jaxmtt.mcmc.links.sweeps import Chain

# Each attempt proposes up to this share of the patches. Those on long tracks need a small share.
_SHARES = (0.9, 0.4)
# Patches with fewer links than this get less of it, since the sweeps can change those.
_LARGE = 4
# Differences up to this many links apart may be one patch. The reach is drawn afresh each time.
_LONGEST_REACH = 6
# Patches are found in this many rounds. The few that would need more are left alone.
_ROUNDS = 8


def exchange(
    rng_key: Array, pair: Chain, weigh: Callable[[Chain], tuple[Array, Any]], longest: int
) -> tuple[Chain, Any]:
    """Metropolis moves that keep the product of the two chains' targets invariant.

    Args:
        rng_key: of the moves.
        pair: `[2, places]` links without levels.
        weigh: `[2, places]` terms of each one's log density, and any `[2, fields, places]` values.
            A place's may depend on its track so far, and on whether it has a successor.
        longest: no track has more detections.

    Returns:
        The new pair, and its values.
    """
    keys = jax.random.split(rng_key)
    patch = _patches(pair, jax.random.uniform(keys[0]) * _LONGEST_REACH)
    sizes = put(jnp.zeros(len(patch)), patch, pair.previous[0] != pair.previous[1], "add")
    interest = jnp.minimum(sizes / _LARGE, 1.0) ** 2

    def attempt(state: Any, inputs: tuple[Array, Array]) -> tuple[Any, None]:
        (pair, terms, values), (uniforms, share) = state, inputs
        proposed = jnp.where(take(uniforms[0] < share * interest, patch), patch, 0)
        proposed, owner = _independent(pair.previous, proposed, longest)
        exchanged = _exchanged(pair, proposed > 0)
        new_terms, new_values = weigh(exchanged)
        gain = put(jnp.zeros(len(patch)), owner.ravel(), (new_terms - terms).ravel(), "add")
        accepted = jnp.log(uniforms[1]) < gain
        is_new = (take(accepted, owner) & (owner > 0)) | (share == 0)
        pair = _exchanged(pair, take(accepted, proposed) & (proposed > 0))
        values = jnp.where(is_new[:, None], new_values, values)
        return (pair, jnp.where(is_new, new_terms, terms), values), None

    # The first attempt proposes nothing and fills these in, so `weigh` is compiled once.
    weigh = jax.jit(weigh)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(weigh, pair))
    shares = jnp.array((0.0, *_SHARES))
    tiny = jnp.finfo(jnp.float32).tiny
    uniforms = jax.random.uniform(keys[1], (len(shares), 2, len(patch)), minval=tiny)
    pair, _, values = lax.scan(attempt, (pair, *blank), (uniforms, shares))[0]
    return pair, values


def _patches(pair: Chain, reach: Array) -> Array:
    """Each place's patch, named by its first place, or 0 if it has none.

    A place whose predecessor differs is in one patch with both of those, and with the next places
    in its tracks: `reach` of them, rounded up.
    """
    size = pair.previous.shape[1]
    places = lax.iota(jnp.int32, size)
    is_near = pair.previous[0] != pair.previous[1]
    for steps in range(_LONGEST_REACH):
        is_near |= take(is_near, pair.previous[0]) & (steps < reach)
    is_tied = is_near & (pair.previous > 0)
    follows = jnp.take_along_axis(is_tied, pair.next, axis=1)
    ties = [jnp.where(is_tied, pair.previous, places), jnp.where(follows, pair.next, places)]
    neighbours = jnp.concatenate(ties)

    def spread(name: Array, _: None) -> tuple[Array, None]:
        name = jnp.minimum(name, jnp.min(take(name, neighbours), axis=0))
        return take(name, name), None

    name = lax.scan(spread, places, length=_ROUNDS)[0]
    is_cut = jnp.any(take(name, neighbours) != name, axis=0)
    is_whole = ~_any_in(name, is_cut) & jnp.any(neighbours != places, axis=0)
    return jnp.where(is_whole, name, 0)


def _independent(previous: Array, patch: Array, longest: int) -> tuple[Array, Array]:
    """The patches that share no track with another, and `[2, places]` whose terms each changes."""
    places = lax.iota(jnp.int32, len(patch))

    def back(pointer: Array, _: None) -> tuple[Array, None]:
        return jnp.take_along_axis(pointer, pointer, axis=1), None

    nearest = lax.scan(back, jnp.where(patch > 0, places, previous), length=longest.bit_length())[0]
    owner = take(patch, nearest)
    behind = jnp.take_along_axis(owner, previous, axis=1)
    meet = (patch > 0) & (behind > 0) & (behind != patch)
    names = jnp.where(meet, jnp.stack([behind, jnp.broadcast_to(patch, behind.shape)]), 0)
    is_shared = put(jnp.zeros(len(patch), bool), names.ravel(), True)
    return jnp.where(take(is_shared, patch), 0, patch), jnp.where(take(is_shared, owner), 0, owner)


def _any_in(name: Array, flag: Array) -> Array:
    return take(put(jnp.zeros(len(name), bool), jnp.where(flag, name, 0), True), name)


def _exchanged(pair: Chain, where: Array) -> Chain:
    return jax.tree.map(lambda both: jnp.where(where, both[::-1], both), pair)
