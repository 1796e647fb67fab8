"""The association priors that the tracking presets offer, with weak priors on their parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.models.association.base import AssociationPrior, is_possible
from jaxmtt.models.association.boxes import Boxes
from jaxmtt.models.association.fixed_number import FixedNumber
from jaxmtt.models.association.fixed_probabilities import FixedProbabilities
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.association.view import View
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Params
from jaxmtt.models.priors import Beta, Gamma, LogNormal

AssociationName = Literal["scans", "fixed_number", "latent_number", "timeout", "gamma_lifetime"]


class Origins(NamedTuple):
    """Default priors, their dimensions, and the association prior at given parameters."""

    priors: dict[str, Any]
    dimensions: dict[str, tuple[float, float]]
    build: Callable[[Params], AssociationPrior]


def origins(
    data: Detections,
    name: AssociationName,
    interval: float,
    given: Mapping[str, Any],
    *,
    num_targets: int | None,
    occlusions: bool,
    max_gap: int | None,
    boxes: bool = False,
) -> Origins:
    """The association prior called `name`. `given` holds the user's priors."""
    if name not in (names := get_args(AssociationName)):
        raise InputError(f"association must be one of {', '.join(names)}, not {name!r}")
    if (num_targets is None) == (name == "fixed_number"):
        raise InputError("num_targets and association 'fixed_number' go together; give both")
    if name != "scans" and (occlusions or boxes or max_gap is not None):
        raise InputError("boxes, occlusions and max_gap belong to association 'scans'")
    priors = (
        scan_priors(data, occlusions) if name == "scans" else {"clutter_probability": Beta(1, 2)}
    )
    max_gap = Scans.max_gap if max_gap is None else max_gap
    view = View(data, max_gap) if boxes else None
    if view is not None:
        priors |= _box_priors(data)
        if not view.can_tabulate:
            doubt = "With this many boxes, every missed target is taken to be half covered."
            warnings.warn(doubt, JaxmttWarning, stacklevel=3)
    if name in ("timeout", "gamma_lifetime"):
        priors |= {"birth_probability": Beta(1, 9), "timeout": LogNormal(10 * interval, 1.5)}
    # A clutter rate held at zero must stay a plain number, which is how samplers see it is absent.
    absent = {key: 0.0 for key in priors if "clutter" in key and not is_possible(given.get(key))}

    def build(params: Params) -> AssociationPrior:
        values: Params = {key: params[key] for key in priors} | absent
        if name == "scans":
            values["max_gap"] = max_gap
            return Scans(**values) if view is None else Boxes(**values, view=view)
        if name == "latent_number":
            return LatentNumber(**values)
        if num_targets is not None:
            return FixedNumber(num_targets, **values)
        if name == "gamma_lifetime":
            values["timeout"] = Gamma(2, scale=values["timeout"] / 2)
        return FixedProbabilities(**values)

    dimensions = {"timeout": (0.0, 1.0), "edge_width": (1.0, 0.0)}
    return Origins(priors, {key: x for key, x in dimensions.items() if key in priors}, build)


def _box_priors(data: Detections) -> dict[str, Any]:
    widths = np.asarray(data.value + data.origin)[np.asarray(data.is_valid), 2]
    return {
        "redetection_probability": Beta(2, 1),
        "occlusion": Gamma(2, scale=3.0),
        "edge_width": LogNormal(float(np.median(widths)) / 4, 1.0),
        "entry_share": Beta(1, 1),
        "exit_probability": Beta(1, 2),
    }


def scan_priors(data: Detections, occlusions: bool) -> dict[str, Any]:
    member = np.zeros(len(data)) if data.group is None else np.asarray(data.group)
    num_scans = np.asarray(data.num_scans)[np.unique(member, return_index=True)[1]].sum()
    if getattr(data.source, "has_implied_scans", False):  # Stored runs' priors must not change.
        num_scans = len(np.unique(np.column_stack([member, data.scan]), axis=0))
    per_scan = float((len(data) if data.valid is None else np.sum(data.valid)) / num_scans)
    return {
        "detection_probability": Beta(4, 1),
        **({"redetection_probability": Beta(1, 2)} if occlusions else {}),
        # Targets that lived for one scan could not be told from clutter.
        "survival_probability": Beta(10, 1),
        "birth_rate": LogNormal(per_scan / 50, 1.5),
        "clutter_rate": LogNormal(per_scan / 4, 2.0),
        "initial_targets": LogNormal(per_scan / 3, 1.5),
    }
