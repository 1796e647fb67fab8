"""Adding short-lived false tracks to a scan model."""

from __future__ import annotations

import dataclasses
from typing import Any

from jaxmtt.errors import InputError
from jaxmtt.models.association.false_tracks import FalseTracks
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.origins import scan_priors
from jaxmtt.models.priors import LogNormal, Uniform

# Only their brevity tells false tracks from targets, unless the detector gives a confidence.
_MOST_SURVIVAL = 0.6


def with_false_tracks(model: Model, data: Detections, most_survival: float | None = None) -> Model:
    """`model`, with the parameters `false_track_rate` and `false_track_survival`."""
    own: dict[str, Any] = {
        "false_track_rate": LogNormal(scan_priors(data, False)["birth_rate"].median, 2.0),
        "false_track_survival": Uniform(0.0, most_survival or _MOST_SURVIVAL),
    }

    def build(params: Params) -> Parts:
        parts = model.build({name: params[name] for name in model.priors})
        if not isinstance(parts.association, Scans) or parts.clutter is None:
            raise InputError("persistent_clutter needs the scan model, with a clutter density")
        return parts._replace(association=FalseTracks(parts.association, *map(params.get, own)))

    priors = {**model.priors, **own}
    return dataclasses.replace(model, priors=priors, build=build, persistent_clutter=False)
