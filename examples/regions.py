"""Several regions whose animals' mobility shares a hyperprior, sampled with BlackJAX's NUTS.

    mean ~ N(0, 1),  log spread ~ N(-1, 0.5²),  log diffusion of each region ~ N(mean, spread²)

One outer step updates every region with a collapsed Gibbs kernel under its current prior, and then
the two hyperparameters with NUTS. The kernel is built inside the step, from traced values.
"""

from __future__ import annotations

import functools
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

import jaxmtt
from jaxmtt import Detections, models
from jaxmtt.models import draw_detections

REVERSION_RATE, NOISE_STD, CENTER_VARIANCE, MAX_TARGETS = 1.0, 0.2, 64.0, 6
HYPER_MEAN, HYPER_STD = np.array([0.0, -1.0]), np.array([1.0, 0.5])


def build(params: dict[str, Array]) -> models.Parts:
    return models.Parts(
        models.OrnsteinUhlenbeck(params["diffusion"], REVERSION_RATE),
        models.LinearSensor(NOISE_STD),
        models.HomeRangeBirth(np.zeros(2), CENTER_VARIANCE * np.eye(2)),
        models.LatentNumber(max_targets=MAX_TARGETS),
    )


REGION = models.Model({"diffusion": models.LogNormal(1.0, 1.0)}, build)
region_kernel = functools.partial(jaxmtt.collapsed_gibbs, num_slots=MAX_TARGETS)


def stack(regions: list[Detections], length: int) -> Detections:
    """Data sets of different lengths along one leading axis, for `vmap`."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(data.pad(length) for data in regions))


def simulate(seed: int, num_regions: int = 6, length: int = 40) -> tuple[Detections, dict]:
    """Regions with two to four animals and at most `length` detections each, and the truth."""
    rng, mean, spread = np.random.default_rng(seed), -0.7, 0.4
    diffusion = rng.lognormal(mean, spread, num_regions)
    num_targets = rng.integers(2, 5, num_regions)
    sizes = rng.integers(3 * length // 4, length + 1, num_regions)
    blank = [Detections.from_arrays(np.sort(rng.uniform(0, 8, n)), np.zeros((n, 2))) for n in sizes]
    labels = rng.integers(num_targets[:, None], size=(num_regions, length))

    def draw(key: Array, diffusion: Array, data: Detections, labels: Array) -> Detections:
        return draw_detections(key, REGION.parts({"diffusion": diffusion}), data, labels).data

    keys = jax.random.split(jax.random.key(seed), num_regions)
    data = jax.jit(jax.vmap(draw))(keys, diffusion, stack(blank, length), labels)
    return data, {
        "mean": mean,
        "spread": spread,
        "diffusion": diffusion,
        "num_targets": num_targets,
    }


@functools.partial(jax.jit, static_argnames=("num_warmup", "num_draws"))
def sample(
    rng_key: Array, regions: Detections, num_warmup: int = 300, num_draws: int = 1000
) -> dict[str, Array]:
    """One chain's draws."""
    nuts, num_regions = jaxmtt.mcmc.blackjax_step(blackjax.nuts), len(regions.time)

    def kernel(hyper: Array, data: Detections) -> blackjax.base.SamplingAlgorithm:
        model = REGION.with_priors(diffusion=models.LogNormal(*jnp.exp(hyper)))
        return region_kernel(model, data, num_warmup=num_warmup)

    def step(carry: Any, key: Array) -> tuple[Any, dict[str, Array]]:
        (hyper, tuning, states), keys = carry, jax.random.split(key, num_regions + 1)
        update = jax.vmap(lambda key, data, state: kernel(hyper, data).step(key, state))
        states, info = update(keys[1:], regions, states)
        diffusion = states.position["diffusion"]

        def logdensity_fn(hyper: Array) -> Array:
            shared = norm.logpdf(jnp.log(diffusion), hyper[0], jnp.exp(hyper[1]))
            return jnp.sum(shared) + jnp.sum(norm.logpdf(hyper, HYPER_MEAN, HYPER_STD))

        hyper, _, tuning, _ = nuts.step(keys[0], hyper, logdensity_fn, tuning)
        draw = {"mean": hyper[0], "spread": jnp.exp(hyper[1]), "diffusion": diffusion}
        return (hyper, tuning, states), draw | {"num_targets": info.num_targets}

    hyper, (init_key, run_key) = jnp.asarray(HYPER_MEAN), jax.random.split(rng_key)
    init = jax.vmap(lambda key, data: kernel(hyper, data).init({"diffusion": 1.0}, key))
    states = init(jax.random.split(init_key, num_regions), regions)
    keys = jax.random.split(run_key, num_warmup + num_draws)
    _, draws = jax.lax.scan(step, (hyper, nuts.init(hyper, num_warmup), states), keys)
    return jax.tree.map(lambda leaf: leaf[num_warmup:], draws)


def show(draws: dict[str, Array], truth: dict) -> None:
    for name, value in truth.items():
        print(f"{name}\n  truth    ", np.round(value, 2))
        print("  posterior", np.mean(np.asarray(draws[name], float), axis=0).round(2))


if __name__ == "__main__":
    regions, truth = simulate(0)
    show(sample(jax.random.key(0), regions), truth)
