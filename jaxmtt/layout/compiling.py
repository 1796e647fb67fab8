"""Compiling with less effort, for programs that would take longer to optimise than to run."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax

from jaxmtt.layout.platforms import for_platform
from jaxmtt.layout.stages import staged

_LIGHT_LEVEL = 1
# (jit, function, inputs, name) -> the compiled program, perhaps from an earlier process
KEEPER: ContextVar[Callable[..., Any] | None] = ContextVar("keeper", default=None)


def compiled(jit: Callable[[Any], Any], function: Any, inputs: tuple[Any, ...], name: Any) -> Any:
    """`jit(function)` compiled for `inputs`. To a keeper, the `repr` of `name` stands for both."""
    keeper = KEEPER.get()
    if keeper is None:
        return staged(jit, function, inputs, function.__name__)
    return keeper(jit, function, inputs, name)


def light_jit(function: Callable[..., Any], name: Any = None) -> Any:
    """`jax.jit` for host code. On a CPU it compiles in about 60% of the time.

    A `name` says that the function follows from it and from the model of the job at hand, so that
    a command may keep the program.
    """
    if name is not None and KEEPER.get() is not None:
        return lambda *inputs: compiled(light_jit, function, inputs, name)(*inputs)
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    platform = getattr(device, "platform", device)
    function = for_platform(function, platform)
    if platform != "cpu":
        return jax.jit(function)
    options: dict[str, Any] = {"xla_backend_optimization_level": _LIGHT_LEVEL}
    if jax.__version_info__[:2] == (0, 10):  # JAX 0.12 no longer has this option.
        options["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(function, compiler_options=options)
