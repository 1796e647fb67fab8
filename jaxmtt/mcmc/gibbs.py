"""The frame of the Gibbs samplers: moves on the associations, then a step on the parameters.

The state caches no density, so the data and the model may change between steps. To embed the
sampler in a larger one, build it inside the outer step from the current traced values.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.base import SamplingAlgorithm
from jax import Array

from jaxmtt.mcmc.random_walk import ParameterStep, random_walk
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.rbmcda.filter import Path, filter_parts, slots_for
from jaxmtt.rbmcda.joint import log_joint_of_runs
from jaxmtt.rbmcda.partition import canonical, counts, runs

# (rng_key, parts, data, path) -> (path, overflow), with tracks labelled by their first row.
Move = Callable[[Array, Parts, Detections, Path], tuple[Path, Array]]

_INITIAL_PARTICLES = 8


class GibbsState(NamedTuple):
    """Parameters on their natural scale, associations, and the parameter step's tuning.

    A track's label is the row of its first detection, and clutter is -1. `lifetimes` is `None`
    unless the association prior draws them.
    """

    position: Params
    associations: Array
    lifetimes: Array | None
    tuning: Any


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
    `initial_slots`; `init(position, associations=...)` takes them as given. The parameter step
    adapts during the first `num_warmup` steps, which are not draws from the posterior. It leaves
    the model's cut parameters as they are: the caller redraws those, as `jaxmtt.sample` does.
    """
    data = data.on_device()
    update = parameter_step or random_walk()

    def init(
        position: Mapping[str, Any],
        rng_key: Array | None = None,
        *,
        associations: Any = None,
        lifetimes: Array | None = None,
    ) -> GibbsState:
        position = as_position(model, position)
        if associations is None:
            filter_key, path_key = jax.random.split(require_key(rng_key))
            size = _INITIAL_PARTICLES, slots_for(data, initial_slots)
            result = filter_parts(filter_key, model.parts(position), data, *size, "multinomial")
            associations, lifetimes = result.draw_path(path_key)
        tuning = update.init(Space(model, position).point, num_warmup)
        return GibbsState(position, canonical(associations, data), lifetimes, tuning)

    def step(rng_key: Array, state: GibbsState) -> tuple[GibbsState, GibbsInfo]:
        keys = jax.random.split(rng_key, len(moves) + 1)
        parts, overflow = model.parts(state.position), jnp.zeros(())
        path = Path(state.associations, state.lifetimes)
        for i, move in enumerate(moves):
            path, lost = move(keys[i], parts, data, path)
            overflow = jnp.maximum(overflow, lost)

        space, tracks = Space(model, state.position), runs(path.associations)

        def logdensity_fn(point: Array) -> Array:
            parts = model.parts(space.position(point))
            return space.log_prior(point) + log_joint_of_runs(parts, data, tracks, path.lifetimes)

        if len(space.point):
            point, logdensity, tuning, rate = update.step(
                keys[-1], space.point, logdensity_fn, state.tuning
            )
        else:
            point, tuning, rate = space.point, state.tuning, jnp.ones(())
            logdensity = logdensity_fn(point)
        info = GibbsInfo(jnp.sum(counts(path.associations, data)[0]), logdensity, rate, overflow)
        return GibbsState(space.position(point), *path, tuning), info

    return SamplingAlgorithm(init, step)


def require_key(rng_key: Array | None) -> Array:
    if rng_key is None:
        raise TypeError("init needs an rng_key to draw the first associations")
    return rng_key
