"""The RBMCDA filter one detection at a time, in constant memory, for streams without an end."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, predict
from jaxmtt.gaussian.matrix import to_array
from jaxmtt.layout.records import over_slots, read, select
from jaxmtt.layout.weights import largest, total
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.step import FilterStep, Particles
from jaxmtt.rbmcda.track import Track, Tracker

# Slots hold labels and scan numbers as floats, which are exact below this.
LABEL_PERIOD = 2**24
# Scan numbers that reach twice this are brought back to it, long after any start-up transient.
_SCAN_BASE = 2**22


class OnlineState(NamedTuple):
    """`labels` is `[particles, lag + 1]`, newest first. Particles count scans from an offset."""

    particles: Particles
    labels: Array
    scan_offset: Array


class LiveTracks(NamedTuple):
    """The targets of the most probable particle, one row for each slot.

    Attributes:
        label: `[slots]` the row of the track's first detection, or -1 where the slot is free.
        probability: `[slots]`, over all particles, that the track exists and has not ended.
        mean, std: `[slots, D]` the position now. The data's own coordinates are relative to its
            origin, like `Detections.value`.
        elapsed: `[slots]` the time since the track's last detection.
    """

    label: Array
    probability: Array
    mean: Array
    std: Array
    elapsed: Array


class OnlineInfo(NamedTuple):
    """What one detection brought.

    Attributes:
        labels: `[lag + 1]` the most probable particle's labels for the latest detections, newest
            first. Clutter is -1.
        probabilities: `[lag + 1]` the weight of the particles that agree with each.
        log_increment: the detection's share of the log-likelihood.
        overflow: the posterior weight of a new target that found no free slot.
        tracks: the current estimates.
    """

    labels: Array
    probabilities: Array
    log_increment: Array
    overflow: Array
    tracks: LiveTracks

    @property
    def label(self) -> Array:
        """The label of the detection that was just taken."""
        return self.labels[..., 0]


class OnlineFilter(NamedTuple):
    """Pure functions of one detection: a row of `Detections`, such as `data.take(k)`.

    Attributes:
        init: `(example) -> state` without targets. The example only shows which fields there are.
        step: `(rng_key, state, detection) -> (state, info)`.
        estimate: `(state, detection) -> LiveTracks` at that detection's time, taking its scan to
            be over. Its value is not used, so this also serves an empty scan.
    """

    init: Callable[[Detections], OnlineState]
    step: Callable[[Array, OnlineState, Detections], tuple[OnlineState, OnlineInfo]]
    estimate: Callable[[OnlineState, Detections], LiveTracks]


def online_filter(
    model: Model,
    params: Mapping[str, Any],
    num_particles: int = 64,
    *,
    num_slots: int = 64,
    lag: int = 0,
    resampling: str | None = None,
    data: Detections | None = None,
) -> OnlineFilter:
    """The filter at given parameters, fit for `jit` and `scan`.

    Args:
        model, params: the model, and a value for each of its free parameters.
        num_particles: the number of association hypotheses kept.
        num_slots: the most targets alive at once. `info.overflow` tells when that is too few.
        lag: how many earlier detections have their labels revised at each step.
        resampling: "optimal" (Fearnhead and Clifford) or "multinomial" (the paper's). By default it
            is "optimal" unless the association prior draws lifetimes.
        data: the whole stream, which only a latent number of targets needs.

    Returns:
        The pure functions `init`, `step` and `estimate`.
    """
    if min(num_particles, num_slots) < 1 or lag < 0:
        raise InputError("num_particles and num_slots must be at least 1, and lag at least 0")
    if resampling == "lookahead":
        raise InputError("the online filter cannot look ahead; use another resampling")
    parts = model.parts(params)
    whole = None
    # A scan model needs no data, and with them might tabulate every pair in the stream.
    if data is not None and not parts.association.has_scans:
        data = data.on_device()
        whole = FilterStep(parts, data, data.take(0), num_slots, resampling)

    def filter_for(detection: Detections) -> tuple[FilterStep, Detections]:
        if jnp.ndim(detection.time) != 0:
            raise InputError("the online filter takes one detection at a time: data.take(k)")
        detection = detection.on_device()
        return whole or FilterStep(parts, None, detection, num_slots, resampling), detection

    def init(example: Detections) -> OnlineState:
        particles = filter_for(example)[0].init(num_particles)
        return OnlineState(particles, jnp.full((num_particles, lag + 1), -1, "int32"), jnp.int32(0))

    def step(
        rng_key: Array, state: OnlineState, detection: Detections
    ) -> tuple[OnlineState, OnlineInfo]:
        advance, detection = filter_for(detection)
        ready = _renumber(advance, state, detection)
        detection = _counted_from(ready.scan_offset, detection)
        particles, info = advance(ready.particles, detection, advance.noise(rng_key, num_particles))
        particles = particles._replace(row=particles.row % LABEL_PERIOD, group_start=jnp.int32(0))
        labels = jnp.column_stack([info.labels, state.labels[info.parents, :-1]])
        new = OnlineState(particles, labels.astype(jnp.int32), ready.scan_offset)
        new = new if detection.valid is None else select(detection.valid, new, state)
        weights = new.particles.weights
        best = read(new.labels, jnp.argmax(weights), axis=0)
        agreement = jax.vmap(total, 1)(jnp.where(new.labels == best, weights[:, None], 0.0))
        tracks = _live_tracks(advance, new.particles, detection, detection.scan)
        return new, OnlineInfo(
            best, jnp.minimum(agreement, 1.0), info.log_increment, info.overflow, tracks
        )

    def estimate(state: OnlineState, detection: Detections) -> LiveTracks:
        advance, detection = filter_for(detection)
        state = _renumber(advance, state, detection)
        detection = _counted_from(state.scan_offset, detection)
        return _live_tracks(advance, state.particles, detection, detection.scan + 1)

    return OnlineFilter(init, step, estimate)


def _counted_from(offset: Array, detection: Detections) -> Detections:
    return detection.replace(scan=detection.scan - offset, num_scans=detection.num_scans - offset)


def _renumber(advance: FilterStep, state: OnlineState, detection: Detections) -> OnlineState:
    """Keep scan numbers small, and free every slot at a new group.

    Labels wrap around, so their order cannot tell which group a track is from.
    """
    particles = state.particles
    fresh = detection.group_index > particles.group
    offset = jnp.where(fresh, 0, state.scan_offset)
    scan = detection.scan - offset
    shift = jnp.where(scan >= 2 * _SCAN_BASE, scan - _SCAN_BASE, 0).astype(jnp.int32)

    def renumbered(track: Track) -> Array:
        history = track.history._replace(
            first=jnp.where(fresh, -1, track.history.first),
            scan=jnp.maximum(track.history.scan - shift, -LABEL_PERIOD),
        )
        return advance.packer.pack(track._replace(history=history))

    each = jax.vmap(lambda slots: over_slots(renumbered)(advance.packer.unpack(slots)))
    slots = jax.lax.cond(fresh | (shift > 0), each, lambda slots: slots, particles.slots)
    particles = particles._replace(slots=slots, scan=particles.scan - shift)
    return OnlineState(particles, state.labels, offset + shift)


def _live_tracks(
    advance: FilterStep, particles: Particles, detection: Detections, unfinished: Array
) -> LiveTracks:
    """The tracks at `detection`'s time, given all scans before `unfinished`."""
    log_weights = jnp.log(particles.weights) + advance.log_silence(particles, unfinished)
    weights = jnp.exp(log_weights - largest(log_weights))

    def read_particle(slots: Array) -> tuple[Track, Array, Array]:
        tracks = advance.packer.unpack(slots[:, : advance.num_slots])
        history, prior = tracks.history, advance.prior
        labels = jnp.where(advance.alive(history, particles, detection), history.first, -1)
        goes_on = jnp.ones(advance.num_slots)
        if (so_far := prior.log_silence(history, unfinished)) is not None:
            for_ever = prior.log_silence(history, history.scan + _SCAN_BASE)
            goes_on = jnp.where(history.scan < detection.scan, -jnp.expm1(for_ever - so_far), 1.0)  # type: ignore[operator]
        return tracks, labels, goes_on

    tracks, labels, _ = read_particle(read(particles.slots, jnp.argmax(weights), axis=0))

    def add_support(support: Array, particle: tuple[Array, Array]) -> tuple[Array, None]:
        _, others, goes_on = read_particle(particle[0])
        shared = jnp.where(others[:, None] == labels, goes_on[:, None], 0.0)
        return support + particle[1] * jax.vmap(total, 1)(shared), None

    support, _ = jax.lax.scan(add_support, jnp.zeros(len(labels)), (particles.slots, weights))
    mean, std = jax.vmap(lambda track: _position(advance.tracker, track, detection), -1)(tracks)
    probability = jnp.clip(support / total(weights), 0.0, 1.0)
    live = LiveTracks(labels, probability, mean, std, tracks.history.elapsed(detection))
    free = LiveTracks._make([-1, 0.0, 0.0, 0.0, 0.0])
    return jax.vmap(lambda row: select(row.label >= 0, row, free))(live)


def _position(tracker: Tracker, track: Track, detection: Detections) -> tuple[Array, Array]:
    """The mean and standard deviation of one track's position at `detection`'s time."""
    sensor, elapsed = tracker.parts.sensor, track.history.elapsed(detection)

    def one(dynamics: Any, belief: Gaussian) -> tuple[Array, Array]:
        mean, cov = sensor.locate(predict(belief, dynamics.linearize(belief, elapsed)), detection)
        return to_array(mean), to_array(cov[i, i] for i in range(len(mean)))

    mean, variance = tracker.each_class(one, track.belief)
    if track.classes is not None:
        shares = jnp.exp(track.classes)[:, None]
        overall = jnp.sum(shares * mean, axis=0)
        mean, variance = overall, jnp.sum(shares * (variance + (mean - overall) ** 2), axis=0)
    return mean, jnp.sqrt(jnp.maximum(variance, 0.0))
