"""How a CPU compiles a sampler's rounds. None of this changes a draw."""

from __future__ import annotations

from jaxmtt.inference.settings import Settings

# Detections × slots. Larger problems repay the compiler's full effort, as PMMH always does.
_MOST_FOR_LIGHT = 50_000


def is_light(settings: Settings, size: int) -> bool:
    return settings.sampler != "pmmh" and size * settings.num_slots <= _MOST_FOR_LIGHT


def is_staged(sampler: str) -> bool:
    """A link step has several large loops, and lasts long enough to be called from Python."""
    return sampler == "links"
