"""The sweep's slots, each of which holds one nearby track as a past and a tail.

A track enters a slot as soon as a detection could become its first, and leaves when none can follow
its last. Where clutter is possible, one extra slot that is never occupied stands for it.
"""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import Packer, first, over_slots, read, select, take
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.mcmc.moves.tails import TrackPast, all_tails, empty_tail, log_joined
from jaxmtt.models.detections import Detections
from jaxmtt.rbmcda.partition import counts, runs


class Slots(NamedTuple):
    """Packed pasts and tails, `log_joined` of each pair, and the current group's counts."""

    pasts: Array
    tails: Array
    joined: Array
    num_targets: Array
    num_assigned: Array


class Visit(NamedTuple):
    """What both of the sweep's moves know at one detection.

    `own` is the slot whose tail starts with it, and is past the end for clutter. `extended` is each
    slot's past with the detection added, and `log_steps` the weight that this adds.
    """

    row: Array
    group: Array
    own: Array
    has_past: Array
    occupied: Array
    extended: TrackPast
    log_steps: Array


class Frame:
    """All that stays fixed during one forward pass over the partition `labels`."""

    def __init__(self, product: Product, labels: Array, num_slots: int) -> None:
        data, prior, tracks = product.data, product.tracker.parts.association, runs(labels)
        rows = jnp.arange(len(data), dtype=jnp.int32)
        self.product, self.num_slots, self.width = product, num_slots, num_slots + prior.has_clutter
        self.index = jnp.arange(self.width, dtype=jnp.int32)
        self.counts, self.ratios = counts(labels, data), prior.count_ratios(data, num_slots)
        self.started, self.log_starts = product.starts()
        self.next_row = tracks.next_row
        # The tracks' first rows in order, and how many of them each detection needs in slots.
        so_far = jnp.cumsum(jnp.append(False, labels == rows), dtype=jnp.int32)
        places = jnp.where(labels == rows, so_far[:-1], len(data))
        self.starts = jnp.full_like(rows, len(data)).at[places].set(rows, mode="drop")
        self.due = so_far[product.window()[1]]

        example = jax.tree.map(lambda leaf: leaf[0], self.started)
        history = example.history._replace(count=jnp.int32(0))
        no_past, no_tail = (
            TrackPast(example._replace(history=history), jnp.zeros(())),
            empty_tail(product),
        )
        self.pasts, self.tails = Packer(no_past), Packer(no_tail)
        self.no_past, self.no_tail = self.pasts.pack(no_past), self.tails.pack(no_tail)
        packed = jax.vmap(self.tails.pack)(all_tails(product, tracks))
        self._table = jnp.concatenate([packed[tracks.by_row(rows)], self.no_tail[None]])

    def begin(self) -> tuple[Slots, Array]:
        """The slots before the first detection, and the number of tracks admitted by then."""
        pasts, tails = (jnp.repeat(x[:, None], self.width, 1) for x in (self.no_past, self.no_tail))
        slots = Slots(pasts, tails, jnp.zeros(self.width), *(count[0] for count in self.counts))
        return self._admit_at_once(slots, jnp.int32(0), self.due[0], self.product.data.take(0))

    def tail_from(self, row: Array) -> Array:
        """The packed tail that starts at `row`; row M gives the empty one."""
        return read(self._table, row, axis=0)

    def has_tail(self, tails: Array) -> Array:
        return self.tails.unpack(tails).history.count > 0

    def log_joined(self, pasts: TrackPast, tails: Array) -> Array:
        join = over_slots(lambda past, tail: log_joined(self.product, past, tail))
        return materialize(join(pasts, self.tails.unpack(tails)))

    def admit(
        self, slots: Slots, admitted: Array, k: Array, detection: Detections
    ) -> tuple[Slots, Array]:
        """Give slots to the tracks that detection k could join, after the first `admitted`.

        Each takes the first free slot. Also returns how many tracks have had their turn.
        """
        groups = self.product.data.group
        if groups is None and self.product.max_gap is None:  # `begin` has admitted them all.
            return slots, admitted
        if groups is not None:
            fresh = detection.group != read(groups, jnp.maximum(k - 1, 0))
            given = [read(count, detection.group) for count in self.counts]
            now = select(fresh, given, [slots.num_targets, slots.num_assigned])
            slots = slots._replace(num_targets=now[0], num_assigned=now[1])

        def one(state: tuple[Slots, Array]) -> tuple[Slots, Array]:
            slots, turn = state
            slot = materialize(first(~self._occupancy(slots, detection)[1]))
            tail = self.tail_from(read(self.starts, turn))
            return self._fill(slots, self.index == slot, tail[:, None]), turn + 1

        due = read(self.due, k)
        return by_platform(
            cpu=lambda: lax.while_loop(lambda state: state[1] < due, one, (slots, admitted)),
            wide=lambda: self._admit_at_once(slots, admitted, due, detection),
        )

    def _admit_at_once(
        self, slots: Slots, admitted: Array, due: Array, detection: Detections
    ) -> tuple[Slots, Array]:
        free = ~self._occupancy(slots, detection)[1]
        turns = admitted + jnp.cumsum(free, dtype=jnp.int32) - free
        tails = take(self._table, jnp.take(self.starts, turns, mode="clip")).T
        return self._fill(slots, free & (turns < due), tails), jnp.maximum(admitted, due)

    def _fill(self, slots: Slots, here: Array, tails: Array) -> Slots:
        """Put whole tracks into the slots `here`, but never into clutter's."""
        here &= self.index < self.num_slots
        return slots._replace(
            pasts=jnp.where(here, self.no_past[:, None], slots.pasts),
            tails=jnp.where(here, tails, slots.tails),
            joined=jnp.where(here, self.tails.unpack(tails).log_alone, slots.joined),
        )

    def visit(self, slots: Slots, k: Array, detection: Detections) -> Visit:
        """Add detection k to every slot's past."""
        has_past, occupied = materialize(self._occupancy(slots, detection))
        born = jax.tree.map(lambda leaf: read(leaf, k, axis=0), (self.started, self.log_starts))

        def extend(past: TrackPast, has_past: Array) -> tuple[TrackPast, Array]:
            track, log_step = select(has_past, self.product.extend(past.track, detection), born)
            return TrackPast(track, self.product.log_end(k)), log_step

        extended, log_steps = over_slots(extend)(self.pasts.unpack(slots.pasts), has_past)
        own = materialize(first(self.tails.unpack(slots.tails).history.first == k))
        return Visit(
            k, detection.group_index, own, has_past, occupied, extended, materialize(log_steps)
        )

    def _occupancy(self, slots: Slots, detection: Detections) -> tuple[Array, Array]:
        """Which slots have a past that still counts, and which have that or a tail."""
        history, has_tail = self.pasts.unpack(slots.pasts).track.history, self.has_tail(slots.tails)
        has_past = history.count > 0
        if self.product.max_gap is not None:
            has_past &= has_tail | (detection.scan - history.scan <= self.product.max_gap)
        if detection.group is not None:
            has_past &= self.product.data.group[history.first] == detection.group
        return has_past, has_past | has_tail
