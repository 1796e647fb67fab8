"""Estimates of a run's memory, to size batches and to refuse a job before compiling it."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

import jax

from jaxmtt.errors import InputError
from jaxmtt.inference.devices import is_lone_cpu, least
from jaxmtt.inference.settings import Settings
from jaxmtt.models.association.latent_number import LatentNumber
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.track import Tracker

_USABLE = 0.5
_UNKNOWN_MEMORY = 8 << 30
# CPU devices gain nothing from large batches, so theirs stay small whatever memory there is.
_LARGEST_CPU_BATCH = 256 << 20
_WORKING_COPIES = 8
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def chains_per_device(
    model: Model, data: Detections, settings: Settings, num_draws: int | None
) -> int:
    """How many chains a device can hold at once. Raises if the job cannot fit at all."""
    word = jax.dtypes.canonicalize_dtype(float).itemsize
    fields, num_params, table = _sizes(model, data, max(settings.num_slots, 1))
    particles = settings.num_particles * (settings.num_slots * fields + len(data))
    chain = word * (_WORKING_COPIES * (particles + len(data) * fields) + 2 * table)
    chain += word * settings.round_length * len(data)
    room, host_room = (_USABLE * least(size) for size in (_device_memory(), _host_memory()))
    if chain > room:
        cause = "particles" if _WORKING_COPIES * particles > table else "max_targets"
        raise InputError(
            f"one chain needs about {_gib(chain)} of memory and {_gib(room)} can be used; "
            f"lower {cause}, or fit fewer detections at once"
        )
    kept = (settings.round_length + 8) * len(data) + (num_draws or 1000) * (num_params + 8)
    stored = 3 * word * settings.num_chains * kept
    if stored > host_room:
        raise InputError(
            f"the draws need about {_gib(stored)} of memory and {_gib(host_room)} "
            "can be used; lower chains or draws, or raise thin instead of draws"
        )
    if jax.default_backend() == "cpu" and not is_lone_cpu():
        room = min(room, _LARGEST_CPU_BATCH)
    return max(int(room // chain), 1)


def _sizes(model: Model, data: Detections, num_slots: int) -> tuple[int, int, int]:
    """The numbers in one track, in the parameters, and in the association prior's tables."""
    table = []

    def example(rng_key: jax.Array, data: Detections) -> object:
        params, detection = model.draw_prior(rng_key), data.on_device().take(0)
        parts = model.parts(params)
        if isinstance(prior := parts.association, LatentNumber):
            most_seen = len(data) if prior.has_deaths else num_slots
            table.append(
                data.num_groups * len(data) * min(most_seen, prior.max_targets or most_seen)
            )
        return Tracker(parts, detection).start(detection, 0), params

    shapes = jax.eval_shape(example, jax.eval_shape(jax.random.key, 0), data)
    fields, num_params = (sum(leaf.size for leaf in jax.tree.leaves(part)) for part in shapes)
    return fields, num_params, sum(table)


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
