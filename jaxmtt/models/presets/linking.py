"""The model behind `jaxmtt.link`: for frames of detections of anything, with nothing to set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.association.confidence import Confidence
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.births import FlatBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections, count_sensors
from jaxmtt.models.dynamics.base import Mixture
from jaxmtt.models.dynamics.damped_velocity import DampedVelocity
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.false_tracks import with_false_tracks
from jaxmtt.models.presets.motions import scan_interval, typical_step
from jaxmtt.models.presets.origins import scan_priors
from jaxmtt.models.presets.scales import region, scales
from jaxmtt.models.presets.steadiness import unevenness
from jaxmtt.models.priors import Beta, Gamma, LogNormal, Uniform
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.held import HeldReadings, share_of_copies
from jaxmtt.models.sensors.levels import Levels
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.perspective import Perspective, box_widths
from jaxmtt.models.sensors.wrapped import WrappedSensor

# For each departure from the ordinary level: the prior's median odds of its steps, and the most
# that a step may change a standard deviation by.
_LADDERS = {
    "outlier": ((0.05, 0.01), 10.0),
    "manoeuvre": ((0.1, 0.01), 10.0),
    "rest": ((0.1, 0.03), 20.0),
}
# With levels, the noise is at least this share of a step. Positions that were interpolated would
# otherwise drive it to zero, and make every bend a reason to cut the track.
_LEAST_NOISE = 0.01
# A larger share of exact copies gets a level of its own.
_MOST_COPIES = 0.005
# So many detections, this evenly moving, are not worth the cost of the robust parts.
_MANY, _MOST_UNEVENNESS = 30_000, 1.15
_LONE_MARGIN = 100.0  # Steps.
_MAX_GAPS = {"plain": 10, "robust": 30, "boxes": 60}
# So many short gaps each have their own chance, as when a still target reports less often.
_GAPS_LEARNED = 3
# A confidence tells false tracks from targets, so that they need not be as brief.
_MOST_FALSE_SURVIVAL = 0.9
_DIMENSIONS = {
    "noise_std": (1.0, 0.0),
    "velocity_std": (1.0, -1.0),
    "persistence": (0.0, 1.0),
    "diffusion": (1.0, -0.5),
}


def linking(
    data: Detections,
    *,
    robust: bool | None = None,
    classes: int = 1,
    boxes: bool | None = None,
    max_gap: int | None = None,
    periods: Sequence[float] | None = None,
    **priors: Any,
) -> Model:
    """Targets of any kind in frames, with weak priors scaled from the data.

    The detector's confidence is used where `data` have one.

    Args:
        data: the detections.
        robust: allow for outliers, manoeuvres, rests, held readings, long gaps and false tracks.
            By default it is on, except for 30,000 or more points that move evenly.
        classes: the number of kinds of target, each with its own motion for life.
        boxes: the coordinates are a box's centre, width and height. Each has its own noise and
            motion, in proportion to the height. By default, as the file was read.
        max_gap: a target dies when missed in this many scans in a row. By default 60 for
            boxes, 30 if robust, and otherwise 10.
        periods: for each coordinate, its period if it is an angle and otherwise 0.
        **priors: a `Prior` or a fixed value for any parameter.

    Returns:
        The model.
    """
    size, interval = scales(data), scan_interval(data)
    values, num_axes = np.asarray(data.value), len(size.mean)
    boxes = getattr(data.source, "is_boxes", False) if boxes is None else boxes
    _check(data, classes, boxes, periods)
    has_confidence = data.confidence is not None and not np.isnan(data.confidence).all()
    if robust is None:
        is_plain = len(data) >= _MANY and not boxes and not has_confidence
        robust = not (is_plain and unevenness(data) < _MOST_UNEVENNESS)
    if max_gap is None:
        max_gap = _MAX_GAPS["boxes" if boxes else "robust" if robust else "plain"]
    step = np.maximum(typical_step(data, values, np.sqrt(np.diag(size.cov))), 3 * size.noise_floor)
    step = step if boxes else float(np.mean(step))
    floor = np.maximum(size.noise_floor, robust * _LEAST_NOISE * step)
    height = float(np.median(values[:, -1] + np.asarray(data.origin)[:, -1]))
    low, high = region(data, size)
    if len(np.unique(data.time)) > 0.99 * len(data):  # A lone path does not show the field's size.
        low, high = low - _LONE_MARGIN * step, high + _LONE_MARGIN * step
    widths = box_widths(data) if boxes else (high - low).tolist()
    rates = scan_priors(data, occlusions=True)
    if robust:
        rates["redetection_probability"] = Beta(np.ones(_GAPS_LEARNED), np.full(_GAPS_LEARNED, 2.0))
        rates["redetection_decay"] = Gamma(2, scale=0.25)
    defaults = _motion_priors(step, interval, classes, robust) | rates
    defaults |= _level_priors() if robust else {}
    if has_copies := robust and data.observed is None and share_of_copies(data) > _MOST_COPIES:
        defaults["held_odds"] = LogNormal(0.1, 1.5)
    extent = size.high - size.low
    resolution = max(12**0.5 * size.noise_floor, np.finfo(np.float32).eps * extent.max())
    num_sensors = count_sensors(data)
    bins = Confidence.bins(data.confidence) if has_confidence else None
    if bins is not None:
        # False detections must be the less confident, or any brief track could pass for false.
        defaults["confidence_threshold"] = Uniform(0.0, 0.5)
        defaults["confidence_slope"] = Uniform(5.0, 15.0)
        defaults["confidence_memory"] = LogNormal(5.0, 1.0)

    def motion(values: Any) -> DampedVelocity:
        return DampedVelocity(values[0], values[1], values[2], num_axes)

    def of_classes(params: Params) -> tuple[Any, ...]:
        """One number serves every class."""
        values = (params[name] for name in ("velocity_std", "persistence", "diffusion"))
        return tuple(x if classes == 1 or jnp.ndim(x) else jnp.full(classes, x) for x in values)

    def build(params: Params) -> Parts:
        values = of_classes(params)
        dynamics: Any = motion(values)
        if classes > 1:
            dynamics = Mixture(jnp.append(1.0, params["class_odds"]), values, motion)
        noise = jnp.hypot(params["noise_std"], floor)
        sensor: Any = WrappedSensor(noise, periods) if any(periods or ()) else LinearSensor(noise)
        sensor = Perspective(sensor, height) if boxes else sensor
        sensor = _with_levels(sensor, params) if robust else sensor
        if has_copies:
            sensor = HeldReadings(sensor, extent.tolist(), resolution, num_sensors)
        birth = FlatBirth(widths, params.get("birth_speed", 1.0), sensor.motion_factor)
        confidence = None
        if bins is not None:
            learned = (params[f"confidence_{name}"] for name in ("threshold", "slope", "memory"))
            confidence = Confidence(*bins, *learned)
        prior = Scans(**{k: params[k] for k in rates}, max_gap=max_gap, confidence=confidence)
        return Parts(dynamics, sensor, birth, prior, UniformClutter(low, high))

    def derived(params: Params) -> Params:
        """The root mean square of a step along the first axis, for each class."""
        speed, time, diffusion = of_classes(params)
        speed, diffusion = (jnp.reshape(x, (classes, -1))[:, 0] for x in (speed, diffusion))
        F, Q = DampedVelocity(1.0, time, 0.0, 1).transition(jnp.asarray(interval))
        variance = speed**2 * (F[0, 1] ** 2 + Q[0, 0]) + diffusion**2 * interval
        return {"motion_scale": jnp.sqrt(variance)}

    dimensions = _DIMENSIONS | ({"motion_scale": (1.0, 0.0)} if classes > 1 else {})
    model = Model(defaults, build, dimensions, derived=derived if classes > 1 else None)
    if robust:
        model = with_false_tracks(model, data, None if bins is None else _MOST_FALSE_SURVIVAL)
    return model.with_priors(**priors)


def _check(data: Detections, classes: int, boxes: bool, periods: Sequence[float] | None) -> None:
    size = data.value.shape[1]
    if classes < 1:
        raise InputError(f"classes must be at least 1, not {classes}")
    if periods is not None and (len(periods) != size or min(periods) < 0):
        raise InputError(f"periods needs a period, or 0, for each of the {size} coordinates")
    if boxes and (size != 4 or data.observed is not None or any(periods or ())):
        raise InputError("boxes need four coordinates: the centre's x and y, width and height")
    if boxes and (flat := np.sum(np.asarray(data.value + data.origin)[:, 3] <= 0)):
        raise InputError(f"boxes need a positive height, which {flat} of these lack")


def _motion_priors(step: Any, interval: float, classes: int, robust: bool) -> dict[str, Any]:
    """A Gamma prior vanishes at zero, which keeps a needless noise from drifting down forever."""
    ladder: Any = 1.0 if classes == 1 else np.geomspace(0.3, 1.5, classes)
    steps = np.multiply.outer(ladder, step)
    priors = {
        "noise_std": Gamma(2, scale=step / 4),
        "velocity_std": LogNormal(steps / interval, 1.5),
        "persistence": LogNormal(10 * interval + 0 * ladder, 1.5),
        "diffusion": Gamma(2, scale=steps / 4 / interval**0.5),
    }
    if robust:  # Levels that have once fitted a large diffusion take very long to give it up.
        priors["diffusion"] = LogNormal(steps / 6 / interval**0.5, 1.5)
    return priors | ({"class_odds": LogNormal(np.ones(classes - 1), 1.5)} if classes > 1 else {})


def _level_priors() -> dict[str, Any]:
    priors: dict[str, Any] = {"level_repeat": Beta(1, 1), "birth_speed": LogNormal(1.0, 1.0)}
    for name, (odds, most) in _LADDERS.items():
        priors[f"{name}_odds"] = LogNormal(np.array(odds), 1.5)
        priors[f"{name}_factor"] = Uniform(2.0, most)
    return priors


def _with_levels(sensor: Sensor, params: Params) -> Levels:
    weights, noise, motion = [jnp.ones(1)], [jnp.ones(1)], [jnp.ones(1)]
    for name in _LADDERS:
        odds = jnp.atleast_1d(params[f"{name}_odds"])
        powers = np.arange(1, len(odds) + 1) * (-2.0 if name == "rest" else 2.0)
        factors = params[f"{name}_factor"] ** powers
        weights.append(odds)
        noise.append(factors if name == "outlier" else jnp.ones_like(odds))
        motion.append(jnp.ones_like(odds) if name == "outlier" else factors)
    if "held_odds" in params:
        for pieces, value in (weights, params["held_odds"]), (noise, 1.0), (motion, 1.0):
            pieces.append(jnp.atleast_1d(value))
    whole: Any = [jnp.concatenate(pieces) for pieces in (weights, noise, motion)]
    return Levels(sensor, whole[0], whole[1], whole[2], params["level_repeat"])
