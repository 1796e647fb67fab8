"""Estimates of a run's memory, to size batches and to refuse a job before compiling it.

`job` is a `Job` throughout, whose module needs this one.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import jax

from jaxmtt.errors import InputError
from jaxmtt.inference.devices import is_lone_cpu, least
from jaxmtt.inference.placement import first_local, in_use, is_accelerated
from jaxmtt.inference.settings import Settings
from jaxmtt.models.structure import parameter_shapes

_USABLE = 0.5
_USUAL_ROUND = 25
_UNKNOWN_MEMORY = 8 << 30
# CPU devices gain nothing from large batches, so theirs stay small whatever memory there is.
_LARGEST_CPU_BATCH = 256 << 20
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def chains_per_device(job: Any, settings: Settings) -> int:
    """How many chains of `job` a device can hold at once. Raises if the job cannot fit at all."""
    word, size = jax.dtypes.canonicalize_dtype(float).itemsize, len(job.data)
    working, advice = job.sampler.memory(job, settings)
    chain = word * (working + settings.round_length * size)
    room, host_room = (_USABLE * least(each) for each in (_device_memory(), _host_memory()))
    if chain > room:
        raise InputError(
            f"one chain needs about {_gib(chain)} of memory and {_gib(room)} can be used; {advice}"
        )
    stored = settings.num_chains * _stored_bytes(job, settings)
    if stored > host_room:
        raise InputError(
            f"the draws need about {_gib(stored)} of memory and {_gib(host_room)} "
            "can be used; lower chains or draws, or raise thin instead of draws"
        )
    if not is_accelerated() and not is_lone_cpu():
        room = min(room, _LARGEST_CPU_BATCH)
    return max(int(room // chain), 1)


def most_chains(job: Any, settings: Settings) -> int:
    """How many chains all devices hold at once, and the host has room to store twice over."""
    one = dataclasses.replace(settings, num_chains=1, round_length=_USUAL_ROUND)
    on_host = _USABLE * least(_host_memory()) // (2 * _stored_bytes(job, one))
    return min(chains_per_device(job, one) * len(in_use()), int(on_host))


def _stored_bytes(job: Any, settings: Settings) -> int:
    """What one chain's draws take on the host."""
    num_params = sum(leaf.size for leaf in jax.tree.leaves(parameter_shapes(job.model)))
    kept = (settings.round_length + 8) * len(job.data) + (job.num_draws or 1000) * (num_params + 8)
    return 3 * jax.dtypes.canonicalize_dtype(float).itemsize * kept


def _device_memory() -> float:
    stats = first_local().memory_stats() or {}
    return stats.get("bytes_limit") or _host_memory() / jax.local_device_count()


def _host_memory() -> int:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = _UNKNOWN_MEMORY
    return min([physical, *control_group_limits(Path("/"))])


def control_group_limits(root: Path) -> list[int]:
    """The limits that a container or a batch scheduler has put on this process's memory."""
    try:
        groups = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controller, group in (line.split(":", 2) for line in groups):
        if name := _LIMIT_FILES.get(controller):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                # The file is missing, or says "max", where there is no limit.
                with contextlib.suppress(OSError, ValueError):
                    file = root / "sys/fs/cgroup" / controller / folder / name
                    limits.append(int(file.read_text()))
    return limits


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"
