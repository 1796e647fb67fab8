"""The collapsed sampler with the cut, compiled once for all cases of about one size.

`jaxmtt.sample` would compile anew for each case, which takes longer than most of the chains do.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmtt import Detections, mcmc, models
from jaxmtt.compiling.programs import light_jit
from jaxmtt.gaussian import Matrix
from jaxmtt.models.presets.scales import scales

MOVEMENT = ("range_radius", "crossing_time", "range_spread", "location_error")
MOST_ANIMALS = 40
_LENGTHS = (36, 72, 144, 300)


class Problem(NamedTuple):
    """Padded sightings about their mean and along their axes, and the variances of centres."""

    data: Detections
    variances: Any
    noise_floor: Any


def problem_of(data: Detections) -> Problem:
    """`data` in the form that is the same for every case."""
    size = scales(data)
    variances, axes = np.linalg.eigh(size.cov)
    turned = Detections.from_arrays(data.time, (data.value - size.mean) @ axes, center=False)
    length = min(length for length in _LENGTHS if length >= len(data))
    return Problem(turned.pad(length), variances, size.noise_floor)


def model_of(
    problem: Problem, clustered: bool, open_ended: bool = False, **priors: Any
) -> models.Model:
    """`models.animals` for a problem that may be traced."""
    any_data = Detections.from_arrays([0, 1, 2], [[0, 0], [1, 0], [0, 1]])
    model = models.animals(any_data, clustered=clustered, open_ended=open_ended).with_priors(
        **priors
    )

    def build(params: Any) -> models.Parts:
        parts, cov = model.build(params), Matrix.diagonal(list(problem.variances))
        return parts._replace(
            birth=dataclasses.replace(parts.birth, mean=np.zeros(2), cov=cov),
            sensor=models.LinearSensor(jnp.maximum(params["location_error"], problem.noise_floor)),
        )

    return dataclasses.replace(model, build=build)


def draw_counts(
    seed: int,
    problem: Problem,
    model: models.Model,
    movement: np.ndarray,
    thin: int,
    warmup: int,
    open_ended: bool = False,
) -> np.ndarray:
    """`[draw, thin]` counts of one chain, given `[draw, MOVEMENT]` values of the cut parameters.

    `model` gives the other priors. Even seeds start from one animal, and odd ones from many. The
    first `warmup` draws are left out.
    """
    length, clustered = len(problem.data), "core_share" in model.priors
    step, unevenness = _step(clustered, open_ended, thin), model.priors["unevenness"]
    start = np.arange(length) % (min(length, MOST_ANIMALS) // 2 if seed % 2 else 1)
    position = {"unevenness": unevenness.median} | ({"core_share": 0.5} if clustered else {})
    fixed = model_of(
        problem, clustered, open_ended, **dict(zip(MOVEMENT, movement[0], strict=True))
    )
    kernel = mcmc.collapsed_gibbs(fixed, problem.data, num_warmup=warmup * thin)
    state = kernel.init(position, associations=np.where(problem.data.valid, start, -1))
    given, counts = (problem, unevenness.median, unevenness.log_std), []
    for key, values in zip(
        jax.random.split(jax.random.key(seed), len(movement)), movement, strict=True
    ):
        state, drawn = step(key, state, values, *given)
        counts.append(np.asarray(drawn))
    return np.array(counts[warmup:])


@functools.cache
def _step(clustered: bool, open_ended: bool, thin: int) -> Any:
    @light_jit
    def step(key: Any, state: Any, values: Any, problem: Problem, *unevenness: Any) -> Any:
        priors = dict(zip(MOVEMENT, values, strict=True))
        priors["unevenness"] = models.LogNormal(*unevenness)
        model = model_of(problem, clustered, open_ended, **priors)
        kernel = mcmc.collapsed_gibbs(
            model, problem.data, num_slots=MOST_ANIMALS, num_split_merge=MOST_ANIMALS // 4
        )
        keys = jax.random.split(key, thin)
        state, info = jax.lax.scan(lambda state, key: kernel.step(key, state), state, keys)
        return state, info.num_targets

    return step
