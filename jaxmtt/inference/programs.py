"""The pure functions that one chain runs. `devices.ChainMap` maps them over chains.

A draw's random numbers depend only on the chain's key and the draw's index, so the draws do not
depend on how a run is cut into rounds, batches or sittings.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array

from jaxmtt import mcmc
from jaxmtt.inference.settings import Settings
from jaxmtt.layout.records import select
from jaxmtt.mcmc import adaptation
from jaxmtt.mcmc.random_walk import ParameterStep, random_walk
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params
from jaxmtt.rbmcda.filter import run_filter
from jaxmtt.rbmcda.joint import log_joint
from jaxmtt.rbmcda.partition import counts

_CANDIDATE_STARTS = 8


class Start(NamedTuple):
    state: Any
    log_likelihood: Array
    overflow: Array
    slots_used: Array


class Round(NamedTuple):
    """Consecutive draws. `check` is the log prior and the log posterior of the last state, by which
    a resumed run recognises its model."""

    state: Any
    posterior: dict[str, Array]
    sample_stats: dict[str, Array]
    associations: Array
    check: Array


class Programs:
    """Functions of `(each, shared)` for a model and a run's settings."""

    def __init__(self, model: Model, settings: Settings, step: ParameterStep | None) -> None:
        self.model, self.settings, self.parameter_step = model, settings, step

    def start(self, key_data: Array, shared: tuple[Detections, Params]) -> Start:
        """The best of a few draws from the prior: dispersed, but not absurd under a weak prior."""
        (data, given), model, settings = shared, self.model, self.settings

        def candidate(best: Start, rng_key: Array) -> tuple[Start, None]:
            found = attempt(rng_key)
            better = (found.log_likelihood > best.log_likelihood) | ~jnp.isfinite(
                best.log_likelihood
            )
            return select(better, found, best), None

        @jax.jit
        def attempt(rng_key: Array) -> Start:
            prior_key, filter_key, path_key = jax.random.split(rng_key, 3)
            position = as_position(model, model.draw_prior(prior_key) | given)
            options: dict[str, Any] = {"num_slots": settings.num_slots, "resampling": "multinomial"}
            result = run_filter(
                filter_key, model, position, data, settings.num_particles, **options
            )
            state = self._state(position, *result.draw_path(path_key))
            return Start(
                state, result.log_likelihood, result.overflow, jnp.max(result.steps.slots_used)
            )

        keys = jax.random.split(jax.random.wrap_key_data(key_data), _CANDIDATE_STARTS)
        none = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), attempt.eval_shape(keys[0]))
        none = none._replace(log_likelihood=jnp.full((), -jnp.inf))
        return jax.lax.scan(candidate, none, keys)[0]

    def advance(self, each: tuple[Array, Any], shared: tuple[Detections, Array]) -> Round:
        """One round of draws, the first of which has the given index."""
        (key_data, state), (data, first) = each, shared
        data, model, settings = data.on_device(), self.model, self.settings
        kernel = self._kernel(data)

        def step(state: Any, rng_key: Array) -> tuple[Any, dict[str, Array]]:
            state, info = kernel.step(rng_key, state)
            return state, {
                "lp": info.logdensity,
                "acceptance_rate": info.acceptance_rate,
                "overflow": info.overflow,
            }

        def draw(state: Any, keys: Array) -> tuple[Any, Any]:
            if model.cut:
                fresh = model.draw_prior(keys[0])
                state = state._replace(position=state.position | {n: fresh[n] for n in model.cut})
            state, stats = jax.lax.scan(step, state, keys[2:])
            stats = {name: x[-1] if name == "lp" else jnp.mean(x) for name, x in stats.items()}
            return state, (self._quantities(keys[1], state, data), stats, state.associations)

        def keys_of(index: Array) -> Array:
            rng_key = jax.random.fold_in(jax.random.wrap_key_data(key_data), index)
            return jax.random.split(rng_key, settings.thin + 2)

        keys = jax.vmap(keys_of)(first + jnp.arange(settings.round_length))
        state, (posterior, stats, associations) = jax.lax.scan(draw, state, keys)
        if settings.sampler == "pmmh":
            check = self.check(state, data)
        else:
            check = jnp.stack([model.log_prior(state.position), stats["lp"][-1]])
        return Round(state, posterior, stats, associations, check)

    def check(self, state: Any, data: Detections) -> Array:
        """`Round.check`, from scratch."""
        model, space = self.model, Space(self.model, state.position)
        joint = log_joint(model, state.position, data, state.associations, state.lifetimes)
        return jnp.stack([model.log_prior(state.position), space.log_prior(space.point) + joint])

    def estimate(self, key_data: Array, shared: tuple[Detections, Params]) -> Array:
        """One likelihood estimate, for PMMH's pilot run."""
        (data, position), settings = shared, self.settings
        rng_key = jax.random.wrap_key_data(key_data)
        options: dict[str, Any] = {
            "num_slots": settings.num_slots,
            "resampling": settings.resampling,
        }
        result = run_filter(rng_key, self.model, position, data, settings.num_particles, **options)
        return result.log_likelihood

    def _state(self, position: Params, associations: Array, lifetimes: Array | None) -> Any:
        point, steps = (
            Space(self.model, position).point,
            self.settings.num_warmup * self.settings.thin,
        )
        if self.settings.sampler == "pmmh":
            # Without a likelihood, the chain accepts its first proposal.
            tuning, unknown = adaptation.init(point, steps), jnp.full((), -jnp.inf)
            return mcmc.PMMHState(position, associations, lifetimes, tuning, unknown, None)
        tuning = (self.parameter_step or random_walk()).init(point, steps)
        return mcmc.GibbsState(position, associations, lifetimes, tuning)

    def _kernel(self, data: Detections) -> SamplingAlgorithm:
        model, settings = self.model, self.settings
        options: dict[str, Any] = {"num_slots": settings.num_slots}
        if settings.sampler == "pmmh":
            options["resampling"] = settings.resampling
            return mcmc.pmmh(model, data, settings.num_particles, **options)
        options["parameter_step"] = self.parameter_step
        if settings.sampler == "pgibbs":
            return mcmc.particle_gibbs(model, data, settings.num_particles, **options)
        return mcmc.collapsed_gibbs(model, data, **options)

    def _quantities(self, rng_key: Array, state: Any, data: Detections) -> dict[str, Array]:
        prior = self.model.parts(state.position).association
        num_targets, num_assigned = counts(state.associations, data)
        values = reported(self.model, state.position) | {"num_targets": jnp.sum(num_targets)}
        if (total := prior.draw_total(rng_key, data, num_targets, num_assigned)) is not None:
            values["num_targets_total"] = jnp.sum(total)
        if prior.has_clutter:
            values["num_clutter"] = jnp.sum(data.is_valid) - jnp.sum(num_assigned)
        if data.num_groups > 1:
            values["num_targets_by_group"] = num_targets
        return values


def reported(model: Model, position: Params) -> Params:
    """The free parameters and what the model derives from them."""
    return position | ({} if model.derived is None else model.derived(model.complete(position)))
