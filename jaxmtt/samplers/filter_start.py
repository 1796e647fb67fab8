"""A chain's start: the best of a few draws from the prior, each judged by a small filter.

Such starts are dispersed, but not absurd under a weak prior. They can all miss a narrow mode, so
some chains try an end too: they push the parameters towards many tracks, or towards few, and from
there climb the filter's likelihood to the nearest mode.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.inference.job import Job, PerChain
from jaxmtt.inference.settings import Settings
from jaxmtt.inference.start import Start
from jaxmtt.layout.records import select
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.latents import with_latents
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.rbmcda.filter import filter_parts
from jaxmtt.rbmcda.joint import log_joint_of_runs
from jaxmtt.rbmcda.partition import runs
from jaxmtt.rbmcda.path import LIFETIMES, Path, merged

# More overflow than this means that the slots are too few.
MOST_OVERFLOW = 1e-5
# A climb from an end finds a narrow mode about half of the time, so small data get three.
_MOST_FOR_RESTARTS = 500
# Of two starts whose log likelihoods are this close, the one that is nearer to its end is kept.
_PLAUSIBLE = 10.0
_DRAW, _PUSH, _CLIMB = range(3)
_STAGES = np.repeat([_DRAW, _PUSH, _CLIMB], [8, 16, 64])
# Of each step on the unconstrained scale.
_STEP_SIZES = np.append(np.ones(8 + 16), np.geomspace(1.0, 0.2, 64))


class Candidate(NamedTuple):
    """A start, its log likelihood and tracks, and the capacity that its filter lacked and used."""

    state: Any
    score: Array
    num_tracks: Array
    overflow: Array
    slots_used: Array


def ends(keys: np.ndarray) -> np.ndarray:
    """For each chain: 1 to start from many tracks, -1 from few, or 0. Equal keys get equal ends."""
    is_new = np.append(True, np.any(keys[1:] != keys[:-1], axis=1))
    return np.array([0, 1, -1, 0], np.float32)[(np.cumsum(is_new) - 1) % 4]


def from_ends(
    job: Job, program: PerChain, trial: Settings, keys: np.ndarray, found: Candidate
) -> Candidate:
    """`found`, but for the chains that find a plausible start from many tracks or from few.

    `program` runs `best_candidate` for a chain's key and end.
    """
    has_choice = set(job.model.free) - set(job.model.cut) - set(job.start.position)
    if job.start.associations is not None or not has_choice:
        return found
    sides, count = ends(keys), 3 if len(job.data) <= _MOST_FOR_RESTARTS else 1
    for restart in range(1, count + 1):
        other = job.map(program, trial, (keys + np.uint32(restart), sides), job.start)
        fits = other.overflow <= found.overflow + MOST_OVERFLOW
        is_further = sides * (other.num_tracks - found.num_tracks) > 0
        is_likely = other.score - found.score > np.where(is_further, -_PLAUSIBLE, _PLAUSIBLE)
        is_better = (sides != 0) & fits & is_likely
        found = jax.tree.map(lambda a, b, m=is_better: np.where(m, a.T, b.T).T, other, found)
    return found


def best_candidate(
    rng_key: Array, model: Model, data: Detections, settings: Settings, start: Start, end: Array
) -> Candidate:
    """The best completion of `start`, with `(position, path)` as its state."""

    @jax.jit
    def attempt(rng_key: Array, position: Params) -> Candidate:
        filter_key, path_key = jax.random.split(rng_key)
        parts, seen = model.parts(position), data.replace(latents=start.latents or None)
        if parts.latent_priors():
            seen = with_latents(jax.random.fold_in(path_key, 1), parts, seen)
        held = None
        if start.associations is not None:
            held = _given_path(path_key, parts, seen, start.associations)
        size = settings.num_particles, settings.num_slots
        result = filter_parts(filter_key, parts, seen, *size, "multinomial", held)
        if held is None:
            drawn, score = result.draw_path(path_key), result.log_likelihood
            path = merged(drawn.with_latents(**seen.latents or {}), drawn)
        else:
            path, seen = held, seen.replace(latents=held.latents)
            score = log_joint_of_runs(parts, seen, runs(held.associations))
        count, used = jnp.sum(path.associations == jnp.arange(len(data))), result.steps.slots_used
        return Candidate((position, path), score, count, result.overflow, jnp.max(used))

    def given(position: Params) -> Params:
        return as_position(model, {**position, **start.position})

    def rank(found: Candidate, stage: Array) -> Array:
        most = min(len(data), settings.num_slots) // 2
        pushed = jnp.where(end == 0, found.score, end * jnp.clip(found.num_tracks, 2, most))
        space = Space(model, found.state[0])
        value = jnp.where(stage == _CLIMB, found.score + space.log_prior(space.point), pushed)
        return jnp.where(jnp.isfinite(found.score), value, -jnp.inf)

    def better(best: Candidate, inputs: tuple[Array, Any, Any]) -> tuple[Candidate, None]:
        (draw_key, filter_key), stage, size = jax.random.split(inputs[0]), *inputs[1:]
        space, is_lost = Space(model, best.state[0]), ~jnp.isfinite(best.score)
        moved = space.position(space.point + size * jax.random.normal(draw_key, space.point.shape))
        position = select(
            (stage == _DRAW) | is_lost, *map(given, (model.draw_prior(draw_key), moved))
        )

        def challenge() -> Candidate:
            found = attempt(filter_key, position)
            return select((rank(found, stage) > rank(best, stage)) | is_lost, found, best)

        return jax.lax.cond((stage == _DRAW) | (end != 0), challenge, lambda: best), None

    inputs = jax.random.split(rng_key, len(_STAGES)), _STAGES, _STEP_SIZES
    shapes = jax.eval_shape(lambda key: attempt(key, given(model.draw_prior(key))), rng_key)
    none = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
    return jax.lax.scan(better, none._replace(score=jnp.full((), -jnp.inf)), inputs)[0]


def _given_path(rng_key: Array, parts: Parts, data: Detections, labels: Array) -> Path:
    """Where deaths are drawn, every target gets lifetimes that reach its next detection."""
    path, lifetime = Path(labels).with_latents(**data.latents or {}), parts.association.lifetime
    if lifetime is None or LIFETIMES in path.latents:
        return path
    following = runs(labels).next_row
    gaps = jnp.where(following < len(data), data.take(following).time - data.time, 0.0)
    extra = jax.vmap(lifetime.draw)(jax.random.split(rng_key, len(data)))
    return path.with_latents(**{LIFETIMES: gaps + extra})
