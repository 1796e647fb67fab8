"""`jaxmtt.warm_up`: the start and the tuning of `sample`, for chains that the user then steps."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxmtt.compiling.keys import as_key_data
from jaxmtt.errors import JaxmttWarning
from jaxmtt.inference import chains
from jaxmtt.inference.devices import is_leader
from jaxmtt.inference.job import Job
from jaxmtt.inference.placement import running_on
from jaxmtt.inference.sampler import Sampler
from jaxmtt.inference.sampler_names import choose_sampler
from jaxmtt.inference.settings import check_counts, choose_settings
from jaxmtt.inference.sizing import within_memory
from jaxmtt.inference.start import Start, checked_start
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.workflow.mismatches import check_columns
from jaxmtt.workflow.progress import Progress

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

    from jaxmtt.mcmc.random_walk import ParameterStep


def warm_up(
    rng_key: Any,
    model: Model,
    data: Detections,
    *,
    sampler: str | Sampler | None = None,
    num_chains: int | None = None,
    num_warmup: int | None = None,
    num_particles: int | None = None,
    num_slots: int | None = None,
    start: Start | None = None,
    parameter_step: ParameterStep | None = None,
    device: Any = None,
    progress: bool = True,
) -> tuple[SamplingAlgorithm, Any]:
    """A tuned kernel, and a batch of states from which `jax.vmap(kernel.step)` draws the posterior.

    This is the warm-up of `jaxmtt.sample`: it finds starts, tunes the proposals, and chooses the
    particles, the capacity or the candidate links. From 64 chains on, all samplers but "links"
    start in `max(num_chains // 32, 8)` groups, which are the superchains of `jaxmtt.diagnose`.

    What `sample` does between steps is then yours to do. Nothing adds slots, so watch any
    `info.overflow`; no chain jumps between modes; and cut parameters are not redrawn.

    Args:
        rng_key: a JAX key or an integer seed.
        model, data: what the posterior is of.
        sampler, num_chains, num_warmup, num_particles, num_slots: as for `jaxmtt.sample`.
        start, parameter_step, device, progress: likewise.

    Returns:
        A BlackJAX kernel, and its states with a leading axis over chains. They no longer adapt.
    """
    given = {"num_chains": num_chains, "num_warmup": num_warmup}
    given |= {"num_particles": num_particles, "num_slots": num_slots}
    check_counts(**given)
    if not isinstance(model, Model) or not isinstance(data, Detections):
        raise TypeError("warm_up takes a key, a jaxmtt.models.Model and jaxmtt.Detections")
    start, data = checked_start(start, None, model, data), data.replace(latents=None)
    doubts = check_columns(model, data)

    slots = any(x is not None for x in (num_particles, num_slots, parameter_step))
    needs_slots = slots and (parameter_step is not None or not model.persistent_clutter)
    chosen, _ = choose_sampler(sampler, model, data, needs_slots=needs_slots)
    if parameter_step is not None:
        chosen = chosen.with_parameter_step(parameter_step)
    job = Job(chosen, chosen.prepared(model, data), data, 1, start)
    with running_on(device), Progress(progress and is_leader()) as display:
        settings, unused = choose_settings(chosen.name, chosen.defaults(job), given, len(data))
        settings = within_memory(job, settings) if num_chains is None else settings
        run = chains.start(job, settings, as_key_data(rng_key))
        # The round after warm-up starts from the pooled tuning, and tries the capacity.
        while run.num_done <= settings.num_warmup:
            run = chains.advance(job, run)
            display.show("Warming up", run.num_done, settings.num_warmup, "")
        states, shared = jax.device_put((run.states, run.shared))
        kernel = chosen.kernel(job.model, data.on_device(), run.settings, shared)

    if job.model.persistent_clutter:
        doubts.append(f"The {chosen.name} sampler does not apply persistent_clutter.")
    if model.cut:
        doubts.append("The kernel leaves the cut parameters at each chain's last draw of them.")
    if not np.isfinite(run.check).all():
        doubts.append("Some states have no finite density: the model fails at their parameters.")
    for doubt in *unused, *doubts:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    return kernel, states
