"""The paper's particle Gibbs sampler. It serves every model."""

from __future__ import annotations

from typing import Any

from blackjax.base import SamplingAlgorithm

from jaxmtt.mcmc.gibbs import gibbs
from jaxmtt.mcmc.moves.particles import conditional_filter
from jaxmtt.mcmc.moves.single import single_detection
from jaxmtt.mcmc.random_walk import ParameterStep
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model


def particle_gibbs(
    model: Model,
    data: Detections,
    num_particles: int = 5,
    *,
    num_gibbs_steps: int = 5,
    num_slots: int | None = None,
    resampling: str = "multinomial",
    parameter_step: ParameterStep | None = None,
    num_warmup: Any = 1000,
) -> SamplingAlgorithm:
    """A conditional filter, `num_gibbs_steps` single-detection moves, and a parameter step.

    See `jaxmtt.mcmc.gibbs` for the state and the remaining arguments.
    """
    moves = [conditional_filter(num_particles, num_slots=num_slots, resampling=resampling)]
    if num_gibbs_steps:
        moves.append(single_detection(num_gibbs_steps))
    return gibbs(
        model,
        data,
        moves,
        parameter_step=parameter_step,
        num_warmup=num_warmup,
        initial_slots=num_slots,
    )
