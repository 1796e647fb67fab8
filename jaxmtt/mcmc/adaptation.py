"""Adaptive Metropolis (Haario et al. 2001), during warm-up only.

The proposal's covariance is scale² × 2.4²/d times a running covariance that forgets the start of
the chain. The scale follows the acceptance rate, and never falls below a floor of the caller's.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.gaussian import Gaussian, Matrix
from jaxmtt.gaussian.kalman import draw
from jaxmtt.gaussian.matrix import to_array
from jaxmtt.layout.records import select

_INITIAL_STD = 0.1
_TARGET_ACCEPTANCE = 0.3
# The running moments remember about this fraction of the steps so far.
_MEMORY = 1 / 3
_MOST_UNROLLED = 16


class Proposal(NamedTuple):
    """A random walk's tuning. It changes while `count` is below `num_warmup`."""

    mean: Array
    cov: Array
    log_scale: Array
    count: Array  # type: ignore[assignment]
    num_warmup: Array


def init(point: Array, num_warmup: Any) -> Proposal:
    cov = _INITIAL_STD**2 * jnp.eye(len(point))
    return Proposal(point, cov, jnp.zeros(()), jnp.int32(0), jnp.asarray(num_warmup, jnp.int32))


def draw_steps(rng_key: Array, proposal: Proposal, num_steps: int) -> Array:
    """`[num_steps, d]` increments."""
    size = len(proposal.mean)
    normal = jax.random.normal(rng_key, (num_steps, size))
    cov = proposal.cov + 1e-4 * jnp.diag(jnp.diag(proposal.cov))
    if size > _MOST_UNROLLED:
        steps = normal @ jnp.linalg.cholesky(cov).T
    else:
        shape = Gaussian((0.0,) * size, Matrix(cov, symmetric=True))
        steps = jax.vmap(lambda z: to_array(draw(shape, z)))(normal)
    return jnp.exp(proposal.log_scale) * 2.4 / size**0.5 * steps


def update(
    proposal: Proposal, point: Array, acceptance_rate: Array, least_scale: float
) -> Proposal:
    """Learn from one step of the chain."""
    rate = 1 / (10 + _MEMORY * proposal.count)
    deviation = point - proposal.mean
    gain = 2 / jnp.sqrt(1.0 + proposal.count)
    log_scale = proposal.log_scale + gain * (acceptance_rate - _TARGET_ACCEPTANCE)
    learned = proposal._replace(
        mean=proposal.mean + rate * deviation,
        cov=(1 - rate) * (proposal.cov + rate * jnp.outer(deviation, deviation)),
        log_scale=jnp.clip(log_scale, jnp.log(least_scale), jnp.log(10.0)),
        count=proposal.count + 1,
    )
    return select(proposal.count < proposal.num_warmup, learned, proposal)
