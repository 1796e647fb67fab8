"""Any BlackJAX kernel as the parameter step of the Gibbs samplers.

BlackJAX's own warm-up runs a fixed target for a fixed number of steps. Here the target changes with
the associations and the warm-up's length may be traced, so the same two adaptations (dual averaging
of the step size, and variances in growing windows) advance one call at a time. The kernel works in
coordinates divided by the learned standard deviations, which preconditions kernels of any kind.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import select
from jaxmtt.mcmc.random_walk import LogDensityFn, ParameterStep

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

_INITIAL_STEP_SIZE = 0.1
# The edges of the variance windows, as fractions of the warm-up.
_WINDOWS = np.array([0.1, 0.2, 0.4, 0.8])
_SHORTEST_WINDOW = 10


class Tuning(NamedTuple):
    """BlackJAX's adaptation states. They change while `count` is below `num_warmup`."""

    step_size: Array
    averaging: Any
    variances: Any
    count: Array  # type: ignore[assignment]
    num_warmup: Array


def blackjax_step(
    algorithm: Callable[..., SamplingAlgorithm],
    *,
    num_steps: int = 1,
    target_acceptance: float | None = None,
    **options: Any,
) -> ParameterStep:
    """`num_steps` steps of a BlackJAX kernel, tuned during the warm-up and fixed after it.

    Args:
        algorithm: such as `blackjax.nuts`, `blackjax.mala` or
            `blackjax.additive_step_random_walk.normal_random_walk`. It is called as
            `algorithm(logdensity_fn, step_size, **options)`, with a unit `inverse_mass_matrix` if
            it takes one. Its state needs `logdensity` and its info `acceptance_rate`.
        num_steps: steps of that kernel between two updates of the associations.
        target_acceptance: by default 0.57 for MALA, 0.3 for the random walk, and otherwise 0.8.
        **options: further arguments of `algorithm`.

    Returns:
        A `parameter_step` for the Gibbs kernels or `jaxmtt.sample`.
    """
    import blackjax
    from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    if target_acceptance is None:
        rates = (blackjax.mala, 0.57), (blackjax.additive_step_random_walk.normal_random_walk, 0.3)
        target_acceptance = next((rate for known, rate in rates if known is algorithm), 0.8)
    if not 0 < target_acceptance < 1:
        raise InputError(f"target_acceptance must be between 0 and 1, not {target_acceptance}")
    if num_steps < 1:
        raise InputError(f"num_steps must be at least 1, not {num_steps}")
    arguments = inspect.signature(getattr(algorithm, "differentiable", algorithm)).parameters
    start_averaging, average, averaged = dual_averaging_adaptation(target_acceptance)
    start_variances, accumulate, end_window = mass_matrix_adaptation(is_diagonal_matrix=True)

    def init(point: Array, num_warmup: Any) -> Tuning:
        states = start_averaging(_INITIAL_STEP_SIZE), start_variances(len(point))
        return _as_arrays(
            Tuning(jnp.asarray(_INITIAL_STEP_SIZE), *states, jnp.int32(0), num_warmup)
        )

    def adapt(tuning: Tuning, point: Array, rate: Array) -> Tuning:
        count, edges = tuning.count + 1, (_WINDOWS * tuning.num_warmup).astype(jnp.int32)
        averaging = average(tuning.averaging, rate)
        variances = select(count > edges[0], accumulate(tuning.variances, point), tuning.variances)
        ends = jnp.any(count == edges[1:]) & (variances.wc_state.sample_size >= _SHORTEST_WINDOW)
        restarted = start_averaging(averaged(averaging)), end_window(variances)
        averaging, variances = select(ends, restarted, (averaging, variances))
        # The average lags by one step, so after a single step it says nothing.
        is_last = (count == tuning.num_warmup) & (count > 1)
        step_size = jnp.where(is_last, averaged(averaging), jnp.exp(averaging.log_step_size))
        learned = _as_arrays(Tuning(step_size, averaging, variances, count, tuning.num_warmup))
        return select(tuning.count < tuning.num_warmup, learned, tuning)

    def step(
        rng_key: Array, point: Array, logdensity_fn: LogDensityFn, tuning: Tuning
    ) -> tuple[Array, Array, Tuning, Array]:
        scale = jnp.sqrt(tuning.variances.inverse_mass_matrix)
        metric = {"inverse_mass_matrix": jnp.ones_like(point)}
        given = (metric if "inverse_mass_matrix" in arguments else {}) | options
        kernel = algorithm(jax.jit(lambda z: logdensity_fn(scale * z)), tuning.step_size, **given)

        def move(state: Any, key: Array) -> tuple[Any, Array]:
            state, info = kernel.step(key, state)
            if not hasattr(info, "acceptance_rate"):
                raise InputError(
                    f"{type(info).__name__} has no acceptance_rate to tune the step size by; "
                    "use a kernel with a Metropolis correction, or write a ParameterStep"
                )
            return state, jnp.nan_to_num(info.acceptance_rate)

        keys = jax.random.split(rng_key, num_steps + 1)
        state, rates = jax.lax.scan(move, kernel.init(point / scale, keys[0]), keys[1:])
        point, rate = scale * state.position, jnp.mean(rates)
        return point, state.logdensity, adapt(tuning, point, rate), rate

    return ParameterStep(init, step)


def _as_arrays(tuning: Tuning) -> Tuning:
    """Definite types in place of BlackJAX's Python numbers, as scans and checkpoints need."""

    def convert(leaf: Any) -> Array:
        is_count = jnp.issubdtype(jnp.result_type(leaf), jnp.integer)
        return jnp.asarray(leaf, jnp.int32 if is_count else jnp.result_type(float))

    return jax.tree.map(convert, tuning)
