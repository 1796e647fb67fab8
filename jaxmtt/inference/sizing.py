"""How large a run should be for an accelerator."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from jaxmtt.inference.devices import num_cores
from jaxmtt.inference.job import Job
from jaxmtt.inference.memory import most_chains
from jaxmtt.inference.placement import in_use, is_accelerated
from jaxmtt.inference.settings import Settings

_FEWEST_CHAINS = 8
# A core updates about this many slots, or links this many detections of a scan, while a GPU gets
# through the launches for one. They are estimates from counts of launches: see docs/devices.md.
_SLOTS_PER_CORE, _LINKS_PER_CORE = 1000, 500
_PARTICLES_PER_SWEEP = 10


def within_memory(job: Job, settings: Settings) -> Settings:
    """Default settings, with no more chains than the accelerators hold at once."""
    if not is_accelerated() or settings.num_chains <= _FEWEST_CHAINS:
        return settings
    most = max(most_chains(job, settings), _FEWEST_CHAINS)
    return dataclasses.replace(settings, num_chains=min(settings.num_chains, most))


def small_run_advice(job: Job, settings: Settings) -> str | None:
    """What to say if the CPU would probably be quicker than the accelerators in use."""
    if not is_accelerated():
        return None
    if settings.num_slots:
        sweeps = max(settings.num_particles / _PARTICLES_PER_SWEEP, 1)
        share = settings.num_slots * sweeps / _SLOTS_PER_CORE
    else:
        share = len(job.data) / len(np.unique(np.asarray(job.data.time))) / _LINKS_PER_CORE
    # Chains beyond the first on each core make the CPU slower, and cost a GPU little.
    needed = math.ceil(num_cores() / share) if share < 1 else 1
    if settings.num_chains >= needed:
        return None
    return (
        f"This run is probably too small to gain from a {in_use()[0].platform.upper()}. Run at "
        f"least {needed} chains instead of {settings.num_chains}, or ask for the device cpu."
    )
