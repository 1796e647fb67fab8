"""Starting, restoring and advancing a run of chains, whatever the sampler."""

from __future__ import annotations

import dataclasses
from types import MethodType
from typing import Any

import jax
import numpy as np

from jaxmtt.compiling.keys import split_key_data
from jaxmtt.inference import programs
from jaxmtt.inference.devices import is_lone_cpu
from jaxmtt.inference.job import Job, map_chains
from jaxmtt.inference.run import Round, Run
from jaxmtt.inference.settings import Settings
from jaxmtt.models.checks import Draws


def start(job: Job, settings: Settings, key_data: np.ndarray) -> Run:
    """A run with no draws yet, whose random numbers all follow from `key_data`."""
    start_keys, keys = split_key_data(key_data, (2, settings.num_chains))
    settings, states, shared = job.sampler.start(job, settings, start_keys)
    return Run(settings, keys, states, shared)


def restore(job: Job, arrays: dict[str, np.ndarray], meta: dict[str, Any]) -> Run | None:
    """The run in a checkpoint's `arrays` and `meta`, or `None` if it belongs to another model."""
    like = job.sampler.template(job, Settings(**meta["settings"]), arrays["keys"])
    run = Run.unflatten(arrays, meta, *like)
    if run is None:
        return None
    check = _of_states(job, run, programs.check_state)
    slack = [2e-5, 1e-3 + job.sampler.rounding * len(job.data)]
    same = np.isclose(check, run.check, rtol=[2e-6, 2e-5], atol=slack, equal_nan=True)
    return run if same.all() else None


def advance(job: Job, run: Run) -> Run:
    """`run` with one more round, which is drawn again for as long as the sampler asks."""
    sampler = job.sampler
    structure: Any = jax.tree.structure((run.states, run.shared))
    run = sampler.before_round(job, run)
    while True:
        if jax.tree.structure((run.states, run.shared)) != structure:
            raise TypeError(
                f"the {sampler.name} sampler changed the structure of its states or shared arrays, "
                "so the run could not be resumed; change only the arrays in them"
            )
        drawn = _round(job.holding(run.clutter), run)
        again = sampler.after_round(job, run, drawn)
        if again is None:
            return run.extended(drawn, sampler.max_stored_labels)
        run = again


def latest_draws(job: Job, run: Run) -> tuple[Draws, slice]:
    """For a run that ended in warm-up: its second half, with the last associations alone."""
    labels, latents = _unpadded(_of_states(job, run, programs.path_of), job)
    last, window = run.num_done - 1, slice(run.num_done // 2, run.num_done)
    ended = dataclasses.replace(run, associations={last: labels}, latents={last: latents})
    return ended.stored(window), window


def _round(job: Job, run: Run) -> Round:
    light = job.sampler.compiles_lightly(job, run.settings)
    is_staged = job.sampler.compiles_in_stages(job) and is_lone_cpu()
    padded, ready = job.sampler._padded(job, run)
    length, first = run.settings.round_length, np.int32(run.num_done)

    def singly(draw: Any, each: Any, given: Any) -> Round:
        """A loop over draws would keep the program from being cut into stages."""
        (key_data, state), (*common, (shared, _)), drawn = each, given, []
        for index in first + np.arange(length, dtype=np.int32):
            drawn.append(draw((key_data, state), (*common, (shared, index))))
            state = drawn[-1].state
        columns = jax.tree.map(lambda *x: np.concatenate(x), *(x[1:-1] for x in drawn))
        return Round(state, *columns, drawn[-1].check)  # type: ignore[call-arg]

    settings = dataclasses.replace(ready.settings, round_length=1 if is_staged else length)
    inputs = settings, (run.keys, ready.states), (ready.shared, first)
    program = _program(padded, programs.draw_round)
    drawn = map_chains(padded, program, *inputs, light, singly if is_staged else None)
    if padded is job:
        return drawn
    state = jax.tree.map(lambda x, old: x[tuple(map(slice, old.shape))], drawn.state, run.states)
    labels, latents = _unpadded((drawn.associations, drawn.latents), job)
    return drawn._replace(state=state, associations=labels, latents=latents)


def _of_states(job: Job, run: Run, function: Any) -> Any:
    job, run = job.sampler._padded(job, run)
    return job.map(_program(job, function), run.settings, run.states, run.shared)


def _unpadded(by_row: Any, job: Job) -> Any:
    return jax.tree.map(lambda leaf: leaf[..., : len(job.data)], by_row)


def _program(job: Job, function: Any) -> Any:
    """Unlike partial functions, bound methods compare equal, so `Job.map` knows them again."""
    return MethodType(function, job.sampler)
