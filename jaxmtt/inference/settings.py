"""The numbers that say what a run of chains does."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from jaxmtt.errors import InputError

# After each new draw of the cut parameters, the associations get this many steps to follow.
CUT_THIN = 25
DEVICE_KINDS = ("cpu", "gpu", "tpu")
MAX_SEED = 2**32 - 1


@dataclasses.dataclass(frozen=True)
class Settings:
    """All that the draws depend on, beside the key, the model, the data and the start.

    Attributes:
        sampler: its name.
        num_warmup, round_length: in draws, each of which is `thin` steps. A round is one call of
            the compiled program.
        num_particles, resampling: those of the filter, for a sampler that has one.
        pilot: whether a pilot run has yet to choose those two.
        num_slots: the capacity for targets, which grows during a run, or 0 where there is none.
        num_superchains: the number of groups of chains that share a start, or 0 if none do.
    """

    sampler: str
    num_chains: int
    num_warmup: int
    thin: int
    num_particles: int
    pilot: bool
    num_slots: int
    round_length: int = 1
    resampling: str | None = None
    num_superchains: int = 0


def check_counts(**counts: Any) -> None:
    """Refuse a setting that is not a whole number in its range."""
    for name, value in counts.items():
        least = 0 if name == "num_warmup" else 1
        if value is not None and not (hasattr(value, "__index__") and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def choose_settings(
    name: str, defaults: Mapping[str, Any], asked: Mapping[str, Any], size: int
) -> tuple[Settings, list[str]]:
    """Settings from those `asked` for and a sampler's `defaults`, with notes on what went unused.

    Args:
        name, defaults: `Sampler.name` and `Sampler.defaults`.
        asked: fields of `Settings`, where `None` leaves the choice to the sampler.
        size: the number of detections.
    """
    given = {key: int(value) for key, value in asked.items() if value is not None}
    notes = []
    for key, things in ("num_particles", "particles"), ("num_slots", "slots"):
        if key not in defaults and given.pop(key, 0):
            notes.append(f"The number of {things} was not used: the {name} sampler has none.")
    values = {"num_particles": 1, "pilot": False, "num_slots": 0, **defaults, **given}
    if "num_warmup" not in given:
        values["num_warmup"] = math.ceil(values["num_warmup"] / values["thin"])
    values["pilot"] &= "num_particles" not in given
    values["num_slots"] = min(values["num_slots"], size)
    return Settings(name, **values), notes
