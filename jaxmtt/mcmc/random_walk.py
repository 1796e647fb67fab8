"""The default parameter step of the Gibbs samplers: several adaptive random-walk steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmtt.layout import loops
from jaxmtt.layout.records import select
from jaxmtt.mcmc import adaptation, coordinates
from jaxmtt.mcmc.accept import accept

LogDensityFn = Callable[[Array], Array]

_MOST_MOVED_TOGETHER = 6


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
        # A first step of zero evaluates the current point without compiling the density twice.
        steps = jnp.pad(draw_steps(step_key, tuning, count), ((1, 0), (0, 0)))
        uniforms = jnp.append(-1.0, jax.random.uniform(accept_key, (count,)))

        def walk(current: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Array]:
            proposed = current[0] + inputs[0]
            logdensity = logdensity_fn(proposed)
            accepted, probability = accept(logdensity - current[1], inputs[1])
            return select(accepted, (proposed, logdensity), current), probability

        start = point, jnp.full((), -jnp.inf)
        (point, logdensity), probabilities = loops.scan(walk, start, (steps, uniforms))
        rate = jnp.mean(probabilities[1:])
        if in_turn:
            return point, logdensity, coordinates.update(tuning, probabilities[1:]), rate
        return point, logdensity, adaptation.update(tuning, point, rate, least_scale=1e-3), rate

    return ParameterStep(init, step)
