"""What a fit took as given, which its summary keeps apart from what it estimated."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxmtt.compiling.programs import light_jit
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.structure import ask


def assumptions(model: Model, typical: Params) -> dict[str, Any]:
    """The summary's `assumptions`, if any: each assumed quantity, and the words that stated it.

    They are the cut parameters, what follows from those alone, and the values that a config fixed.
    `typical` is any valid value of the free parameters.
    """
    found = {name: model.stated.get(name, "its prior") for name in model.cut}
    found |= {name: text for name, text in model.stated.items() if name not in model.free}
    if model.cut:
        found |= dict.fromkeys(_derived_from_cut(model, typical), "derived")
        found |= ask(model, _prior_of_number)
    return {"assumptions": found} if found else {}


def _derived_from_cut(model: Model, typical: Params) -> list[str]:
    """The derived quantities that stay the same when all the estimated parameters change."""
    if (derived := model.derived) is None:
        return []

    def both(typical: Params) -> tuple[Params, Params]:
        unknown = {name: x if name in model.cut else x * np.nan for name, x in typical.items()}
        return derived(model.complete(typical)), derived(model.complete(unknown))

    usual, other = jax.device_get(light_jit(both)(typical))
    return [name for name in usual if np.array_equal(usual[name], other[name])]


def _prior_of_number(parts: Parts) -> dict[str, str]:
    prior = parts.association
    if not isinstance(prior, LatentNumber):
        return {}
    most = prior.max_targets or "the number of detections"
    text = f"equally likely from {prior.min_targets} to {most}"
    if prior.open_ended:
        text = "equally likely up to the number of detections, then less so"
        text += f", and at most {most}" if prior.max_targets else ""
    return {"number of targets": text}
