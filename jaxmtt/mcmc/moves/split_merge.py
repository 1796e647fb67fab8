"""Split–merge by sequential allocation, for the changes that no one detection can make.

Pick two detections, by a rule that looks only at the data. If they are in different tracks, propose
to merge those. If they share a track, propose to split it between them.

A CPU makes the proposals one after another. The wide layout makes rounds of them side by side,
and drops each pair that shares a track with an earlier pair of its round. That rule biases nothing:
a pair's one or two tracks hold the same detections after its move as before, and each of them still
holds one of the pair, so the moves of a round never change which pairs it drops.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout import loops
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import read, select, write
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.mcmc.moves.allocation import Allocator, Dealt, Walk
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.partition import counts, runs
from jaxmtt.rbmcda.path import Path

_MOST_CANDIDATES = 32
# Each round draws half of `num_proposals` pairs. With as many as there are slots, it keeps a third.
_ROUNDS = 5
# The host asks whether a round's walks are over at most this often.
_MOST_STRETCHES = 8


class _Counts(NamedTuple):
    num_targets: Array
    log_prior: Array


class _Partition(NamedTuple):
    labels: Array
    next_row: Array
    counts: _Counts


def split_merge(num_proposals: int = 32) -> Move:
    """Propose to split one track in two, or to merge two, at pairs of nearby detections.

    Args:
        num_proposals: how many a CPU makes, one after another. Other devices draw two and a half
            times as many, and make side by side those that share no track.

    Returns:
        A move for `gibbs`.
    """

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        product, labels = Product(parts, data), path.associations
        pair_key, allocation_key, accept_key = jax.random.split(rng_key, 3)
        num_targets, num_assigned = counts(labels, data)
        propose = _Proposer(product, num_assigned, jax.random.key_impl(allocation_key))
        start = _Partition(labels, runs(labels).next_row, propose.counted(num_targets))

        def run(step: Any, *shape: int) -> Array:
            inputs = (
                _draw_pairs(pair_key, product, math.prod(shape)).reshape(*shape, 2),
                jax.random.key_data(jax.random.split(allocation_key, shape)),
                jax.random.uniform(accept_key, shape),
            )
            return loops.scan(lambda old, x: (step(old, *x), None), start, inputs)[0].labels

        rounds = min(_ROUNDS, num_proposals), max(math.ceil(num_proposals / 2), 1)
        labels = by_platform(
            cpu=lambda: run(propose.one, num_proposals), wide=lambda: run(propose.many, *rounds)
        )
        return Path(labels), jnp.zeros(())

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


class _Proposer(Allocator):
    def __init__(self, product: Product, num_assigned: Array, key_impl: Any) -> None:
        super().__init__(product)
        self.num_assigned, self.key_impl = num_assigned, key_impl

    def one(self, old: _Partition, pair: Array, key_data: Array, uniform: Array) -> _Partition:
        """The partition after one proposal."""
        rng_key = jax.random.wrap_key_data(key_data, impl=self.key_impl)
        a, b = read(old.labels, pair[0]), read(old.labels, pair[1])
        usable, is_split = materialize(((a >= 0) & (b >= 0) & (pair[0] != pair[1]), a == b))

        def step(state: tuple[Walk, Array, Array]) -> tuple[Walk, Array, Array]:
            walk, sides, next_row = state
            walk, (k, side, previous) = self.deal(walk, old.next_row, pair, is_split, rng_key)
            return walk, write(sides, k, side), write(next_row, previous, k)

        start = self.begin(a, b, usable), *self._scratch()
        walk, sides, next_row = lax.while_loop(lambda state: self.goes_on(state[0]), step, start)
        log_split, firsts = self.end(walk)
        group = read(self.product.data.group_index, pair[0])
        counted, accepted = self._decide(old.counts, (usable, is_split, group, log_split, uniform))
        changed = accepted & ((old.labels == a) | (old.labels == b))
        labels = jnp.where(is_split & (sides == 1), firsts[1], firsts[0])
        return _Partition(*select(changed, (labels, next_row[:-1]), old[:2]), counted)

    def many(self, old: _Partition, pairs: Array, key_data: Array, uniforms: Array) -> _Partition:
        """The partition after one round of proposals."""
        size, turn = self.size, jnp.arange(len(pairs), dtype=jnp.int32)
        keys = jax.random.wrap_key_data(key_data, impl=self.key_impl)
        a, b = ends = old.labels[pairs.T]
        usable, is_split = (a >= 0) & (b >= 0) & (pairs[:, 0] != pairs[:, 1]), a == b
        # By label, the first pair that is in the track.
        owners = jnp.full(size, len(pairs), jnp.int32)
        owners = owners.at[jnp.where(usable, ends, size)].min(turn[None], mode="drop")
        usable &= jnp.all(owners[ends] == turn, axis=0)

        @jax.vmap
        def step(walk: Walk, *given: Array) -> tuple[Walk, Dealt]:
            over = Dealt(*[jnp.int32(size)] * 3)
            return select(self.goes_on(walk), self.deal(walk, old.next_row, *given), (walk, over))

        def stretch(state: tuple[Walk, Array, Array]) -> tuple[Walk, Array, Array]:
            walks, (k, side, previous) = loops.scan(
                lambda walks, _: step(walks, pairs, is_split, keys),
                state[0],
                None,
                length=math.ceil(size / _MOST_STRETCHES),
            )
            sides = state[1].at[k].set(side, mode="drop")
            return walks, sides, state[2].at[previous].set(k, mode="drop")

        start = jax.vmap(self.begin)(a, b, usable), *self._scratch()
        walks, sides, next_row = lax.while_loop(lambda s: self.goes_on(s[0]), stretch, start)
        log_splits, firsts = jax.vmap(self.end)(walks)
        # The proposals share only the counts, so each is decided at those that the last has left.
        groups = self.product.data.group_index[pairs[:, 0]]
        proposals = usable, is_split, groups, log_splits, uniforms
        counted, accepted = lax.scan(self._decide, old.counts, proposals)
        owner = jnp.where(old.labels >= 0, owners[old.labels], len(pairs))
        changed = jnp.append(accepted, False)[owner]
        owner = jnp.where(changed, owner, 0)
        labels = firsts[owner, jnp.where(is_split[owner], sides, 0)]
        return _Partition(*select(changed, (labels, next_row[:-1]), old[:2]), counted)

    def counted(self, num_targets: Array) -> _Counts:
        prior = self.product.tracker.parts.association
        log_prior = prior.log_counts(self.product.data, num_targets, self.num_assigned)
        return _Counts(num_targets, log_prior)

    def _decide(self, old: _Counts, proposal: tuple[Array, ...]) -> tuple[_Counts, Array]:
        usable, is_split, group, log_split, uniform = proposal
        in_group = jnp.arange(len(old.num_targets)) == group
        new = self.counted(old.num_targets + jnp.where(is_split, 1, -1) * in_group)
        new = new._replace(log_prior=materialize(new.log_prior))
        log_ratio = jnp.where(is_split, log_split, -log_split) + (new.log_prior - old.log_prior)
        accepted = materialize(usable & accept(log_ratio, uniform)[0])
        return select(accepted, new, old), accepted

    def _scratch(self) -> tuple[Array, Array]:
        """Each row's side and next row in the proposal. The last entry takes a write to row M."""
        return jnp.zeros(self.size, jnp.int32), jnp.full(self.size + 1, self.size, jnp.int32)
