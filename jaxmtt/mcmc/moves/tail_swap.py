"""The sweep's first move: exchange the tail that starts at this detection with another slot's.

A swap with an empty slot cuts a track, and its reverse joins two. The partner is proposed by how
well its past predicts the detection. Swaps leave pasts as they are, so the reverse proposal differs
only in the two slots' own terms and in whether a cut is on offer.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import first, read
from jaxmtt.layout.weights import largest, locate, total
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.moves.slots import Frame, Slots, Visit


def swap_and_detach(
    frame: Frame, slots: Slots, visit: Visit, uniforms: Array, enabled: bool
) -> tuple[Slots, Visit]:
    """Perhaps swap tails, then take the detection off the front of its tail."""
    own, index = visit.own, frame.index
    own_past = read(visit.has_past, own)

    # Propose a partner.
    spare = first(~visit.occupied)
    others = visit.occupied & (index != own)
    offered = others | ((index == spare) & (spare < frame.num_slots) & own_past)
    log_offers = materialize(jnp.where(offered, visit.log_steps, -jnp.inf))
    peak = largest(log_offers)
    offers = jnp.exp(log_offers - peak)
    mass = total(offers)
    other = locate(offers, uniforms[0] * mass)
    other_past, is_cut = read(visit.has_past, other), ~read(visit.occupied, other)

    # Weigh the two swapped tracks, and the detection's track without it in either case.
    mine = jnp.where(own_past, read(slots.pasts, own), frame.no_past)
    theirs = jnp.where(other_past, read(slots.pasts, other), frame.no_past)
    whole, their_tail = frame.tail_from(visit.row), read(slots.tails, other)
    rest = frame.tail_from(read(frame.next_row, visit.row))
    pasts = materialize(jnp.stack([theirs, mine, theirs, mine], axis=1))
    tails = materialize(jnp.stack([whole, their_tail, rest, rest], axis=1))
    taken, left, detached_there, detached_here = frame.log_joined(frame.pasts.unpack(pasts), tails)

    is_join = ~own_past & ~frame.has_tail(their_tail)
    change = materialize(is_cut.astype(jnp.int32) - is_join)
    log_more, _ = frame.ratios(visit.group, slots.num_targets - is_join, slots.num_assigned)
    log_ratio = taken + left - read(slots.joined, own)
    log_ratio -= jnp.where(is_cut, 0.0, read(slots.joined, other))
    log_ratio += jnp.where(change == 0, 0.0, change * log_more)

    # The probability of proposing the way back.
    log_own, log_cut = read(visit.log_steps, own), read(frame.log_starts, visit.row)
    has_room = is_join | (total(visit.occupied.astype(float)) + change < frame.num_slots)
    log_back = [
        jnp.log(total(jnp.where(others & (index != other), offers, 0.0))) + peak,
        jnp.where(is_join, -jnp.inf, log_own),
        jnp.where(other_past & has_room, log_cut, -jnp.inf),
    ]
    log_ratio += log_own - jax.nn.logsumexp(materialize(jnp.stack(log_back)))
    log_ratio -= jnp.log(read(offers, other) / mass)
    swapped = accept(log_ratio, uniforms[1])[0] & (own < frame.width) & (mass > 0) & enabled

    home = materialize(jnp.where(swapped, other, own))
    is_home, is_left = index == home, swapped & (index == own)
    tails = jnp.where(is_left, their_tail[:, None], slots.tails)
    joined = jnp.where(is_left, left, slots.joined)
    slots = slots._replace(
        tails=jnp.where(is_home, rest[:, None], tails),
        joined=jnp.where(is_home, jnp.where(swapped, detached_there, detached_here), joined),
        num_targets=slots.num_targets + jnp.where(swapped, change, 0),
    )
    slots = materialize(slots)
    occupied = materialize(visit.has_past | frame.has_tail(slots.tails))
    return slots, visit._replace(own=home, occupied=occupied)
