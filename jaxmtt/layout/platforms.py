"""One function, two layouts: short loops in place for a CPU, few wide operations for a GPU.

A CPU pays for arithmetic and memory. A GPU pays for each kernel that it launches, and more for each
loop or branch whose condition the host must read. JAX learns the platform only when it lowers a
program, so `by_platform` traces both layouts, unless `laid_out` has said which one is wanted.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Literal, TypeVar

import jax
from jax import lax

T = TypeVar("T")
Layout = Literal["cpu", "wide"] | None

# Unlike a global variable, this is part of the key under which `jit` keeps a trace.
_LAYOUT = jax.make_user_context(None)


def laid_out(layout: Layout) -> AbstractContextManager[Any]:
    """A context in which only this layout is traced. Either runs on any device."""
    return _LAYOUT(layout)


def current_layout() -> Layout:
    return _LAYOUT.value


def is_wide() -> bool:
    """Whether the wide layout alone is being traced, as it is in one branch of every loop."""
    return current_layout() == "wide"


def by_platform(*, cpu: Callable[[], T], wide: Callable[[], T]) -> T:
    """The value of the function that suits the device. Both return the same shapes and types."""
    if layout := current_layout():
        return cpu() if layout == "cpu" else wide()

    def branch(layout: Layout, function: Callable[[], T]) -> T:
        with laid_out(layout):
            return function()

    return lax.platform_dependent(
        cpu=lambda: branch("cpu", cpu), default=lambda: branch("wide", wide)
    )


def for_platform(function: Callable[..., T], platform: str) -> Callable[..., T]:
    """`function` for host code to compile, traced only in the layout that will run."""

    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> T:
        with laid_out(current_layout() or ("cpu" if platform == "cpu" else "wide")):
            return function(*args, **kwargs)

    return traced
