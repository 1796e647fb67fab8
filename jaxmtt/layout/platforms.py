"""One function, two layouts: short loops in place for a CPU, few wide operations for a GPU.

A CPU pays for arithmetic and memory. A GPU pays for each kernel that it launches, and more for each
loop or branch whose condition the host must read. JAX learns the platform only when it lowers a
program, so `by_platform` traces both layouts, unless `laid_out` has said which one is wanted.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Literal, TypeVar

from jax import lax

T = TypeVar("T")
Layout = Literal["cpu", "wide"] | None

# A context of JAX's own would make it forget the traces of the program that imports jaxmtt.
_LAYOUT: ContextVar[Layout] = ContextVar("layout", default=None)


@contextlib.contextmanager
def laid_out(layout: Layout) -> Iterator[None]:
    """A context in which only this layout is traced. Either runs on any device, so a function that
    `jit` has already traced may keep the layout that it had."""
    token = _LAYOUT.set(layout)
    try:
        yield
    finally:
        _LAYOUT.reset(token)


def current_layout() -> Layout:
    return _LAYOUT.get()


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
