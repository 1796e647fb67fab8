"""The paper's particle Gibbs sampler. It serves every model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxmtt.mcmc.gibbs import gibbs
from jaxmtt.mcmc.moves.particles import conditional_filter
from jaxmtt.mcmc.moves.single import single_detection
from jaxmtt.mcmc.random_walk import ParameterStep
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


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
    """A conditional filter, single-detection moves, and a parameter step.

    Args:
        model, data: what the posterior is of.
        num_particles: those of the conditional filter.
        num_gibbs_steps: single-detection moves in a step.
        num_slots: the most targets alive at once; 64 by default.
        resampling: a scheme, as for `jaxmtt.run_filter`.
        parameter_step, num_warmup: as for `jaxmtt.mcmc.gibbs`.

    Returns:
        A BlackJAX kernel with the state, the info and the `init` of `jaxmtt.mcmc.gibbs`.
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
