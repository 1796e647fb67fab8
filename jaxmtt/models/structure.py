"""Questions about what a model is made of."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxmtt.models.model import Model, Params

T = TypeVar("T")

_SHAPES: weakref.WeakKeyDictionary[Model, dict[Any, Params]] = weakref.WeakKeyDictionary()


def ask(model: Model, question: Callable[..., T], *arrays: Any) -> T:
    """`question(parts, *arrays)`, traced but never computed, so the answer must hold no array."""
    answers = []

    def look(params: Params, *arrays: Any) -> None:
        answers.append(question(model.parts(params), *arrays))

    jax.eval_shape(look, parameter_shapes(model), *arrays)
    return answers[0]


def parameter_shapes(model: Model) -> Params:
    """The shape and type of each of the model's free parameters, in the working precision."""
    known, precision = _SHAPES.setdefault(model, {}), jax.dtypes.canonicalize_dtype(float)
    if precision not in known:
        known[precision] = jax.eval_shape(lambda: model.draw_prior(jax.random.key(0)))
    return known[precision]
