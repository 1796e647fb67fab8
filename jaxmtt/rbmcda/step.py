"""One step of the RBMCDA filter, shared by the plain, the conditional and the online filter.

A particle is a history of associations, and holds one Kalman filter for each live target in a
padded array of slots. A step weighs every origin that the detection could have in every particle,
chooses the next particles among those children, and updates the one chosen filter of each.

A new target takes the first free slot. Where clutter is possible, one extra slot that is never
alive stands for it, so an origin is always a slot.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxmtt.layout import banks
from jaxmtt.layout.loops import materialize
from jaxmtt.layout.records import Packer, first, over_slots, read, select, take
from jaxmtt.layout.tables import grand_largest, grand_total, map_entries
from jaxmtt.layout.weights import total
from jaxmtt.models.association.base import Counts, History
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda import resampling
from jaxmtt.rbmcda.lookahead import Outlook
from jaxmtt.rbmcda.track import Track, Tracker


class Particles(NamedTuple):
    """The filter's state.

    Attributes:
        slots: `[particles, fields, slots]` packed tracks.
        num_targets, num_assigned: `[particles]` counts within the current group.
        weights: `[particles]`, summing to 1.
        row: the index of the next detection.
        group, group_start, scan, num_scans: of the last detection.
        reference: the index of the conditional filter's reference particle.
        guess: `[particles]` the log of the factor that a lookahead has put into each weight.
    """

    slots: Array
    num_targets: Array
    num_assigned: Array
    weights: Array
    row: Array
    group: Array
    group_start: Array
    scan: Array
    num_scans: Array
    reference: Array
    guess: Any = None


class Noise(NamedTuple):
    """One step's random numbers: uniforms to resample with, and lifetimes if deaths are random."""

    uniforms: Array
    lifetimes: Array | None


class Given(NamedTuple):
    """The reference's label and lifetime for one detection."""

    label: Array
    lifetime: Any


class StepInfo(NamedTuple):
    """Each new particle's parent, label and lifetime; the likelihood increment; and the posterior
    weight of new targets that found no slot. `slots_used` is the highest slot taken, from 1."""

    parents: Array
    labels: Array
    lifetimes: Array | None
    log_increment: Array
    overflow: Array
    slots_used: Array


class FilterStep:
    """The filter for a model's parts. `data` is `None` online; `example` is any one detection."""

    def __init__(
        self,
        parts: Parts,
        data: Detections | None,
        example: Detections,
        num_slots: int,
        scheme: str | None,
    ) -> None:
        self.prior = parts.association
        self.tracker = Tracker(parts, example)
        self.prior_weights = self.prior.weights(data, num_slots)
        # The optimal scheme holds each history once, with one draw of its lifetimes, so more
        # particles would never average over those.
        default = "optimal" if self.prior.lifetime is None else "multinomial"
        self.select = resampling.scheme(default if scheme is None else scheme)
        self.looks_ahead = scheme == "lookahead"
        self.num_slots = num_slots
        self.width = num_slots + self.prior.has_clutter
        track = self._marked(self.tracker.start(example, 0)[0], jnp.int32(0))
        self.empty = track._replace(history=track.history._replace(first=jnp.int32(-1)))
        self.packer = Packer(track)

    def init(self, num_particles: int) -> Particles:
        """Particles with no targets."""
        slots = jnp.tile(self.packer.bank(self.empty, self.width), (num_particles, 1, 1))
        none, zero = jnp.zeros(num_particles, jnp.int32), jnp.int32(0)
        weights = jnp.full(num_particles, 1 / num_particles)
        if self.select is resampling.optimal:  # which wants no two particles alike
            weights = jnp.zeros(num_particles).at[0].set(1.0)
        guess = jnp.zeros(num_particles) if self.looks_ahead else None
        return Particles(slots, none, none, weights, *[zero] * 6)._replace(guess=guess)

    def noise(self, rng_key: Array, num_particles: int, steps: tuple[int, ...] = ()) -> Noise:
        """The random numbers for one step, or for an array of `steps`."""
        lifetimes = None
        if self.prior.lifetime is not None:
            rng_key, lifetime_key = jax.random.split(rng_key)
            keys = jax.random.split(lifetime_key, math.prod(steps) * num_particles)
            lifetimes = jax.vmap(self.prior.lifetime.draw)(keys).reshape(*steps, num_particles)
        shape = (*steps, 1, 1) if self.select is resampling.optimal else (*steps, 2, num_particles)
        return Noise(
            materialize(jax.random.uniform(rng_key, (math.prod(shape),))).reshape(shape), lifetimes
        )

    def __call__(
        self,
        old: Particles,
        detection: Detections,
        noise: Noise,
        given: Given | None = None,
        outlook: Outlook | None = None,
    ) -> tuple[Particles, StepInfo]:
        now = self._advance(old, detection)
        log_silence = self.log_silence(
            old, jnp.where(now.group > old.group, old.num_scans, now.scan)
        )
        started, log_birth = self.tracker.start(detection, old.row)
        started = self._marked(started, old.row)

        # Weigh every child.
        log_parents = jnp.log(old.weights) + log_silence
        predict = over_slots(lambda track: self.tracker.extend(track, detection)[1])
        # Without deaths, slots fill in order.
        used = None if self.prior.has_deaths else jnp.max(now.num_targets)
        log_tracks = banks.score(lambda bank: predict(self.packer.unpack(bank)), now.slots, used)
        weigh = jax.vmap(partial(self._weigh, now=now, detection=detection, log_birth=log_birth))
        log_children, log_lost, spare = materialize(
            weigh(now.slots, log_tracks, now.num_targets, now.num_assigned, log_parents)
        )
        if outlook is not None:
            guesses, guess_lost = materialize(self._guess(now, outlook))
            log_children = materialize(log_children + (guesses - old.guess[:, None]))
            log_lost += guess_lost - old.guess
        peak = jnp.maximum(grand_largest(log_children), grand_largest(log_lost))
        peak = materialize(jnp.where(jnp.isfinite(peak), peak, 0.0))
        children = map_entries(lambda log_weight: jnp.exp(log_weight - peak), log_children)
        lost = grand_total(jnp.exp(log_lost - peak))

        # Choose among them.
        reference, displaced = None, jnp.asarray(False)
        if given is not None:
            reference, displaced = materialize(self._reference(now, detection, given.label, spare))
        chosen = self.select(old.weights, children, noise.uniforms, reference)
        padded, index = ~detection.is_valid, jnp.arange(len(old.weights), dtype=jnp.int32)
        # Waiting for the mass also tells XLA that the old slots have been read and may be reused.
        mass = materialize(grand_total(chosen.weights))
        stays = padded | ~(mass > 0)
        parents = materialize(jnp.where(stays, index, chosen.parents))
        slots, order = banks.inherit(old.slots, parents)
        picked = materialize((parents, chosen.origins, chosen.weights))
        parents, origins, weights = materialize([take(values, order) for values in picked])
        lifetimes, kept = noise.lifetimes, old.reference
        if given is not None:
            kept = jnp.where(padded, kept, first(jnp.asarray(order == chosen.reference)))
            if lifetimes is not None:
                lifetimes = jnp.where(index == kept, given.lifetime, lifetimes)

        # Update the chosen filters.
        is_new = materialize(origins == take(spare, parents))
        is_target = (origins < self.num_slots) & ~padded
        update = over_slots(partial(self._update, detection=detection, started=started))
        before = banks.pick(slots, origins)
        tracks = update(self.packer.unpack(before), is_new, lifetimes)
        after = materialize(jnp.where(is_target, self.packer.pack(tracks), before))
        slots_used = jnp.max(jnp.where(is_target, origins + 1, 0))
        new = now._replace(
            slots=banks.put(slots, origins, after),
            num_targets=take(now.num_targets, parents) + (is_new & is_target),
            num_assigned=take(now.num_assigned, parents) + is_target,
            weights=jnp.where(stays, old.weights, weights / mass),
            row=old.row + 1,
            reference=kept,
        )
        overflow = jnp.where(displaced, 1.0, jnp.where(lost > 0, lost / (lost + mass), 0.0))
        if outlook is not None:
            new = new._replace(guess=jnp.where(stays, old.guess, take(guesses, parents, origins)))
            # A wrong guess must not hide a lack of slots.
            log_odds = logsumexp(log_lost - guess_lost) - logsumexp(jnp.log(weights) - new.guess)
            overflow = jnp.fmax(overflow, jax.nn.sigmoid(log_odds - peak))
        log_increment = jnp.where(padded, 0.0, peak + jnp.log(mass))
        overflow = jnp.where(padded, 0.0, overflow)
        labels = jnp.where(is_target, self.packer.unpack(after).history.first, -1)
        return new, StepInfo(parents, labels, lifetimes, log_increment, overflow, slots_used)

    def log_silence(self, particles: Particles, scan: Array) -> Any:
        """For each particle, the log probability that its targets went unseen until `scan`."""

        def one(slots: Array) -> Any:
            history = self.packer.unpack(slots).history
            if (after := self.prior.log_silence(history, scan)) is None:
                return jnp.zeros(())
            change = after - self.prior.log_silence(history, particles.scan)  # type: ignore[operator]
            return total(jnp.where(history.first >= particles.group_start, change, 0.0))

        return jax.vmap(one)(particles.slots)

    def alive(self, history: History, now: Particles, detection: Detections) -> Array:
        """Which slots hold a live target."""
        return (history.first >= now.group_start) & self.prior.survives(history, detection)

    def _advance(self, old: Particles, detection: Detections) -> Particles:
        """Move to the detection's scan and group. A new group starts without targets."""
        fresh = detection.group_index > old.group
        return old._replace(
            num_targets=jnp.where(fresh, 0, old.num_targets),
            num_assigned=jnp.where(fresh, 0, old.num_assigned),
            group=detection.group_index,
            group_start=jnp.where(fresh, old.row, old.group_start),
            scan=detection.scan,
            num_scans=detection.num_scans,
        )

    def _weigh(
        self,
        slots: Array,
        log_tracks: Array,
        num_targets: Array,
        num_assigned: Array,
        log_parent: Array,
        now: Particles,
        detection: Detections,
        log_birth: Array,
    ) -> tuple[Array, Array, Array]:
        """A particle's log weight for each slot and for a birth without one, and its free slot."""
        tracks = self.packer.unpack(slots)
        alive = self.alive(tracks.history, now, detection)
        spare = first(~alive) if self.prior.has_deaths else num_targets
        num_alive = total(alive.astype(float)) if self.prior.has_deaths else num_targets
        prior = self.prior_weights(
            tracks.history, Counts(num_targets, num_assigned, num_alive), detection
        )
        log_new, log_old = materialize(
            (log_parent + prior.new + log_birth, log_parent + prior.track)
        )
        index, fits = jnp.arange(self.width), spare < self.num_slots
        log_children = jnp.where(index == spare, log_new, -jnp.inf)
        log_children = jnp.where(alive, log_old + log_tracks, log_children)
        if self.prior.has_clutter:
            log_clutter = log_parent + prior.clutter + self.tracker.log_clutter(detection)
            log_children = jnp.where(index == self.num_slots, log_clutter, log_children)
        return log_children, jnp.where(fits, -jnp.inf, log_new), spare

    def _guess(self, now: Particles, outlook: Outlook) -> tuple[Array, Array]:
        """The lookahead's log factor for each child, and for each particle's new target."""

        def one(slots: Array, num_targets: Array) -> tuple[Array, Array]:
            is_track = jnp.arange(self.width) < num_targets
            rows_back = now.row - self.packer.unpack(slots).history.last
            worth = materialize(jnp.where(is_track, outlook.of_tracks(rows_back), 0.0))
            same, more = (total(worth) + outlook.of_count(num_targets + i) for i in (0, 1))
            same, more = materialize((same, more))
            return jnp.where(is_track, same - worth, more), more

        return jax.vmap(one)(now.slots, now.num_targets)

    def _marked(self, track: Track, row: Array) -> Track:
        return track._replace(
            history=track.history._replace(last=row if self.looks_ahead else None)
        )

    def _reference(
        self, now: Particles, detection: Detections, label: Array, spare: Array
    ) -> tuple[resampling.Reference, Array]:
        """The reference's child, and whether it lacks a slot."""
        history = self.packer.unpack(read(now.slots, now.reference, axis=0)).history
        held = first(history.first == label)
        slot = jnp.where(label == now.row, read(spare, now.reference), held)
        displaced = (label >= 0) & (slot >= self.num_slots)
        origin = jnp.minimum(jnp.where(label < 0, self.num_slots, slot), self.width - 1)
        return resampling.Reference(now.reference, origin), displaced

    def _update(
        self,
        track: Track,
        is_new: Array,
        lifetime: Array | None,
        detection: Detections,
        started: Track,
    ) -> Track:
        """One child's track, with the detection."""
        track = select(is_new, started, self.tracker.extend(track, detection)[0])
        return track._replace(
            history=track.history._replace(lifetime=lifetime, last=started.history.last)
        )
