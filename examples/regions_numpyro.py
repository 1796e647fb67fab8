"""The model of `examples.regions` in NumPyro. Here NUTS also updates each region's diffusion."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.infer import MCMC, NUTS

from examples.regions import HYPER_MEAN, HYPER_STD, REGION, region_kernel, show, simulate
from jaxmtt import Detections
from jaxmtt.numpyro import AssociationGibbs, observe


def model(regions: Detections) -> None:
    mean = numpyro.sample("mean", dist.Normal(HYPER_MEAN[0], HYPER_STD[0]))
    spread = numpyro.sample("spread", dist.LogNormal(HYPER_MEAN[1], HYPER_STD[1]))
    with numpyro.plate("regions", len(regions.time)):
        deviation = numpyro.sample("deviation", dist.Normal())
    diffusion = numpyro.deterministic("diffusion", jnp.exp(mean + spread * deviation))
    observe("tracks", REGION, {"diffusion": diffusion}, regions, region_kernel)


def sample(
    rng_key: Array, regions: Detections, num_warmup: int = 300, num_draws: int = 1000
) -> dict[str, Array]:
    """One chain's draws."""
    kernel = AssociationGibbs(NUTS(model), ["tracks"])
    mcmc = MCMC(kernel, num_warmup=num_warmup, num_samples=num_draws, progress_bar=False)
    mcmc.run(rng_key, regions)
    draws = mcmc.get_samples()
    return draws | {"num_targets": draws["tracks_num_targets"]}


if __name__ == "__main__":
    regions, truth = simulate(0)
    show(sample(jax.random.key(0), regions), truth)
