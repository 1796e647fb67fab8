"""Finding the zeros and ones in small arrays that were built with `jax.numpy`.

Under `jit`, `jnp.array([[1, dt], [0, 1]])` is one opaque value. Its trace still shows where each
entry came from, so the operations that arrange, add and multiply entries are replayed one entry at
a time. Any other operation runs as it was written, and nothing is assumed about its result.

A value here is a numeric NumPy array if it is known, a NumPy array of entries if it is known in
part, and otherwise a JAX array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jaxmtt.gaussian.matrix import Entry, Matrix, add, is_zero, multiply, subtract

_MOST_ENTRIES = 400
_ARRANGING = """
    broadcast_in_dim concatenate convert_element_type copy dynamic_slice dynamic_update_slice gather
    pad reshape rev scatter select_n slice split squeeze stack tile transpose unstack
"""
_ARITHMETIC: dict[str, Callable[..., Entry]] = {
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "div": lambda a, b: 0.0 if is_zero(a) else jnp.divide(a, b),
    "neg": lambda a: -a,
}
_MATRIX_PRODUCT = (((1,), (0,)), ((), ()))


def by_entry(function: Callable[[Any], Any], argument: Any) -> Any:
    """`function(argument)` with arrays as nested lists, whose constants are Python numbers."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(argument)
    outputs = _replay(traced, [jnp.asarray(argument)])
    leaves = [x.tolist() if isinstance(x, np.ndarray) else x for x in outputs]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def _replay(traced: Any, arguments: list[Any]) -> list[Any]:
    jaxpr = traced.jaxpr
    values = dict(zip(jaxpr.constvars, map(_to_host, traced.consts), strict=True))
    values.update(zip(jaxpr.invars, arguments, strict=True))

    def look_up(atom: Any) -> Any:
        dtype = getattr(atom.aval, "dtype", None)
        return np.asarray(atom.val, dtype) if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        outputs = _apply(equation, [look_up(atom) for atom in equation.invars])
        values.update(zip(equation.outvars, outputs, strict=True))
    return [look_up(atom) for atom in jaxpr.outvars]


def _apply(equation: Any, inputs: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "jit":
        return _replay(params["jaxpr"], inputs)
    if all(map(_is_known, inputs)):
        return _evaluate(equation, inputs)

    types = [atom.aval for atom in equation.invars]
    if _is_small_and_real(equation, inputs):
        if name in _ARRANGING.split() and (outputs := _arrange(equation, inputs)):
            return outputs
        if name in _ARITHMETIC:
            tables = np.broadcast_arrays(*map(_entries, inputs))
            return [_table(map(_ARITHMETIC[name], *(x.flat for x in tables)), tables[0].shape)]
        is_product = name == "dot_general" and params["dimension_numbers"] == _MATRIX_PRODUCT
        if is_product and all(x.ndim == 2 for x in types):
            left, right = (Matrix(_entries(x).tolist()) for x in inputs)
            product = left @ right
            return [_table(sum(product.rows, ()), product.shape)]
    return _bind(equation, [_to_array(x, aval) for x, aval in zip(inputs, types, strict=True)])


def _is_small_and_real(equation: Any, inputs: list[Any]) -> bool:
    """Whether all operands are a few of JAX's default floats, apart from known indices."""
    real = jnp.result_type(float)
    pairs = zip(equation.invars, inputs, strict=True)
    atoms = [atom for atom, x in pairs if atom.aval.dtype == real or not _is_known(x)]
    types = [atom.aval for atom in atoms + list(equation.outvars)]
    return all(x.dtype == real and 0 < x.size <= _MOST_ENTRIES for x in types)


def _arrange(equation: Any, inputs: list[Any]) -> list[Any] | None:
    """Follow the entries by arranging their serial numbers. `None` if others may come in."""
    if equation.params.get("fill_value") is not None:
        return None
    entries: list[Entry] = []
    numbered = []
    for atom, x in zip(equation.invars, inputs, strict=True):
        if jnp.issubdtype(atom.aval.dtype, jnp.floating):
            entries.extend(_entries(x).flat)
            x = np.arange(-x.size, 0, dtype=atom.aval.dtype).reshape(x.shape) + len(entries)
        numbered.append(x)
    outputs = _evaluate(equation, numbered)
    return [_table((entries[int(i)] for i in x.flat), x.shape) for x in outputs]


def _evaluate(equation: Any, inputs: list[Any]) -> list[Any]:
    with jax.ensure_compile_time_eval():
        return [_to_host(x) for x in _bind(equation, inputs)]


def _bind(equation: Any, inputs: list[Any]) -> list[Any]:
    primitive = equation.primitive
    outputs = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return outputs if primitive.multiple_results else [outputs]


def _is_known(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def _to_host(value: Any) -> Any:
    hidden = isinstance(value, jax.core.Tracer) or jnp.issubdtype(value.dtype, jax.dtypes.extended)
    return value if hidden else np.asarray(value)


def _table(entries: Iterable[Entry], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(entries, object).reshape(shape)


def _entries(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value.astype(object)
    return _table((value[index] for index in np.ndindex(value.shape)), value.shape)


def _to_array(value: Any, aval: Any) -> Any:
    if not isinstance(value, np.ndarray) or _is_known(value):
        return value
    return jnp.array(value.tolist(), aval.dtype)
