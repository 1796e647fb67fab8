"""The sampler "pmmh", whose filter is chosen by a pilot run."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt import mcmc
from jaxmtt.compiling.keys import split_key_data
from jaxmtt.errors import InputError
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Run
from jaxmtt.inference.sampler import Estimate, Sampler
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc import adaptation
from jaxmtt.mcmc.pmmh import NO_CUT
from jaxmtt.mcmc.space import Space
from jaxmtt.models.checks import Draws
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params
from jaxmtt.models.structure import ask
from jaxmtt.rbmcda import lookahead
from jaxmtt.rbmcda.filter import run_filter
from jaxmtt.rbmcda.path import Path
from jaxmtt.samplers.slots import SlotSampler, with_round_length

_PILOT_RUNS = 32
_PILOT_TARGET_STD = 1.0
# The lookahead doubles the cost of the pilot's filter, so it must at least halve the variance.
_LOOKAHEAD_PAYS = 0.7
_MOST_PARTICLES = 4096


class PMMH(SlotSampler):
    """Particle marginal Metropolis–Hastings."""

    name = "pmmh"

    def obstacle(self, model: Model, data: Detections) -> str | None:
        return NO_CUT if model.cut else super().obstacle(model, data)

    def with_parameter_step(self, parameter_step: mcmc.ParameterStep) -> Sampler:
        raise InputError("PMMH takes no parameter_step; it has its own random walk")

    def defaults(self, job: Job) -> dict[str, Any]:
        return super().defaults(job) | {"num_warmup": 600, "num_particles": 32, "pilot": True}

    def initial_state(self, model: Model, settings: Settings, position: Params, path: Path) -> Any:
        tuning = adaptation.init(Space(model, position).point, settings.num_warmup * settings.thin)
        # Without a likelihood, the chain accepts its first proposal.
        return mcmc.PMMHState(position, *path, tuning, jnp.full((), -jnp.inf), None)

    def kernel(self, model: Model, data: Detections, settings: Settings, shared: Any) -> Any:
        return mcmc.pmmh(model, data, settings.num_particles, **_filter_options(settings))

    def before_round(self, job: Job, run: Run) -> Run:
        """A third of the way into warm-up, choose the filter from the noise of its estimate."""
        run = super().before_round(job, run)
        settings = run.settings
        if not settings.pilot or run.num_done + settings.round_length <= settings.num_warmup / 3:
            return run
        settings = with_round_length(job, _piloted(job.holding(run.clutter), run))
        unknown = np.full_like(run.states.log_likelihood, -np.inf)
        states = run.states._replace(log_likelihood=unknown)
        return dataclasses.replace(run, settings=settings, states=states)

    def estimate(self, job: Job, run: Run, draws: Draws) -> Estimate:
        estimate = super().estimate(job, run, draws)
        if job.start.associations is None:
            return estimate
        note = "The starting associations only guided the starting parameters: PMMH draws its own."
        return estimate._replace(notes=[*estimate.notes, note])


def _piloted(job: Job, run: Run) -> Settings:
    settings = run.settings
    position = jax.tree.map(lambda leaf: np.median(leaf, axis=0), run.states.position)
    keys = split_key_data(run.keys[0], (_PILOT_RUNS,))

    def noise(settings: Settings) -> float:
        estimates = job.map(_log_likelihood, settings, keys, position, light=False)
        return np.std(estimates, ddof=1) if np.isfinite(estimates).all() else 10.0

    std = noise(settings)
    if std > _PILOT_TARGET_STD and ask(job.model, lambda parts: lookahead.suits(parts, job.data)):
        guided = dataclasses.replace(settings, resampling="lookahead")
        if (guided_std := noise(guided)) < _LOOKAHEAD_PAYS * std:
            settings, std = guided, guided_std
    while True:
        # The variance falls about as 1 / particles; a large step is checked by another run.
        factor = np.clip((std / _PILOT_TARGET_STD) ** 2, 1.0, 8.0)
        count = min(8 * round(settings.num_particles * factor / 8), _MOST_PARTICLES)
        settings = dataclasses.replace(settings, num_particles=count, pilot=False)
        if factor < 3 or count == _MOST_PARTICLES:
            return settings
        std = noise(settings)


def _log_likelihood(
    model: Model, data: Detections, settings: Settings, key_data: Array, position: Params
) -> Array:
    rng_key, options = jax.random.wrap_key_data(key_data), _filter_options(settings)
    result = run_filter(rng_key, model, position, data, settings.num_particles, **options)
    return result.log_likelihood


def _filter_options(settings: Settings) -> dict[str, Any]:
    return {"num_slots": settings.num_slots, "resampling": settings.resampling}
