"""Tails: a detection and all later ones of its track, summarised by a backward message.

Any past can be joined to any tail at the cost of one Gaussian integral. A tail's weight is known
only up to a constant, which cancels in every move because moves keep tails whole.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, messages, predict
from jaxmtt.gaussian.messages import Message
from jaxmtt.layout import loops
from jaxmtt.layout.records import select
from jaxmtt.layout.weights import log_mask, safe_log
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.models.association.base import History
from jaxmtt.models.detections import Detections
from jaxmtt.rbmcda.partition import Runs
from jaxmtt.rbmcda.track import Track, required_identity

_ANY_IDENTITY = -2


class TrackTail(NamedTuple):
    """The rest of a track. An empty one has a count of zero and M as its first row.

    Attributes:
        message: about the state at the first detection, with a leading axis over classes if any.
        marks: each mark's likelihood for each category.
        identity: the identity that the past must have.
        history: the count, and the first detection's row, time and features.
        log_alone: the weight of the tail as a whole track.
    """

    message: Message
    marks: tuple[Array, ...]
    identity: Array | None
    history: History
    log_alone: Array


class TrackPast(NamedTuple):
    """A track up to now, and the log weight of its ending here. An empty one has a zero count."""

    track: Track
    log_end: Array


def require_linear(product: Product) -> None:
    if product.tracker.parts.links:
        raise InputError('link factors need the sampler "links", particle Gibbs or PMMH')
    if product.tracker.parts.sensor.motion_factor(product.data.take(0)) is not None:
        raise InputError('a sensor that scales the motion needs the sampler "links"')
    if not (product.tracker.is_linear and product.tracker.parts.birth.is_gaussian):
        raise InputError(
            "the collapsed sampler needs linear dynamics, a linear sensor and a Gaussian birth "
            "density; use particle Gibbs or PMMH"
        )


def all_tails(product: Product, tracks: Runs) -> TrackTail:
    """The tail that starts at each detection, in the order of `tracks`."""
    tracker, listed = product.tracker, product.data.take(tracks.rows)
    parts, size = tracker.parts, len(tracker.pattern)
    nothing = empty_tail(product)

    def step(
        later: TrackTail, entry: tuple[Detections, Array, Array]
    ) -> tuple[TrackTail, TrackTail]:
        detection, row, continues = entry
        later = select(continues, later, nothing)
        times = detection.time, detection.time_residual, detection.scan
        features = parts.association.remember(detection)
        history = History(later.history.count + 1, row, *times, features=features)

        def one(dynamics: Any, message: Message) -> Message:
            dt = jnp.where(continues, history.elapsed(later.history), 0.0)
            message = messages.pull_back(message, dynamics.linearize(None, dt))
            anywhere = Gaussian((0.0,) * size, message.U)
            observation = parts.sensor.linearize(anywhere, detection)
            return messages.absorb(message, observation).with_pattern(tracker.pattern)

        message = tracker.each_class(one, later.message)
        # Only the differences between classes matter.
        scale = message.log_scale - jnp.max(message.log_scale) if tracker.mixture else jnp.zeros(())
        marks = [
            m * mark.likelihood(detection.marks[j])
            for j, (m, mark) in enumerate(zip(later.marks, parts.marks, strict=True))
        ]
        identity = later.identity
        if identity is not None:
            identity = jnp.where(detection.identity < 0, identity, required_identity(detection))
        marks = [m / jnp.maximum(jnp.max(m), jnp.finfo(jnp.result_type(float)).tiny) for m in marks]
        tail = TrackTail(
            message._replace(log_scale=scale), tuple(marks), identity, history, nothing.log_alone
        )
        return tail, tail

    entries = listed, tracks.rows, tracks.in_track & ~tracks.is_last
    _, tails = loops.scan(step, nothing, entries, fused=2, reverse=True)

    def log_alone(tail: TrackTail, detection: Detections) -> Array:
        belief = tracker.each_class(lambda dynamics: parts.birth.belief(detection, dynamics))
        log_start = (
            0.0 if product.factors.start is None else product.factors.start[tail.history.first]
        )
        overlap = _log_overlap(product, tracker.unborn(belief, detection, 0), tail, None)
        return overlap + log_start + product.log_size(tail.history.count)

    return tails._replace(log_alone=jax.vmap(log_alone)(tails, listed))


def empty_tail(product: Product) -> TrackTail:
    tracker, example = product.tracker, product.data.take(0)
    size = len(tracker.pattern)
    times = example.time, example.time_residual, example.scan
    features = tracker.parts.association.remember(example)
    return TrackTail(
        tracker.each_class(lambda _: messages.empty(size).with_pattern(tracker.pattern)),
        tuple(jnp.ones_like(mark.probabilities) for mark in tracker.parts.marks),
        None if example.identity is None else jnp.int32(_ANY_IDENTITY),
        History(jnp.int32(0), jnp.int32(len(product.data)), *times, features=features),
        jnp.zeros(()),
    )


def log_joined(product: Product, past: TrackPast, tail: TrackTail) -> Array:
    """The log weight of the track that `past` and `tail` make, over the past's own so far."""
    before, after = past.track.history, tail.history
    linked = _log_overlap(product, past.track, tail, before.elapsed(after))
    linked += product.log_link(before, after)
    whole = jnp.where(after.count > 0, linked, past.log_end)
    return jnp.where(
        before.count > 0, whole + product.log_size(before.count + after.count), tail.log_alone
    )


def _log_overlap(product: Product, track: Track, tail: TrackTail, dt: Array | None) -> Array:
    """The log likelihood of the tail, which starts `dt` after the track's state."""

    def one(dynamics: Any, belief: Gaussian, message: Message) -> Array:
        if dt is not None:
            belief = predict(belief, dynamics.linearize(None, dt))
        return messages.log_overlap(belief, message)

    overlap = product.tracker.each_class(one, track.belief, tail.message)
    if track.classes is not None:
        overlap = logsumexp(track.classes + overlap)
    for probabilities, likelihood in zip(track.marks, tail.marks, strict=True):
        overlap += safe_log(jnp.sum(probabilities * likelihood))
    if tail.identity is not None:
        overlap += log_mask((tail.identity == _ANY_IDENTITY) | (tail.identity == track.identity))
    return overlap
