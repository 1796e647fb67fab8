"""Control over the derivatives of functions that close over traced values.

A model's parts are ordinary Python objects that hold traced parameters, and `jax.custom_jvp` sees
only arguments. `lift` turns everything that a function closes over into arguments.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

T = TypeVar("T")


class Lifted(NamedTuple):
    """`tree.unflatten(call(*inputs))` is the function's value."""

    call: Callable[..., list[Array]]
    inputs: list[Any]
    tree: Any
    jaxpr: Any


def lift(function: Callable[[], Any]) -> Lifted:
    """Trace `function` once, so that later transformations do not run its Python again."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()

    def call(*inputs: Any) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs)

    return Lifted(call, list(closed.consts), jax.tree.structure(shapes), closed.jaxpr)


def with_derivative(value: Callable[..., T], derivative: Callable[..., T]) -> Callable[..., T]:
    """A function with the values of `value` and the derivatives of `derivative`."""
    function = jax.custom_jvp(value)

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def of_moving(*values: Any) -> T:
            changed = dict(zip(moving, values, strict=True))
            return derivative(*(changed.get(i, primal) for i, primal in enumerate(primals)))

        _, change = jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])
        return function(*primals), change

    function.defjvp(rule, symbolic_zeros=True)
    return function


def without_gradient(function: Callable[[], T]) -> T:
    """The value of `function`, as a constant that autodiff never enters."""
    lifted = lift(function)
    return lifted.tree.unflatten(lifted.call(*jax.lax.stop_gradient(lifted.inputs)))


def gradient_only(function: Callable[[], Array]) -> Array:
    """Zero, with the derivatives of the scalar `function`, which runs only if they are needed."""
    lifted = lift(function)
    return with_derivative(_zeros(()), lambda *x: lifted.call(*x)[0])(*lifted.inputs)


def _zeros(shape: tuple[int, ...]) -> Callable[..., Array]:
    """A function that returns zeros and, like its derivative, is batched when any input is."""
    zeros = jax.custom_batching.custom_vmap(lambda *_: jnp.zeros(shape))
    zeros.def_vmap(lambda size, _, *inputs: (_zeros((size, *shape))(*inputs), True))
    return zeros
