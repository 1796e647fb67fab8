"""Programs for host code, each compiled once: in this process, or in any before it.

A program is found by the fingerprint of its function and by the types of its inputs, so a later
call need not even trace it. What should be shared between data sets must therefore be an input.
"""

from __future__ import annotations

import functools
import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax
from jax.experimental import serialize_executable

from jaxmtt.compiling import store
from jaxmtt.compiling.fingerprint import fingerprint
from jaxmtt.compiling.stages import Staged, staged
from jaxmtt.layout.platforms import current_layout, for_platform

T = TypeVar("T")

_LIGHT_LEVEL = 1
_MOST_IN_MEMORY, _MOST_AHEAD = 256, 8
_OPTIONS = """
    jax_enable_x64 jax_default_prng_impl jax_threefry_partitionable jax_default_matmul_precision
    jax_disable_most_optimizations
"""
_VARIABLES = "XLA_FLAGS", "JAXMTT_NATIVE_LOOPS"
_IN_MEMORY: OrderedDict[str, Any] = OrderedDict()
_AHEAD: dict[Path, Future[Staged | None]] = {}
_LOCKS: dict[str, threading.Lock] = {}


def light_jit(function: Callable[..., Any]) -> Any:
    """`jax.jit` for the default device. On a CPU it compiles in about 60% of the time."""
    platform = _default_device().platform
    function = for_platform(function, platform)
    if platform != "cpu":
        return jax.jit(function)
    options: dict[str, Any] = {"xla_backend_optimization_level": _LIGHT_LEVEL}
    if jax.__version_info__[:2] == (0, 10):  # JAX 0.12 no longer has this option.
        options["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(function, compiler_options=options)


def full_jit(function: Callable[..., Any]) -> Any:
    """`jax.jit` for the default device, for a program that runs long enough to repay the effort."""
    return jax.jit(for_platform(function, _default_device().platform))


class Program:
    """`jit(function)`, through the store. One that has no fingerprint lasts as long as this does.

    Args:
        function: of pytrees of arrays.
        jit: `light_jit`, `full_jit`, or `jax.jit` for a function that is sharded over `devices`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        jit: Callable[[Any], Any] = light_jit,
        devices: Sequence[Any] = (),
    ) -> None:
        self._function, self._jit, self._devices = function, jit, devices
        self._own: dict[Any, Staged] = {}

    def __call__(self, *inputs: Any) -> Any:
        return self.compiled(*inputs)(*inputs)

    def compiled(self, *inputs: Any) -> Staged:
        """The executable for inputs like these, which any thread may call."""
        if (signature := _signature(inputs)) not in self._own:
            devices = list(self._devices) or [_default_device()]
            effort = self._jit.__name__, _LIGHT_LEVEL
            key = _key(self._function, signature, effort, _describe(devices))
            self._own[signature] = _once(key, lambda: self._load_or_compile(key, inputs, devices))
        return self._own[signature]

    def _load_or_compile(self, key: str | None, inputs: Any, devices: list[Any]) -> Staged:
        if key is None or jax.process_count() > 1 or (folder := store.folder()) is None:
            return staged(self._jit, self._function, inputs, "program")
        store.touch(path := store.entry(folder, key))
        ahead = _AHEAD.pop(path, None)
        if (found := (ahead and ahead.result()) or _loaded(path, devices)) is not None:
            return found
        # What JAX's own cache returns is broken when stored again. A new name is never found there.
        program = staged(self._jit, self._function, inputs, f"program_{uuid.uuid4().hex}")
        try:
            stages = [serialize_executable.serialize(stage) for stage in program.programs]
        except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError) as error:
            store.complain(str(error))
        else:
            store.write(path, (program._replace(programs=stages), _describe(devices)))
        return program


def load_ahead() -> None:
    """Begin to load what was used last, on a core that would be idle while a command imports."""
    if (folder := store.folder()) is not None and not _IN_MEMORY:
        pool, devices = ThreadPoolExecutor(1), jax.local_devices(backend="cpu")[:1]
        for path in reversed(store.latest(folder, _MOST_AHEAD)):
            _AHEAD[path] = pool.submit(_loaded, path, devices)
        pool.shutdown(wait=False)


def answer(question: Callable[..., T], *inputs: Any) -> T:
    """`question(*inputs)`, traced but never computed, so the answer must hold no array."""

    def traced() -> tuple[T]:
        answers = []
        jax.eval_shape(lambda *inputs: answers.append(question(*inputs)), *inputs)
        return (answers[0],)

    def stored() -> tuple[T]:
        if key is None or (folder := store.folder()) is None:
            return traced()
        store.touch(path := store.entry(folder, key))
        if (found := store.read(path)) is None:
            store.write(path, found := traced())
        return found

    key = _key(question, _signature(inputs))
    return _once(key, stored)[0]


def _once(key: str | None, make: Callable[[], T]) -> T:
    """Threads that want the same thing wait for the one that makes it."""
    if key is None:
        return make()
    with _LOCKS.setdefault(key, threading.Lock()):
        found = _IN_MEMORY.pop(key, None) or make()
        _IN_MEMORY[key] = found
    if len(_IN_MEMORY) > _MOST_IN_MEMORY:
        _LOCKS.pop(_IN_MEMORY.popitem(last=False)[0], None)
    return found


def _describe(devices: list[Any]) -> list[Any]:
    return [(x.id, x.device_kind, x.client.platform_version) for x in devices]


def _loaded(path: Path, devices: list[Any]) -> Staged | None:
    """`None` unless the entry holds a program for these devices."""
    if (found := store.read(path)) is None or found[1:] != (_describe(devices),):
        return None
    program = found[0]
    if any(b"lapack" in stage[0] for stage in program.programs):
        # JAX binds LAPACK when it first lowers a call to it. Without that the program would crash.
        jax.jit(jax.numpy.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
    place = {"backend": devices[0].client, "execution_devices": devices}
    load = functools.partial(serialize_executable.deserialize_and_load, **place)
    with ThreadPoolExecutor() as pool:
        return program._replace(programs=list(pool.map(lambda x: load(*x), program.programs)))


def _signature(inputs: Any) -> Any:
    leaves, structure = jax.tree.flatten(inputs)
    types = map(jax.typeof, leaves)
    return structure, *((x.shape, str(x.dtype), x.weak_type) for x in types)


def _key(*ingredients: Any) -> str | None:
    options = [str(getattr(jax.config, name, None)) for name in _OPTIONS.split()]
    variables = [os.environ.get(name) for name in _VARIABLES]
    return fingerprint((ingredients, options, variables, current_layout()))


def _default_device() -> Any:
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]
