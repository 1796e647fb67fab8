"""A birth density for sensors that measure bearings."""

from __future__ import annotations

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, Observation, Transition, predict, update
from jaxmtt.gaussian.matrix import solve, subtract
from jaxmtt.layout.records import select
from jaxmtt.models.births import GaussianBirth
from jaxmtt.models.detections import Detections
from jaxmtt.models.sensors.base import Sensor, noise_covariance
from jaxmtt.models.sensors.nonlinear import leading
from jaxmtt.models.sensors.polar import Bearing, RangeBearing

_NODES = (np.arange(48) + 0.5) / 48
_REACH = 5.0  # Standard deviations along a ray that the quadrature covers.


class PolarBirth(GaussianBirth):
    """N(`mean`, `cov`) under a `Bearing` or a `RangeBearing` sensor.

    A birth density is too wide to linearise such a sensor about. A track starts instead at the
    detection's own position or, without a range, from the birth density's moments along the ray.
    """

    def start(self, detection: Detections, dynamics: Any, sensor: Sensor) -> tuple[Gaussian, Array]:
        if not isinstance(sensor, Bearing):
            raise InputError("a PolarBirth needs a Bearing or a RangeBearing sensor")
        belief = self.belief(detection, dynamics)
        if not isinstance(sensor, RangeBearing):
            return _along_ray(belief, detection, sensor)
        whole = update(belief, sensor.at_detection(len(belief.mean), detection))
        if detection.observed is None:
            return whole
        ray, ring = _along_ray(belief, detection, sensor), _on_ring(belief, detection, sensor)
        dense = np.ones(belief.cov.shape, bool)
        whole, ray, ring = ((b.with_pattern(dense), weight) for b, weight in (whole, ray, ring))
        return select(detection.observed[1], select(detection.observed[0], whole, ray), ring)


def _along_ray(belief: Gaussian, detection: Detections, sensor: Bearing) -> tuple[Gaussian, Array]:
    """Given the bearing alone, whose density is ∫ r N(place + r direction) dr per radian."""
    place, direction = sensor.ray(detection)
    mean, cov = leading(belief, 2)
    pull = jnp.stack(solve(cov, Matrix([[d] for d in direction])).T.rows[0])
    std = jnp.sum(pull * direction) ** -0.5
    peak = jnp.sum(pull * (jnp.asarray(mean) - place)) * std**2
    low, high = jnp.maximum(peak - _REACH * std, 0.0), jnp.maximum(peak, 0.0) + _REACH * std
    ranges, radians = low + (high - low) * _NODES, 2 * math.pi / sensor.period
    areas = ranges * (high - low) / len(_NODES) * radians
    variance = noise_covariance(sensor.noise_std, detection)[-1, -1] * radians**2
    across = jnp.stack([-direction[1], direction[0]])
    points, blur = (
        place + ranges[:, None] * direction,
        ranges[:, None] * across * jnp.sqrt(variance),
    )
    return _match(belief, points, blur, areas)


def _on_ring(belief: Gaussian, detection: Detections, sensor: Bearing) -> tuple[Gaussian, Array]:
    """Given the range alone."""
    std = jnp.sqrt(noise_covariance(sensor.noise_std, detection)[0, 0])
    radius, angles = jnp.hypot((detection.value + detection.origin)[0], std), 2 * math.pi * _NODES
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    points = sensor.ray(detection)[0] + radius * directions
    return _match(belief, points, std * directions, radius * 2 * math.pi / len(_NODES))


def _match(belief: Gaussian, points: Array, blur: Array, areas: Array) -> tuple[Gaussian, Array]:
    """`belief` with its position confined to `points`, each spread by ± `blur`, and their mass."""
    H, exact = Matrix(np.eye(2, len(belief.mean))), Matrix.diagonal([0, 0])
    plane, identity = leading(belief, 2), Matrix.identity(2)
    log_masses = jax.vmap(lambda p: update(plane, Observation(tuple(p), identity, exact))[1])(
        points
    )
    log_masses += jnp.log(areas)
    weights = jax.nn.softmax(log_masses)[:, None]
    mean = jnp.sum(weights * points, axis=0)
    cov = sum(jnp.sum((weights * d)[:, None] * d[..., None], axis=0) for d in (points - mean, blur))
    position = Gaussian(tuple(mean), Matrix(cov, symmetric=True))
    gain = solve(plane.cov, H @ belief.cov).T
    rest = (Matrix.identity(len(belief.mean)) - gain @ H).transform(belief.cov)
    given_position = Transition(
        gain, rest, tuple(map(subtract, belief.mean, gain.apply(plane.mean)))
    )
    return predict(position, given_position), jax.nn.logsumexp(log_masses)
