"""Loops whose steps are too small to be dispatched one operation at a time.

On a CPU, XLA launches each fused operation of a loop body separately, which costs more than the
arithmetic of a Kalman step. It can instead compile a whole loop to one native function, and does so
by itself only for the very smallest loops. `native` asks for that with an attribute on the call.
The attribute changes no result, and other devices ignore it.

Such a function cannot hold sorts, scatters or library calls, so a loop with any operation that is
not known to be safe stays as it is. So does every loop under a JAX release that is newer than the
ones tested, or when the environment variable `JAXMTT_NATIVE_LOOPS` is 0.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

from jaxmtt.layout.closures import lift, with_derivative

T = TypeVar("T")

_FIRST_UNTESTED_JAX = (0, 13)
# XLA hands larger reductions to a library.
_LARGEST_REDUCTION = 4000
_SAFE = """
    abs add add_any and argmax argmin atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos custom_jvp_call custom_vmap_call div
    dynamic_slice dynamic_update_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow
    iota is_finite jit le lgamma log log1p logistic lt max min mul ne neg not optimization_barrier
    or pad platform_index pow random_bits random_fold_in random_split random_unwrap random_wrap
    reduce_and reduce_max reduce_min reduce_or reduce_sum rem reshape rev round rsqrt scan select_n
    shift_left shift_right_arithmetic shift_right_logical sign sin slice split sqrt square squeeze
    stack stop_gradient sub tanh tile transpose unstack while xla_metadata_value xor
"""


def native(loop: Callable[[], T]) -> T:
    """Run `loop`, on a CPU as one native function. Under `vmap`, a CPU runs the batch in turn."""
    lifted = lift(loop)
    if not _is_enabled() or not _is_safe(lifted.jaxpr):
        return lifted.tree.unflatten(lifted.call(*lifted.inputs))

    @jax.custom_batching.custom_vmap
    def marked(*inputs: Any) -> list[Array]:
        outputs = jax.jit(_using_all(lifted.call))(*lax.optimization_barrier(inputs))
        return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")

    @marked.def_vmap
    def batched(size: int, is_batched: list[bool], *inputs: Any) -> tuple[Any, Any]:
        def one(index: Array) -> list[Array]:
            pairs = zip(inputs, is_batched, strict=True)
            return marked(*(x[index] if mapped else x for x, mapped in pairs))

        axes = [0 if mapped else None for mapped in is_batched]
        outputs = lax.platform_dependent(
            cpu=lambda: lax.map(one, lax.iota(int, size)),
            default=lambda: jax.vmap(lifted.call, axes, axis_size=size)(*inputs),
        )
        return outputs, [True] * len(outputs)

    return lifted.tree.unflatten(with_derivative(marked, lifted.call)(*lifted.inputs))


def scan(
    step: Callable[[T, Any], tuple[T, Any]], init: T, xs: Any, **options: Any
) -> tuple[T, Any]:
    """`jax.lax.scan` as a `native` loop."""
    return native(lambda: lax.scan(step, init, xs, **options))


def materialize(values: T) -> T:
    """`values`, computed once. XLA would otherwise recompute cheap values for each use."""
    return jax.tree.map(lambda x: set_xla_metadata(_identity(x), inlineable="false"), values)


_identity = jax.jit(lax.optimization_barrier)


def _using_all(call: Callable[..., list[Array]]) -> Callable[..., list[Array]]:
    """`call`, with every output made to depend on every input.

    XLA 0.10 aborts on a native function with an unused argument. The barrier around the arguments
    stops it from replacing them with constants, and this stops it from optimising their uses away.
    """

    def loop(*inputs: Array) -> list[Array]:
        is_key = [jnp.issubdtype(x.dtype, jax.dtypes.prng_key) for x in inputs]
        arrays = [
            jax.random.key_data(x) if key else x for x, key in zip(inputs, is_key, strict=True)
        ]
        corners = [lax.slice(x, (0,) * x.ndim, (1,) * x.ndim).reshape(()) for x in arrays if x.size]
        never = sum((corner.astype(bool) for corner in corners), jnp.int32(0)) < 0
        return [jnp.where(never, jnp.zeros_like(y), y) for y in call(*inputs)]

    return loop


def _is_enabled() -> bool:
    wanted = os.environ.get("JAXMTT_NATIVE_LOOPS") != "0"
    return wanted and jax.__version_info__[:2] < _FIRST_UNTESTED_JAX


def _is_safe(jaxpr: Any) -> bool:
    safe = set(_SAFE.split())
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name not in safe:
            return False
        if "reduce" in name and math.prod(equation.invars[0].aval.shape) > _LARGEST_REDUCTION:
            return False
        inner = list(jaxprs_in_params(equation.params))
        if platforms := equation.params.get("branches_platforms"):
            inner = [b for b, p in zip(inner, platforms, strict=True) if p and "cpu" in p] or inner
        if not all(map(_is_safe, inner)):
            return False
    return True
