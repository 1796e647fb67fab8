"""The pure functions that one chain runs. `Job.map` maps them over chains.

A draw's random numbers depend only on the chain's key and the draw's index, so the draws do not
depend on how a run is cut into rounds, batches or sittings.
"""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.inference.run import Round
from jaxmtt.inference.sampler import Sampler
from jaxmtt.inference.settings import Settings
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params


def draw_round(
    sampler: Sampler, model: Model, data: Detections, settings: Settings, each: Any, inputs: Any
) -> Round:
    """One round of draws from `(key_data, state)`, given `(shared, first draw's index)`."""
    (key_data, state), (shared, first) = each, inputs
    kernel = sampler.kernel(model, data, settings, shared)

    def step(state: Any, rng_key: Array) -> tuple[Any, dict[str, Array]]:
        state, info = kernel.step(rng_key, state)
        return state, sampler.statistics(info)

    def draw(state: Any, keys: Array) -> tuple[Any, Any]:
        if model.cut:
            fresh = model.draw_prior(keys[0])
            state = state._replace(position=state.position | {n: fresh[n] for n in model.cut})
        state, stats = _scan(step, state, keys[2:])
        stats = {name: x[-1] if name == "lp" else jnp.mean(x) for name, x in stats.items()}
        path = sampler.path(state, shared)
        values = reported(model, state.position)
        values |= sampler.quantities(keys[1], model, data, state, path)
        return state, (values, stats, path.associations, path.latents)

    def keys_of(index: Array) -> Array:
        rng_key = jax.random.fold_in(jax.random.wrap_key_data(key_data), index)
        return jax.random.split(rng_key, settings.thin + 2)

    keys = jax.vmap(keys_of)(first + jnp.arange(settings.round_length))
    state, (posterior, stats, associations, latents) = _scan(draw, state, keys)
    if sampler.reports_logdensity:
        check = jnp.stack([model.log_prior(state.position), stats["lp"][-1]])
    else:
        check = check_state(sampler, model, data, settings, state, shared)
    return Round(state, posterior, stats, associations, latents, check)


def check_state(
    sampler: Sampler, model: Model, data: Detections, settings: Settings, state: Any, shared: Any
) -> Array:
    """`Round.check`, from scratch."""
    logdensity = sampler.logdensity(model, data, state, shared)
    return jnp.stack([model.log_prior(state.position), logdensity])


def path_of(
    sampler: Sampler, model: Model, data: Detections, settings: Settings, state: Any, shared: Any
) -> tuple[Array, dict[str, Array]]:
    """The associations and the latents of a state."""
    path = sampler.path(state, shared)
    return path.associations, path.latents


def reported(model: Model, position: Params) -> Params:
    """The free parameters and what the model derives from them."""
    return position | ({} if model.derived is None else model.derived(model.complete(position)))


def _scan(step: Any, state: Any, keys: Array) -> tuple[Any, Any]:
    """A single step makes no loop, which would keep the program from compiling in stages."""
    if len(keys) > 1:
        return jax.lax.scan(step, state, keys)
    state, outputs = step(state, keys[0])
    return state, jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], outputs)
