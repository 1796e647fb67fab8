"""Loops whose steps are too small to be dispatched one operation at a time.

On a CPU, XLA launches each fused operation of a loop body separately, which costs more than the
arithmetic of a Kalman step. It can instead compile a whole loop to one native function, and does so
by itself only for the very smallest loops. `native` asks for that with an attribute on the call.
The attribute changes no result. The wide layout of other devices has none of this.

Such a function cannot hold sorts, scatters or library calls, so a loop with any operation that is
not known to be safe stays as it is. So does every loop when the environment variable
`JAXMTT_NATIVE_LOOPS` is 0. From JAX 0.12 on, the attribute gains nothing and is left out.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxprs_in_params

from jaxmtt.layout.closures import Lifted, lift, with_derivative
from jaxmtt.layout.platforms import by_platform, is_wide
from jaxmtt.layout.records import Packer, read, write

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # It is experimental, and only speed depends on it.
    set_xla_metadata = None  # type: ignore[assignment]

T = TypeVar("T")

_ATTRIBUTE_PAYS = jax.__version_info__[:2] < (0, 12) and set_xla_metadata is not None
# XLA hands larger reductions to a library.
_LARGEST_REDUCTION = 4000
_SAFE = """
    abs add add_any and argmax argmin atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos custom_jvp_call custom_vmap_call div
    dynamic_slice dynamic_update_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow
    iota is_finite jit le lgamma log log1p logistic lt max min mul ne neg not optimization_barrier
    or pad pow random_bits random_fold_in random_split random_unwrap random_wrap
    reduce_and reduce_max reduce_min reduce_or reduce_sum rem reshape rev round rsqrt scan select_n
    shift_left shift_right_arithmetic shift_right_logical sign sin slice split sqrt square squeeze
    stack stop_gradient sub tanh tile transpose unstack while xla_metadata_value xor
"""


def native(loop: Callable[[], T]) -> T:
    """Run `loop`, on a CPU as one native function. Under `vmap`, a CPU runs the batch in turn."""
    return by_platform(cpu=lambda: _as_one_function(loop), wide=loop)


def _as_one_function(loop: Callable[[], T]) -> T:
    if os.environ.get("JAXMTT_NATIVE_LOOPS") == "0":
        return loop()
    lifted = lift(loop)
    if not _is_safe(lifted.jaxpr):
        return lifted.tree.unflatten(lifted.call(*lifted.inputs))
    if not _ATTRIBUTE_PAYS:
        return _in_turn(lifted, lifted.call)
    call = _using_all(lifted.call)
    return _in_turn(lifted, lambda *inputs: _marked(call, *lax.optimization_barrier(inputs)))


def _marked(function: Callable[..., T], *inputs: Any) -> T:
    outputs = jax.jit(function)(*inputs)
    return set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")


def _in_turn(lifted: Lifted, call: Callable[..., list[Array]]) -> Any:
    """The value of `lifted` as `call` computes it, for one member of a batch at a time."""
    marked = jax.custom_batching.custom_vmap(call)

    @marked.def_vmap
    def batched(size: int, is_batched: list[bool], *inputs: Any) -> tuple[Any, Any]:
        def one(index: Array) -> list[Array]:
            pairs = zip(inputs, is_batched, strict=True)
            return marked(*(x[index] if mapped else x for x, mapped in pairs))

        outputs = lax.map(one, lax.iota(int, size))
        return outputs, [True] * len(outputs)

    return lifted.tree.unflatten(with_derivative(marked, lifted.call)(*lifted.inputs))


def scan(
    step: Callable[[T, Any], tuple[T, Any]], init: T, xs: Any, fused: int = 1, **options: Any
) -> tuple[T, Any]:
    """`jax.lax.scan` as a `native` loop, whose integer outputs are below 2²⁴.

    The wide layout stores a step's outputs by one operation. For a step that has no reduction and a
    small carry, `fused` steps can share their launches, and the carry is then one array too.
    """

    def packed() -> tuple[T, Any]:
        carries, outputs = Packer(init), []
        pack, unpack = (carries.pack, carries.unpack) if fused > 1 else (_same, _same)

        def one(carry: Any, x: Any) -> tuple[Any, Any]:
            carry, y = step(unpack(carry), x)
            outputs.append(Packer(y))
            return pack(carry), outputs[-1].pack(y) if outputs[-1].size else y

        last, ys = lax.scan(one, pack(init), xs, unroll=fused, **options)
        return unpack(last), jax.vmap(outputs[-1].unpack)(ys) if outputs[-1].size else ys

    return by_platform(cpu=lambda: native(lambda: lax.scan(step, init, xs, **options)), wide=packed)


def scan_first(
    step: Callable[[T, Any], tuple[T, Any]], init: T, xs: Any, count: Any, reverse: bool = False
) -> tuple[T, Any]:
    """`scan` whose steps beyond the first `count`, which may be traced, need not be taken.

    A CPU skips them, and their outputs are zeros. With a `count` of `None` all are needed.
    """
    if count is None:
        return scan(step, init, xs, reverse=reverse)

    def first() -> tuple[T, Any]:
        traced, advance, start = _by_index(step, init, xs, count, reverse)
        return lax.fori_loop(0, count, lambda _, x: advance(*x, (xs, traced.consts)), start)[1:]

    return by_platform(
        cpu=lambda: native(first), wide=lambda: scan(step, init, xs, reverse=reverse)
    )


def scan_large(
    step: Callable[[T, Any], tuple[T, Any]], init: T, xs: Any, count: Any, reverse: bool = False
) -> tuple[T, Any]:
    """`scan_first` with each step, and not the whole loop, as one native function.

    LLVM's time grows with the square of the number of loops within a loop, and one launch is
    nothing beside a large step. The step must read every array of its carry.
    """
    if not _ATTRIBUTE_PAYS or os.environ.get("JAXMTT_NATIVE_LOOPS") == "0":
        return scan_first(step, init, xs, count, reverse)
    count = len(jax.tree.leaves(xs)[0]) if count is None else count

    def loop() -> tuple[T, Any]:
        traced, advance, start = _by_index(step, init, xs, count, reverse)
        given = lax.optimization_barrier((xs, traced.consts))

        def large_step(index: Array, *inputs: Any) -> tuple[Any, ...]:
            onward, *outputs = advance(index, *inputs)
            return jnp.where(_never(jax.tree.leaves(inputs[-1])), index, onward), *outputs

        call = functools.partial(_marked, large_step) if _is_safe(traced.jaxpr) else advance
        return lax.fori_loop(0, count, lambda _, x: call(*x, given), start)[1:]

    def in_turn() -> tuple[T, Any]:
        lifted = lift(loop)
        return _in_turn(lifted, lifted.call)

    return by_platform(cpu=in_turn, wide=lambda: scan(step, init, xs, reverse=reverse))


def _by_index(step: Any, init: Any, xs: Any, count: Any, reverse: bool) -> tuple[Any, ...]:
    """A scan's step as a jaxpr and as a function of `(index, carry, ys, (xs, its constants))`,
    and the first three of those to begin with."""
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(init, _row(xs, 0))

    def advance(index: Array, carry: Any, ys: Any, given: Any) -> tuple[Array, Any, Any]:
        inputs = jax.tree.leaves((carry, _row(given[0], index)))
        outputs = jax.core.eval_jaxpr(traced.jaxpr, given[1], *inputs)
        carry, y = jax.tree.unflatten(jax.tree.structure(shapes), outputs)
        ys = jax.tree.map(lambda rows, row: write(rows, index, row, 0), ys, y)
        return index - 1 if reverse else index + 1, carry, ys

    length = len(jax.tree.leaves(xs)[0])
    ys = jax.tree.map(lambda y: jnp.zeros((length, *y.shape), y.dtype), shapes[1])
    return traced, advance, (jnp.int32(reverse * (count - 1)), init, ys)


def materialize(values: T) -> T:
    """`values`, computed once. A CPU would otherwise recompute cheap values for each use."""
    if is_wide():
        return values
    if set_xla_metadata is None:
        return lax.optimization_barrier(values)
    return jax.tree.map(lambda x: set_xla_metadata(_identity(x), inlineable="false"), values)


def _same(value: Any) -> Any:
    return value


_identity = jax.jit(lax.optimization_barrier)


def _using_all(call: Callable[..., list[Array]]) -> Callable[..., list[Array]]:
    """`call`, with every output made to depend on every input.

    XLA 0.10 aborts on a native function with an unused argument. The barrier around the arguments
    stops it from replacing them with constants, and this stops it from optimising their uses away.
    """

    def touched(output: Array, never: Array) -> Array:
        if output.size <= _LARGEST_REDUCTION:
            return jnp.where(never, jnp.zeros_like(output), output)
        start = (0,) * output.ndim  # Of a long one, one entry is enough.
        corner = materialize(touched(lax.slice(output, start, (1,) * output.ndim), never))
        return lax.dynamic_update_slice(output, corner, start)

    def loop(*inputs: Array) -> list[Array]:
        never = _never(inputs)
        return [touched(y, never) for y in call(*inputs)]

    return loop


def _never(inputs: Sequence[Array]) -> Array:
    """False, in a way that reads every input."""
    is_key = [jnp.issubdtype(x.dtype, jax.dtypes.prng_key) for x in inputs]
    arrays = [jax.random.key_data(x) if key else x for x, key in zip(inputs, is_key, strict=True)]
    corners = [lax.slice(x, (0,) * x.ndim, (1,) * x.ndim).reshape(()) for x in arrays if x.size]
    return sum((corner.astype(bool) for corner in corners), jnp.int32(0)) < 0


def _row(xs: Any, index: Any) -> Any:
    return jax.tree.map(lambda x: read(x, index, 0), xs)


def _is_safe(jaxpr: Any) -> bool:
    safe = set(_SAFE.split())
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if name not in safe:
            return False
        if "reduce" in name and math.prod(equation.invars[0].aval.shape) > _LARGEST_REDUCTION:
            return False
        if not all(map(_is_safe, jaxprs_in_params(equation.params))):
            return False
    return True
