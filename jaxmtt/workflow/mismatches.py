"""Ways in which a model and its data can disagree without any arithmetic failing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmtt.analysis.summary import format_number
from jaxmtt.errors import InputError
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.structure import ask

_FLOORED = ("noise_std", "location_error", "range_std", "bearing_std")


def check_columns(model: Model, data: Detections) -> list[str]:
    """Refuse a model that was made for other data. Returns warnings of unused columns."""
    return ask(model, lambda parts: _check_parts(parts, data))


def _check_parts(parts: Parts, data: Detections) -> list[str]:
    num_sensors = 1 if data.sensor is None else int(np.max(np.asarray(data.sensor))) + 1
    by_sensor = {
        "noise": getattr(parts.sensor, "noise_std", None),
        "offset": getattr(parts.sensor, "offset", None),
        "clutter box": getattr(parts.clutter, "low", None),
    }
    for name, value in by_sensor.items():
        shape = () if value is None else jnp.asarray(value).shape
        if len(shape) == 2 and (shape[0] < num_sensors or (data.sensor is None and shape[0] > 1)):
            raise InputError(
                f"the model's {name} is given for {shape[0]} sensors, but the data have "
                f"{num_sensors}; give one for each, and name their column with --sensor"
            )
    if isinstance(parts.association, Boxes) and not parts.association.view.shows(data):
        raise InputError("the model was built from other boxes; build it again from these")
    if data.marks is not None and not parts.marks:
        return ['The marks were not used: this model has none. The preset "animals" does.']
    return []


def check_noise(data: Detections, params: Mapping[str, Any]) -> list[str]:
    """Warnings of noise levels that the presets raise to the error from rounding."""
    floor = scales(data).noise_floor
    return [
        f"{name} is below the error from rounding the coordinates, {format_number(floor)}. "
        "The presets use that in its place."
        for name in _FLOORED
        if name in params and np.min(params[name]) < floor
    ]
