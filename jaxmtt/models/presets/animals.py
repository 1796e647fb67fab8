"""Home ranges in an ecologist's terms, for animals that differ in range and in visibility."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.models.association.base import is_possible
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.clustered_ranges import SCATTERS, ScatteredBirth, ScatteredRange
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.base import Mixture
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.marks import Mark
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.home_range import DIMENSIONS, home_range_births
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import Beta, Gamma, LogNormal
from jaxmtt.models.range_checks import check_ranges
from jaxmtt.models.sensors.linear import LinearSensor

# A circle of this many standard deviations holds 95% of a round Gaussian.
RADIUS_IN_STD = math.sqrt(-2 * math.log(0.05))

_MOST_CLASSES = 15
_DIMENSIONS = {
    "range_radius": (1, 0),
    "range_area": (2, 0),
    "crossing_time": (0, 1),
    "location_error": (1, 0),
} | {name: DIMENSIONS[name] for name in ("diffusion", "reversion_rate", "noise_std")}


def animals(
    data: Detections,
    *,
    num_classes: int = 3,
    clustered: bool = False,
    max_targets: int | None = None,
    open_ended: bool = False,
    **priors: Any,
) -> Model:
    """Home ranges of several sizes, uneven detection rates, and the data's marks.

    Each keyword is a `Prior` or a fixed value. The defaults are weak, and anonymous sightings say
    little about the first three: take those from `jaxmtt.calibrate` if you can.

    - `range_radius` or `range_area`: the circle in which the median animal spends 95% of its time.
    - `crossing_time`: 1/λ of the median animal. A range twice as wide takes twice as long.
    - `range_spread`: the standard deviation of log radius between animals, which is represented by
      `num_classes` sizes. With one class there is no such parameter.
    - `location_error`: a standard deviation, never below that of rounding the coordinates.
    - `unevenness`: the coefficient of variation of the animals' detection rates; 0 for equal rates.
    - `core_share`, only if `clustered`: the share of animals whose centres lie in the core area.
    - `mark1_error`, `mark1_weights` and so on, for each column of marks: see `Mark`.
    - `clutter_probability`, the share of false reports, is part of the model only when given.

    Args:
        data: the detections, from which the default priors are scaled.
        num_classes: the number of sizes of range.
        clustered: let some ranges crowd into the middle of the area, which counts real animals
            better and takes twice as long.
        max_targets: the most targets that there can be; the number of detections by default.
        open_ended: allow more animals than sightings, under a prior that falls off beyond their
            number. Try it when a fit warns that the sightings give only a lower limit.
        **priors: any of the parameters above.

    Returns:
        A model for `jaxmtt.sample` or a kernel.
    """
    size = scales(data)
    if len(size.mean) != 2:
        raise InputError(
            f"home ranges need two coordinates, not {len(size.mean)}; choose them with --coords"
        )
    if not 1 <= num_classes <= _MOST_CLASSES:
        raise InputError(f"num_classes must be from 1 to {_MOST_CLASSES}, not {num_classes}")
    if "range_radius" in priors and "range_area" in priors:
        raise InputError("give range_radius or range_area, not both")
    for name in "range_radius", "range_area", "crossing_time":
        if not is_possible(priors.get(name)):
            raise InputError(f"{name} must be positive")
    defaults: dict[str, Any] = {
        "range_area" if "range_area" in priors else "range_radius": LogNormal(size.spread, 1.0),
        "crossing_time": LogNormal(size.duration / 30, 1.5),
        "location_error": LogNormal(max(size.spread / 40, size.noise_floor), 1.5),
        "unevenness": LogNormal(0.7, 0.5),
    }
    if num_classes > 1:
        defaults["range_spread"] = LogNormal(0.4, 0.5)
    if clustered:
        defaults["core_share"] = Beta(2.0, 2.0)
    if "clutter_probability" in priors:
        defaults["clutter_probability"] = priors["clutter_probability"]
    levels = () if data.marks is None else np.maximum(np.max(data.marks, axis=0) + 1, 1)
    marks = {f"mark{j + 1}": count for j, count in enumerate(levels)}
    for mark, count in marks.items():
        # Independent Gamma(1) weights make every set of proportions equally likely.
        defaults[f"{mark}_weights"] = Gamma(1, scale=np.ones(count))
        defaults[f"{mark}_error"] = Beta(2.0, 8.0)
    is_uneven = is_possible(priors.get("unevenness", 1.0))
    birth_for = home_range_births(data)
    # Gauss–Hermite nodes match the first 2 × num_classes - 1 moments of a normal log radius.
    nodes, weights = np.polynomial.hermite_e.hermegauss(num_classes)

    def noise_std(params: Params) -> Any:
        return jnp.maximum(params["location_error"], size.noise_floor)

    def build(params: Params) -> Parts:
        birth, axes = birth_for(params["location_error"])
        dynamics: Any = _motion(params, 1.0)
        factors = jnp.exp(params.get("range_spread", 0.0) * nodes)
        if clustered:
            birth = ScatteredBirth(birth.mean, birth.cov)
            shares = jnp.stack([params["core_share"], 1 - params["core_share"]])
            dynamics = Mixture(
                (shares[:, None] * weights).ravel(),
                (jnp.tile(factors, len(SCATTERS)), np.repeat(SCATTERS, num_classes)),
                lambda of: ScatteredRange(**vars(_motion(params, of[0])), scatter=of[1]),
            )
        elif num_classes > 1:
            dynamics = Mixture(weights, factors, lambda factor: _motion(params, factor))
        return Parts(
            dynamics,
            LinearSensor(noise_std(params), axes=axes),
            birth,
            LatentNumber(
                max_targets=max_targets,
                concentration=params["unevenness"] ** -2 if is_uneven else None,
                clutter_probability=params.get("clutter_probability", 0.0),
                open_ended=open_ended,
            ),
            UniformClutter(size.low, size.high),
            tuple(Mark(params[f"{mark}_weights"], params[f"{mark}_error"]) for mark in marks),
        )

    def derived(params: Params) -> Params:
        radius, median = _radius(params), _motion(params, 1.0)
        values = {
            "range_radius": radius,
            "range_area": math.pi * radius**2,
            "diffusion": median.diffusion,
            "reversion_rate": median.reversion_rate,
            "noise_std": noise_std(params),
        }
        for mark in marks:
            values[f"{mark}_prevalence"] = Mark(params[f"{mark}_weights"], 0.0).probabilities
        return {name: value for name, value in values.items() if name not in params}

    floors = {"location_error": size.noise_floor}
    model = Model(
        defaults, build, _DIMENSIONS, derived=derived, checks=check_ranges, noise_floors=floors
    )
    return model.with_priors(**priors)


def _radius(params: Params) -> Any:
    if "range_area" in params:
        return jnp.sqrt(params["range_area"] / math.pi)
    return params["range_radius"]


def _motion(params: Params, factor: Any) -> OrnsteinUhlenbeck:
    """The motion of an animal whose radius is `factor` times the median."""
    std, rate = factor * _radius(params) / RADIUS_IN_STD, 1 / (factor * params["crossing_time"])
    return OrnsteinUhlenbeck(std * jnp.sqrt(2 * rate), rate)
