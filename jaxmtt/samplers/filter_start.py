"""A chain's start: the best of a few draws from the prior, each judged by a small filter.

Such starts are dispersed, but not absurd under a weak prior.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.inference.settings import Settings
from jaxmtt.inference.start import Start
from jaxmtt.layout.records import select
from jaxmtt.mcmc.space import as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.latents import with_latents
from jaxmtt.models.model import Model, Parts
from jaxmtt.rbmcda.filter import filter_parts
from jaxmtt.rbmcda.joint import log_joint_of_runs
from jaxmtt.rbmcda.partition import runs
from jaxmtt.rbmcda.path import LIFETIMES, Path, merged

_CANDIDATES = 8


class Candidate(NamedTuple):
    """A start, its log likelihood, and the capacity that its filter lacked and used."""

    state: Any
    score: Array
    overflow: Array
    slots_used: Array


def best_candidate(
    rng_key: Array, model: Model, data: Detections, settings: Settings, start: Start
) -> Candidate:
    """The best completion of `start`, with `(position, path)` as its state."""

    @jax.jit
    def attempt(rng_key: Array) -> Candidate:
        prior_key, filter_key, path_key = jax.random.split(rng_key, 3)
        position = as_position(model, {**model.draw_prior(prior_key), **start.position})
        parts, seen = model.parts(position), data.replace(latents=start.latents or None)
        if parts.latent_priors():
            seen = with_latents(jax.random.fold_in(path_key, 1), parts, seen)
        given = None
        if start.associations is not None:
            given = _given_path(path_key, parts, seen, start.associations)
        size = settings.num_particles, settings.num_slots
        result = filter_parts(filter_key, parts, seen, *size, "multinomial", given)
        if given is None:
            drawn, score = result.draw_path(path_key), result.log_likelihood
            path = merged(drawn.with_latents(**seen.latents or {}), drawn)
        else:
            path, seen = given, seen.replace(latents=given.latents)
            score = log_joint_of_runs(parts, seen, runs(given.associations))
        return Candidate((position, path), score, result.overflow, jnp.max(result.steps.slots_used))

    def better(best: Candidate, rng_key: Array) -> tuple[Candidate, None]:
        found = attempt(rng_key)
        return select((found.score > best.score) | ~jnp.isfinite(best.score), found, best), None

    keys = jax.random.split(rng_key, _CANDIDATES)
    none = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), attempt.eval_shape(keys[0]))
    return jax.lax.scan(better, none._replace(score=jnp.full((), -jnp.inf)), keys)[0]


def _given_path(rng_key: Array, parts: Parts, data: Detections, labels: Array) -> Path:
    """Where deaths are drawn, every target gets lifetimes that reach its next detection."""
    path, lifetime = Path(labels).with_latents(**data.latents or {}), parts.association.lifetime
    if lifetime is None or LIFETIMES in path.latents:
        return path
    following = runs(labels).next_row
    gaps = jnp.where(following < len(data), data.take(following).time - data.time, 0.0)
    extra = jax.vmap(lifetime.draw)(jax.random.split(rng_key, len(data)))
    return path.with_latents(**{LIFETIMES: gaps + extra})
