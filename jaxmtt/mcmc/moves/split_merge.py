"""Split–merge by sequential allocation, for the changes that no one detection can make.

Pick two detections, by a rule that looks only at the data. If they are in different tracks, propose
to merge those. If they share a track, allocate its detections in time order to two filters, by how
well each predicts them, and force the pair apart. One walk along the detections serves both cases:
it allocates them, or finds the probability of the allocation that would undo the merge.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout import loops
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import Packer, over_slots, read, select, write
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.partition import counts, runs
from jaxmtt.rbmcda.path import Path

_MOST_CANDIDATES = 32
# The three filters of a walk: the earlier part, the later part, and their union.
_EARLIER, _LATER, _UNION = 0, 1, 2


class _Partition(NamedTuple):
    labels: Array
    next_row: Array
    num_targets: Array
    log_counts: Array


class _Walk(NamedTuple):
    """A walk along the union of two tracks, or along one.

    Attributes:
        heads: the next row of each track.
        tracks, log_weights, last: for each of the three filters.
        anchor_side: where the first of the chosen pair went, or -1.
        log_proposal: the log probability of the allocation so far.
        sides, next_row: scratch space for the proposed partition.
    """

    heads: Array
    tracks: Array
    log_weights: Array
    last: Array
    anchor_side: Array
    log_proposal: Array
    sides: Array
    next_row: Array


def split_merge(num_proposals: int = 32) -> Move:
    """Propose to split one track in two, or to merge two, at pairs of nearby detections.

    Args:
        num_proposals: how many are made, one after another.

    Returns:
        A move for `gibbs`.
    """

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        product, labels = Product(parts, data), path.associations
        pair_key, allocation_key, accept_key = jax.random.split(rng_key, 3)
        num_targets, num_assigned = counts(labels, data)
        propose = _Proposer(product, num_assigned)
        inputs = (
            _draw_pairs(pair_key, product, num_proposals),
            jax.random.key_data(jax.random.split(allocation_key, num_proposals)),
            jax.random.uniform(accept_key, (num_proposals,)),
        )
        impl = jax.random.key_impl(allocation_key)

        def step(partition: _Partition, given: Any) -> tuple[_Partition, None]:
            pair, key, uniform = given
            return propose(partition, pair, jax.random.wrap_key_data(key, impl=impl), uniform), None

        log_counts = propose.log_counts(num_targets)
        start = _Partition(labels, runs(labels).next_row, num_targets, log_counts)
        partition, _ = loops.scan(step, start, inputs)
        return Path(partition.labels), jnp.zeros(())

    return move


def _draw_pairs(rng_key: Array, product: Product, count: int) -> Array:
    """`[count, 2]` rows: any detection, and the nearest of a random number of others."""
    data, uniforms = product.data, jax.random.uniform(rng_key, (3, count, 1))
    one = (uniforms[0] * jnp.sum(data.is_valid)).astype(jnp.int32)
    low, high = (bound[one] for bound in product.window())
    steps = jnp.arange(_MOST_CANDIDATES, dtype=jnp.int32)
    others = low + ((uniforms[1] * (high - low)).astype(jnp.int32) + steps) % (high - low)
    distances = jnp.sum((data.value[others] - data.value[one]) ** 2, axis=-1)
    considered = (steps < _MOST_CANDIDATES ** jnp.sqrt(uniforms[2])) & (others != one)
    nearest = jnp.argmin(jnp.where(considered, distances, jnp.inf), axis=1, keepdims=True)
    return jnp.concatenate([one, jnp.take_along_axis(others, nearest, axis=1)], axis=1)


class _Proposer:
    def __init__(self, product: Product, num_assigned: Array) -> None:
        self.product, self.num_assigned, self.size = product, num_assigned, len(product.data)
        started, self.log_starts = product.starts()
        example = jax.tree.map(lambda leaf: leaf[0], started)
        self.packer = Packer(example)
        self.started = jax.vmap(self.packer.pack)(started)

    def __call__(self, old: _Partition, pair: Array, rng_key: Array, uniform: Array) -> _Partition:
        product, size = self.product, self.size
        a, b = read(old.labels, pair[0]), read(old.labels, pair[1])
        usable, is_split = materialize(((a >= 0) & (b >= 0) & (pair[0] != pair[1]), a == b))
        heads = jnp.stack([jnp.minimum(a, b), jnp.where(is_split, size, jnp.maximum(a, b))])
        start = _Walk(
            jnp.where(usable, heads, size),
            jnp.repeat(self.started[0][:, None], 3, axis=1),
            jnp.zeros(3),
            jnp.full(3, size, jnp.int32),
            jnp.int32(-1),
            jnp.zeros(()),
            jnp.zeros(size, jnp.int32),
            jnp.full(size + 1, size, jnp.int32),
        )
        walk = lax.while_loop(
            lambda walk: jnp.min(walk.heads) < size,
            lambda walk: self._deal(walk, old, pair, is_split, rng_key),
            start,
        )

        history = self.packer.unpack(walk.tracks).history
        log_tracks = walk.log_weights + jax.vmap(product.log_end)(walk.last)
        log_tracks = materialize(log_tracks + jax.vmap(product.log_size)(history.count))
        group = read(product.data.group_index, pair[0])
        in_group = jnp.arange(len(old.num_targets)) == group
        num_targets = old.num_targets + jnp.where(is_split, 1, -1) * in_group
        log_counts = materialize(self.log_counts(num_targets))
        log_split = log_tracks[_EARLIER] + log_tracks[_LATER] - log_tracks[_UNION]
        log_split -= walk.log_proposal
        log_ratio = jnp.where(is_split, log_split, -log_split) + (log_counts - old.log_counts)
        accepted = materialize(usable & accept(log_ratio, uniform)[0])

        changed = accepted & ((old.labels == a) | (old.labels == b))
        is_later = is_split & (walk.sides == _LATER)
        labels = jnp.where(is_later, history.first[_LATER], history.first[_EARLIER])
        return _Partition(
            jnp.where(changed, labels, old.labels),
            jnp.where(changed, walk.next_row[:size], old.next_row),
            *select(accepted, (num_targets, log_counts), (old.num_targets, old.log_counts)),
        )

    def log_counts(self, num_targets: Array) -> Array:
        prior = self.product.tracker.parts.association
        return prior.log_counts(self.product.data, num_targets, self.num_assigned)

    def _deal(
        self, walk: _Walk, old: _Partition, pair: Array, is_split: Array, rng_key: Array
    ) -> _Walk:
        """Take the next detection."""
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
        return _Walk(
            jnp.where(jnp.arange(2) == from_later, read(old.next_row, k), walk.heads),
            jnp.where(takes, packed, walk.tracks),
            walk.log_weights + jnp.where(takes, log_steps, 0.0),
            jnp.where(takes, k, walk.last),
            jnp.where(is_anchor, side, walk.anchor_side),
            walk.log_proposal + jnp.log(jnp.where(side == _LATER, chance, 1 - chance)),
            write(walk.sides, k, side),
            write(walk.next_row, previous, k),
        )
