"""Smoothed tracks given the associations, as distributions or as draws."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix, predict
from jaxmtt.gaussian.kalman import draw, reverse
from jaxmtt.gaussian.matrix import to_array
from jaxmtt.layout import loops
from jaxmtt.layout.records import select
from jaxmtt.layout.weights import choose
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.track import Track, Tracker


class Stops(NamedTuple):
    """The times at which tracks are wanted, track by track and each in time order.

    A track starts at a detection. Where `is_detected` is false, only the time counts.
    """

    detections: Detections
    is_first: Any
    is_detected: Any


def smooth(parts: Parts, stops: Stops, rng_key: Array | None = None) -> tuple[Any, ...]:
    """At each stop, the coordinates' mean and standard deviation, and any classes' filtered logs.

    With a key, the mean is instead one draw of every whole track, and the deviation is zero.
    """
    stops = stops._replace(detections=stops.detections.on_device())
    tracker = Tracker(parts, stops.detections.take(0))
    size, count = len(tracker.pattern), len(stops.is_first)
    filtered, noise = _filter(tracker, stops), None
    if rng_key is not None:
        state_key, class_key = jax.random.split(rng_key)
        noise = jax.random.normal(state_key, (count, size)), jax.random.uniform(class_key, (count,))

    def step(later: tuple[Gaussian, Any], inputs: Any) -> tuple[Any, tuple[Array, Array]]:
        track, detection, following, is_last, noise = inputs

        def one(
            dynamics: Any, belief: Gaussian, smoothed: Gaussian
        ) -> tuple[Gaussian, Array, Array]:
            transition = dynamics.linearize(belief, track.history.elapsed(following))
            transition = transition.with_noise_times(parts.sensor.motion_factor(following))
            smoothed = predict(smoothed, reverse(belief, transition))
            belief = select(is_last, belief, smoothed.with_pattern(tracker.pattern))
            if noise is not None:
                point = Gaussian(draw(belief, noise[0]), Matrix.diagonal([0.0] * size))
                belief = point.with_pattern(tracker.pattern)
            mean, cov = parts.sensor.locate(belief, detection)
            return belief, to_array(mean), to_array(cov[i, i] for i in range(len(mean)))

        belief, mean, variance = tracker.each_class(one, track.belief, later[0])
        if track.classes is None:
            return (belief, None), (mean, variance)
        weights = jnp.exp(track.classes)
        if noise is not None:
            weights = jax.nn.one_hot(choose(track.classes, noise[1])[0], len(weights))
        weights = jnp.where(is_last, weights, later[1])
        overall = jnp.sum(weights[:, None] * mean, axis=0)
        variance = jnp.sum(weights[:, None] * (variance + (mean - overall) ** 2), axis=0)
        return (belief, weights), (overall, variance)

    last = jax.tree.map(lambda leaf: leaf[-1], filtered)
    following = stops.detections.take(jnp.arange(count) + 1)
    inputs = filtered, stops.detections, following, jnp.append(stops.is_first[1:], True), noise
    _, (mean, variance) = loops.scan(step, (last.belief, last.classes), inputs, reverse=True)
    return mean, jnp.sqrt(jnp.maximum(variance, 0.0)), filtered.classes


def _filter(tracker: Tracker, stops: Stops) -> Track:
    def step(track: Track, stop: Stops) -> tuple[Track, Track]:
        dt = track.history.elapsed(stop.detections)
        factor = tracker.parts.sensor.motion_factor(stop.detections)

        def coast(dynamics: Any, belief: Gaussian) -> Gaussian:
            transition = dynamics.linearize(belief, dt).with_noise_times(factor)
            return predict(belief, transition).with_pattern(tracker.pattern)

        extended, _ = tracker.extend(track, stop.detections)
        coasted = track._replace(
            belief=tracker.each_class(coast, track.belief), history=extended.history
        )
        track = select(stop.is_detected, extended, coasted)
        track = select(stop.is_first, tracker.start(stop.detections, 0)[0], track)
        return track, track

    return loops.scan(step, tracker.start(stops.detections.take(0), 0)[0], stops)[1]
