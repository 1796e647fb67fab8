"""Targets in the plane, seen by radars or by sensors that give only a bearing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.births import GaussianBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.polar_birth import PolarBirth
from jaxmtt.models.presets.motions import Motion, MotionName, scan_interval, typical_step
from jaxmtt.models.presets.origins import AssociationName, origins
from jaxmtt.models.presets.scales import Scales, scales
from jaxmtt.models.priors import LogNormal
from jaxmtt.models.sensors.polar import Bearing, RangeBearing

Rows = Sequence[Sequence[float]]


def radar(
    data: Detections,
    *,
    sensors: Rows | None = None,
    path: Rows | None = None,
    degrees: bool = True,
    motion: MotionName = "constant_velocity",
    association: AssociationName = "scans",
    num_targets: int | None = None,
    occlusions: bool = False,
    max_gap: int | None = None,
    method: Literal["converted", "ekf", "ukf"] = "converted",
    **priors: Any,
) -> Model:
    """Like `tracking`, for detections whose coordinates are a range and then a bearing.

    Args:
        data: the detections, from which the default priors are scaled.
        sensors: an `[x, y]` row for each sensor. By default there is one, at the origin.
        path: instead, `[time, x, y]` rows between which one sensor moves in straight lines.
        degrees: false for bearings in radians.
        motion, association, num_targets, occlusions, max_gap: as for `tracking`.
        method: see `RangeBearing`. Only "converted" suits the collapsed sampler.
        **priors: a `Prior` or a fixed value for any parameter.

    Returns:
        A model for `jaxmtt.sample` or a kernel.
    """
    size, period = _measure(data, "a range and a bearing", 2, degrees)
    position = _position(data, sensors, path)
    places, directions = _rays(data, position, period)
    ranges = np.asarray(data.value + data.origin)[:, 0]
    points = places + ranges[:, None] * directions
    reach = float(np.sqrt(np.mean(ranges**2))) or 1.0
    std = np.full(2, max(np.sqrt(np.var(points, axis=0).mean()), reach / 100))
    step = float(np.mean(typical_step(data, points, std)))
    turns = "ekf" if method == "converted" else method
    moves = Motion(motion, points.mean(axis=0), std, step, scan_interval(data), turns)
    noise = {"range_std": step / 2, "bearing_std": step / 2 / reach * period / (2 * math.pi)}
    options = {"num_targets": num_targets, "occlusions": occlusions, "max_gap": max_gap}
    sensor = RangeBearing(None, position, period, method)
    return _model(data, size, sensor, noise, moves, association, options, priors)


def bearings(
    data: Detections,
    *,
    max_range: float,
    sensors: Rows | None = None,
    path: Rows | None = None,
    degrees: bool = True,
    motion: MotionName = "constant_velocity",
    association: AssociationName = "scans",
    num_targets: int | None = None,
    occlusions: bool = False,
    max_gap: int | None = None,
    method: Literal["ekf", "ukf"] = "ukf",
    **priors: Any,
) -> Model:
    """Like `radar`, for bearings alone.

    Ranges can be learned only from several sensors or one that turns.

    Args:
        data: the detections, from which the default priors are scaled.
        max_range: roughly how far from the sensors a target can be. Bearings hold no length, so
            this gives the scene's scale.
        sensors, path, degrees: as for `radar`.
        motion, association, num_targets, occlusions, max_gap: as for `tracking`.
        method: the filter that linearises the sensor.
        **priors: a `Prior` or a fixed value for any parameter.

    Returns:
        A model for `jaxmtt.sample` or a kernel.
    """
    if not max_range > 0:
        raise InputError(f"max_range must be positive, not {max_range}")
    size, period = _measure(data, "a bearing", 1, degrees)
    position = _position(data, sensors, path)
    places, directions = _rays(data, position, period)
    center, std = np.mean(places + max_range / 2 * directions, axis=0), np.full(2, max_range / 2)
    moves = Motion(motion, center, std, max_range / 200, scan_interval(data), method)
    options = {"num_targets": num_targets, "occlusions": occlusions, "max_gap": max_gap}
    sensor, noise = Bearing(None, position, period, method), {"bearing_std": period / 360}
    return _model(data, size, sensor, noise, moves, association, options, priors)


def _model(
    data: Detections,
    size: Scales,
    sensor: Bearing,
    noise: Mapping[str, float],
    moves: Motion,
    association: AssociationName,
    options: Mapping[str, Any],
    priors: Mapping[str, Any],
) -> Model:
    """`sensor` lacks its noise, whose parameters have the prior medians `noise`."""
    sources = origins(data, association, moves.interval, priors, **options)
    birth = GaussianBirth if sensor.is_linear else PolarBirth

    def build(params: Params) -> Parts:
        noise_std = jnp.stack(jnp.broadcast_arrays(*(params[name] for name in noise)), axis=-1)
        noise_std = jnp.maximum(noise_std, size.noise_floor)
        return Parts(
            moves.dynamics(params),
            type(sensor)(noise_std, sensor.position, sensor.period, sensor.method),
            birth(*moves.birth(params)),
            sources.build(params),
            UniformClutter(size.low, size.high),
        )

    defaults = {name: LogNormal(median, 1.5) for name, median in noise.items()}
    dimensions = {**moves.dimensions, **sources.dimensions}
    if "range_std" in noise:
        dimensions["range_std"] = (1, 0)
    floors = dict.fromkeys(noise, size.noise_floor)
    model = Model(defaults | moves.priors | sources.priors, build, dimensions, noise_floors=floors)
    return model.with_priors(**priors)


def _measure(data: Detections, what: str, count: int, degrees: bool) -> tuple[Scales, float]:
    """The data's scales and the period of a bearing."""
    size, period = scales(data), 360.0 if degrees else 2 * math.pi
    if len(size.mean) != count:
        raise InputError(f"each detection must be {what}, not {len(size.mean)} coordinates")
    if size.high[-1] - size.low[-1] > 2 * period:
        raise InputError("the bearings span over two turns; check degrees and the columns' order")
    return size, period


def _position(data: Detections, sensors: Rows | None, path: Rows | None) -> Any:
    if path is None:
        places = _table([[0, 0]] if sensors is None else sensors, "sensors", "x", "y")
        if len(places) > 1 and data.sensor is None:
            raise InputError("there are several sensors; name their column with --sensor")
        if data.sensor is not None and (count := np.max(data.sensor) + 1) > len(places):
            raise InputError(f"the data have {count} sensors; give each a position in sensors")
        return places
    times, *columns = _table(path, "path", "time", "x", "y").T
    if sensors is not None or (data.sensor is not None and np.max(data.sensor) > 0):
        raise InputError("a path is for one sensor; give sensors for several fixed ones")
    if np.any(np.diff(times) <= 0) or np.min(data.time) < times[0] or np.max(data.time) > times[-1]:
        raise InputError("the times of path must increase, and span those of the detections")
    start = float(np.float32(times[0]))

    def position(detection: Detections) -> jax.Array:
        time = detection.time - start + detection.time_residual
        return jnp.stack([jnp.interp(time, times - start, column) for column in columns])

    return position


def _table(rows: Rows, name: str, *columns: str) -> np.ndarray:
    if not len(rows) or any(np.shape(row) != (len(columns),) for row in rows):
        raise InputError(f"{name} must be a list of [{', '.join(columns)}] rows")
    return np.array(rows, float)


def _rays(data: Detections, position: Any, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the sensor was for each detection, and which way it looked."""
    places, directions = jax.vmap(Bearing(None, position, period).ray)(data.on_device())
    return np.asarray(places, float), np.asarray(directions, float)
