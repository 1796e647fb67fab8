"""A move that exchanges two levels along a whole track.

Where levels seldom change, the sweeps could turn a track from one to another only by way of a
change, one detection at a time.
"""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout import loops
from jaxmtt.layout.records import take
from jaxmtt.layout.scatter import put
from jaxmtt.rbmcda.partition import labelled


def swap_levels(
    rng_key: Array, previous: Array, level: Array, count: int, terms_fn: Callable[[Array], Array]
) -> Array:
    """New levels by place, after a Metropolis step for each track.

    `previous` is by place too, and `terms_fn` gives each inner place's share of the log density.
    """
    track = labelled(jnp.where(previous > 0, previous, -1), len(previous))
    which, offset, uniform = jax.random.uniform(rng_key, (3, len(previous)))
    one = take((count * which).astype(jnp.int32), track)
    other = (one + 1 + take(((count - 1) * offset).astype(jnp.int32), track)) % count
    swapped = jnp.where(level == one, other, jnp.where(level == other, one, level))
    old, new = lax.map(terms_fn, jnp.stack([level, swapped]))
    gain = loops.native(lambda: put(jnp.zeros(len(track)), track[1:-1], new - old, "add"))
    # With two levels, a swap that is always tried would merely alternate where both fit alike.
    return jnp.where(take(jnp.log(uniform) < jax.nn.log_sigmoid(gain), track), swapped, level)
