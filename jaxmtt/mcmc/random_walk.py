"""The default parameter step of the Gibbs samplers: several adaptive random-walk steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout import loops
from jaxmtt.layout.platforms import by_platform
from jaxmtt.layout.records import select
from jaxmtt.mcmc import adaptation, coordinates
from jaxmtt.mcmc.accept import accept

LogDensityFn = Callable[[Array], Array]

_MOST_MOVED_TOGETHER = 6
# The wide layout evaluates at once the 2ⁿ points that this many steps can reach.
STEPS_AHEAD = 4


class ParameterStep(NamedTuple):
    """An update of an unconstrained vector whose target changes from one call to the next.

    Attributes:
        init: `(point, num_warmup) -> tuning`. The tuning may adapt for `num_warmup` steps.
        step: `(rng_key, point, logdensity_fn, tuning) -> (point, logdensity, tuning,
            acceptance_rate)`.
    """

    init: Callable[[Array, Any], Any]
    step: Callable[[Array, Array, LogDensityFn, Any], tuple[Array, Array, Any, Array]]


def random_walk(num_steps: int | None = None) -> ParameterStep:
    """Metropolis steps with an adaptive proposal.

    With more than six parameters, each step moves one of them, and `num_steps` is rounded up so
    that all get as many turns.

    Args:
        num_steps: by default, four for each parameter.

    Returns:
        A `parameter_step` for the Gibbs kernels or `jaxmtt.sample`.
    """

    def init(point: Array, num_warmup: Any) -> Any:
        kind = coordinates if len(point) > _MOST_MOVED_TOGETHER else adaptation
        return kind.init(point, num_warmup)

    def step(
        rng_key: Array, point: Array, logdensity_fn: LogDensityFn, tuning: Any
    ) -> tuple[Array, Array, Any, Array]:
        count = num_steps or 4 * len(point)
        in_turn = isinstance(tuning, coordinates.Scales)
        count += -count % len(point) if in_turn else 0
        draw_steps: Any = coordinates.draw_steps if in_turn else adaptation.draw_steps
        step_key, accept_key = jax.random.split(rng_key)
        steps = draw_steps(step_key, tuning, count)
        walk = logdensity_fn, point, steps, jax.random.uniform(accept_key, (count,))
        point, logdensity, probabilities = by_platform(
            cpu=lambda: _in_turn(*walk), wide=lambda: _side_by_side(*walk)
        )
        rate = jnp.mean(probabilities)
        if in_turn:
            return point, logdensity, coordinates.update(tuning, probabilities), rate
        return point, logdensity, adaptation.update(tuning, point, rate, least_scale=1e-3), rate

    return ParameterStep(init, step)


def _in_turn(
    logdensity_fn: LogDensityFn, point: Array, steps: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """The walk's last point, its log density, and each step's acceptance probability."""

    def walk(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Array]:
        proposed = current[0] + inputs[0]
        logdensity = logdensity_fn(proposed)
        accepted, probability = accept(logdensity - current[1], inputs[1])
        return select(accepted, (proposed, logdensity), current), probability

    # A first step of zero evaluates the current point without compiling the density twice.
    inputs = jnp.pad(steps, ((1, 0), (0, 0))), jnp.append(-1.0, uniforms)
    last, probabilities = loops.scan(walk, (point, jnp.full((), -jnp.inf)), inputs)
    return last[0], last[1], probabilities[1:]


def _side_by_side(
    logdensity_fn: LogDensityFn, point: Array, steps: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """The same walk, with every outcome of the next few steps evaluated before any is decided."""
    count, depth = len(steps), min(len(steps), STEPS_AHEAD)

    def walk(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Array]:
        # Bit i of a point's index says whether step i was accepted on the way to it.
        points = current[0][None]
        for step in inputs[0]:
            points = jnp.concatenate([points, points + step])
        logdensities = jax.vmap(logdensity_fn)(points)
        index, probabilities = jnp.int32(0), []
        for i, uniform in enumerate(inputs[1]):
            log_ratio = logdensities[index + 2**i] - logdensities[index]
            accepted, probability = accept(log_ratio, uniform)
            index = jnp.where(accepted, index + 2**i, index)
            probabilities.append(probability)
        return (points[index], logdensities[index]), jnp.stack(probabilities)

    spare = -count % depth  # Steps of zero fill the last pass.
    steps = jnp.pad(steps, ((0, spare), (0, 0))).reshape(-1, depth, len(point))
    inputs = steps, jnp.pad(uniforms, (0, spare)).reshape(-1, depth)
    last, probabilities = jax.lax.scan(walk, (point, jnp.zeros(())), inputs)
    return last[0], last[1], probabilities.reshape(-1)[:count]
