"""Running one chain's function for many chains, on whatever hardware there is.

On a lone CPU device, threads run one chain each: a `vmap` would use one core. Anywhere else the
chains are `vmap`ped in batches that fit in memory, and each batch is sharded over all devices,
including those of other hosts under `jax.distributed`. Between calls, states rest on the host.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxmtt.compiling.programs import Program, full_jit, light_jit
from jaxmtt.inference.placement import in_use, is_accelerated
from jaxmtt.layout.platforms import for_platform

_EACH, _SHARED = PartitionSpec("chains"), PartitionSpec()
# (the compiled function, one chain's inputs, the shared ones) -> that chain's outputs
Driver = Callable[[Any, Any, Any], Any]


def is_lone_cpu() -> bool:
    return len(in_use()) == 1 and not is_accelerated()


def num_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_leader() -> bool:
    """Whether this process is the one that writes files and shows progress."""
    return jax.process_index() == 0


def agree(decision: bool) -> bool:
    """True on every host if it is true on any, for decisions that depend on a clock or a signal."""
    if jax.process_count() == 1:
        return decision
    return bool(multihost_utils.process_allgather(np.array(decision)).any())


def least(value: float) -> float:
    """The smallest of the hosts' values. Hosts that sized their batches apart would deadlock."""
    if jax.process_count() == 1:
        return value
    return float(multihost_utils.process_allgather(np.float32(value)).min())


class ChainMap:
    """Maps `function(each, shared)` over the leading axis of `each`, from NumPy to NumPy.

    A device holds at most `most_per_device` chains at once. With `light`, a lone CPU compiles with
    fewer optimisations, which costs a small Gibbs step nothing.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], most_per_device: int, light: bool = False
    ) -> None:
        self._most, self._x64 = most_per_device, jax.dtypes.canonicalize_dtype(float) == np.float64
        if is_lone_cpu():
            self._program = Program(function, light_jit if light else full_jit)
            return
        self._mesh = Mesh(np.array(in_use()), ("chains",))
        ids, platform = [device.id for device in in_use()], in_use()[0].platform

        def sharded(each: Any, shared: Any) -> Any:
            devices = {device.id: device for device in jax.devices(platform)}
            mesh = Mesh(np.array([devices[id_] for id_ in ids]), ("chains",))
            batched = jax.vmap(for_platform(function, platform), (0, None))
            specs: dict[str, Any] = {"in_specs": (_EACH, _SHARED), "out_specs": _EACH}
            return jax.shard_map(batched, mesh=mesh, check_vma=False, **specs)(each, shared)

        self._program = Program(sharded, jax.jit, in_use())

    def __call__(self, each: Any, shared: Any, driver: Driver | None = None) -> Any:
        count = len(jax.tree.leaves(each)[0])
        if is_lone_cpu():
            return self._on_threads(each, shared, count, driver)
        return self._on_devices(each, shared, count)

    def _on_threads(self, each: Any, shared: Any, count: int, driver: Driver | None) -> Any:
        with jax.enable_x64(self._x64):
            shared = jax.device_put(shared)
            program = self._program.compiled(jax.tree.map(lambda leaf: leaf[0, ...], each), shared)
        call = program if driver is None else functools.partial(driver, program)

        def one(chain: int) -> Any:
            with jax.enable_x64(self._x64):
                inputs = jax.tree.map(lambda leaf: leaf[chain, ...], each)
                return jax.tree.map(np.asarray, call(inputs, shared))

        pool = ThreadPoolExecutor(min(num_cores(), self._most))
        try:
            return jax.tree.map(lambda *leaves: np.stack(leaves), *pool.map(one, range(count)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _on_devices(self, each: Any, shared: Any, count: int) -> Any:
        num_batches = math.ceil(count / (self._most * self._mesh.size))
        size = math.ceil(count / (num_batches * self._mesh.size)) * self._mesh.size
        shared, batches = self._place(shared, _SHARED), []
        for start in range(0, count, size):
            chains = np.minimum(np.arange(start, start + size), count - 1)
            inputs = self._place(jax.tree.map(lambda leaf, at=chains: leaf[at], each), _EACH)
            outputs = self._program(inputs, shared)
            if jax.process_count() > 1:
                outputs = multihost_utils.process_allgather(outputs, tiled=True)
            batches.append(jax.device_get(outputs))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *batches)

    def _place(self, arrays: Any, spec: PartitionSpec) -> Any:
        def place(leaf: Any) -> jax.Array:
            leaf = np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf)))
            sharding = NamedSharding(self._mesh, spec)
            return jax.make_array_from_callback(leaf.shape, sharding, lambda index: leaf[index])

        return jax.tree.map(place, arrays)
