"""The collapsed Gibbs sampler, which redraws all associations at the cost of a few particles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxmtt.mcmc.gibbs import gibbs
from jaxmtt.mcmc.moves.split_merge import split_merge
from jaxmtt.mcmc.moves.sweep import sweep
from jaxmtt.mcmc.random_walk import ParameterStep
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.rbmcda.filter import slots_for

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm


def collapsed_gibbs(
    model: Model,
    data: Detections,
    *,
    num_slots: int | None = None,
    num_split_merge: int | None = None,
    parameter_step: ParameterStep | None = None,
    num_warmup: Any = 1000,
) -> SamplingAlgorithm:
    """A sweep with tail swaps, split–merge proposals, and a parameter step.

    It needs linear dynamics, a linear sensor, a Gaussian birth density and an association prior in
    product form, and raises `InputError` otherwise.

    Args:
        model, data: what the posterior is of.
        num_slots: the most targets alive at once; 64 by default.
        num_split_merge: split–merge proposals in a step; one for each slot by default.
        parameter_step, num_warmup: as for `jaxmtt.mcmc.gibbs`.

    Returns:
        A BlackJAX kernel with the state, the info and the `init` of `jaxmtt.mcmc.gibbs`.
    """
    num_proposals = slots_for(data, num_slots) if num_split_merge is None else num_split_merge
    moves = [sweep(num_slots=num_slots)]
    if num_proposals:
        moves.append(split_merge(num_proposals))
    return gibbs(
        model,
        data,
        moves,
        parameter_step=parameter_step,
        num_warmup=num_warmup,
        initial_slots=num_slots,
    )
