"""Starting chains and advancing them a round at a time, with the capacity they turn out to need."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxmtt.errors import InputError
from jaxmtt.inference.devices import ChainMap
from jaxmtt.inference.memory import chains_per_device
from jaxmtt.inference.programs import Programs
from jaxmtt.inference.run import Run
from jaxmtt.inference.settings import Settings
from jaxmtt.mcmc.random_walk import ParameterStep
from jaxmtt.models.association.base import is_possible
from jaxmtt.models.association.scans import Scans
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model, Parts
from jaxmtt.models.structure import ask
from jaxmtt.rbmcda import lookahead

# A round is redone with more slots if its mean overflow is above this.
_MOST_OVERFLOW = 1e-5
_STARTING_SLOTS = 128
_STARTING_PARTICLES = (4, 64)
# Detections × slots. Larger problems repay the compiler's full effort.
_MOST_FOR_LIGHT_COMPILING = 50_000
# Fewer slots mean compiling again, which pays only if they are at most this share.
_TRIMMING_PAYS = 0.4
_PILOT_RUNS = 32
_PILOT_TARGET_STD = 1.0
# The lookahead doubles the cost of the pilot's filter, so it must at least halve the variance.
_LOOKAHEAD_PAYS = 0.7
_MOST_PARTICLES = 4096


class Chains:
    """Makes and advances `Run`s of one model on one data set."""

    def __init__(
        self,
        model: Model,
        data: Detections,
        parameter_step: ParameterStep | None,
        num_draws: int | None,
    ) -> None:
        self.model, self.parameter_step, self.num_draws = model, parameter_step, num_draws
        self.data = jax.tree.map(np.asarray, data)
        self._maps: dict[tuple[str, Settings], ChainMap] = {}

    def start(self, key_data: Any, settings: Settings, position: Mapping[str, Any]) -> Run:
        """Chains at dispersed starts. Parameters in `position` start there in every chain."""
        chains_per_device(self.model, self.data, settings, self.num_draws)
        split = jax.random.split(jax.random.wrap_key_data(key_data), (2, settings.num_chains))
        start_keys, keys = np.asarray(jax.random.key_data(split))
        given = {name: np.asarray(value, float) for name, value in position.items()}
        slots, particles = min(_STARTING_SLOTS, len(self.data)), iter(_STARTING_PARTICLES)
        trial = dataclasses.replace(settings, num_slots=slots, num_particles=next(particles))
        while True:
            start = self._map("start", trial)(start_keys, (self.data, given))
            if np.median(start.overflow) > 0.5 and trial.num_slots < len(self.data):
                trial = dataclasses.replace(
                    trial, num_slots=min(4 * trial.num_slots, len(self.data))
                )
            elif np.isfinite(start.log_likelihood).all():
                break
            elif more := next(particles, 0):
                trial = dataclasses.replace(trial, num_particles=more)
            else:
                raise InputError(
                    "the data have no finite likelihood at the starting parameters; check that the "
                    "priors suit the data's units, and that the model allows the known identities, "
                    "the marks and enough targets"
                )
        used = start.slots_used
        # A pilot run would mistake a lack of slots for noise.
        if not settings.num_slots or (settings.pilot and settings.num_slots < np.max(used)):
            slots = self._rounded(max(1.25 * np.median(used), np.max(used)) + 2)
            settings = dataclasses.replace(settings, num_slots=slots)
        run = Run(settings.with_round_length(self.data, self.num_draws), keys, start.state)
        if not self._can_screen():
            return run
        known = np.zeros(len(self.data), bool) if self.data.clutter is None else self.data.clutter
        # Screening falls between rounds, so they must be short enough to leave it room.
        length = min(run.settings.round_length, max(settings.num_warmup // 3, 1))
        settings = dataclasses.replace(run.settings, round_length=length)
        return dataclasses.replace(run, settings=settings, clutter=known > 0, screening=True)

    def restore(self, arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> Run | None:
        """The run in a checkpoint, or `None` if it belongs to another model."""
        programs = Programs(self.model, Settings(**meta["settings"]), self.parameter_step)
        like = jax.eval_shape(programs.start, arrays["keys"][0], (self.data, {})).state
        run = Run.unflatten(arrays, meta, like)
        if run is None or (run.clutter is not None) != self._can_screen():
            return None
        check = self._map("check", run.settings)(run.states, self.data)
        same = np.isclose(
            check, arrays["check"], rtol=[2e-6, 2e-5], atol=[2e-5, 1e-3], equal_nan=True
        )
        return run if same.all() else None

    def advance(self, run: Run) -> Run:
        """One more round. If the capacity binds, it grows and the round is drawn again."""
        run = self._pilot(self._trimmed(run))
        while True:
            settings = run.settings
            new = self._map("advance", settings)(
                (run.keys, run.states), (self._data_of(run), np.int32(run.num_done))
            )
            binds = np.mean(new.sample_stats["overflow"]) > _MOST_OVERFLOW
            if not binds or settings.num_slots >= len(self.data) or _is_settling(run):
                return run.extended(new)
            grown = dataclasses.replace(settings, num_slots=self._rounded(1.5 * settings.num_slots))
            run = dataclasses.replace(run, settings=grown)

    def _trimmed(self, run: Run) -> Run:
        """In warm-up, give up a large capacity that only a poor start needed."""
        settings, labels = run.settings, run.states.associations
        if settings.num_slots < _STARTING_SLOTS or not 0 < run.num_done < settings.num_warmup / 2:
            return run
        slots = 1.25 * np.max(np.sum(labels == np.arange(labels.shape[1]), axis=1)) + 8
        if settings.sampler != "collapsed" or slots > _TRIMMING_PAYS * settings.num_slots:
            return run
        trimmed = dataclasses.replace(settings, num_slots=self._rounded(slots))
        return dataclasses.replace(run, settings=trimmed)

    def _pilot(self, run: Run) -> Run:
        """A third of the way into warm-up, choose PMMH's filter from the estimate's noise."""
        settings = run.settings
        if not settings.pilot or run.num_done + settings.round_length <= settings.num_warmup / 3:
            return run
        position = jax.tree.map(lambda leaf: np.median(leaf, axis=0), run.states.position)
        split = jax.random.split(jax.random.wrap_key_data(run.keys[0]), _PILOT_RUNS)
        keys = np.asarray(jax.random.key_data(split))

        def noise(settings: Settings) -> float:
            estimates = self._map("estimate", settings)(keys, (self._data_of(run), position))
            return np.std(estimates, ddof=1) if np.isfinite(estimates).all() else 10.0

        std = noise(settings)
        if std > _PILOT_TARGET_STD and ask(
            self.model, lambda parts: lookahead.suits(parts, self.data)
        ):
            guided = dataclasses.replace(settings, resampling="lookahead")
            if (guided_std := noise(guided)) < _LOOKAHEAD_PAYS * std:
                settings, std = guided, guided_std
        while True:
            # The variance falls about as 1 / particles; a large step is checked by another run.
            factor = np.clip((std / _PILOT_TARGET_STD) ** 2, 1.0, 8.0)
            count = min(8 * round(settings.num_particles * factor / 8), _MOST_PARTICLES)
            settings = dataclasses.replace(settings, num_particles=count, pilot=False)
            if factor < 3 or count == _MOST_PARTICLES:
                break
            std = noise(settings)
        states = run.states._replace(
            log_likelihood=np.full_like(run.states.log_likelihood, -np.inf)
        )
        return dataclasses.replace(
            run, settings=settings.with_round_length(self.data, self.num_draws), states=states
        )

    def _can_screen(self) -> bool:
        """Whether any detection can be made clutter, and any track cut, with a possible result."""

        def allows(parts: Parts) -> bool:
            return isinstance(parts.association, Scans) and parts.association.has_clutter

        is_wanted = self.model.persistent_clutter and self.data.identity is None
        has_births = is_possible(self.model.priors.get("birth_rate"))
        return is_wanted and has_births and ask(self.model, allows)

    def _data_of(self, run: Run) -> Detections:
        return self.data if run.clutter is None else self.data.replace(clutter=run.clutter)

    def _rounded(self, slots: float) -> int:
        """A capacity that fills whole vector registers, with the slot that stands for clutter."""
        extra = ask(self.model, lambda parts: parts.association.has_clutter)
        return min(16 * math.ceil((slots + extra) / 16) - extra, len(self.data))

    def _map(self, name: str, settings: Settings) -> ChainMap:
        settings = dataclasses.replace(settings, pilot=False)
        if (name, settings) not in self._maps:
            function = getattr(Programs(self.model, settings, self.parameter_step), name)
            most = chains_per_device(self.model, self.data, settings, self.num_draws)
            is_small = len(self.data) * settings.num_slots <= _MOST_FOR_LIGHT_COMPILING
            light = name in ("start", "check") or (is_small and settings.sampler != "pmmh")
            self._maps[name, settings] = ChainMap(function, most, light)
        return self._maps[name, settings]


def _is_settling(run: Run) -> bool:
    """Whether a large capacity binds only because a poor start's fragments have yet to merge."""
    settings = run.settings
    is_early = run.num_done + settings.round_length <= settings.num_warmup / 10
    return is_early and settings.sampler == "collapsed" and settings.num_slots >= _STARTING_SLOTS
