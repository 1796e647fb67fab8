"""The filter as one would first write it in JAX: `vmap` over dense 4×4 Kalman filters."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.yardsticks import model

# The state is the centre and then the position; the sensor reads the position.
_SENSOR = np.eye(2, 4, 2, dtype=np.float32)


def log_likelihood(
    time: np.ndarray,
    y: np.ndarray,
    params: Mapping[str, float],
    num_particles: int,
    num_slots: int,
    seeds: Sequence[int],
) -> np.ndarray:
    """One estimate of log p(y | params) per seed."""
    rate, range_var, noise_var = model.scalars(params)
    decays = np.exp(-rate * np.diff(time, prepend=time[0]))
    birth_cov = np.kron(np.ones((2, 2)), np.cov(y.T)) + range_var * _SENSOR.T @ _SENSOR
    steps = decays, y - y.mean(axis=0), *model.association_prior(len(y), num_slots)
    arguments = jax.tree.map(jnp.float32, (steps, birth_cov, range_var, noise_var))
    with jax.default_matmul_precision("highest"):
        estimates = [
            _filter(jax.random.key(seed), *arguments, num_particles, num_slots) for seed in seeds
        ]
    return np.array(estimates, np.float64)


def _kalman(
    mean: Array, cov: Array, a: Array, y: Array, range_var: Array, noise_var: Array
) -> tuple[tuple[Array, Array], tuple[Array, Array], Array]:
    """One slot's predicted moments, its updated moments, and the log density of `y`."""
    eye = jnp.eye(2, dtype=mean.dtype)
    transition = jnp.block([[eye, 0 * eye], [(1 - a) * eye, a * eye]])
    mean = transition @ mean
    cov = transition @ cov @ transition.T + range_var * (1 - a * a) * (_SENSOR.T @ _SENSOR)
    residual, innovation = y - _SENSOR @ mean, _SENSOR @ cov @ _SENSOR.T + noise_var * eye
    precision = jnp.linalg.inv(innovation)
    gain = cov @ _SENSOR.T @ precision
    log_det = jnp.linalg.slogdet(2 * jnp.pi * innovation)[1]
    updated = mean + gain @ residual, cov - gain @ innovation @ gain.T
    return (mean, cov), updated, -0.5 * (residual @ precision @ residual + log_det)


@functools.partial(jax.jit, static_argnames=("n", "num_slots"))
def _filter(
    rng_key: Array,
    steps: tuple[Array, ...],
    birth_cov: Array,
    range_var: Array,
    noise_var: Array,
    n: int,
    num_slots: int,
) -> Array:
    slots = jnp.arange(num_slots)

    def extend(key: Array, particle: tuple, inputs: tuple) -> tuple[tuple, Array]:
        (means, covs, count), (a, y, p_old, p_new) = particle, inputs
        predicted, updated, log_density = jax.vmap(
            lambda mean, cov: _kalman(mean, cov, a, y, range_var, noise_var)
        )(means, covs)
        prior = (slots < count) * p_old[count] + (slots == count) * p_new[count]
        logits = jnp.log(prior) + log_density
        slot = jax.random.categorical(key, logits)
        moments = jax.tree.map(lambda old, new: old.at[slot].set(new[slot]), predicted, updated)
        return (*moments, count + (slot == count)), jax.nn.logsumexp(logits)

    def step(carry: tuple, keyed_inputs: tuple) -> tuple[tuple, Array]:
        (particles, log_weight), (key, inputs) = carry, keyed_inputs
        keys = jax.random.split(key, n + 1)
        particles, log_evidence = jax.vmap(extend, (0, 0, None))(keys[1:], particles, inputs)
        increment = jax.nn.logsumexp(log_weight + log_evidence)
        log_weight += log_evidence - increment
        weight = jnp.exp(log_weight)
        resample = n * (weight @ weight) > 4
        parent = jnp.where(resample, jax.random.choice(keys[0], n, (n,), p=weight), jnp.arange(n))
        particles = jax.tree.map(lambda leaf: leaf[parent], particles)
        return (particles, jnp.where(resample, uniform, log_weight)), increment

    # An unused slot holds the birth density, which is stationary: a birth is a plain update.
    means = jnp.zeros((n, num_slots, 4), jnp.float32)
    covs = jnp.broadcast_to(birth_cov, (n, num_slots, 4, 4))
    uniform = jnp.full(n, -np.log(n), jnp.float32)
    start = (means, covs, jnp.zeros(n, jnp.int32)), uniform
    return jax.lax.scan(step, start, (jax.random.split(rng_key, len(steps[0])), steps))[1].sum()
