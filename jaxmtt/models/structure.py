"""Questions about what a model is made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxmtt.models.model import Model, Parts

T = TypeVar("T")


def ask(model: Model, question: Callable[..., T], *arrays: Any) -> T:
    """`question(parts, *arrays)`, traced but never computed, so the answer must hold no array."""
    answers = []

    def look(rng_key: jax.Array, *arrays: Any) -> None:
        parts: Parts = model.parts(model.draw_prior(rng_key))
        answers.append(question(parts, *arrays))

    jax.eval_shape(look, jax.eval_shape(jax.random.key, 0), *arrays)
    return answers[0]
