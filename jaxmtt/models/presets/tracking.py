"""Targets that come and go in clutter, seen by a sensor that reports their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.births import GaussianBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.correlated_noise import with_lasting_error
from jaxmtt.models.presets.motions import Motion, MotionName, scan_interval, typical_step
from jaxmtt.models.presets.origins import AssociationName, origins
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import Beta, LogNormal
from jaxmtt.models.sensors.covered import CoveredSensor
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.wrapped import WrappedSensor


def tracking(
    data: Detections,
    *,
    motion: MotionName = "constant_velocity",
    association: AssociationName = "scans",
    num_targets: int | None = None,
    occlusions: bool = False,
    max_gap: int | None = None,
    boxes: bool = False,
    per_axis: bool = False,
    correlated_noise: bool = False,
    persistent_clutter: bool = False,
    periods: Sequence[float] | None = None,
    method: Literal["ekf", "ukf"] = "ekf",
    **priors: Any,
) -> Model:
    """A tracker with nothing to tune: every parameter has a weak prior scaled from the data.

    Args:
        data: the detections, from which the default priors are scaled.
        motion: "random_walk", "constant_velocity", "constant_acceleration" or "coordinated_turn".
        association: "scans" (Poisson births and clutter, misses and deaths), "fixed_number" (with
            `num_targets`), "latent_number", "timeout" or "gamma_lifetime".
        num_targets: the known count, for "fixed_number".
        occlusions: misses come in runs, by a `redetection_probability` of their own.
        max_gap: a target dies when missed in this many scans in a row; 10 by default.
        boxes: the coordinates are a box's centre, width and height. Targets are then missed and
            misplaced where other boxes cover them, and come and go at the image's edges.
        per_axis: each coordinate has its own noise and motion parameters, as boxes need.
        correlated_noise: a `lasting_share` of the noise variance persists for a `lasting_time`.
        persistent_clutter: false detections can form tracks, to be found and held as clutter.
        periods: for each coordinate, its period if it is an angle and otherwise 0.
        method: the filter for a coordinated turn.
        **priors: a `Prior` or a fixed value for any parameter.

    Returns:
        A model for `jaxmtt.sample` or a kernel.
    """
    size, interval = scales(data), scan_interval(data)
    std = np.sqrt(np.diag(size.cov))
    if periods is not None and (len(periods) != len(std) or min(periods) < 0):
        raise InputError(f"periods needs a period, or 0, for each of the {len(std)} coordinates")
    wraps = periods is not None and any(periods)
    if correlated_noise and (wraps or motion == "coordinated_turn"):
        raise InputError("correlated_noise cannot be combined with periods or a coordinated turn")
    if boxes and (wraps or motion == "coordinated_turn"):
        raise InputError("boxes cannot be combined with periods or a coordinated turn")
    step = np.maximum(typical_step(data, np.asarray(data.value), std), 3 * size.noise_floor)
    step = step if per_axis else float(np.mean(step))
    moves = Motion(motion, size.mean, std, step, interval, method)
    options: Any = {"num_targets": num_targets, "occlusions": occlusions, "max_gap": max_gap}
    sources = origins(data, association, interval, priors, boxes=boxes, **options)

    def build(params: Params) -> Parts:
        dynamics, birth = moves.dynamics(params), GaussianBirth(*moves.birth(params))
        noise, share = params["noise_std"], params.get("lasting_share", 0.0)
        white = jnp.maximum(noise * (1 - share) ** 0.5, size.noise_floor)
        sensor: Any = WrappedSensor(white, periods) if wraps else LinearSensor(white)
        if correlated_noise:
            lasting = jnp.broadcast_to(noise * share**0.5, std.shape)
            time = params["lasting_time"]
            dynamics, sensor, birth = with_lasting_error(dynamics, birth, white, lasting, time)
        prior = sources.build(params)
        if isinstance(prior, Boxes):
            sensor = CoveredSensor(sensor, prior.view, params["occlusion_noise"])
        return Parts(dynamics, sensor, birth, prior, UniformClutter(size.low, size.high))

    defaults = {"noise_std": LogNormal(step / 2, 1.5), **moves.priors, **sources.priors}
    dimensions = {"noise_std": (1, 0), **moves.dimensions, **sources.dimensions}
    if correlated_noise:
        defaults |= {"lasting_share": Beta(2, 2), "lasting_time": LogNormal(5 * interval, 1.0)}
        dimensions["lasting_time"] = (0, 1)
    if boxes:
        defaults["occlusion_noise"] = LogNormal(1.0, 1.0)
    floors = {"noise_std": size.noise_floor}
    model = Model(
        defaults, build, dimensions, persistent_clutter=persistent_clutter, noise_floors=floors
    )
    return model.with_priors(**priors)
