"""The Gibbs samplers: any list of moves, and the two lists that have a name."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmtt import mcmc
from jaxmtt.errors import InputError
from jaxmtt.inference.job import Job
from jaxmtt.inference.run import Round, Run
from jaxmtt.inference.sampler import Estimate
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc.moves.product import Product
from jaxmtt.mcmc.moves.tails import require_linear
from jaxmtt.mcmc.space import Space
from jaxmtt.models.checks import Draws
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.structure import ask
from jaxmtt.rbmcda.path import Path
from jaxmtt.rbmcda.track import Tracker
from jaxmtt.samplers import jumps
from jaxmtt.samplers.filter_start import MOST_OVERFLOW
from jaxmtt.samplers.slots import STARTING_SLOTS, SlotSampler, with_slots

# Fewer slots mean compiling again, which pays only if they are at most this share.
_TRIMMING_PAYS = 0.4


class _GibbsSampler(SlotSampler):
    reports_logdensity = True
    parameter_step: mcmc.ParameterStep | None = None

    def with_parameter_step(self, parameter_step: mcmc.ParameterStep) -> _GibbsSampler:
        changed = copy.copy(self)
        changed.parameter_step = parameter_step
        return changed

    def initial_state(self, model: Model, settings: Settings, position: Params, path: Path) -> Any:
        update, steps = (
            self.parameter_step or mcmc.random_walk(),
            settings.num_warmup * settings.thin,
        )
        return mcmc.GibbsState(position, *path, update.init(Space(model, position).point, steps))


class Gibbs(_GibbsSampler):
    """`jaxmtt.mcmc.gibbs` with your own moves, as a sampler for `jaxmtt.sample`.

    Args:
        moves: a list of moves, or a function from the number of slots to one. Only with a function
            can the capacity grow when it binds. Some move must redraw each latent variable.
        name: recorded in the summary, and compared on resuming.
    """

    def __init__(
        self,
        moves: Sequence[mcmc.Move] | Callable[[int], Sequence[mcmc.Move]],
        *,
        name: str = "gibbs",
    ) -> None:
        self.moves, self.name = moves, name

    def obstacle(self, model: Model, data: Detections) -> str | None:
        """None is known in advance: a move that is not valid raises when it is traced."""
        return None

    def kernel(self, model: Model, data: Detections, settings: Settings, shared: Any) -> Any:
        """`jaxmtt.mcmc.gibbs` for `model` and `data`, with the moves for the current capacity."""
        moves = self.moves(settings.num_slots) if callable(self.moves) else self.moves
        return mcmc.gibbs(model, data, moves, parameter_step=self.parameter_step)

    def after_round(self, job: Job, run: Run, drawn: Round) -> Run | None:
        """`run` with more slots, if the round `drawn` ran out and the moves can use more."""
        return super().after_round(job, run, drawn) if callable(self.moves) else None

    def estimate(self, job: Job, run: Run, draws: Draws) -> Estimate:
        """The usual estimate from `draws`, with warnings of what the moves left undone."""
        doubts = [
            f"The latent variable {name} is the same in all stored draws; does a move redraw it?"
            for name, x in draws.latents.items()
            if x.shape[1] > 1 and np.all(x == x[:, :1])
        ]
        overflow = run.draws("sample_stats", run.window(job.num_draws))["overflow"]
        if overflow.size and np.mean(overflow) > MOST_OVERFLOW:
            doubts.append(
                "The moves ran out of slots, so there may be more targets than were drawn. Give "
                "them more, or give Gibbs a function from the number of slots to the moves."
            )
        return super().estimate(job, run, draws)._replace(warnings=doubts)


class _JumpingSampler(_GibbsSampler):
    """Its models are all ones that the filter serves, so its chains can jump between modes."""

    def before_round(self, job: Job, run: Run) -> Run:
        return jumps.jumped(job, super().before_round(job, run))

    def is_done(self, job: Job, run: Run) -> tuple[bool, str]:
        is_done, remark = super().is_done(job, run)
        return is_done and jumps.has_jumped_enough(job, run), remark

    def estimate(self, job: Job, run: Run, draws: Draws) -> Estimate:
        return jumps.with_modes(job, run, super().estimate(job, run, draws))


class ParticleGibbs(_JumpingSampler):
    """The sampler "pgibbs"."""

    name = "pgibbs"
    title = "particle Gibbs"

    def defaults(self, job: Job) -> dict[str, Any]:
        return super().defaults(job) | {"num_warmup": 1000, "num_particles": 5}

    def kernel(self, model: Model, data: Detections, settings: Settings, shared: Any) -> Any:
        options: Any = {"num_slots": settings.num_slots, "parameter_step": self.parameter_step}
        return mcmc.particle_gibbs(model, data, settings.num_particles, **options)


class CollapsedGibbs(_JumpingSampler):
    """The sampler "collapsed"."""

    name = "collapsed"

    def obstacle(self, model: Model, data: Detections) -> str | None:
        return super().obstacle(model, data) or ask(model, _obstacle_to_collapsing, data)

    def defaults(self, job: Job) -> dict[str, Any]:
        return super().defaults(job) | {"num_warmup": 300}

    def kernel(self, model: Model, data: Detections, settings: Settings, shared: Any) -> Any:
        options: Any = {"num_slots": settings.num_slots, "parameter_step": self.parameter_step}
        return mcmc.collapsed_gibbs(model, data, **options)

    def before_round(self, job: Job, run: Run) -> Run:
        """In warm-up, give up a large capacity that only a poor start needed."""
        run = super().before_round(job, run)
        settings, labels = run.settings, run.states.associations
        if settings.num_slots < STARTING_SLOTS or not 0 < run.num_done < settings.num_warmup / 2:
            return run
        slots = 1.25 * np.max(np.sum(labels == np.arange(labels.shape[1]), axis=1)) + 8
        if slots > _TRIMMING_PAYS * settings.num_slots:
            return run
        return dataclasses.replace(run, settings=with_slots(job, settings, slots))

    def after_round(self, job: Job, run: Run, drawn: Round) -> Run | None:
        """At first, a large capacity binds only because a poor start has fragments to merge."""
        settings = run.settings
        is_early = run.num_done + settings.round_length <= settings.num_warmup / 10
        if is_early and settings.num_slots >= STARTING_SLOTS:
            return None
        return super().after_round(job, run, drawn)


def _obstacle_to_collapsing(parts: Parts, data: Detections) -> str | None:
    """Why the collapsed sampler is not valid, if it is not. A broken model raises instead."""
    data = data.on_device()
    Tracker(parts, data.take(0))
    try:
        require_linear(Product(parts, data))
    except InputError as error:
        return str(error)
    return None
