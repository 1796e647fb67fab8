"""The conditional filter as a move."""

from __future__ import annotations

import jax
from jax import Array

from jaxmtt.errors import InputError
from jaxmtt.layout.records import select
from jaxmtt.mcmc.gibbs import Move
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Parts
from jaxmtt.rbmcda.filter import filter_parts, slots_for
from jaxmtt.rbmcda.path import Path, merged


def conditional_filter(
    num_particles: int = 5, *, num_slots: int | None = None, resampling: str = "multinomial"
) -> Move:
    """Run the filter with one particle held to the current associations, and draw a particle.

    Args:
        num_particles: the held one included.
        num_slots: the most targets alive at once; 64 by default.
        resampling: a scheme, as for `jaxmtt.run_filter`.

    Returns:
        A move for `gibbs`.
    """
    if num_particles < 2:
        raise InputError("the conditional filter needs at least 2 particles")

    def move(rng_key: Array, parts: Parts, data: Detections, path: Path) -> tuple[Path, Array]:
        filter_key, path_key = jax.random.split(rng_key)
        slots = slots_for(data, num_slots)
        result = filter_parts(filter_key, parts, data, num_particles, slots, resampling, path)
        usable = (result.overflow < 1) & (result.log_likelihood > -float("inf"))
        drawn = merged(path, result.draw_path(path_key))
        return select(usable, drawn, path), result.overflow

    return move
