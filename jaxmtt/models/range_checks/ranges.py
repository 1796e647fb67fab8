"""A fit's home ranges as NumPy arrays, whichever parameters its model is written in."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.compiling.programs import Program
from jaxmtt.gaussian import Gaussian
from jaxmtt.gaussian.matrix import to_array, vector
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.births import HomeRangeBirth
from jaxmtt.models.checks import Draws, spread_out
from jaxmtt.models.clustered_ranges import ScatteredRange
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Mixture
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.model import Model, Params
from jaxmtt.models.sensors.linear import LinearSensor

# Draws come in batches, as many as the checks may need and this many labels allow.
_BATCH, _MOST_BATCHES, _MOST_LABELS = 200, 20, 20_000_000


class Ranges(NamedTuple):
    """Joint posterior draws; every field has a leading axis over them.

    Attributes:
        labels: `[M]` associations.
        weight, variance, rate: `[classes]` each class's share, stationary variance and λ.
        noise_std: the sensor's own.
        total: `[groups]` the number of targets, unseen ones included.
        concentration: of the detection rates, or `None` where they are equal.
        center_mean, center_cov: `[groups, classes, 2]` and `[groups, classes, 2, 2]`, the prior of
            a centre. They are `None` unless there is such a prior, in a plane.
    """

    labels: Any
    weight: Any
    variance: Any
    rate: Any
    noise_std: Any
    total: Any
    concentration: Any
    center_mean: Any = None
    center_cov: Any = None

    def batches(self) -> list[Ranges]:
        """The draws dealt into sets of about 200, each from all over the run."""
        count = max(len(self.labels) // _BATCH, 1)
        return [
            jax.tree.map(lambda x, first=first: x[first::count], self) for first in range(count)
        ]


def draw_ranges(model: Model, data: Detections, draws: Draws) -> Ranges | None:
    """Draws spread over the run, or `None` unless the model is of home ranges without deaths."""
    count = _BATCH * int(np.clip(_MOST_LABELS // (_BATCH * len(data)), 1, _MOST_BATCHES))
    draws = spread_out(draws, count)
    params = {name: draws.posterior[name] for name in model.free}

    def one(params: Params, labels: jax.Array, rng_key: jax.Array, data: Detections) -> Any:
        dynamics, sensor, birth, prior, *_ = model.parts(params)
        if not isinstance(dynamics, Mixture):
            dynamics = Mixture([1.0], np.zeros(1), lambda _, only=dynamics: only)  # type: ignore[misc]
        classes: list[Any] = [
            dynamics.dynamics(jax.tree.map(lambda x, c=c: jnp.asarray(x)[c], dynamics.values))
            for c in range(len(dynamics.weights))
        ]
        if not (
            type(classes[0]) in (OrnsteinUhlenbeck, ScatteredRange)
            and type(sensor) is LinearSensor
            and sensor.matrix is None
            and sensor.offset is None
            and np.ndim(sensor.noise_std) == 0
            and type(prior) is LatentNumber
            and not prior.has_deaths
        ):
            return None
        weight, data = jnp.asarray(dynamics.weights, float), data.on_device()
        member = data.group_index == jnp.arange(data.num_groups)[:, None]
        starts, assigned = labels == jnp.arange(len(data)), labels >= 0
        counts = (jnp.sum(member & mask, axis=1, dtype=jnp.int32) for mask in (starts, assigned))
        centers: Any = ()
        if isinstance(birth, HomeRangeBirth) and data.value.shape[1] == 2:
            firsts = data.take(jnp.argmax(member, axis=1))
            centers = jax.vmap(lambda row: _centers(birth, sensor, classes, row))(firsts)
        return Ranges(
            labels,
            weight / weight.sum(),
            jnp.array([each.stationary_variance for each in classes]),
            jnp.array([each.reversion_rate for each in classes]),
            sensor.noise_std,
            prior.draw_total(rng_key, data, *counts),
            prior.concentration,
            *centers,
        )

    def every(params: Params, labels: jax.Array, data: Detections) -> Ranges | None:
        each: Any = params, labels, jax.random.split(jax.random.key(0), count)
        each = jax.tree.map(lambda x: x.reshape(-1, _BATCH, *x.shape[1:]), each)
        found = jax.lax.map(jax.vmap(lambda x: one(x[0], x[1], x[2], data)), each)
        return jax.tree.map(lambda x: x.reshape(count, *x.shape[2:]), found)

    return jax.device_get(Program(every)(params, draws.associations, data))


def _centers(
    birth: HomeRangeBirth, sensor: LinearSensor, classes: list[Any], detection: Detections
) -> tuple[jax.Array, jax.Array]:
    """Each class's mean and covariance of centres in a detection's group, along the data's axes."""
    mean = vector(detection.of_group(birth.mean, ndim=1))
    located = [
        sensor.locate(Gaussian(mean, birth.center_cov(detection, each)), detection)
        for each in classes
    ]
    means = jnp.stack([to_array(each.mean) for each in located])
    return means, jnp.stack([each.cov.to_array() for each in located])
