"""Targets that come and go in clutter, seen by a sensor that reports their coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.births import GaussianBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.motions import Motion, MotionName, scan_interval, typical_step
from jaxmtt.models.presets.origins import AssociationName, origins
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import LogNormal
from jaxmtt.models.sensors.base import Sensor
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.nonlinear import NonlinearSensor


def tracking(
    data: Detections,
    *,
    motion: MotionName = "constant_velocity",
    association: AssociationName = "scans",
    num_targets: int | None = None,
    occlusions: bool = False,
    max_gap: int | None = None,
    per_axis: bool = False,
    periods: Sequence[float] | None = None,
    method: Literal["ekf", "ukf"] = "ekf",
    **priors: Any,
) -> Model:
    """A tracker with nothing to tune: every parameter has a weak prior scaled from the data.

    Args:
        motion: "random_walk", "constant_velocity", "constant_acceleration" or "coordinated_turn".
        association: "scans" (Poisson births and clutter, misses and deaths), "fixed_number" (with
            `num_targets`), "latent_number", "timeout" or "gamma_lifetime".
        occlusions: misses come in runs, by a `redetection_probability` of their own.
        max_gap: a target dies when missed in this many scans in a row; 10 by default.
        per_axis: each coordinate has its own noise and motion parameters, as boxes need.
        periods: for each coordinate, its period if it is an angle and otherwise 0.
        method: the filter for a coordinated turn.
        **priors: a `Prior` or a fixed value for any parameter.
    """
    size, interval = scales(data), scan_interval(data)
    std = np.sqrt(np.diag(size.cov))
    if periods is not None and (len(periods) != len(std) or min(periods) < 0):
        raise InputError(f"periods needs a period, or 0, for each of the {len(std)} coordinates")
    step = np.maximum(typical_step(data, np.asarray(data.value), std), 3 * size.noise_floor)
    step = step if per_axis else float(np.mean(step))
    moves = Motion(motion, size.mean, std, step, interval, method)
    options: Any = {"num_targets": num_targets, "occlusions": occlusions, "max_gap": max_gap}
    sources = origins(data, association, interval, priors, **options)

    def sensor(noise_std: Any) -> Sensor:
        if periods is None or not any(periods):
            return LinearSensor(noise_std)
        return NonlinearSensor(lambda x, seen: x[: len(std)] + seen.origin, noise_std, periods)

    def build(params: Params) -> Parts:
        return Parts(
            moves.dynamics(params),
            sensor(jnp.maximum(params["noise_std"], size.noise_floor)),
            GaussianBirth(*moves.birth(params)),
            sources.build(params),
            UniformClutter(size.low, size.high),
        )

    defaults = {"noise_std": LogNormal(step / 2, 1.5), **moves.priors, **sources.priors}
    dimensions = {"noise_std": (1, 0), **moves.dimensions, **sources.dimensions}
    return Model(defaults, build, dimensions).with_priors(**priors)
