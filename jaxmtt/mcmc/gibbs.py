"""The frame of the Gibbs samplers: moves on the associations, then a step on the parameters.

The state caches no density, so the data and the model may change between steps. To embed the
sampler in a larger one, build it inside the outer step from the current traced values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.mcmc.random_walk import ParameterStep, random_walk
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.latents import with_latents
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.rbmcda.filter import filter_parts, slots_for
from jaxmtt.rbmcda.joint import log_joint_of_runs
from jaxmtt.rbmcda.partition import canonical, counts, runs
from jaxmtt.rbmcda.path import Path, merged, unpack_latents

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

# (rng_key, parts, data, path) -> (path, overflow), with tracks labelled by their first row.
# `data.latents` holds the path's latents. Those that the new path lacks stay as they were.
Move = Callable[[Array, Parts, Detections, Path], tuple[Path, Array]]

_INITIAL_PARTICLES = 8


class GibbsState(NamedTuple):
    """Parameters on their natural scale, associations, and the parameter step's tuning.

    A track's label is the row of its first detection, and clutter is -1. `lifetimes` and
    `latents` are as in `Path`.
    """

    position: Params
    associations: Array
    lifetimes: Any
    tuning: Any

    @property
    def latents(self) -> dict[str, Array]:
        """`[M]` values of every latent variable by name, "lifetimes" included."""
        return unpack_latents(self.lifetimes)


class GibbsInfo(NamedTuple):
    """About one step.

    Attributes:
        num_targets: the number of tracks, over all groups.
        logdensity: the log posterior density of the new state, on the unconstrained scale.
        acceptance_rate: of the parameter step.
        overflow: the posterior weight of what the moves could not do for want of slots.
    """

    num_targets: Array
    logdensity: Array
    acceptance_rate: Array
    overflow: Array


def gibbs(
    model: Model,
    data: Detections,
    moves: Sequence[Move],
    *,
    parameter_step: ParameterStep | None = None,
    num_warmup: Any = 1000,
    initial_slots: int | None = None,
) -> SamplingAlgorithm:
    """A kernel that applies `moves` in turn and then updates the parameters.

    `init(position, rng_key)` draws the first associations with a small filter that has
    `initial_slots`; `init(position, associations=...)` takes them as given. Latent variables
    start at `latents=`, or else at a draw from their priors.

    Args:
        model, data: what the posterior is of.
        moves: each takes `(rng_key, parts, data, path)`, and returns a new `Path` and its overflow.
        parameter_step: `random_walk()` by default. It leaves the model's cut parameters as they
            are: the caller redraws those, as `jaxmtt.sample` does.
        num_warmup: the parameter step adapts for this many steps, which are not posterior draws.
        initial_slots: the capacity of the filter in `init`.

    Returns:
        A BlackJAX kernel whose `step` gives a `GibbsState` and a `GibbsInfo`.
    """
    data = data.on_device()
    update = parameter_step or random_walk()

    def init(
        position: Mapping[str, Any],
        rng_key: Array | None = None,
        *,
        associations: Any = None,
        lifetimes: Array | None = None,
        latents: Mapping[str, Array] | None = None,
    ) -> GibbsState:
        position = as_position(model, position)
        parts, seen = model.parts(position), data.replace(latents=latents or data.latents)
        if set(parts.latent_priors()) - set(seen.latents or {}):
            seen = with_latents(jax.random.fold_in(require_key(rng_key), 2), parts, seen)
        if associations is None:
            filter_key, path_key = jax.random.split(require_key(rng_key))
            size = _INITIAL_PARTICLES, slots_for(data, initial_slots)
            result = filter_parts(filter_key, parts, seen, *size, "multinomial")
            associations, lifetimes = result.draw_path(path_key)
        tuning = update.init(Space(model, position).point, num_warmup)
        path = Path(canonical(associations, data), lifetimes)
        return GibbsState(position, *merged(Path(associations, seen.latents), path), tuning)

    def step(rng_key: Array, state: GibbsState) -> tuple[GibbsState, GibbsInfo]:
        keys = jax.random.split(rng_key, len(moves) + 1)
        parts, overflow = model.parts(state.position), jnp.zeros(())
        path = Path(state.associations, state.lifetimes)
        for i, move in enumerate(moves):
            moved, lost = move(keys[i], parts, data.replace(latents=path.latents or None), path)
            path, overflow = merged(path, moved), jnp.maximum(overflow, lost)

        space, tracks = Space(model, state.position), runs(path.associations)
        seen = data.replace(latents=path.latents or None)

        def logdensity_fn(point: Array) -> Array:
            parts = model.parts(space.position(point))
            return space.log_prior(point) + log_joint_of_runs(parts, seen, tracks)

        if len(space.point):
            point, logdensity, tuning, rate = update.step(
                keys[-1], space.point, logdensity_fn, state.tuning
            )
        else:
            point, tuning, rate = space.point, state.tuning, jnp.ones(())
            logdensity = logdensity_fn(point)
        info = GibbsInfo(jnp.sum(counts(path.associations, data)[0]), logdensity, rate, overflow)
        return GibbsState(space.position(point), *path, tuning), info

    return as_kernel(init, step)


def as_kernel(init: Callable[..., Any], step: Callable[..., Any]) -> SamplingAlgorithm:
    from blackjax.base import SamplingAlgorithm  # A stored program runs without BlackJAX.

    return SamplingAlgorithm(init, step)


def require_key(rng_key: Array | None) -> Array:
    if rng_key is None:
        raise TypeError("init needs an rng_key to draw the first associations and latents")
    return rng_key
