"""Maximum likelihood and MAP estimates, by stochastic gradient ascent through the filter."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxmtt.compiling.keys import as_key
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.inference.settings import check_counts
from jaxmtt.mcmc.space import Space, as_position
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params
from jaxmtt.rbmcda.filter import run_filter, slots_for
from jaxmtt.rbmcda.likelihood import log_likelihood

_PRIOR_DRAWS = 255
_FINAL_ESTIMATES = 8
# A slope below this many times √detections is a small part of a posterior standard deviation.
_FLAT = 0.1


class Optimum(NamedTuple):
    """What `optimize` found.

    Attributes:
        position: the free parameters on their natural scale, averaged over the last quarter of the
            steps. `sample` takes it as `initial_position`.
        log_likelihood, log_likelihood_std: the mean and spread of 8 estimates at `position`.
        converged: whether the mean gradient over those steps was zero, within its noise.
        history: `[steps]` the objective's estimate before each step.
    """

    position: Params
    log_likelihood: float
    log_likelihood_std: float
    converged: bool
    history: np.ndarray


def optimize(
    rng_key: Any,
    model: Model,
    data: Detections,
    optimizer: optax.GradientTransformation | None = None,
    *,
    objective: str = "posterior",
    num_steps: int = 200,
    num_particles: int = 64,
    num_slots: int | None = None,
    initial_position: Mapping[str, Any] | None = None,
) -> Optimum:
    """Climb to a local maximum over the parameters, with the associations summed out.

    A run that does not converge, or meets a value that is not finite, issues a `JaxmttWarning`.

    Args:
        rng_key: a JAX key or an integer seed.
        model, data: what the objective is of.
        optimizer: Adam with a decaying rate by default. It minimises the negative objective per
            detection, over unconstrained parameters in units of their prior's spread.
        objective: "posterior", the density on the natural scale, or "likelihood".
        num_steps: each takes one filter and one gradient.
        num_particles: more reduce the gradient's bias and noise.
        num_slots: the capacity to start with. It grows by itself when it binds.
        initial_position: the others start at their prior's median. Cut ones stay at their start.

    Returns:
        The parameters found, the log likelihood there, and whether the climb converged.
    """
    check_counts(num_steps=num_steps, num_particles=num_particles, num_slots=num_slots)
    if objective not in ("posterior", "likelihood"):
        raise InputError(f"the objective must be posterior or likelihood, not {objective!r}")
    if not set(model.free) - set(model.cut):
        raise InputError("the model has no free parameter to optimise; give one a prior")
    keys = jax.random.split(as_key(rng_key), 1 + num_steps + _FINAL_ESTIMATES)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(0.1, num_steps, 0.05), b1=0.8, b2=0.95)
    ascent = _Ascent(model, data, optimizer, objective == "posterior", num_particles, num_slots)
    point, state = ascent.start(keys[0], initial_position or {})

    steps: list[_Step] = []
    for index in range(num_steps):
        step, point, new_state = ascent.step(keys[1 + index], point, state)
        if not step.is_finite:
            break
        steps, state = [*steps, step], new_state
    if not steps:
        raise InputError(
            f"the objective or its gradient is not finite at {ascent.describe(step.point)}; "
            "check that the priors suit the data's units, or give another initial_position"
        )
    history = jax.tree.map(lambda *leaves: np.stack(leaves), *steps)
    if len(steps) < num_steps:
        best = history.point[np.argmax(history.value)]
        doubt = (
            f"Optimisation stopped at step {len(steps)}: the objective or its gradient is not "
            f"finite at {ascent.describe(step.point)}. This is the best point before that; "
            "lower the learning rate."
        )
    else:
        last = slice(-max(num_steps // 4, 1), None)
        best = history.point[last].mean(axis=0)
        doubt = _doubt_about(history.gradient[last], ascent.num_detections)
    final = [ascent.step(key, best, state)[0].log_likelihood for key in keys[-_FINAL_ESTIMATES:]]
    if not doubt and not np.isfinite(final).all():
        doubt = "The likelihood is not finite at the mean of the last steps; lower the rate."
    if doubt:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    estimate = float(np.mean(final)), float(np.std(final, ddof=1))
    return Optimum(jax.device_get(ascent.position(best)), *estimate, not doubt, history.value)


def _doubt_about(gradients: np.ndarray, num_detections: int) -> str:
    noise = gradients.std(axis=0) / len(gradients) ** 0.5
    if np.all(abs(gradients.mean(axis=0)) < 4 * noise + _FLAT * num_detections**0.5):
        return ""
    return (
        "Optimisation has not converged: the objective still has a slope. Raise num_steps, "
        "change the learning rate, or go on from this position."
    )


class _Step(NamedTuple):
    point: Any
    value: Any
    log_likelihood: Any
    gradient: Any

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(leaf).all() for leaf in self)


class _Ascent:
    """The optimiser's steps, in coordinates that are zero at the start."""

    def __init__(
        self,
        model: Model,
        data: Detections,
        optimizer: optax.GradientTransformation,
        with_prior: bool,
        num_particles: int,
        num_slots: int | None,
    ) -> None:
        self._model, self._data, self._with_prior = model, data.on_device(), with_prior
        self._optimizer = optax.with_extra_args_support(optimizer)
        self._num_particles, self._num_slots = num_particles, slots_for(data, num_slots)
        self.num_detections = int(np.sum(data.is_valid))
        self._update, self._overflow = (
            jax.jit(function, static_argnums=0) for function in (self._climb, self._lost)
        )

    def start(self, rng_key: Array, given: Mapping[str, Any]) -> tuple[Array, Any]:
        model = self._model

        @jax.jit
        @jax.vmap
        def draw(key: Array) -> tuple[Params, Array]:
            position = model.draw_prior(key)
            return position, Space(model, position).point

        positions, points = jax.device_get(draw(jax.random.split(rng_key, _PRIOR_DRAWS)))
        medians = jax.tree.map(functools.partial(np.median, axis=0), positions)
        self._space = Space(model, as_position(model, medians | dict(given)))
        low, high = np.quantile(np.nan_to_num(points), [0.16, 0.84], axis=0, method="nearest")
        self._scale = np.where((low < high) & (high - low < 1e30), (high - low) / 2, 1.0)
        point = jnp.zeros_like(self._space.point)
        return point, self._optimizer.init(point)

    def position(self, point: Any) -> Params:
        return self._space.position(self._space.point + self._scale * point)

    def describe(self, point: Any) -> str:
        pairs = self.position(point).items()
        return ", ".join(f"{name} = {x:.3g}" for name, x in pairs if np.ndim(x) == 0) or "its point"

    def step(self, rng_key: Array, point: Any, state: Any) -> tuple[_Step, Array, Any]:
        """The objective at `point`, and the next point and state. Slots grow as needed."""
        while True:
            step, *after = self._update(self._num_slots, rng_key, point, state, self._data)
            step = jax.device_get(step)
            can_grow = np.isnan(step.log_likelihood) and self._num_slots < len(self._data)
            if not (can_grow and self._overflow(self._num_slots, rng_key, point, self._data) > 0):
                return step, *after
            self._num_slots = slots_for(self._data, max(2 * self._num_slots, 16))

    def _climb(
        self, num_slots: int, rng_key: Array, point: Array, state: Any, data: Detections
    ) -> tuple[_Step, Array, Any]:
        model, size = self._model, self.num_detections

        def loss_fn(point: Array) -> tuple[Array, Array]:
            params = self.position(point)
            likelihood = log_likelihood(
                rng_key, model, params, data, self._num_particles, num_slots=num_slots
            )
            prior = model.log_prior(params) if self._with_prior else 0.0
            return -(likelihood + prior) / size, likelihood

        (loss, likelihood), gradient = jax.value_and_grad(loss_fn, has_aux=True)(point)
        # Line searches see this step's random numbers, so their objective is a fixed function.
        extras = {"value": loss, "grad": gradient, "value_fn": lambda x: loss_fn(x)[0]}
        updates, state = self._optimizer.update(gradient, state, point, **extras)
        step = _Step(point, -size * loss, likelihood, -size * gradient)
        return step, optax.apply_updates(point, updates), state

    def _lost(self, num_slots: int, rng_key: Array, point: Array, data: Detections) -> Array:
        arguments = self._model, self.position(point), data, self._num_particles
        return run_filter(rng_key, *arguments, num_slots=num_slots).overflow
