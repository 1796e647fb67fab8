"""A camera's distortion, learned by a small network from detections that carry no identities.

Three targets are seen now by an accurate sensor and now by a camera that bends their positions.
The network is the camera's measurement function. optax trains it on the filter's likelihood.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

import jaxmtt
from jaxmtt import Detections, models

NUM_TARGETS, NUM_HIDDEN, CAMERA = 3, 8, 1
Weights = dict[str, Array]


def true_distortion(position: Array) -> Array:
    return 0.3 * jnp.sin(position[::-1]) + jnp.array([0.1, -0.1])


def network(weights: Weights, position: Array) -> Array:
    hidden = jnp.tanh(jnp.sum(weights["input"] * position, axis=1) + weights["bias"])
    return jnp.sum(weights["output"] * hidden, axis=1) + weights["offset"]


def model_with(distortion: Callable[[Array], Array]) -> models.Model:
    def measure(state: Array, detection: Detections) -> Array:
        return state[:2] + jnp.where(detection.sensor == CAMERA, distortion(state[:2]), 0.0)

    parts = models.Parts(
        models.OrnsteinUhlenbeck(0.5, 0.1),
        models.NonlinearSensor(measure, noise_std=0.05),
        models.HomeRangeBirth(np.zeros(2), 0.5 * np.eye(2)),
        models.FixedNumber(NUM_TARGETS),
    )
    return models.Model({}, lambda _: parts)


def simulate(seed: int, size: int = 600) -> tuple[Detections, np.ndarray]:
    """The detections, and the true positions behind them."""
    sensor = np.random.default_rng(seed).integers(2, size=size)
    times = 0.03 * np.arange(size)
    simulation = jaxmtt.simulate(seed, model_with(true_distortion), {}, times, sensor=sensor)
    return simulation.data, simulation.truth.state[:, :2]


def train(rng_key: Array, data: Detections, num_steps: int = 200) -> tuple[Weights, Array]:
    """The network's weights, and the log likelihood before each step."""
    optimizer = optax.adam(optax.cosine_decay_schedule(0.03, num_steps))

    def loss_fn(weights: Weights, key: Array) -> Array:
        model = model_with(lambda position: network(weights, position))
        return -jaxmtt.log_likelihood(key, model, {}, data, 8, num_slots=NUM_TARGETS)

    def step(carry: Any, key: Array) -> tuple[Any, Array]:
        weights, state = carry
        loss, gradient = jax.value_and_grad(loss_fn)(weights, key)
        updates, state = optimizer.update(gradient, state)
        return (optax.apply_updates(weights, updates), state), -loss

    keys = jax.random.split(rng_key, num_steps + 1)
    first = 0.5 * jax.random.normal(keys[0], (NUM_HIDDEN, 3))
    weights = {"input": first[:, :2], "bias": first[:, 2]}
    weights |= {"output": jnp.zeros((2, NUM_HIDDEN)), "offset": jnp.zeros(2)}
    (weights, _), history = jax.lax.scan(step, (weights, optimizer.init(weights)), keys[1:])
    return weights, history


def errors(weights: Weights, positions: np.ndarray) -> tuple[float, float]:
    """The root mean square distortion at `positions`, without the network and with it."""
    truth = jax.vmap(true_distortion)(positions)
    learned = jax.vmap(network, (None, 0))(weights, positions)
    return float(np.mean(truth**2) ** 0.5), float(np.mean((truth - learned) ** 2) ** 0.5)


if __name__ == "__main__":
    data, positions = simulate(0)
    weights, history = jax.jit(train)(jax.random.key(0), data)
    print(f"log likelihood {history[0]:.0f} before training and {history[-1]:.0f} after")
    print("distortion {:.3f} before and {:.3f} after".format(*errors(weights, positions)))
