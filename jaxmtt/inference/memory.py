"""Estimates of a run's memory, to size batches and to refuse a job before compiling it."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

import jax

from jaxmtt.errors import InputError
from jaxmtt.inference.devices import is_lone_cpu, least
from jaxmtt.inference.settings import Settings
from jaxmtt.models.structure import parameter_shapes

if TYPE_CHECKING:
    from jaxmtt.inference.job import Job

_USABLE = 0.5
_UNKNOWN_MEMORY = 8 << 30
# CPU devices gain nothing from large batches, so theirs stay small whatever memory there is.
_LARGEST_CPU_BATCH = 256 << 20
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def chains_per_device(job: Job, settings: Settings) -> int:
    """How many chains of `job` a device can hold at once. Raises if the job cannot fit at all."""
    word, size = jax.dtypes.canonicalize_dtype(float).itemsize, len(job.data)
    working, advice = job.sampler.memory(job, settings)
    chain = word * (working + settings.round_length * size)
    room, host_room = (_USABLE * least(each) for each in (_device_memory(), _host_memory()))
    if chain > room:
        raise InputError(
            f"one chain needs about {_gib(chain)} of memory and {_gib(room)} can be used; {advice}"
        )
    num_params = sum(leaf.size for leaf in jax.tree.leaves(parameter_shapes(job.model)))
    kept = (settings.round_length + 8) * size + (job.num_draws or 1000) * (num_params + 8)
    stored = 3 * word * settings.num_chains * kept
    if stored > host_room:
        raise InputError(
            f"the draws need about {_gib(stored)} of memory and {_gib(host_room)} "
            "can be used; lower chains or draws, or raise thin instead of draws"
        )
    if jax.default_backend() == "cpu" and not is_lone_cpu():
        room = min(room, _LARGEST_CPU_BATCH)
    return max(int(room // chain), 1)


def _device_memory() -> float:
    stats = jax.local_devices()[0].memory_stats() or {}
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
