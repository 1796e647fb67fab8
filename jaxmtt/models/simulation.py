"""Detections drawn from a model.

The associations come first, from the association prior, on the host: they decide how many
detections there are. Everything else is drawn given them, by a pure function.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxmtt.compiling.keys import as_key
from jaxmtt.errors import InputError
from jaxmtt.gaussian import Gaussian, Matrix, predict
from jaxmtt.gaussian.kalman import draw
from jaxmtt.gaussian.matrix import to_array
from jaxmtt.layout.records import read, write
from jaxmtt.models.births import FlatBirth
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Dynamics, Mixture
from jaxmtt.models.latents import with_latents
from jaxmtt.models.marks import Mark
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.sensors.levels import LEVEL, Levels


class Truth(NamedTuple):
    """Where the targets were, in order of time.

    There is a row for each detection of a target. Under `Scans` there is also one for each miss
    between two of its detections, and there `detection`, an index into the data, is -1. `position`
    is in the coordinates that the sensor reports tracks in, with the data's origin added back.
    """

    time: np.ndarray
    target: np.ndarray
    state: np.ndarray
    position: np.ndarray
    detection: np.ndarray


class Simulation(NamedTuple):
    """`associations` numbers targets from 0 in order of first detection; clutter is -1."""

    data: Detections
    associations: np.ndarray
    truth: Truth


class Drawn(NamedTuple):
    """New detections, with each one's true `state` and `position`. Those of clutter are zero."""

    data: Detections
    state: Array
    position: Array


def simulate(
    rng_key: Array | int,
    model: Model,
    params: Mapping[str, Any],
    times: ArrayLike,
    *,
    sensor: ArrayLike | None = None,
    num_coords: int = 2,
    like: Detections | None = None,
) -> Simulation:
    """Draw a data set from `model`.

    Args:
        rng_key: a JAX key or an integer seed.
        model, params: the model, and a value for each of its free parameters.
        times: sorted. Under `Scans`, the time of each scan; otherwise, of each detection.
        sensor: the sensor that looks at each of those times, if there are several.
        num_coords: the number of coordinates in a detection.
        like: the data that a preset was built from. It sets `num_coords` and the origin.

    Returns:
        The detections as `data`, their true `associations`, and the targets' paths as `truth`.
    """
    times = np.asarray(times, np.float64)
    if times.ndim != 1 or not times.size or not np.all(np.diff(times, prepend=times[0]) >= 0):
        raise InputError("times must be a sorted list of one or more finite numbers")
    if sensor is not None and np.shape(sensor) != times.shape:
        raise InputError(f"sensor needs one entry for each of the {len(times)} times")
    host_key, value_key = jax.random.split(as_key(rng_key))
    rng = np.random.default_rng(np.asarray(jax.random.bits(host_key, (4,), jnp.uint32)))
    parts = model.parts(params)
    index, labels = parts.association.simulate(rng, times)
    if not len(index):
        raise InputError("nothing was detected in the simulation; give more times or higher rates")
    if parts.links:
        raise InputError(
            "a model with link factors, such as the preset diffusion, cannot be simulated"
        )
    is_scans, targets = parts.association.has_scans, number_by_appearance(labels)
    num_targets = (
        targets.max() + 1
    )  # False tracks move as targets do, under the labels after theirs.
    labels = np.where(labels < -1, num_targets + number_by_appearance(-2 - labels), targets)
    index, labels, seen = _add_misses(index, labels) if is_scans else (index, labels, index >= 0)
    origin = np.zeros(num_coords) if like is None else np.asarray(like.origin[0], np.float64)

    def detections(rows: Any, value: np.ndarray, marks: Any = None) -> Detections:
        at = index[rows]
        data = Detections.from_arrays(
            times[at],
            value[rows],
            scan=at if is_scans else None,
            num_scans=len(times) if is_scans else None,
            sensor=None if sensor is None else np.asarray(sensor)[at],
            marks=None if marks is None else marks[rows],
            center=False,
        )
        return data.replace(origin=data.origin + origin)

    blank = detections(slice(None), np.zeros((len(index), len(origin))))
    if isinstance(parts.sensor, Levels):
        blank = blank.replace(latents={LEVEL: _draw_levels(rng, parts.sensor, labels, seen)})
    if isinstance(parts.birth, FlatBirth) and parts.clutter is not None:
        keys = jax.random.split(jax.random.fold_in(host_key, 0), len(blank))
        blank = blank.replace(value=jax.vmap(parts.clutter.draw)(keys, blank.on_device()))
        parts = parts._replace(birth=dataclasses.replace(parts.birth, widths=[0.0] * len(origin)))
    drawn = jax.jit(lambda *args: draw_detections(value_key, parts, *args))(blank, labels)
    labels = np.where(labels < num_targets, labels, -1)
    (data, state, position), real = jax.tree.map(np.asarray, drawn), labels >= 0
    if not np.isfinite(data.value).all():
        raise InputError("the model gives detections that are not finite; check the parameters")
    position = position + (origin if parts.sensor.coordinate_names() is None else 0.0)
    rows = np.where(seen, np.cumsum(seen) - 1, -1)
    truth = Truth(*(column[real] for column in (times[index], labels, state, position, rows)))
    return Simulation(detections(seen, data.value, data.marks), labels[seen], truth)


def draw_detections(rng_key: Array, parts: Parts, data: Detections, associations: Array) -> Drawn:
    """Redraw the values and marks of `data`, given the associations.

    Times, sensors, known errors and what is missing stay as they are. Latent variables that `data`
    lacks are drawn from their priors. Fit for `jit` and `vmap`.

    Args:
        rng_key: a JAX key.
        parts: the model's parts at some parameters.
        data: the detections to redraw.
        associations: `[M]` labels below `len(data)`, and -1 for clutter.

    Returns:
        The new `data`, with each detection's true `state` and `position`.
    """
    data, associations = data.on_device(), jnp.asarray(associations)
    size = len(data)
    is_target = (associations >= 0) & data.is_valid
    labels = jnp.where(is_target, associations, size)  # Clutter moves a target that nobody reads.
    class_key, motion_key, noise_key, clutter_key, mark_key = jax.random.split(rng_key, 5)
    if parts.latent_priors():
        is_given = data.latents is not None
        data = with_latents(jax.random.fold_in(mark_key, len(parts.marks)), parts, data)
        if not is_given and parts.sensor.remember(data.take(0)) is not None:
            raise InputError("levels that repeat along a track cannot be drawn; give data.latents")
    classes = None
    if isinstance(parts.dynamics, Mixture):
        classes = _draw_categories(class_key, parts.dynamics.weights, size + 1)[labels]

    state = _draw_states(motion_key, parts, data, labels, classes)
    normals = jax.random.normal(noise_key, data.value.shape)
    value = jax.vmap(lambda x, *rest: parts.sensor.draw(tuple(x), *rest))(state, data, normals)
    position = jax.vmap(lambda x, row: to_array(parts.sensor.locate(_at(x), row).mean))(state, data)
    if parts.clutter is not None and parts.association.has_clutter:
        clutter = jax.vmap(parts.clutter.draw)(jax.random.split(clutter_key, size), data)
        value = jnp.where(is_target[:, None], value, clutter)
    value = value if data.observed is None else jnp.where(data.observed, value, 0.0)

    marks = data.marks
    if parts.marks:
        pairs = zip(jax.random.split(mark_key, len(parts.marks)), parts.marks, strict=True)
        marks = jnp.stack([_draw_mark(key, mark, labels) for key, mark in pairs], axis=1)
        marks = marks if data.marks is None else jnp.where(data.marks < 0, -1, marks)
    state, position = (jnp.where(is_target[:, None], x, 0.0) for x in (state, position))
    return Drawn(data.replace(value=value, marks=marks), state, position)


def number_by_appearance(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 in order of first appearance. Negative ones become -1."""
    numbers: dict[int, int] = {}
    return np.array([-1 if k < 0 else numbers.setdefault(k, len(numbers)) for k in labels.tolist()])


def _draw_levels(
    rng: np.random.Generator, sensor: Levels, labels: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """From the last row back, so that a miss has the level of the link that it lies in."""
    weights = np.asarray(sensor.weights, float)
    levels = rng.choice(len(weights), len(labels), p=weights / weights.sum()).astype(np.int32)
    repeats, later = rng.random(len(labels)) < float(sensor.repeat_probability), {}  # type: ignore[var-annotated]
    for row in np.flatnonzero(labels >= 0)[::-1]:
        if labels[row] in later and (repeats[row] or not seen[row]):
            levels[row] = later[labels[row]]
        later[labels[row]] = levels[row]
    return levels


def _draw_states(
    rng_key: Array, parts: Parts, data: Detections, labels: Array, classes: Array | None
) -> Array:
    """Each row's state: born at its label's first row, and moved on from its previous row after."""

    def dynamics_of(kind: Any) -> Dynamics:
        if not isinstance(mixture := parts.dynamics, Mixture):
            return mixture
        return mixture.dynamics(jax.tree.map(lambda v: jnp.asarray(v)[kind], mixture.values))

    def step(carry: tuple[Array, Array], inputs: Any) -> tuple[tuple[Array, Array], Array]:
        (states, last_rows), (row, detection, label, kind, normal) = carry, inputs
        dynamics, previous = dynamics_of(kind), data.take(read(last_rows, label))
        gap = (detection.time - previous.time) + (detection.time_residual - previous.time_residual)
        point = _at(read(states, label, axis=0))
        step = dynamics.linearize(point, jnp.maximum(gap, 0.0))
        step = step.with_noise_times(parts.sensor.motion_factor(detection))
        moved = draw(predict(point, step), normal)
        born = draw(parts.birth.belief(detection, dynamics), normal)
        state = jnp.where(read(last_rows, label) < 0, to_array(born), to_array(moved))
        return (write(states, label, state, axis=0), write(last_rows, label, row)), state

    size, state_size = len(data), len(parts.birth.belief(data.take(0), dynamics_of(0)).mean)
    start = jnp.zeros((size + 1, state_size)), jnp.full(size + 1, -1)
    normals = jax.random.normal(rng_key, (size, state_size))
    return jax.lax.scan(step, start, (jnp.arange(size), data, labels, classes, normals))[1]


def _at(state: Array) -> Gaussian:
    return Gaussian(tuple(state), Matrix.diagonal([0.0] * len(state)))


def _draw_categories(rng_key: Array, weights: Any, size: int) -> Array:
    log_weights = jnp.log(jnp.asarray(weights, float))
    return jax.random.categorical(rng_key, log_weights, shape=(size,)).astype(jnp.int32)


def _draw_mark(rng_key: Array, mark: Mark, labels: Array) -> Array:
    true_key, fresh_key, error_key = jax.random.split(rng_key, 3)
    size = len(labels)
    is_fresh = (labels == size) | (jax.random.uniform(error_key, (size,)) < mark.error_rate)
    true = _draw_categories(true_key, mark.prevalence, size + 1)[labels]
    return jnp.where(is_fresh, _draw_categories(fresh_key, mark.prevalence, size), true)


def _add_misses(scans: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Scans and labels with a row for each miss within a track, and which rows are detections."""
    rows: list[tuple[int, int, int]] = []
    last: dict[int, int] = {}
    for scan, label in zip(scans.tolist(), labels.tolist(), strict=True):
        if label >= 0:
            rows += [(missed, label, 0) for missed in range(last.get(label, scan) + 1, scan)]
            last[label] = scan
        rows.append((scan, label, 1))
    scans, labels, seen = np.array(sorted(rows, key=lambda row: row[0])).T
    return scans, labels, seen.astype(bool)
