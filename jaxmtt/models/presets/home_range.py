"""The paper's model: animals that wander about fixed centres."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.births import HomeRangeBirth
from jaxmtt.models.clutter import UniformClutter
from jaxmtt.models.detections import Detections
from jaxmtt.models.dynamics.ornstein_uhlenbeck import OrnsteinUhlenbeck
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.presets.scales import scales
from jaxmtt.models.priors import LogNormal
from jaxmtt.models.range_checks import check_ranges
from jaxmtt.models.sensors.linear import LinearSensor

DIMENSIONS = {
    "diffusion": (1, -0.5),
    "reversion_rate": (0, -1),
    "noise_std": (1, 0),
    "timeout": (0, 1),
}


def home_range(data: Detections, *, max_targets: int | None = None, **priors: Any) -> Model:
    """Ornstein–Uhlenbeck home ranges and a latent number of targets.

    Centres are drawn from the sample mean and covariance of their group's detections. Each keyword
    is a `Prior` or a fixed value:

    - `diffusion` (√q), `reversion_rate` (λ) and `noise_std` (σ) have weak defaults scaled from the
      data. The noise is never taken to be below the error from rounding the coordinates.
    - `clutter_probability` and `timeout` are part of the model only when given.

    Args:
        data: the detections, from which the default priors are scaled.
        max_targets: the most targets that there can be; the number of detections by default.
        **priors: any of the parameters above.

    Returns:
        A model for `jaxmtt.sample` or a kernel.
    """
    size = scales(data)
    defaults = {
        "diffusion": LogNormal(0.5 * size.spread / size.duration**0.5, 1.5),
        "reversion_rate": LogNormal(3 / size.duration, 2.0),
        "noise_std": LogNormal(max(size.spread / 40, size.noise_floor), 1.5),
    }
    optional = {name: priors[name] for name in ("clutter_probability", "timeout") if name in priors}
    birth_for = home_range_births(data)

    def build(params: Params) -> Parts:
        birth, axes = birth_for(params["noise_std"])
        return Parts(
            OrnsteinUhlenbeck(params["diffusion"], params["reversion_rate"], len(size.mean)),
            LinearSensor(jnp.maximum(params["noise_std"], size.noise_floor), axes=axes),
            birth,
            LatentNumber(max_targets=max_targets, **{name: params[name] for name in optional}),
            UniformClutter(size.low, size.high),
        )

    floors = {"noise_std": size.noise_floor}
    model = Model(defaults | optional, build, DIMENSIONS, checks=check_ranges, noise_floors=floors)
    return model.with_priors(**priors)


def home_range_births(data: Detections) -> Callable[[Any], tuple[HomeRangeBirth, Any]]:
    """For a noise level: the birth density, and the sensor's `axes` that make it diagonal.

    The axes can turn only where the noise is the same in every direction.
    """
    groups = [scales(data, group) for group in range(data.num_groups)]
    mean, cov = np.array([g.mean for g in groups]), np.array([g.cov for g in groups])
    pick = 0 if data.num_groups == 1 else slice(None)
    upright = HomeRangeBirth(mean[pick], cov[pick]), None
    isotropic = data.noise_std is None or not np.ptp(data.noise_std, axis=1).any()
    variances, axes = np.linalg.eigh(cov)
    mean, cov = np.einsum("gij,gi->gj", axes, mean), variances[:, None] * np.eye(mean.shape[1])
    turned = HomeRangeBirth(mean[pick], cov[pick]), axes[pick]
    can_turn = data.observed is None and isotropic
    return lambda noise_std: turned if can_turn and np.ndim(noise_std) == 0 else upright
