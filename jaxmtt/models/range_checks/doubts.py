"""Reasons not to trust a count of animals, even when the chains have converged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from jaxmtt.formatting import format_number
from jaxmtt.models.checks import is_misfit
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.range_checks.ranges import Ranges

# In standard deviations of the prior, once it is transformed to a normal.
_CONFLICT = 2.8
# The share by which one such standard deviation may move the count.
_MOST_SENSITIVITY = 0.2
_WIDEST_RANGE = 3.0
_FEWEST_PER_TARGET = 2.0


def count_doubts(
    model: Model,
    data: Detections,
    posterior: Mapping[str, np.ndarray],
    prior: Mapping[str, np.ndarray],
    ranges: Ranges,
    checks: Mapping[str, Mapping[str, Any]],
) -> list[str]:
    """Warnings that the count rests on the priors, or on ranges that are implausible."""
    count = posterior["num_targets"].ravel().astype(float)
    doubts = _about_ranges(data, ranges)
    per_target = np.mean(np.sum(ranges.labels >= 0, axis=1)) / max(count.mean(), 1.0)
    if per_target < _FEWEST_PER_TARGET:
        doubts.append(
            f"The count is driven by the prior: with {per_target:.1f} detections per target, there "
            "are too few repeats to tell a new target from one seen before. Add identities, marks "
            "or detections."
        )
    for name in model.free:
        if posterior[name].ndim == 2:
            doubts += _about_prior(name, posterior[name].ravel(), prior[name], count)
    if not model.cut and any(map(is_misfit, checks.values())):
        doubts.append(
            "The count may be several times too high: where the model does not fit, it tends to "
            "split one animal into several with small ranges. Take the movement from labelled "
            "tracks of the species (jaxmtt calibrate), or from a published home range "
            "(--range-area)."
        )
    return doubts


def _about_ranges(data: Detections, ranges: Ranges) -> list[str]:
    std = np.exp(np.sum(ranges.weight * np.log(ranges.variance + 1e-30), axis=1) / 2)
    if np.mean(std < ranges.noise_std) > 0.9:
        return [
            "The fitted ranges are implausible: they are smaller than the location error, so the "
            "targets are places and not moving animals. Check the priors and their units."
        ]
    if np.mean(std > _WIDEST_RANGE * scales(data).spread) > 0.9:
        return [
            f"The fitted ranges are implausible for these data: each is over {_WIDEST_RANGE:g} "
            "times as wide as the area that holds the detections, so place cannot tell targets "
            "apart. Check the priors and their units."
        ]
    return []


def _about_prior(name: str, draws: np.ndarray, prior: np.ndarray, count: np.ndarray) -> list[str]:
    """In normal scores u the prior is N(0, 1), and shifting it by δ moves the posterior mean of
    the count by δ cov(count, u)."""
    scores = special.ndtri((np.searchsorted(np.sort(prior), draws) + 0.5) / (len(prior) + 1))
    if abs(np.median(scores)) > _CONFLICT:
        low, high = map(format_number, np.quantile(prior, [0.025, 0.975]).tolist())
        return [
            f"The fitted {name} ({format_number(float(np.median(draws)))}) is implausible under "
            f"its prior ({low} to {high}). Either the prior or its unit is wrong, or the model "
            "does not suit the data; the count is in doubt in both cases."
        ]
    shift = np.mean((count - count.mean()) * scores)
    if abs(shift) > max(_MOST_SENSITIVITY * count.mean(), 1.0):
        return [
            f"The count is driven by the prior of {name}: raising that prior by one standard "
            f"deviation would {'raise' if shift > 0 else 'lower'} the count by about "
            f"{abs(shift):.0f}. Make sure of that prior, or narrow it with labelled tracks."
        ]
    return []
