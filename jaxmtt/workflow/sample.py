"""`jaxmtt.sample`: from a model and detections to a finished fit."""

from __future__ import annotations

import dataclasses
import sys
import time
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxmtt.analysis.diagnostics import MIN_ESS, diagnose, is_converged
from jaxmtt.errors import InputError, JaxmttWarning
from jaxmtt.inference.chains import Chains
from jaxmtt.inference.devices import agree, is_leader
from jaxmtt.inference.memory import chains_per_device
from jaxmtt.inference.run import Run
from jaxmtt.inference.settings import check_counts, choose_settings
from jaxmtt.io.atomic import PathLike
from jaxmtt.layout.keys import as_key
from jaxmtt.mcmc.random_walk import ParameterStep
from jaxmtt.models.detections import Detections
from jaxmtt.models.model import Model
from jaxmtt.workflow.finish import finish
from jaxmtt.workflow.fit import Fit
from jaxmtt.workflow.folder import Folder
from jaxmtt.workflow.mismatches import check_columns
from jaxmtt.workflow.persistent_clutter import screened

# Convergence is tested each time the run has grown by this factor.
_GROWTH = 1.2


def sample(
    rng_key: Any,
    model: Model,
    data: Detections,
    *,
    sampler: str | None = None,
    num_chains: int | None = None,
    num_warmup: int | None = None,
    num_draws: int | None = None,
    thin: int | None = None,
    num_particles: int | None = None,
    num_slots: int | None = None,
    max_seconds: float = 300.0,
    initial_position: Mapping[str, Any] | None = None,
    parameter_step: ParameterStep | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Fit:
    """Draw from the posterior over parameters and associations, on all cores or devices.

    Ctrl-C ends the run early and keeps its draws. Reasons to doubt the result are issued as
    `JaxmttWarning` and kept in the fit.

    Args:
        rng_key: a JAX key or an integer seed.
        sampler: "collapsed", "pgibbs" or "pmmh". By default, collapsed wherever it is valid, and
            otherwise particle Gibbs.
        num_chains: 8 by default.
        num_warmup: draws to discard from each chain, during which the proposals adapt.
        num_draws: for each chain. By default, sampling goes on until the diagnostics pass or
            `max_seconds` is over.
        thin: steps of the kernel for each draw.
        num_particles: by default, 5 for particle Gibbs and a pilot run's choice for PMMH.
        num_slots: the capacity to start with. It grows by itself when it binds.
        initial_position: parameters at which every chain starts. Others start dispersed.
        parameter_step: replaces the Gibbs samplers' random walk.
        out: a folder for checkpoints and for the results.
        resume: continue or extend the run in `out`, with that run's key and settings.
        overwrite: replace a run that is already in `out`.
    """
    began = time.monotonic()
    given = {"num_chains": num_chains, "num_warmup": num_warmup, "thin": thin}
    given |= {"num_particles": num_particles, "num_slots": num_slots}
    check_counts(num_draws=num_draws, **given)
    if not max_seconds > 0:
        raise InputError(f"max_seconds must be positive, not {max_seconds}")
    if not isinstance(model, Model) or not isinstance(data, Detections):
        raise TypeError("sample takes a key, a jaxmtt.models.Model and jaxmtt.Detections")
    unused = check_columns(model, data)
    settings, notes = choose_settings(model, data, sampler=sampler, **given)
    if settings.sampler == "pmmh" and parameter_step is not None:
        raise InputError("PMMH takes no parameter_step; it has its own random walk")
    chains_per_device(model, data, settings, num_draws)

    chains = Chains(model, data, parameter_step, num_draws)
    key_data, seed = _key_and_seed(rng_key)
    folder = Folder(out, data, seed, resume=resume, overwrite=overwrite)
    with _progress_bar(progress and is_leader()) as bar:
        run = folder.restore(chains, given | {"sampler": sampler})
        run = run or chains.start(key_data, settings, initial_position or {})
        run, doubts = _draw(chains, run, folder, began + max_seconds, bar)
    doubts += unused
    fit = finish(model, data, run, num_draws, folder.seed, doubts, notes, time.monotonic() - began)
    folder.finish(fit)
    for doubt in fit.warnings:
        warnings.warn(doubt, JaxmttWarning, stacklevel=2)
    return fit


def _draw(
    chains: Chains, run: Run, folder: Folder, deadline: float, bar: tqdm
) -> tuple[Run, list[str]]:
    """Advance until the run is long enough. Also returns why it ended early, if it did."""
    num_draws, warmup, doubts = chains.num_draws, run.settings.num_warmup, []
    bar.reset(None if num_draws is None else warmup + num_draws)
    try:
        while True:
            bar.set_description(
                "Warming up" if run.num_done < warmup else "Sampling", refresh=False
            )
            bar.update(min(run.num_done, bar.total or run.num_done) - bar.n)
            drawn = run.num_done - warmup
            if num_draws is not None and drawn >= num_draws:
                break
            if num_draws is None and drawn >= max(
                run.next_look, MIN_ESS / run.settings.num_chains, 20
            ):
                diagnostics = diagnose(run.draws("posterior", run.window(None)))
                if is_converged(diagnostics):
                    break
                worst = np.nanmax([1.0, *(row["r_hat"] for row in diagnostics.values())])
                bar.set_postfix_str(f"R-hat {worst:.3f}", refresh=False)
                run = dataclasses.replace(run, next_look=int(_GROWTH * drawn) + 1)
            if num_draws is None and run.num_done and agree(time.monotonic() > deadline):
                doubts.append(
                    "Sampling stopped when its time budget ended; resume it, or raise max_seconds."
                )
                break
            run = chains.advance(screened(chains.model, chains.data, run))
            folder.checkpoint(run, chains.model.cut, when_due=True)
    except KeyboardInterrupt:
        if not run.num_done:
            raise
        doubts.append("Sampling was interrupted; these are the draws made until then.")
    folder.checkpoint(run, chains.model.cut)
    return run, doubts


def _key_and_seed(rng_key: Any) -> tuple[np.ndarray, Any]:
    """The key's data, and the seed to record: an integer where one gives this key."""
    key_data = np.asarray(jax.random.key_data(as_key(rng_key)))
    return key_data, key_data.tolist() if key_data[:-1].any() else int(key_data[-1])


def _progress_bar(shown: bool) -> tqdm:
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    interval = 0.2 if is_watched else 15.0
    return tqdm(
        desc="Compiling", unit=" draws", disable=not shown, mininterval=interval, maxinterval=60
    )
