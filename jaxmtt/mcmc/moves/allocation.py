"""The proposal of split–merge: a walk along one track, or along the union of two.

For a split, the walk allocates the detections in time order to two filters, by how well each
predicts them, and forces the chosen pair apart. For a merge, it finds the probability of the
allocation that would undo it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import Packer, over_slots, read
from jaxmtt.mcmc.moves.product import Product

# The three filters of a walk: the earlier part, the later part, and their union.
_EARLIER, _LATER, _UNION = 0, 1, 2


class Walk(NamedTuple):
    """A walk so far.

    Attributes:
        heads: the next row of each track, or M.
        tracks, log_weights, last: for each of the three filters.
        anchor_side: where the first of the chosen pair went, or -1.
        log_proposal: the log probability of the allocation so far.
    """

    heads: Array
    tracks: Array
    log_weights: Array
    last: Array
    anchor_side: Array
    log_proposal: Array


class Dealt(NamedTuple):
    """A row, its side (1 for the later part), and the row before it in the proposal, or M."""

    row: Array
    side: Array
    previous: Array


class Allocator:
    """Starts, continues and weighs walks."""

    def __init__(self, product: Product) -> None:
        self.product, self.size = product, len(product.data)
        started, self.log_starts = product.starts()
        self.packer = Packer(jax.tree.map(lambda leaf: leaf[0], started))
        self.started = jax.vmap(self.packer.pack)(started)

    def begin(self, a: Array, b: Array, usable: Array) -> Walk:
        """The walk along the tracks with these labels. Unless `usable`, it is over at once."""
        heads = jnp.stack([jnp.minimum(a, b), jnp.where(a == b, self.size, jnp.maximum(a, b))])
        return Walk(
            jnp.where(usable, heads, self.size),
            jnp.repeat(self.started[0][:, None], 3, axis=1),
            jnp.zeros(3),
            jnp.full(3, self.size, jnp.int32),
            jnp.int32(-1),
            jnp.zeros(()),
        )

    def goes_on(self, walk: Walk) -> Array:
        """Whether a detection is left, in this walk or in any of a batch."""
        return jnp.min(walk.heads) < self.size

    def end(self, walk: Walk) -> tuple[Array, Array]:
        """The tracks' and the proposal's share of a split's log ratio, and the parts' labels."""
        product, history = self.product, self.packer.unpack(walk.tracks).history
        log_tracks = walk.log_weights + jax.vmap(product.log_end)(walk.last)
        log_tracks = materialize(log_tracks + jax.vmap(product.log_size)(history.count))
        log_split = log_tracks[_EARLIER] + log_tracks[_LATER] - log_tracks[_UNION]
        return log_split - walk.log_proposal, history.first[:_UNION]

    def deal(
        self, walk: Walk, next_row: Array, pair: Array, is_split: Array, rng_key: Array
    ) -> tuple[Walk, Dealt]:
        """Take the next detection. There must be one, or the results are junk."""
        product, lanes = self.product, jnp.arange(3)
        k, from_later = materialize((jnp.min(walk.heads), walk.heads[1] < walk.heads[0]))
        detection, tracks = product.data.take(k), self.packer.unpack(walk.tracks)
        begun = walk.last < self.size
        extended, log_steps = over_slots(lambda track: product.extend(track, detection))(tracks)
        log_steps = materialize(jnp.where(begun, log_steps, read(self.log_starts, k)))

        count = jnp.where(begun, tracks.history.count, 0)
        growth = jax.vmap(lambda n: product.log_size(n + 1) - product.log_size(n))(count)
        pull = log_steps + growth
        chance = jnp.nan_to_num(jax.nn.sigmoid(pull[_LATER] - pull[_EARLIER]), nan=0.5)
        # A birth is far less likely than a good prediction, yet the later part has to start.
        chance = jnp.where(begun[_LATER], chance, jnp.maximum(chance, 1 / (count[_EARLIER] + 2.0)))
        is_anchor = (k == pair[0]) | (k == pair[1])
        chance = jnp.where(is_anchor & (walk.anchor_side >= 0), 1.0 - walk.anchor_side, chance)
        chance = materialize(jnp.where(begun[_EARLIER], chance, 0.0))
        drawn = jax.random.uniform(jax.random.fold_in(rng_key, k)) < chance
        side = materialize(jnp.where(is_split, drawn, from_later).astype(jnp.int32))

        takes = (lanes == side) | (lanes == _UNION)
        packed = jnp.where(
            begun, over_slots(self.packer.pack)(extended), read(self.started, k, axis=0)[:, None]
        )
        previous = read(walk.last, jnp.where(is_split, side, _UNION))
        walk = Walk(
            jnp.where(jnp.arange(2) == from_later, read(next_row, k), walk.heads),
            jnp.where(takes, packed, walk.tracks),
            walk.log_weights + jnp.where(takes, log_steps, 0.0),
            jnp.where(takes, k, walk.last),
            jnp.where(is_anchor, side, walk.anchor_side),
            walk.log_proposal + jnp.log(jnp.where(side == _LATER, chance, 1 - chance)),
        )
        return walk, Dealt(k, side, previous)
