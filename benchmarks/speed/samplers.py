"""Effective draws of the count per second, and the gain from a second core."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from typing import Any

import jax
import numpy as np

import jaxmtt
from benchmarks.pages import table
from benchmarks.speed.common import KEY, NUM_SLOTS, PARAMS, compiled, paper
from jaxmtt import mcmc
from jaxmtt.analysis.diagnostics import MIN_ESS, ess
from jaxmtt.inference import chains as runs
from jaxmtt.inference.sampler_names import choose_sampler
from jaxmtt.inference.settings import choose_settings
from jaxmtt.samplers import Job, Start

_ROUNDS, _WARMUP_ROUNDS = 50, 4
_BASELINE = "Particle Gibbs, 5 particles, 5 extra steps"


def effective_draws() -> str:
    model, data = paper()
    slots: Any = {"num_slots": NUM_SLOTS}
    # By name: the kernel, and its steps in a round.
    kernels = {
        "Collapsed Gibbs (default)": (functools.partial(jaxmtt.collapsed_gibbs, **slots), 300),
        "The same without split–merge": (
            functools.partial(jaxmtt.collapsed_gibbs, num_split_merge=0, **slots),
            300,
        ),
        "The same without tail swaps either": (
            functools.partial(mcmc.gibbs, moves=[mcmc.sweep(swap_tails=False, **slots)]),
            300,
        ),
        _BASELINE: (functools.partial(jaxmtt.particle_gibbs, **slots), 1200),
        "PMMH, 32 particles, lookahead": (
            functools.partial(jaxmtt.pmmh, num_particles=32, resampling="lookahead", **slots),
            100,
        ),
    }
    start = jax.jit(jaxmtt.collapsed_gibbs(model, data, **slots).init)(PARAMS, KEY).associations
    chains = {}
    for name, (build, steps) in kernels.items():
        kernel = build(model, data, num_warmup=_WARMUP_ROUNDS * steps)
        given = {"rng_key": KEY} if name.startswith("PMMH") else {"associations": start}
        state = jax.jit(functools.partial(kernel.init, PARAMS))(**given)

        def advance(
            rng_key: jax.Array, state: Any, kernel: Any = kernel, steps: int = steps
        ) -> Any:
            def step(state: Any, rng_key: jax.Array) -> tuple[Any, jax.Array]:
                state, info = kernel.step(rng_key, state)
                return state, info.num_targets

            return jax.lax.scan(step, state, jax.random.split(rng_key, steps))

        program, compiling = compiled(advance, KEY, state)
        chains[name] = {"program": program, "compiling": compiling, "state": state, "rounds": []}

    for rng_key in jax.random.split(KEY, _ROUNDS):
        for chain in chains.values():
            began = time.perf_counter()
            chain["state"], counts = jax.block_until_ready(
                chain["program"](rng_key, chain["state"])
            )
            chain["rounds"].append((counts, time.perf_counter() - began))

    for chain in chains.values():
        counts, times = zip(*chain["rounds"][_WARMUP_ROUNDS:], strict=True)
        chain["steps"], chain["ess"] = np.size(counts), ess(np.concatenate(counts)[None])
        chain["rate"] = chain["ess"] / sum(times)
        chain["total"] = chain["compiling"] + MIN_ESS / chain["rate"]
    rows = [
        [
            name,
            f"{1e3 * c['ess'] / c['rate'] / c['steps']:.2f}",
            f"{c['steps'] / c['ess']:.1f}",
            f"{c['rate']:.1f}",
            f"{c['rate'] / chains[_BASELINE]['rate']:.1f}",
            f"{c['compiling']:.1f}",
            f"{c['total']:.0f}",
            f"{chains[_BASELINE]['total'] / c['total']:.0f}",
        ]
        for name, c in chains.items()
    ]
    columns = ["Sampler", "ms a step", "Steps per effective draw", "Effective draws a second"]
    columns += ["Relative", "Compiling, s", f"To {MIN_ESS} draws, s", "Relative, with compiling"]
    return table(columns, rows)


def cores() -> str:
    """Rounds of 8 chains, as `sample` runs them, with every thread held to one core or to two."""
    if (
        not hasattr(os, "sched_setaffinity")
        or len(available := sorted(os.sched_getaffinity(0))) < 2
    ):
        return "Not measured: this needs Linux and two cores."
    model, data = paper()
    rows = []
    for sampler, particles in (("pmmh", 100), ("collapsed", None)):
        job = Job(choose_sampler(sampler, model, data)[0], model, data, start=Start(dict(PARAMS)))
        options = {"num_particles": particles, "num_slots": NUM_SLOTS + 16}
        settings, _ = choose_settings(sampler, job.sampler.defaults(job), options, len(data))
        run = runs.advance(job, runs.start(job, settings, np.asarray(jax.random.key_data(KEY))))
        times: dict[int, list[float]] = {1: [], 2: []}
        for count in (1, 2) * 7:
            for thread in os.listdir("/proc/self/task"):
                with contextlib.suppress(ProcessLookupError):  # The thread has ended.
                    os.sched_setaffinity(int(thread), available[:count])
            began = time.perf_counter()
            runs.advance(job, run)
            times[count].append(time.perf_counter() - began)
        one, two = (np.median(each) for each in times.values())
        name = "PMMH, 100 particles" if particles else "Collapsed Gibbs"
        rows.append([name, f"{one / two:.2f}"])
    return table(["Sampler, 8 chains", "Speed on two cores against one"], rows)
