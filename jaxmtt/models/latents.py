"""Latent variables beside the associations: one scalar of each name for each detection.

Parts declare them with `latent_priors`, and read them from the detection that they are given. So
every filter, move and smoother conditions on them without knowing of them.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts


def with_latents(rng_key: Array, parts: Parts, data: Detections) -> Detections:
    """`data`, with a draw from its prior for each latent variable of `parts` that it lacks."""
    latents = dict(data.latents or {})
    for index, (name, prior) in enumerate(parts.latent_priors().items()):
        if name not in latents:
            keys = jax.random.split(jax.random.fold_in(rng_key, index), len(data))
            latents[name] = jax.vmap(prior.draw)(keys)
    return data.replace(latents=latents or None)


def with_any_latents(parts: Parts, data: Detections) -> Detections:
    """`data` with some value for each latent variable, for questions about shapes."""
    return with_latents(jax.random.key(0), parts, data) if parts.latent_priors() else data


def require_latents(parts: Parts, data: Detections) -> None:
    """Raise `InputError` unless `data` has a value for each latent variable of `parts`."""
    if missing := [name for name in parts.latent_priors() if name not in (data.latents or {})]:
        raise InputError(
            f"the model has a latent variable {missing[0]!r} for each detection, and no values "
            "for it; give them with data.replace(latents=...)"
        )


def log_latents(parts: Parts, data: Detections) -> list[Array]:
    """For each latent variable of `parts`, the log prior density of its values in `data`."""
    return [
        jnp.sum(jnp.where(data.is_valid, prior.log_density(data.latents[name]), 0.0))
        for name, prior in parts.latent_priors().items()
    ]
