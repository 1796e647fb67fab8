"""The model behind `jaxmtt.link`: for frames of detections of anything, with nothing to set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmtt.models.association.confidence import Confidence
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.births import FlatBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Mixture
from jaxmtt.models.dynamics.damped_velocity import DampedVelocity
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.false_tracks import with_false_tracks
from jaxmtt.models.presets.motions import scan_interval, typical_step
from jaxmtt.models.presets.origins import scan_priors
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import Beta, Gamma, LogNormal
from jaxmtt.models.sensors.levels import Levels
from jaxmtt.models.sensors.linear import LinearSensor
from jaxmtt.models.sensors.perspective import Perspective
from jaxmtt.models.sensors.wrapped import WrappedSensor

# Factors on the variances, and the prior's median odds of each against the ordinary level.
OUTLIERS, _OUTLIER_ODDS = (16.0, 256.0, 4096.0), (0.06, 0.02, 0.01)
MANOEUVRES, _MANOEUVRE_ODDS = (10.0, 100.0, 1000.0), (0.1, 0.03, 0.01)
# The classes' motion, by the prior's medians, as multiples of the typical step.
_CLASS_SCALES = (0.2, 1.0, 3.0)
_MAX_GAP, _MAX_GAP_OF_BOXES = 10, 50
_FALSE = 0.7
_PERSPECTIVE = True
_FALSE_TRACKS = True


def linking(
    data: Detections,
    *,
    robust: bool | None = None,
    boxes: bool | None = None,
    max_gap: int | None = None,
    periods: Sequence[float] | None = None,
    **priors: Any,
) -> Model:
    boxes = getattr(data.source, "is_boxes", False) if boxes is None else boxes
    robust = (len(data) < 30000) if robust is None else robust
    size, interval = scales(data), scan_interval(data)
    std = np.sqrt(np.diag(size.cov))
    steps = np.maximum(typical_step(data, np.asarray(data.value), std), 3 * size.noise_floor)
    step = steps if boxes else float(np.mean(steps))
    max_gap = max_gap or (_MAX_GAP_OF_BOXES if boxes else _MAX_GAP)
    classes = np.array(_CLASS_SCALES) if robust and not boxes and len(_CLASS_SCALES) > 1 else 1.0
    rates = scan_priors(data, occlusions=True)
    defaults: dict[str, Any] = {
        "noise_std": Gamma(2, scale=step / 4),
        "velocity_std": LogNormal(classes * step / interval, 1.5),
        "persistence": LogNormal(10 * interval + 0 * classes, 1.5),
        "diffusion": Gamma(2, scale=classes * step / 4 / interval**0.5),
        **rates,
    }
    if np.ndim(classes):
        defaults["class_odds"] = LogNormal(np.ones(len(_CLASS_SCALES) - 1), 1.5)
    if robust:
        defaults["outlier_odds"] = LogNormal(np.array(_OUTLIER_ODDS), 1.5)
        defaults["manoeuvre_odds"] = LogNormal(np.array(_MANOEUVRE_ODDS), 1.5)
    bins = None if data.confidence is None else Confidence.bins(data.confidence)
    if bins is not None:
        defaults |= {"confidence_threshold": Beta(1, 3), "confidence_slope": LogNormal(10.0, 1.0)}
    height = float(np.median(np.asarray(data.value + data.origin)[:, -1]))

    def build(params: Params) -> Parts:
        def motion(values: Any) -> DampedVelocity:
            return DampedVelocity(values[0], values[1], values[2], len(std))

        values = params["velocity_std"], params["persistence"], params["diffusion"]
        dynamics: Any = motion(values)
        if np.ndim(classes):
            dynamics = Mixture(jnp.append(1.0, params["class_odds"]), values, motion)
        noise = jnp.hypot(params["noise_std"], size.noise_floor)
        sensor: Any = (
            WrappedSensor(noise, periods) if periods and any(periods) else LinearSensor(noise)
        )
        birth = FlatBirth((size.high - size.low).tolist())
        if boxes and _PERSPECTIVE:
            sensor = Perspective(sensor, height)
            birth = FlatBirth(birth.widths, sensor.size)
        if robust:
            odds = jnp.concatenate([jnp.ones(1), params["outlier_odds"], params["manoeuvre_odds"]])
            noises = 1.0, *OUTLIERS, *[1.0] * len(MANOEUVRES)
            sensor = Levels(sensor, odds, noises, (1.0,) * (1 + len(OUTLIERS)) + MANOEUVRES)
        confidence = None
        if bins is not None:
            confidence = Confidence(
                *bins, params["confidence_threshold"], params["confidence_slope"]
            )
        prior: Any = Scans(**{k: params[k] for k in rates}, max_gap=max_gap, confidence=confidence)
        return Parts(dynamics, sensor, birth, prior, UniformClutter(size.low, size.high))

    model = Model(defaults, build)
    if robust and _FALSE_TRACKS:
        model = with_false_tracks(model, data, _FALSE)
    return model.with_priors(**priors)
