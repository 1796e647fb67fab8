"""The sweep's second move: draw a detached detection's origin from its exact conditional."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import first, read, select
from jaxmtt.layout.weights import choose
from jaxmtt.mcmc.moves.slots import Frame, Slots, Visit


def attach(
    frame: Frame,
    slots: Slots,
    visit: Visit,
    log_clutter: Array,
    uniform: Array,
    skipped: Array,
    enabled: bool,
) -> tuple[Slots, Array, Array]:
    """Add the detection to a past. Also returns its label and the weight of a slotless birth."""
    product, index, in_track = frame.product, frame.index, visit.own < frame.width
    num_targets = slots.num_targets - (in_track & ~read(visit.occupied, visit.own))
    num_assigned = slots.num_assigned + ~in_track
    log_more, log_fewer = frame.ratios(visit.group, num_targets, num_assigned)
    log_new = read(frame.log_starts, visit.row) + product.log_end(visit.row) + log_more
    log_new += product.log_size(jnp.int32(1))

    # A track's weight with the detection over its weight without.
    joined, spare = (
        frame.log_joined(visit.extended, slots.tails),
        materialize(first(~visit.occupied)),
    )
    log_weights = jnp.where(index == spare, log_new, -jnp.inf)
    log_weights = jnp.where(visit.occupied, visit.log_steps + joined - slots.joined, log_weights)
    if frame.width > frame.num_slots:
        log_weights = jnp.where(index == frame.num_slots, log_clutter + log_fewer, log_weights)
    slot, log_total = choose(log_weights, uniform)
    lost = jnp.where(spare < frame.num_slots, 0.0, jax.nn.sigmoid(log_new - log_total))
    # The detection must stay if its track is impossible without it.
    free = jnp.isfinite(log_total) & enabled
    slot = materialize(jnp.where(skipped, frame.width, jnp.where(free, slot, visit.own)))

    is_target = slot < frame.num_slots
    past = jax.tree.map(lambda leaf: read(leaf, slot), visit.extended)
    here = (index == slot) & is_target
    current = jnp.where(visit.has_past, slots.pasts, frame.no_past[:, None])
    counted = num_targets + (is_target & ~read(visit.occupied, slot)), num_assigned - 1 + is_target
    slots = Slots(
        jnp.where(here, materialize(frame.pasts.pack(past))[:, None], current),
        slots.tails,
        jnp.where(here, joined, slots.joined),
        *select(skipped, (slots.num_targets, slots.num_assigned), counted),
    )
    return slots, jnp.where(is_target, past.track.history.first, -1), jnp.where(free, lost, 0.0)
