"""The paper's model with the data as an argument, so that all data sets share one compilation."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxmtt
from jaxmtt import models

PRIORS = {
    "diffusion": models.Gamma(2, mode=15.0),
    "reversion_rate": models.Gamma(2, mode=1 / 3),
    "noise_std": models.Gamma(2, mode=0.75),
}
MODES = {name: prior.mode for name, prior in PRIORS.items()}
NUM_SLOTS = 48
_ROUND = 20


class Problem(NamedTuple):
    """The detections, and their mean and variances along their principal axes."""

    data: jaxmtt.Detections
    axes: np.ndarray
    mean: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, data: jaxmtt.Detections) -> Problem:
        variances, axes = np.linalg.eigh(np.cov(data.value.T))
        return cls(data, axes, data.value.mean(axis=0) @ axes, variances)

    def model(self, priors: dict[str, Any]) -> models.Model:
        def build(params: dict[str, Any]) -> models.Parts:
            dynamics = models.OrnsteinUhlenbeck(params["diffusion"], params["reversion_rate"])
            cov = jaxmtt.gaussian.Matrix.diagonal(self.variances)
            birth = models.HomeRangeBirth(self.mean, cov)
            sensor = models.LinearSensor(params["noise_std"], axes=self.axes)
            return models.Parts(dynamics, sensor, birth, models.LatentNumber())

        return models.Model(priors, build)


class Draws(NamedTuple):
    """`[chain, step]` counts and parameters, each round's last associations, and seconds a step."""

    num_targets: np.ndarray
    position: dict[str, np.ndarray]
    associations: np.ndarray
    seconds: float


@jax.jit
def _start(rng_key: jax.Array, problem: Problem) -> jax.Array:
    model = problem.model(PRIORS)
    return jaxmtt.collapsed_gibbs(model, problem.data).init(MODES, rng_key).associations


class Sampler:
    """Runs `kernel(model, data)` from the prior modes, a chain at a time on one core."""

    def __init__(self, kernel: Callable[..., Any], priors: dict[str, Any] = PRIORS) -> None:
        position = {name: MODES[name] for name in PRIORS if isinstance(priors[name], models.Prior)}

        @jax.jit
        def init(rng_key: jax.Array, problem: Problem, associations: jax.Array, warmup: int) -> Any:
            algorithm = kernel(problem.model(priors), problem.data, num_warmup=warmup)
            if getattr(kernel, "func", None) is jaxmtt.pmmh:
                return algorithm.init(position, rng_key)
            return algorithm.init(position, associations=associations)

        @jax.jit
        def advance(rng_key: jax.Array, problem: Problem, state: Any, index: int) -> Any:
            def step(state: Any, rng_key: jax.Array) -> tuple[Any, Any]:
                state, info = kernel(problem.model(priors), problem.data).step(rng_key, state)
                return state, (info.num_targets, state.position)

            keys = jax.random.split(jax.random.fold_in(rng_key, index), _ROUND)
            return jax.lax.scan(step, state, keys)

        self._init, self._advance = init, advance

    def run(self, seed: int, problem: Problem, num_chains: int, num_steps: int) -> Draws:
        problem, chains, times = jax.tree.map(jnp.asarray, problem), [], []
        for start_key, key in jax.random.split(jax.random.key(seed), (num_chains, 2)):
            state = self._init(
                start_key, problem, _start(start_key, problem), min(num_steps // 2, 200)
            )
            rounds = []
            for index in range(num_steps // _ROUND):
                began = time.perf_counter()
                state, draws = jax.block_until_ready(self._advance(key, problem, state, index))
                times.append(time.perf_counter() - began)
                rounds.append((*draws, state.associations[None]))
            chains.append(jax.tree.map(lambda *parts: np.concatenate(parts), *rounds))
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *chains)
        return Draws(*stacked, float(np.quantile(times, 0.1)) / _ROUND)
