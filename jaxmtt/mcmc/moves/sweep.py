"""The forward–backward sweep, which redraws every detection's association in time order.

A backward pass summarises every tail. The forward pass holds each nearby track in a slot, as a past
and a tail. At detection k it makes two moves:

1. Tail swap: propose to exchange the tail that starts at k with another slot's. A swap with an empty
   slot cuts a track, and its reverse joins two.
2. Reassignment: take k out and draw it back into any slot, or clutter, by its exact conditional.

A track enters a slot as soon as a detection could become its first, and leaves when none can follow
its last, so the cost is detections × live targets.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmtt.layout import loops
from jaxmtt.layout.loops import keep
from jaxmtt.layout.records import Packer, first, over_slots, read, select
from jaxmtt.layout.weights import choose, largest, locate, total
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.mcmc.moves.tails import Past, all_tails, empty_tail, log_joined, require_linear
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.filter import Path, slots_for
from jaxmtt.rbmcda.partition import counts, runs


def sweep(num_slots: int | None = None, *, reassign: bool = True, swap_tails: bool = True) -> Move:
    """One sweep over all detections, with either or both of its moves."""

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        product = Product(parts, data)
        require_linear(product)
        forward = _Forward(product, path.associations, slots_for(data, num_slots))
        labels, overflow = forward.run(
            jax.random.uniform(rng_key, (len(data), 3)), reassign, swap_tails
        )
        return Path(labels), overflow

    return move


class _Slots(NamedTuple):
    """Packed pasts and tails, `log_joined` of each pair, and the current group's counts."""

    pasts: Array
    tails: Array
    joined: Array
    num_targets: Array
    num_assigned: Array


class _Visit(NamedTuple):
    """What both moves know at one detection.

    `own` is the slot whose tail starts with it, and is past the end for clutter. `extended` is each
    slot's past with the detection added, and `log_steps` the weight that this adds.
    """

    row: Array
    group: Array
    own: Array
    has_past: Array
    occupied: Array
    extended: Past
    log_steps: Array


class _Forward:
    def __init__(self, product: Product, labels: Array, num_slots: int) -> None:
        data, tracks = product.data, runs(labels)
        self.product, self.labels, self.num_slots = product, labels, num_slots
        self.ratios = product.tracker.parts.association.count_ratios(data, num_slots)
        self.started, self.log_starts = product.starts()
        example = jax.tree.map(lambda leaf: leaf[0], self.started)
        history = example.history._replace(count=jnp.int32(0))
        self.no_past = Past(example._replace(history=history), jnp.zeros(()))
        self.pasts, self.tails = Packer(self.no_past), Packer(empty_tail(product))
        packed = jax.vmap(self.tails.pack)(all_tails(product, tracks))
        rank = tracks.by_row(jnp.arange(len(data), dtype=jnp.int32))
        # Row k is the tail that starts at detection k, and row M is the empty tail.
        self.table = jnp.concatenate([packed[rank], self.tails.pack(empty_tail(product))[None]])
        self.next_row = tracks.next_row
        self.width = num_slots + product.tracker.parts.association.has_clutter
        self.index = jnp.arange(self.width, dtype=jnp.int32)

    def run(self, uniforms: Array, reassign: bool, swap_tails: bool) -> tuple[Array, Array]:
        product, data = self.product, self.product.data
        rows = jnp.arange(len(data), dtype=jnp.int32)
        group_counts = counts(self.labels, data)
        first_rows = jnp.where(self.labels == rows, rows, len(data))
        next_start = jnp.append(lax.cummin(first_rows, reverse=True), len(data))
        log_clutter = jax.vmap(product.tracker.log_clutter)(data)
        if product.factors.clutter is not None:
            log_clutter += product.factors.clutter

        def step(carry: tuple[_Slots, Array], inputs: Any) -> tuple[Any, tuple[Array, Array]]:
            slots, waiting = carry
            k, detection, label, high, started, log_start, log_false, uniform = inputs
            if data.group is not None:
                fresh = (k == 0) | (detection.group != read(data.group, k - 1))
                given = [read(count, detection.group) for count in group_counts]
                now = select(fresh, given, [slots.num_targets, slots.num_assigned])
                slots = slots._replace(num_targets=now[0], num_assigned=now[1])
            slots, waiting = self._admit(slots, waiting, next_start, high, detection)
            visit = self._visit(slots, k, detection, started, log_start)
            # A track that found no slot keeps its detections as they are.
            skipped = ~detection.is_valid | ((label >= 0) & (visit.own == self.width))
            slots, visit = self._swap_and_remove(slots, visit, uniform, swap_tails)
            slots, new_label, lost = self._reassign(
                slots, visit, log_false, uniform[2], reassign, skipped
            )
            lost = jnp.where(skipped, 1.0 * detection.is_valid, lost)
            return (slots, waiting), (jnp.where(skipped, label, new_label), lost)

        slots = _Slots(
            self.pasts.bank(self.no_past, self.width),
            self.tails.bank(empty_tail(product), self.width),
            jnp.zeros(self.width),
            *(count[0] for count in group_counts),
        )
        inputs = (
            rows,
            data,
            self.labels,
            product.window()[1],
            self.started,
            self.log_starts,
            log_clutter,
            uniforms,
        )
        _, (labels, lost) = loops.scan(step, (slots, next_start[0]), inputs)
        return labels, jnp.minimum(jnp.sum(lost), 1.0)

    def _occupancy(self, slots: _Slots, detection: Detections) -> tuple[Array, Array]:
        """Which slots have a past that still counts, and which have that or a tail."""
        history = self.pasts.unpack(slots.pasts).track.history
        has_tail = self.tails.unpack(slots.tails).history.count > 0
        has_past = history.count > 0
        if self.product.max_gap is not None:
            has_past &= has_tail | (detection.scan - history.scan <= self.product.max_gap)
        if detection.group is not None:
            has_past &= self.product.data.group[history.first] == detection.group
        return has_past, has_past | has_tail

    def _admit(
        self, slots: _Slots, waiting: Array, next_start: Array, high: Array, detection: Detections
    ) -> tuple[_Slots, Array]:
        """Give a slot to each track that starts before row `high`."""

        def admit(state: tuple[_Slots, Array]) -> tuple[_Slots, Array]:
            slots, row = state
            slot = keep(first(~self._occupancy(slots, detection)[1]))
            tail = read(self.table, row, axis=0)
            here = (self.index == slot) & (slot < self.num_slots)
            slots = slots._replace(
                pasts=jnp.where(here, self.pasts.pack(self.no_past)[:, None], slots.pasts),
                tails=jnp.where(here, tail[:, None], slots.tails),
                joined=jnp.where(here, self.tails.unpack(tail).log_alone, slots.joined),
            )
            return slots, read(next_start, row + 1)

        return lax.while_loop(lambda state: state[1] < high, admit, (slots, waiting))

    def _visit(
        self, slots: _Slots, k: Array, detection: Detections, started: Any, log_start: Array
    ) -> _Visit:
        has_past, occupied = keep(self._occupancy(slots, detection))

        def extend(past: Past, has_past: Array) -> tuple[Past, Array]:
            track, log_step = select(
                has_past, self.product.extend(past.track, detection), (started, log_start)
            )
            return Past(track, self.product.log_end(k)), log_step

        extended, log_steps = over_slots(extend)(self.pasts.unpack(slots.pasts), has_past)
        own = keep(first(self.tails.unpack(slots.tails).history.first == k))
        return _Visit(k, detection.group_index, own, has_past, occupied, extended, keep(log_steps))

    def _swap_and_remove(
        self, slots: _Slots, visit: _Visit, uniforms: Array, swap: bool
    ) -> tuple[_Slots, _Visit]:
        """Perhaps swap tails, then take the detection off the front of its tail."""
        own, in_track = visit.own, visit.own < self.width
        own_past = read(visit.has_past, own)

        # Propose a partner by how well its past predicts the detection. The reverse proposal
        # differs only in the two slots' own terms and in whether a cut is on offer.
        spare = first(~visit.occupied)
        others = visit.occupied & (self.index != own)
        offered = others | ((self.index == spare) & (spare < self.num_slots) & own_past)
        log_offers = keep(jnp.where(offered, visit.log_steps, -jnp.inf))
        peak = largest(log_offers)
        offers = jnp.exp(log_offers - peak)
        mass = total(offers)
        other = locate(offers, uniforms[0] * mass)
        other_past, was_empty = read(visit.has_past, other), ~read(visit.occupied, other)

        def past(slot: Array, exists: Array) -> Array:
            return jnp.where(exists, read(slots.pasts, slot), self.pasts.pack(self.no_past))

        mine, theirs = past(own, own_past), past(other, other_past)
        whole, their_tail = read(self.table, visit.row, axis=0), read(slots.tails, other)
        rest = read(self.table, read(self.next_row, visit.row), axis=0)
        pasts = keep(jnp.stack([theirs, mine, theirs, mine], axis=1))
        tails = keep(jnp.stack([whole, their_tail, rest, rest], axis=1))
        join = over_slots(lambda past, tail: log_joined(self.product, past, tail))
        joined = keep(join(self.pasts.unpack(pasts), self.tails.unpack(tails)))

        emptied = ~own_past & (self.tails.unpack(their_tail).history.count == 0)
        change = keep(was_empty.astype(jnp.int32) - emptied)
        log_more = self.ratios(visit.group, slots.num_targets - emptied, slots.num_assigned)[0]
        log_ratio = joined[0] + joined[1] - read(slots.joined, own)
        log_ratio -= jnp.where(was_empty, 0.0, read(slots.joined, other))
        log_ratio += jnp.where(change == 0, 0.0, change * log_more)
        log_own, log_cut = read(visit.log_steps, own), read(self.log_starts, visit.row)
        unchanged = jnp.log(total(jnp.where(others & (self.index != other), offers, 0.0))) + peak
        can_cut = other_past & (
            emptied | (total(visit.occupied.astype(float)) + change < self.num_slots)
        )
        back = keep(
            jnp.stack(
                [
                    unchanged,
                    jnp.where(emptied, -jnp.inf, log_own),
                    jnp.where(can_cut, log_cut, -jnp.inf),
                ]
            )
        )
        log_ratio += (log_own - jax.nn.logsumexp(back)) - jnp.log(read(offers, other) / mass)
        swapped = accept(log_ratio, uniforms[1])[0] & in_track & (mass > 0) & swap

        home = keep(jnp.where(swapped, other, own))
        is_home, is_left = self.index == home, swapped & (self.index == own)
        left_tail = jnp.where(is_left, their_tail[:, None], slots.tails)
        left_joined = jnp.where(is_left, joined[1], slots.joined)
        slots = slots._replace(
            tails=jnp.where(is_home, rest[:, None], left_tail),
            joined=jnp.where(is_home, jnp.where(swapped, joined[2], joined[3]), left_joined),
            num_targets=slots.num_targets + jnp.where(swapped, change, 0),
        )
        slots = keep(slots)
        occupied = visit.has_past | (self.tails.unpack(slots.tails).history.count > 0)
        return slots, visit._replace(own=home, occupied=keep(occupied))

    def _reassign(
        self,
        slots: _Slots,
        visit: _Visit,
        log_clutter: Array,
        uniform: Array,
        redraw: bool,
        skipped: Array,
    ) -> tuple[_Slots, Array, Array]:
        """Draw the detection's slot. Returns its label, and the weight of a birth without a slot."""
        in_track = visit.own < self.width
        num_targets = slots.num_targets - (in_track & ~read(visit.occupied, visit.own))
        num_assigned = slots.num_assigned + ~in_track
        log_more, log_fewer = self.ratios(visit.group, num_targets, num_assigned)
        log_new = read(self.log_starts, visit.row) + self.product.log_end(visit.row) + log_more
        log_new += self.product.log_size(1)

        join = over_slots(lambda past, tail: log_joined(self.product, past, tail))
        joined = keep(join(visit.extended, self.tails.unpack(slots.tails)))
        spare = keep(first(~visit.occupied))
        log_weights = jnp.where(self.index == spare, log_new, -jnp.inf)
        log_weights = jnp.where(
            visit.occupied, visit.log_steps + joined - slots.joined, log_weights
        )
        if self.width > self.num_slots:
            log_weights = jnp.where(
                self.index == self.num_slots, log_clutter + log_fewer, log_weights
            )
        slot, log_total = choose(log_weights, uniform)
        lost = jnp.where(spare < self.num_slots, 0.0, jax.nn.sigmoid(log_new - log_total))
        # The detection must stay if its track is impossible without it.
        free = jnp.isfinite(log_total) & redraw
        slot = keep(jnp.where(skipped, self.width, jnp.where(free, slot, visit.own)))

        is_target = slot < self.num_slots
        past = jax.tree.map(lambda leaf: read(leaf, slot), visit.extended)
        here = (self.index == slot) & is_target
        current = jnp.where(visit.has_past, slots.pasts, self.pasts.pack(self.no_past)[:, None])
        counted = (
            num_targets + (is_target & ~read(visit.occupied, slot)),
            num_assigned - 1 + is_target,
        )
        slots = _Slots(
            jnp.where(here, keep(self.pasts.pack(past))[:, None], current),
            slots.tails,
            jnp.where(here, joined, slots.joined),
            *select(skipped, (slots.num_targets, slots.num_assigned), counted),
        )
        return slots, jnp.where(is_target, past.track.history.first, -1), jnp.where(free, lost, 0.0)
