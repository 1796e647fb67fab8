"""Where a user wants the chains to start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.structure import parameter_shapes


class Start(NamedTuple):
    """Values at which every chain starts. The sampler chooses whatever is left out.

    Attributes:
        position: some or all of the free parameters, on their natural scale.
        associations: `[M]` integers in the order of the detections: -1 for clutter, and any other
            label for a track.
        latents: `[M]` values of latent variables, by name.
    """

    position: Mapping[str, Any] = {}
    associations: Any = None
    latents: Mapping[str, Any] = {}


def checked_start(
    start: Start | None, initial_position: Mapping[str, Any] | None, model: Model, data: Detections
) -> Start:
    """`start` in NumPy arrays, with each track labelled by its first row, or an `InputError`."""
    start = Start() if start is None else start
    if not isinstance(start, Start):
        raise TypeError("start must be a jaxmtt.samplers.Start")
    if initial_position:
        if start.position:
            raise InputError(
                "give the starting parameters in start or in initial_position, not both"
            )
        start = start._replace(position=initial_position)
    position = {}
    for name, value in start.position.items():
        if name in model.priors and name not in model.free:
            raise InputError(f"{name} is fixed in this model; leave it out of the position")
        if name not in model.priors:
            known = ", ".join(model.priors)
            raise InputError(f"the model has no parameter {name!r}; it has {known}")
        position[name], shape = np.asarray(value, float), parameter_shapes(model)[name].shape
        if position[name].shape != shape or not np.isfinite(position[name]).all():
            raise InputError(f"the start of {name} must be finite and of shape {shape}: {value}")
    latents = {name: np.asarray(x) for name, x in {**(data.latents or {}), **start.latents}.items()}
    for name, values in latents.items():
        if values.shape != (len(data),):
            raise InputError(f"the start of {name} must be {len(data)} values, one a detection")
    if start.associations is None:
        return Start(position, None, latents)
    labels = np.asarray(start.associations)
    if labels.shape != (len(data),) or labels.dtype.kind not in "iu" or labels.min() < -1:
        raise InputError(
            f"the starting associations must be {len(data)} integers, one for each detection: "
            "-1 for clutter, and any label from 0 for a track"
        )
    labels = labels if data.valid is None else np.where(data.valid, labels.astype(int), -1)
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    labels = np.where(labels < 0, -1, first[inverse]).astype(np.int32)
    if data.group is not None and np.any(
        (np.asarray(data.group)[labels] != data.group)[labels >= 0]
    ):
        raise InputError("a starting track spans two groups; give each group labels of its own")
    return Start(position, labels, latents)
