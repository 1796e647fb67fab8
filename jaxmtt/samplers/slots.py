"""What the samplers that hold targets in slots have in common: their start and their capacity."""

from __future__ import annotations

import abc
import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.inference.job import Job
from jaxmtt.inference.placement import in_use, is_accelerated
from jaxmtt.inference.run import Round, Run
from jaxmtt.inference.sampler import Sampler
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc.random_walk import STEPS_AHEAD
from jaxmtt.models.detections import Detections
from jaxmtt.models.latents import with_any_latents
from jaxmtt.models.model import Model, Params, Parts
from jaxmtt.models.structure import ask, parameter_shapes
from jaxmtt.rbmcda.path import LIFETIMES, Path
from jaxmtt.rbmcda.track import Tracker
from jaxmtt.samplers import many_chains
from jaxmtt.samplers.filter_start import MOST_OVERFLOW, Candidate, best_candidate, from_ends

STARTING_SLOTS = 128
_STARTING_PARTICLES = (4, 64)
# A round is sized to take each chain about a tenth of a second.
_SLOT_UPDATES_PER_ROUND = 1e6
# Only between rounds do chains jump between modes, or pool their tuning.
_LONGEST_ROUND = 25
_WORKING_COPIES = 8


class SlotSampler(Sampler):
    """Starts from a small particle filter, and adds slots whenever a round runs out of them."""

    max_stored_labels = math.inf

    @abc.abstractmethod
    def initial_state(self, model: Model, settings: Settings, position: Params, path: Path) -> Any:
        """One chain's state at these parameters and associations."""

    def obstacle(self, model: Model, data: Detections) -> str | None:
        if names := ask(model, lambda parts: list(parts.latent_priors())):
            return (
                f"the {self.name} sampler does not redraw the latent variable {names[0]!r}; "
                "give jaxmtt.samplers.Gibbs a move that does"
            )
        return None

    def defaults(self, job: Job) -> dict[str, Any]:
        defaults = super().defaults(job) | {"num_slots": 0, "round_length": 1}
        if is_accelerated():
            defaults["num_chains"] = many_chains.CHAINS_PER_ACCELERATOR * len(in_use())
        return defaults

    def memory(self, job: Job, settings: Settings) -> tuple[float, str]:
        size = len(job.data)
        slots = settings.num_slots or min(STARTING_SLOTS, size) * is_accelerated()

        def sizes(parts: Parts, data: Detections) -> tuple[int, int]:
            detection = with_any_latents(parts, data.on_device()).take(0)
            fields = jax.tree.leaves(Tracker(parts, detection).start(detection, 0))
            return sum(map(np.size, fields)), parts.association.table_size(data, max(slots, 1))

        fields, table = ask(job.model, sizes, job.data)
        particles = _WORKING_COPIES * settings.num_particles * (slots * fields + size)
        cause = "particles" if particles > table else "max_targets"
        advice = f"lower {cause}, or fit fewer detections at once"
        copies = _WORKING_COPIES + 2 * 2**STEPS_AHEAD * is_accelerated()
        return particles + copies * size * fields + 2 * table, advice

    def start(self, job: Job, settings: Settings, keys: np.ndarray) -> tuple[Settings, Any, Any]:
        known = [*ask(job.model, _latent_names)]
        if unknown := [name for name in job.start.latents if name not in known]:
            raise InputError(f"the model has no latent variable {unknown[0]!r} to start")
        settings, keys = many_chains.nested(settings, keys)
        found = self._search(job, settings, keys)
        used = found.slots_used
        # A pilot run would mistake a lack of slots for noise.
        if not settings.num_slots or (settings.pilot and settings.num_slots < np.max(used)):
            settings = with_slots(job, settings, max(1.25 * np.median(used), np.max(used)) + 2)
        return with_round_length(job, settings), found.state, None

    def template(self, job: Job, settings: Settings, keys: np.ndarray) -> tuple[Any, Any]:
        model, size = job.model, len(job.data)

        def state(position: Params, data: Detections, _: Any) -> Any:
            parts = model.parts(position)
            latents = with_any_latents(parts, data.on_device()).latents or {}
            if parts.association.lifetime is not None:
                latents[LIFETIMES] = np.zeros(size)
            path = Path(jax.numpy.zeros(size, np.int32)).with_latents(**latents)
            return self.initial_state(model, settings, position, path)

        states = jax.vmap(state, (None, None, 0))
        return jax.eval_shape(states, parameter_shapes(model), job.data, keys), None

    def before_round(self, job: Job, run: Run) -> Run:
        """Up to the end of warm-up, many chains pool what they have learned of the step size."""
        if not (run.settings.num_superchains and 0 < run.num_done <= run.settings.num_warmup):
            return run
        states = run.states._replace(tuning=many_chains.pooled(run.states.tuning))
        return dataclasses.replace(run, states=states)

    def after_round(self, job: Job, run: Run, drawn: Round) -> Run | None:
        settings = run.settings
        binds = np.mean(drawn.sample_stats["overflow"]) > MOST_OVERFLOW
        if not binds or settings.num_slots >= len(job.data):
            return None
        return dataclasses.replace(
            run, settings=with_slots(job, settings, 1.5 * settings.num_slots)
        )

    def _search(self, job: Job, settings: Settings, keys: np.ndarray) -> Candidate:
        """A possible start for every chain, from a filter that is enlarged until it finds one."""
        size, particles = len(job.data), iter(_STARTING_PARTICLES)
        slots = min(STARTING_SLOTS, size)
        trial = dataclasses.replace(settings, num_slots=slots, num_particles=next(particles))
        no_ends = np.zeros(len(keys), np.float32)
        while True:
            found = job.map(self._candidate, trial, (keys, no_ends), job.start)
            if np.median(found.overflow) > 0.5 and trial.num_slots < size:
                trial = dataclasses.replace(trial, num_slots=min(4 * trial.num_slots, size))
            elif np.isfinite(found.score).all():
                return from_ends(job, self._candidate, trial, np.asarray(keys), found)
            elif job.start.associations is not None:
                raise InputError(
                    "the starting associations are impossible under the model; check its clutter, "
                    "its longest gap, the known identities, and that no track is twice in a scan"
                )
            elif more := next(particles, 0):
                trial = dataclasses.replace(trial, num_particles=more)
            else:
                raise InputError(
                    "the data have no finite likelihood at the starting parameters; check that the "
                    "priors suit the data's units, and that the model allows the known identities, "
                    "the marks and enough targets"
                )

    def _candidate(
        self, model: Model, data: Detections, settings: Settings, each: Any, start: Any
    ) -> Candidate:
        rng_key, end = jax.random.wrap_key_data(each[0]), each[1]
        best = best_candidate(rng_key, model, data, settings, start, end)
        return best._replace(state=self.initial_state(model, settings, *best.state))


def with_slots(job: Job, settings: Settings, slots: float) -> Settings:
    """`settings` with at least `slots`, so as to fill whole vector registers with clutter's."""
    extra = ask(job.model, lambda parts: parts.association.has_clutter)
    rounded = min(16 * math.ceil((slots + extra) / 16) - extra, len(job.data))
    return dataclasses.replace(settings, num_slots=rounded)


def with_round_length(job: Job, settings: Settings) -> Settings:
    """`settings` with rounds that suit its slots and particles."""
    per_step = len(job.data) * max(settings.num_slots, 16) * max(settings.num_particles // 4, 1)
    length = min(math.ceil(_SLOT_UPDATES_PER_ROUND / (per_step * settings.thin)), _LONGEST_ROUND)
    if job.num_draws is not None and not settings.num_superchains:
        length = min(length, settings.num_warmup + job.num_draws)
    return dataclasses.replace(settings, round_length=length)


def _latent_names(parts: Parts) -> list[str]:
    return [*parts.latent_priors(), *[LIFETIMES] * (parts.association.lifetime is not None)]
