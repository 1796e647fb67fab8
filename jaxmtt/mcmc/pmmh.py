"""Particle marginal Metropolis–Hastings. It serves every model.

The filter's likelihood estimate stands in for the likelihood. Because it is unbiased, and is kept
with the state instead of being recomputed, the chain has the exact posterior as its target.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import select
from jaxmtt.mcmc import adaptation
from jaxmtt.mcmc.accept import accept
from jaxmtt.mcmc.gibbs import as_kernel, require_key
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params
from jaxmtt.rbmcda.filter import run_filter
from jaxmtt.rbmcda.partition import canonical, counts
from jaxmtt.rbmcda.path import Path, unpack_latents

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

# A noisy likelihood lowers the acceptance rate at any step size, so the size must not chase it.
_LEAST_SCALE = 0.7
NO_CUT = "PMMH cannot sample a model with cut parameters; use another sampler"


class Population(NamedTuple):
    """Weighted samples: parameters, and `[particles, M]` associations with their weights."""

    position: Params
    associations: Array
    weights: Array


class PMMHState(NamedTuple):
    """As `GibbsState`, with the likelihood estimate and, if they are kept, all its particles."""

    position: Params
    associations: Array
    lifetimes: Array | None
    tuning: adaptation.Proposal
    log_likelihood: Array
    population: Population | None

    @property
    def latents(self) -> dict[str, Array]:
        """`[M]` values of every latent variable by name, "lifetimes" included."""
        return unpack_latents(self.lifetimes)


class PMMHInfo(NamedTuple):
    """As `GibbsInfo`. With `all_particles`, `samples` holds the particles of the previous state and
    of the proposal, along a leading axis of two, weighted so that all their weights sum to 1."""

    num_targets: Array
    logdensity: Array
    acceptance_rate: Array
    overflow: Array
    is_accepted: Array
    samples: Population | None


def pmmh(
    model: Model,
    data: Detections,
    num_particles: int = 256,
    *,
    num_slots: int | None = None,
    resampling: str | None = None,
    num_warmup: Any = 1000,
    all_particles: bool = False,
) -> SamplingAlgorithm:
    """A PMMH kernel whose proposal adapts during its first `num_warmup` steps.

    The state caches its likelihood estimate. After the data or the model has changed, refresh it
    with `init(state.position, rng_key, previous=state)`, which runs the filter conditionally on the
    state's associations and so keeps the chain exact.

    Args:
        model, data: what the posterior is of.
        num_particles: aim at a standard deviation of 1 in the log likelihood.
        num_slots: the most targets alive at once; 64 by default.
        resampling: a scheme, as for `jaxmtt.run_filter`.
        num_warmup: the proposal adapts for this many steps, which are not posterior draws.
        all_particles: give the weighted particles of both filters of a step as `info.samples`.

    Returns:
        A BlackJAX kernel whose `step` gives a `PMMHState` and a `PMMHInfo`.
    """
    if model.cut:
        raise InputError(NO_CUT)
    data = data.on_device()

    def run(
        rng_key: Array, position: Params, tuning: Any, given: Path | None
    ) -> tuple[PMMHState, Array]:
        filter_key, path_key = jax.random.split(rng_key)
        options: dict[str, Any] = {"num_slots": num_slots, "resampling": resampling}
        result = run_filter(
            filter_key, model, position, data, num_particles, reference=given, **options
        )
        population = None
        if all_particles:
            population = Population(position, result.paths().associations, result.weights)
        path = result.draw_path(path_key)
        log_likelihood = jnp.where(
            jnp.isnan(result.log_likelihood), -jnp.inf, result.log_likelihood
        )
        return PMMHState(position, *path, tuning, log_likelihood, population), result.overflow

    def init(
        position: Mapping[str, Any],
        rng_key: Array | None = None,
        *,
        previous: PMMHState | None = None,
    ) -> PMMHState:
        position = as_position(model, position)
        if previous is None:
            tuning, given = adaptation.init(Space(model, position).point, num_warmup), None
        else:
            tuning = previous.tuning
            given = Path(canonical(previous.associations, data), previous.lifetimes)
        return run(require_key(rng_key), position, tuning, given)[0]

    def step(rng_key: Array, state: PMMHState) -> tuple[PMMHState, PMMHInfo]:
        step_key, filter_key, accept_key = jax.random.split(rng_key, 3)
        space = Space(model, state.position)
        point = space.point
        if len(point):
            point += adaptation.draw_steps(step_key, state.tuning, 1)[0]
        proposed, overflow = run(filter_key, space.position(point), state.tuning, None)
        old = state.log_likelihood + space.log_prior(space.point)
        new = proposed.log_likelihood + space.log_prior(point)
        accepted, probability = accept(new - old, jax.random.uniform(accept_key))

        samples = None
        if all_particles:
            both = jax.tree.map(lambda *x: jnp.stack(x), state.population, proposed.population)
            shares = jnp.stack([1 - probability, probability])[:, None]
            samples = both._replace(weights=jnp.where(shares > 0, shares * both.weights, 0.0))
        state, point, logdensity = select(
            accepted, (proposed, point, new), (state, space.point, old)
        )
        tuning = adaptation.update(state.tuning, point, probability, _LEAST_SCALE)
        num_targets = jnp.sum(counts(state.associations, data)[0])
        # What the proposal lost to the capacity counts if the whole might have been accepted.
        chance = accept(new - old - jnp.log1p(-jnp.minimum(overflow, 0.999)), 0.0)[1]
        overflow *= jnp.where(old > -jnp.inf, chance, 1.0)
        info = PMMHInfo(num_targets, logdensity, probability, overflow, accepted, samples)
        return state._replace(tuning=tuning), info

    return as_kernel(init, step)
